"""Where the rows' dates are: in one column, spread over year, month, week and day, or numbered."""

import re

import pandas as pd

from epikit.data.parsing import words
from epikit.data.parsing.dates import is_date, is_day
from epikit.data.parsing.messages import listing, option, quote
from epikit.data.parsing.periods import YEARS
from epikit.data.parsing.plain import as_text
from epikit.data.reader.columns import find_column, mostly
from epikit.dates import DAY, Date, as_date

_NUMBER = re.compile(  # 9, 9.0, W09, Day 9
    r"(?:(?:[dtwm]|day|wk|week|kw|se|month|第) ?)?(-?\d{1,4})(?:[.,]0+)?[年月周日]?", re.IGNORECASE
)
_JOINED = re.compile(r"(\d{4})[-/_. ]?(\d\d)|(\d{4})[-/_ ](\d)|(\d\d?)[-/.](\d{4})")
_FORMS = {
    ("year", "month", "day"): "{}-{:02}-{:02}",
    ("year", "week"): "{}-W{:02}",
    ("year", "month"): "{}-M{:02}",
}


Timing = tuple[pd.Series, list[str]]  # each row's date as text, and the columns that it came from


class MayBePatients(ValueError):
    """Several columns hold dates and each repeats some, as in a line list."""


def find_timing(
    table: pd.DataFrame,
    named: str | None,
    notes: list[str],
    *,
    origin: Date | None,
    weeks: str | None,
    dated: str | None,
) -> Timing:
    """Date the rows. Unless a column is `named`, a finer date is preferred to a coarser one."""
    named = named and find_column(table, named, "date_column")
    if origin is not None:
        return _numbered(table, named, origin, dated, notes)
    names = [named] if named else [name for name in table if not words.BIRTH(name)]
    days = [name for name in names if mostly(table[name], is_day)] or [
        name
        for name in names
        if (named or words.DATE(name)) and mostly(table[name], lambda t: is_day(t, serial=True))
    ]
    # A stamp of the day of publication is the same on every row.
    varying = any(table[name].nunique() > 1 for name in days)
    if varying and not weeks:
        return _one_of(table[days])
    units = _units(table, named)
    if {"month", "week"} <= set(units) and not named:
        months, numbers = (set(map(_number, table[units[u]].unique())) for u in ("month", "week"))
        if "day" not in units and len(months - {None}) > 2 and numbers <= {None, 1, 2, 3, 4, 5}:
            raise ValueError(
                "The weeks seem to be numbered within each month. Give their dates, or sum them "
                f"by naming the months with {option('date_column')}."
            )
    for parts, form in _FORMS.items():
        used = [units.get(part, "") for part in parts]
        if all(used) and named in (None, *used):
            return _assembled(table[used], form), used
    names = [name for name in names if not words.OTHER_UNITS(name) and name not in days]
    labels = pd.DataFrame({name: _labelled(table[name], weeks) for name in names})
    if periods := [name for name in names if mostly(labels[name], is_date)]:
        return _one_of(labels[periods])
    if days:
        return _one_of(table[days])
    numbered = [name for unit, name in units.items() if unit != "year"]
    if named and mostly(table[named], lambda text: _number(text) is not None):
        numbered = [named]
    if numbered:
        raise ValueError(
            f"{quote(numbered[-1])} numbers the time, but gives no date. Set {option('origin')} to "
            "the date of number 1, like 2020-01-23; any date will do if the real one is unknown."
        )
    if named:
        return table[named], [named]
    raise ValueError(
        f"No column holds dates with a day, month and year. The columns are {listing(table)}, and "
        f"the first row is {listing(table.iloc[0])}. Write dates like 2020-01-23, or name a column "
        f"of day numbers with {option('date_column')}."
    )


def refuse_restarts(found: pd.DataFrame, *, numbered: bool) -> None:
    """Stop where numbered days or weeks start again, or week 1 follows week 52 of its own year."""
    steps = found.groupby("part")["date"].diff().dt.days
    back = min(steps < 0, steps > 0, key=sum)
    if numbered and back.any():
        raise ValueError(
            f"The numbers of the days or weeks start again at row {found['row'][back].iloc[0]}. "
            f"Number them through and sort them, or give a column for the year and leave out "
            f"{option('origin')}."
        )
    wraps = back.any() and steps[back].abs().isin([357, 364]).all()
    if wraps and not found.duplicated(["part", "date"]).any():
        raise ValueError(
            f"The weeks start again at row {found['row'][back].iloc[0]}, but the year does not "
            "change. If it names a season, give each week its own year; otherwise sort the rows."
        )


