"""`read_cases`, which takes a source through each step of the reader."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from epikit.data.cases import Cases
from epikit.data.parsing import spans, words
from epikit.data.parsing.messages import label, listing, option, quote
from epikit.data.parsing.numbers import parse_numbers
from epikit.data.parsing.plain import as_text
from epikit.data.parsing.strays import refuse_strays
from epikit.data.reader import columns, options, patients, records, regions, reports, series, timing
from epikit.data.reader.cells import check_size
from epikit.data.reader.source import date_headers, read_source
from epikit.dates import Date, as_date


def read_cases(
    source: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    *,
    region: str | None = None,
    column: str | Iterable[str] | None = None,
    date_column: str | None = None,
    counts: str | None = None,
    where: Mapping[str, str] | None = None,
    sum_over: str | Iterable[str] = (),
    date_order: str | None = None,
    decimal: str | None = None,
    missing: str | Iterable[str] = (),
    repeats: str | None = None,
    days: int | str | None = None,
    dated: str | None = None,
    gaps: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    origin: Date | None = None,
    weeks: str | None = None,
    absent: str | None = None,
    zeros: str | None = None,
    report_column: str | None = None,
    closed: Date | None = None,
) -> Cases:
    """Read one series of counts from a CSV, TSV or xlsx file, a DataFrame or a Series.

    The table may have a row for each date, a column for each date, or a row for each patient. An
    option is needed only where the source is ambiguous, and the error then names it. The result's
    `notes` say how the source was read. A file may have up to 256 MB, unpacked, 5 million rows and
    50 million cells.

    Args:
        source: A path, a DataFrame or a Series.
        region: The place to read. Its provinces or cities are summed, unless it has a total row.
        column: The column of counts, or several to be summed.
        date_column: The column of dates.
        counts: `daily` for new cases (weekly ones too), `cumulative` for running totals, or
            `rows` to count the patients of a line list.
        where: Keep only the rows with these values, as in `{"type": "confirmed"}`.
        sum_over: Columns whose groups are to be added up.
        date_order: `dmy`, `mdy` or `ymd`, for dates like 03/04/20.
        decimal: The decimal mark, `.` or `,`. The other one separates thousands.
        missing: Further marks for a missing value, such as `-999` or `<5`.
        repeats: For several rows of one date: `sum`, or the `first` or `last` in the file.
        days: How many days each new count covers: a number, `month` or `since-last`.
        dated: Whether a count of several days is dated by their `end` or their `start`.
        gaps: `keep` accepts dates so far from the rest that they seem mistyped.
        encoding: The encoding of a text file, such as `shift_jis`.
        sheet: The name of a workbook's sheet.
        origin: The date of day, week or month 1, where the source only numbers them.
        weeks: `iso` or `mmwr` (the CDC's), the calendar of weeks given by year and number.
        absent: `zero` if a date with no row had no cases; otherwise it is `missing`.
        zeros: `unreported` if a zero, or a total that stays the same, means no report; or `real`.
        report_column: A line list's dates of report, which give the result its `triangle`.
        closed: A date up to which a line list was kept. The days after its last row have no case.

    Raises:
        ValueError: The source cannot be read, or can be read in more than one way.
    """
    asked = SimpleNamespace(**options.checked(dict(locals())))
    with suppress(MemoryError):  # leaving the block frees the tables before the error is made
        return _read(asked)
    raise ValueError(
        "There is not enough memory to read the counts. Keep only the rows and columns that you "
        "need, and save a workbook as CSV."
    )


def _read(asked: SimpleNamespace) -> Cases:
    """`asked` holds the arguments of `read_cases`, and takes in what the table itself settles."""
    notes: list[str] = []
    table = read_source(asked.source, encoding=asked.encoding, sheet=asked.sheet, notes=notes)
    where = (asked.where or {}).items()
    asked.where = {columns.find_column(table, str(k), "where"): as_text(v) for k, v in where}
    asked.sum_over = [columns.find_column(table, name, "sum_over") for name in asked.sum_over]
    if asked.report_column is not None:
        asked.report_column = columns.find_column(table, asked.report_column, "report_column")
    listed = asked.counts == "rows"
    undecided = not (listed or asked.date_column or asked.origin)
    headers = date_headers(list(table)) if undecided else []
    layout = _wide(table, headers, asked, notes) if headers else _long(table, asked, notes)

    dates, lengths = records.find_dates(
        layout,
        notes,
        order=asked.date_order,
        weeks=asked.weeks,
        hint=" ".join(layout.dating),
        since_1904=table.attrs.get("since_1904", False),
    )
    keep = ~records.find_remarks(layout, dates, asked.missing, notes, patients=listed)
    labels = _select(layout, keep, asked, notes)
    found = _records(layout, dates, keep, labels.index, asked, notes)
    of_reports: dict[str, Any] = {}
    if listed:
        notes += patients.describe(table.loc[labels.index])
        kind = "daily"
        totals, of_reports = _patients(found, layout, bool(lengths), asked, notes)
        asked.absent = asked.absent or "zero"
    else:
        kind, totals = _total(found, layout, labels, table.attrs.get("titles", []), asked, notes)

    totals.index.name = "" if layout.wide else " ".join(layout.dating)
    if kind == "daily":
        stated = (
            pd.Series([lengths[d] for d in totals.index.date], totals.index) if lengths else None
        )
        how = {name: getattr(asked, name) for name in ("days", "dated", "absent", "zeros")}
        result = spans.new_counts(totals, notes, stated=stated, **how)
    elif asked.days or (asked.dated and not asked.origin):
        raise ValueError(f"Running totals take neither {option('days')} nor {option('dated')}.")
    else:
        result = spans.running_totals(totals, notes, absent=asked.absent, zeros=asked.zeros)
    what = " and ".join(asked.column or layout.counted) or "cases"
    name = label(" ".join(dict.fromkeys(filter(None, [asked.region, what]))))
    return Cases(result, name, (*notes, *series.describe(Cases(result))), **of_reports)


def _patients(
    found: pd.DataFrame,
    layout: records.Layout,
    by_period: bool,
    asked: SimpleNamespace,
    notes: list[str],
) -> tuple[pd.Series, dict[str, Any]]:
    """A line list's counts by date, up to the day that it was closed, and its dates of report."""
    totals = found.groupby("date")["count"].sum()
    notes.append(f"Counts: rows, each taken as one patient ({totals.sum():,.0f} in all).")
    if by_period or asked.days not in (None, 1):
        if asked.report_column is not None:
            raise ValueError(f"{option('report_column')} needs each patient's date to be a day.")
        return totals, {}

    dates = found.set_index("row")["date"].dt.as_unit("ns")
    parsing = {
        "order": asked.date_order,
        "since_1904": layout.table.attrs.get("since_1904", False),
    }
    closed = dates.max() if asked.closed is None else max(dates.max(), as_date(asked.closed))
    of_reports: dict[str, Any] = {}
    if asked.report_column is None:
        others = layout.table.drop(columns=layout.dating)
        of_reports["later_dates"] = reports.unused(others, dates, notes, **parsing)
    else:
        column = layout.table[asked.report_column]
        days = reports.delays(column, dates, asked.missing, notes, **parsing)
        closed = max(closed, (dates + pd.to_timedelta(days, "D")).max())
        of_reports["triangle"] = reports.triangle(dates, days, closed)
    if closed > dates.max():
        totals[closed] = 0
        notes.append(f"The list is taken to run to {closed:%Y-%m-%d}.")
    return totals, of_reports


def _wide(
    table: pd.DataFrame, headers: list[str], asked: SimpleNamespace, notes: list[str]
) -> records.Layout:
    """A column for each date. Here a row, not a column, says what is counted."""
    layout = records.wide_layout(table, headers)
    if not (asked.column or asked.region or asked.where or asked.sum_over):
        row = columns.choose_count_row(layout.table.drop(columns=headers))
        asked.column = [row] if row else []
    hopkins = not asked.column and any(words.fold(name) in words.HOPKINS for name in table)
    known = ", under Johns Hopkins' header for running totals" * hopkins
    notes.append(f"Columns: one for each of {len(headers):,} dates{known}.")
    return layout._replace(heading="cumulative cases" if hopkins else " ".join(asked.column))


def _long(table: pd.DataFrame, asked: SimpleNamespace, notes: list[str]) -> records.Layout:
    """A row for each date, or for each patient."""
    by_region = asked.region and words.fold(asked.region) in map(words.fold, table)
    if by_region and not asked.column and asked.counts != "rows":
        asked.column = [asked.region]  # a column for each region
    named = asked.date_column and columns.find_column(table, asked.date_column, "date_column")
    if named and named == asked.report_column:
        raise ValueError(f"{option('report_column')} and {option('date_column')} must differ.")
    own = table if asked.report_column is None else table.drop(columns=asked.report_column)
    try:
        stamps, dating = timing.find_timing(
            own, asked.date_column, notes, origin=asked.origin, weeks=asked.weeks, dated=asked.dated
        )
    except timing.MayBePatients as error:
        advice = "" if asked.counts else columns.IF_PATIENTS
        raise ValueError(f"{error}{advice}") from None
    rest = table.drop(columns=dating)
    if asked.counts == "rows":
        counted = []
    elif asked.column:
        counted = columns.find_count_columns(rest, asked.column)
        for name in counted if asked.counts != "cumulative" else []:
            patients.refuse_chosen(rest[name], stamps)
    else:
        patients.refuse_named(rest, stamps)
        counted = [columns.choose_count_column(rest, asked.counts)]
        patients.refuse_guessed(rest, stamps, counted[0])
    counts = f", counts from {'the sum of ' * (len(counted) > 1)}{listing(counted)}" * bool(counted)
    notes.append(f"Columns: dates from {listing(dating)}{counts}.")
    return records.long_layout(table, stamps, dating, counted)


def _select(
    layout: records.Layout, keep: np.ndarray, asked: SimpleNamespace, notes: list[str]
) -> pd.DataFrame:
    """The labels of the rows that were asked for. The region's column joins `asked.where`."""
    rest = layout.table.drop(columns=[*layout.dating, *layout.counted])
    names = dict.fromkeys([*columns.label_columns(rest), *asked.where, *asked.sum_over])
    labels = layout.table.loc[keep, list(names)]
    if not layout.wide and (layout.counted or asked.region or asked.where):
        regions.refuse_merged(labels)
    for name, value in asked.where.items():
        regions.find_region(labels[[name]], value, "where")
        labels = labels[regions.matching(labels[name], value)]
    in_rows = asked.region and (layout.wide or asked.column != [asked.region])
    wanted = {"region": [asked.region] * bool(in_rows), "column": asked.column * layout.wide}
    chosen = [f"{quote(name)} is {quote(value)}" for name, value in asked.where.items()]
    for setting, texts in wanted.items():
        if texts:
            name = regions.find_region(labels, texts[0], setting)
            for text in texts[1:]:
                regions.find_region(labels[[name]], text, setting)
            labels = labels[regions.matching(labels[name], *texts)]
            chosen.append(f"{quote(name)} is {' or '.join(map(quote, texts))}")
            if len(texts) == 1:
                asked.where[name] = texts[0]
            else:
                asked.sum_over.append(name)
    if chosen:
        notes.append(f"Rows: {len(labels):,} where {' and '.join(chosen)}.")
    return pd.DataFrame({name: regions.one_spelling(labels[name]) for name in labels}, labels.index)


def _records(
    layout: records.Layout,
    dates: np.ndarray,
    keep: np.ndarray,
    chosen: pd.Index,
    asked: SimpleNamespace,
    notes: list[str],
) -> pd.DataFrame:
    """A row for each dated count of the `chosen` rows. `series` describes the columns."""
    rows, width = layout.table.index.get_indexer(chosen), dates.shape[1]
    cells = pd.Series(layout.counts[rows].ravel(), chosen.repeat(width), dtype=object)
    found = pd.DataFrame({"date": dates[rows].ravel(), "stamp": layout.stamps[rows].ravel()})
    found["row"] = cells.index
    found["column"] = 0 if layout.wide else np.tile(range(width), len(rows))
    found["copy"] = layout.table.iloc[rows].duplicated().to_numpy().repeat(width)
    found["table"] = found["row"].map(records.number_tables(layout.table.index[keep]))
    marks = {
        "decimal": asked.decimal,
        "separator": layout.table.attrs.get("separator"),
        "missing": asked.missing,
    }
    found["count"] = parse_numbers(cells, layout.counts, notes, **marks)
    found = records.without_undated(found, asked.missing, notes, patients=asked.counts == "rows")
    if found["count"].isna().all():
        raise ValueError(f"Every count is missing. Check {option('column')}.")
    if asked.gaps != "keep":
        once = found.head(width) if layout.wide else found
        places = None if layout.wide else pd.Index(once["row"])
        refuse_strays(once["date"].to_numpy(), once["stamp"].to_numpy(), places)
    return found.reset_index(drop=True)


def _total(
    found: pd.DataFrame,
    layout: records.Layout,
    labels: pd.DataFrame,
    titles: list[str],
    asked: SimpleNamespace,
    notes: list[str],
) -> tuple[str, pd.Series]:
    """Whether the counts are daily or cumulative, and their sum over the parts on each date."""
    labels = labels.loc[found["row"]].reset_index(drop=True)
    parts = labels[regions.find_parts(labels, found["date"], asked.where, asked.sum_over)]
    parts = parts.astype("category")
    found = regions.without_double_counts(found, parts, asked.region, asked.sum_over, notes)
    parts = parts.loc[found.index]
    part = 0
    if varying := [name for name in parts if parts[name].nunique() > 1]:
        part = parts.groupby(varying, observed=True).ngroup()
        check_size("The table of dates by parts", cells=part.nunique() * found["date"].nunique())
        notes.append(
            f"Summed: {part.nunique():,} parts by {listing(varying)} "
            f"({listing(parts[varying[0]].unique(), 5)})."
        )
    found = found.assign(part=part * len(layout.counted or [0]) + found["column"])
    if asked.repeats is None:
        records.refuse_stacked(found)
        if asked.origin or (len(layout.dating) == 2 and not layout.wide):
            timing.refuse_restarts(found, numbered=bool(asked.origin))

    if asked.counts:
        notes.append(f"Counts: {asked.counts}, as asked.")
    measures = [value for value in asked.where.values() if value != asked.region]  # type=new cases
    heading = " ".join([layout.heading, *measures, *columns.measures(labels)])
    kind = asked.counts or series.choose_kind(found, heading, titles, notes)
    return kind, series.combine(found, kind, asked.repeats, notes)
