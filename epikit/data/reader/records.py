"""A long table and one with a column per date both become a list of dated, labelled counts."""

import re
from collections.abc import Collection
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epikit.data.parsing import words
from epikit.data.parsing.dates import is_prose, parse_dates
from epikit.data.parsing.messages import listing, option, quote, shortened
from epikit.data.parsing.numbers import is_number


class Layout(NamedTuple):
    """The rows that hold counts. `stamps` has the date, as written, of each cell of `counts`."""

    table: pd.DataFrame
    stamps: np.ndarray
    counts: np.ndarray
    dating: list[str]  # the columns that give the dates
    counted: list[str]  # the other columns that are counted
    heading: str = ""  # the words that say what is counted
    wide: bool = False


def long_layout(
    table: pd.DataFrame, stamps: pd.Series, dating: list[str], counted: list[str]
) -> Layout:
    """A row for each date. With no column to count, each row counts as one."""
    counts = table[counted].to_numpy() if counted else np.full((len(table), 1), "1", object)
    dates = np.broadcast_to(stamps.to_numpy(object)[:, None], counts.shape)
    return Layout(table, dates, counts, dating, counted, " ".join(counted))


def wide_layout(table: pd.DataFrame, headers: list[str]) -> Layout:
    """A column for each date. A row with no count at all is a footnote."""
    first, dated = list(table).index(headers[0]), set(headers)
    for position, name in enumerate(table):
        mistyped = len(re.findall(r"\d+", name)) > 1 and not is_prose(name)
        numbered = position > first and name[0].isdecimal()
        if (mistyped or numbered) and name not in dated and not words.NOT_COUNTS(name):
            raise ValueError(f"The header {quote(name)} stands among dates, but is not a date.")
    counts = table[headers].to_numpy()
    filled = np.array([any(is_number(text) for text in row) for row in counts])
    counts = counts[filled]
    stamps = np.broadcast_to(np.array(headers, object), counts.shape)
    return Layout(table[filled], stamps, counts, headers, [], wide=True)


def find_dates(
    layout: Layout, notes: list[str], **calendar: Any
) -> tuple[np.ndarray, dict[date, int]]:
    """The date of every count, NaT where there is none; and the lengths of any periods."""
    wide = layout.wide
    codes, stamps = pd.factorize(layout.stamps[0] if wide else layout.stamps[:, 0])
    days, lengths = parse_dates(stamps.tolist(), notes, **calendar)
    dates = np.array([days.get(text) for text in stamps], "datetime64[D]")[codes]
    return np.broadcast_to(dates if wide else dates[:, None], layout.counts.shape), lengths


def says_undated(stamp: str, missing: Collection[str]) -> bool:
    """Whether the cell for a date says that there is none. An empty cell may be a merged one."""
    marks = words.MISSING - {""} | {mark.lower() for mark in missing}
    return stamp.lower() in marks or words.UNDATED(stamp)


def find_remarks(
    layout: Layout, dates: np.ndarray, missing: Collection[str], notes: list[str], *, patients: bool
) -> np.ndarray:
    """Which rows are footnotes, repeated headers or closing totals: undated, and no day's count."""
    remarks = np.isnat(dates[:, 0])
    at_foot = np.flatnonzero(remarks) > np.flatnonzero(~remarks).max(initial=0)
    closing = _plain_sum(layout.counts[~remarks, 0]) if at_foot.any() else None
    header = list(layout.table)

    def is_remark(row: np.ndarray, stamp: str, counts: np.ndarray, last: bool) -> bool:
        cells = list(filter(None, row))
        if patients:  # a label such as `All Saints` or `National` does not make a patient a total
            alone = len(cells) == 1 and not says_undated(stamp, missing)
            sentence = alone and re.search(r"[:*]| .* .* ", cells[0]) and is_prose(cells[0])
            return sentence or list(row) == header or (words.is_total(cells[0]) and len(cells) < 3)
        if not any(map(is_number, counts)) or words.is_total(stamp):
            return True
        if not stamp:
            return any(map(words.is_total, cells)) or (last and counts[0] == closing)
        return last and is_prose(stamp) and not says_undated(stamp, missing)

    rows = layout.table[remarks].to_numpy()
    remarks[remarks] = list(
        map(
            is_remark,
            rows,
            layout.stamps[remarks, 0],
            layout.counts[remarks],
            at_foot,
            strict=True,
        )
    )
    if remarks.any():
        first = (" ".join(filter(None, row)) for row in layout.table[remarks].head(100).to_numpy())
        notes.append(f"Rows left out as notes or totals: {remarks.sum():,} ({listing(first, 3)}).")
    return remarks


def without_undated(
    found: pd.DataFrame, missing: Collection[str], notes: list[str], *, patients: bool
) -> pd.DataFrame:
    """Leave out and report the counts that are said to have no date, and stop at a faulty date."""
    undated = found[found["date"].isna()]
    for stamp, row in undated.drop_duplicates("stamp")[["stamp", "row"]].to_numpy():
        if says_undated(stamp, missing) or (patients and not stamp):
            continue
        if not stamp:
            raise ValueError(
                f"Row {row} has a count but no date. Write the date in every row, also where cells "
                "are merged. Write NA if it is unknown, or remove the row if it is a total."
            )
        raise ValueError(
            f"Row {row} has a {'patient' if patients else 'count'}, but {quote(stamp)} is not a "
            "date with a day, month and year. Correct it, or name it as a mark for no date with "
            f"{option('missing')}."
        )
    if len(undated) == len(found):
        raise ValueError(f"No row has both a date and a count. Check {option('date_column')}.")
    if len(undated):
        rows = undated["row"].unique()
        notes.append(
            f"Cases with no date, which are left out: {undated['count'].sum():,.10g} "
            f"(row{'s' * (len(rows) > 1)} {shortened(list(map(str, rows)), 8)})."
        )
    return found.drop(undated.index)


def _plain_sum(counts: np.ndarray) -> str:
    """What a spreadsheet's sum below a column of plain whole numbers would show."""
    return str(sum(int(text) for text in counts if text.isdecimal() and len(text) < 16))


def number_tables(rows: pd.Index) -> pd.Series:
    """Number the runs of rows that no empty line, title or repeated header interrupts."""
    return rows.to_series().diff().ne(1).cumsum()


def refuse_stacked(found: pd.DataFrame) -> None:
    """Tables one below another that cover the same dates are different series, or editions."""
    breaks = found["table"].nunique() - 1
    if not breaks:
        return
    once = found.drop_duplicates(["date", "part", "table"])
    again = once[once.duplicated(["date", "part"])]
    if len(again) > breaks:  # a page break may divide the rows of one day
        raise ValueError(
            f"A second table seems to repeat the dates, from row {again['row'].iloc[0]}. Give "
            f"each table its own file, or set {option('repeats')} to first, last or sum."
        )