def _one_of(dates: pd.DataFrame) -> Timing:
    likely = [name for name in dates if dates[name].nunique() > 1] or list(dates)
    if not all(dates[name].equals(dates[likely[0]]) for name in likely):
        message = (
            f"Several columns hold dates. Choose with {option('date_column')}: {listing(likely)}."
        )
        if any(dates[name].is_unique for name in likely):
            raise ValueError(message)
        raise MayBePatients(message)
    return dates[likely[0]], likely[:1]


def _units(table: pd.DataFrame, named: str | None) -> dict[str, str]:
    """The columns that number years, months, weeks and days."""

    def merit(name: str) -> tuple[bool, int, bool]:
        # A week's year differs from the calendar's at New Year, so it may have its own column.
        shared = set(_parts(name)) & set(_parts(named or ""))
        return name == named, len(shared), words.EPIDEMIOLOGICAL(name)

    units = {}
    for unit, says in words.UNITS.items():
        names = [
            name
            for name in filter(says, table)
            if name == named or all(says(part) or words.QUALIFIERS(part) for part in _parts(name))
            if mostly(table[name], _is_year if unit == "year" else _is_step)
        ]
        if best := [name for name in names if merit(name) == max(map(merit, names))]:
            units[unit] = _one_of(table[best])[1][0]
    return units


def _parts(header: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", words.fold(header).replace("of year", ""))


def _number(text: str) -> int | None:
    match = _NUMBER.fullmatch(text)
    return int(match[1]) if match else words.MONTHS.get(words.fold(text).rstrip("."))


def _is_year(text: str) -> bool:
    return _number(text) in YEARS


def _is_step(text: str) -> bool:
    return _number(text) in range(-999, YEARS[0])


def _assembled(parts: pd.DataFrame, form: str) -> pd.Series:
    def stamp(cells: tuple[str, ...]) -> str:
        numbers = [_number(cell.rstrip("*†‡ ")) for cell in cells]
        if None not in numbers:
            return form.format(*numbers)
        return cells[-1] if cells[-1].lower() in words.MISSING else " ".join(filter(None, cells))

    codes, rows = pd.MultiIndex.from_frame(parts).factorize()
    return pd.Series([stamp(row) for row in rows], dtype=object)[codes].set_axis(parts.index)


def _labelled(column: pd.Series, weeks: str | None) -> pd.Series:
    """Spell out 2024-09 or 202409, which only the header shows to be a week or a month."""
    header = str(column.name)
    week = words.UNITS["week"](header) or (weeks and words.DATE(header))
    if words.CASES(header) or not (week or words.UNITS["month"](header)):
        return column

    def label(text: str) -> str:
        if not week and (match := re.fullmatch(r"([A-Za-z]{3})-(\d\d)", text)):  # Excel's Jan-23
            return f"{match[1]} {19 if match[2] >= '69' else 20}{match[2]}"
        if not (match := _JOINED.fullmatch(text)):
            return text
        number, year = sorted(filter(None, match.groups()), key=len)
        return f"{year}-{'W' if week else 'M'}{number}"

    return column.map({text: label(text) for text in column.unique()})


def _numbered(
    table: pd.DataFrame, named: str | None, origin: Date, dated: str | None, notes: list[str]
) -> Timing:
    """Dates for days, weeks or months that are numbered from 1 at `origin`."""
    units = _units(table, named)
    name = named or units.get("day") or units.get("week") or units.get("month")
    if not name or not mostly(table[name], lambda text: _number(text) is not None):
        raise ValueError(
            f"No column numbers the days or weeks. Name one with {option('date_column')}, or "
            f"leave out {option('origin')}."
        )
    if words.OTHER_UNITS(name) or name == units.get("year"):
        raise ValueError(f"{quote(name)} does not number days, weeks or months. Give the dates.")
    unit = next((u for u in ("day", "week", "month") if words.UNITS[u](name)), "day")
    last = as_date(origin) + (6 if unit == "week" and dated == "start" else 0) * DAY
    first = pd.Period(
        last, f"W-{last.day_name()[:3].upper()}" if unit == "week" else unit[0].upper()
    )
    numbers = {text: _number(text) for text in table[name].unique()}
    stamps = {text: text if n is None else as_text(first + (n - 1)) for text, n in numbers.items()}
    doubt = f" If it starts on its date, set {option('dated')}." * (unit == "week" and not dated)
    notes.append(f"{unit.capitalize()} 1 is {as_text(first).replace('/', ' to ')}.{doubt}")
    return table[name].map(stamps), [name]
