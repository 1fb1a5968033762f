"""Excel workbooks: which sheet, and its cells."""

import io
import warnings
import zipfile
from typing import Any

import pandas as pd

from epikit.data.parsing.dates import is_date
from epikit.data.parsing.messages import listing, option, quote
from epikit.data.parsing.plain import as_text
from epikit.data.parsing.words import fold
from epikit.data.reader.cells import as_grid, check_size

# Strict Open XML is the usual format under other namespaces, which openpyxl does not know.
_STRICT, _USUAL = b"http://purl.oclc.org/ooxml/", b"http://schemas.openxmlformats.org/"
_NAMESPACES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
}


def read_workbook(data: bytes, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    """The grid of one sheet of an xlsx file. Formulas give their saved values and are not run."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            check_size("The unpacked workbook", size=sum(m.file_size for m in archive.infolist()))
            book = openpyxl.load_workbook(
                _as_usual(archive) or io.BytesIO(data), read_only=True, data_only=True
            )
            if not book.worksheets:
                raise ValueError("The workbook has no sheet of cells. Save it again, or as CSV.")
            chosen = _choose_sheet(book.worksheets, sheet)
            rows = _rows(chosen)
    except ValueError, MemoryError:
        raise
    except Exception as error:  # a damaged file can fail anywhere in the zip or XML libraries
        raise ValueError(
            "The file is not a sound xlsx workbook. If it is an archive, unpack it; "
            "otherwise save it again as xlsx or CSV."
        ) from error
    notes.append(f"File: workbook, sheet {quote(chosen.title)}.")
    grid = as_grid(pd.DataFrame(rows, dtype=object))
    grid.attrs["since_1904"] = book.epoch.year == 1904
    return grid


def _as_usual(archive: zipfile.ZipFile) -> io.BytesIO | None:
    """A copy of a Strict Open XML workbook in the usual format; None for any other."""
    if _STRICT not in archive.read("_rels/.rels"):
        return None
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as usual:
        for name in archive.namelist():
            part = archive.read(name)
            for old, new in _NAMESPACES.items():
                part = part.replace(_STRICT + old, _USUAL + new)
            usual.writestr(name, part)
    return copy


def _choose_sheet(sheets: list[Any], name: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    if name is not None:
        likely = [sheet for sheet in sheets if fold(sheet.title) == fold(name)]
    else:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        likely = [sheet for sheet in visible if _has_dates(sheet)] or visible
    if len(likely) != 1:
        cause = "Several sheets may hold counts" if name is None else f"No sheet is {quote(name)}"
        titles = listing(sheet.title for sheet in likely or sheets)
        raise ValueError(f"{cause}. Choose one with {option('sheet')}: {titles}.")
    return likely[0]


def _has_dates(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=60, max_col=60, values_only=True)
    return sum(is_date(as_text(cell), serial=True) for row in rows for cell in row if cell) > 1


def _rows(sheet: Any) -> list[tuple]:
    rows: list[tuple] = []
    width = 1
    for row in sheet.iter_rows(values_only=True):
        rows.append(tuple(row))
        width = max(width, len(row))
        check_size("The sheet", rows=len(rows), cells=width * len(rows))
    return [row + (None,) * (width - len(row)) for row in rows]
