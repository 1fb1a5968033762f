"""Dates as people write them. A timestamp keeps the calendar day that it shows."""

import re
from collections.abc import Collection
from datetime import date, timedelta
from functools import lru_cache

from epikit.data.parsing.messages import option, quote
from epikit.data.parsing.periods import YEARS, is_period, parse_periods, week_number
from epikit.data.parsing.words import CALENDARS, MONTHS, fold

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_FILLER = re.compile(r"st|nd|rd|th|er|of|de|del|(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_TIME = re.compile(
    r"(?:T|,? |(?<=日))(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)?"
    r" ?(?:[a-z]{1,4})? ?(?:[+-]\d\d?:?\d{0,2}(?: [a-z]{3,4})?)?(?=$| \d{4}$)",
    re.IGNORECASE,
)
_WEEKDAY = (
    r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(diens|donners|frei|sams|sonn)tag|mittwoch|"
    r"(lun|mar|mercre|jeu|vendre|same)di|dimanche|lunes|martes|miercoles|jueves|viernes|sabado|"
    r"domingo|(lune|marte|mercole|giove|vener)di|sabato|domenica|(周|星期)[一二三四五六日天]"
)
# What may stand round a date: a weekday, a time with no colon, a zone, a footnote's mark,
# or the X that R puts before a header.
_TRIMMINGS = re.compile(
    rf"^({_WEEKDAY})\.?,? |,? ?\(?(?<![a-z])({_WEEKDAY})\)?$|(?<=日) ?\d\d?[时点](\d\d?分)?$|"
    r"(?<=\d{8})t\d{4,6}(z|[+-]\d{2,4})?$|(?<=\d{4}-\d\d-\d\d)(z|[+-]\d\d:\d\d)$| ?[*†‡]+$|"
    r" ?[(\[][a-z\d][)\]]$|^x(?=\d+\.\d+\.\d+$)"
)
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d\d?) ?[日号일.]?")
_COMPACT = re.compile(r"((?:1[6-9]|20)\d\d)(\d\d)(\d\d)")
_THREE_NUMBERS = re.compile(r"(\d\d?) ?[-/.] ?(\d\d?) ?[-/.] ?(\d{4}|\d\d?)\.?")
_SERIAL = re.compile(r"([2-6]\d{4})([.,]\d+)?")


def without_time(text: str) -> str:
    """The date part of a timestamp."""
    return _TIME.sub("", text) if ":" in text else text


def time_of_day(text: str) -> int:
    """The seconds since midnight in a timestamp; 0 for a bare date."""
    return _seconds(text[text.find(":") - 2 :]) if ":" in text else 0


@lru_cache(maxsize=86_400)
def _seconds(clock: str) -> int:
    if not (match := _TIME.search(" " + clock.lstrip("Tt日"))):
        return 0
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    return 3600 * hour + 60 * minute + second


def is_day(text: str, *, serial: bool = False) -> bool:
    """Whether `text` can be one day. Excel's day numbers look like counts, so are asked for."""
    return bool(_readings(without_time(text))) and (serial or not _SERIAL.fullmatch(text))


def is_date(text: str, *, serial: bool = False) -> bool:
    """Whether `text` can be a day, or a week or month of some year."""
    return is_day(text, serial=serial) or (len(text) > 5 and is_period(text))


def is_prose(text: str) -> bool:
    """Whether `text` starts with a word that no date, even a mistyped one, would have."""
    first = re.match(r"\W*([^\W\d]{2,})", fold(text))
    return first is not None and first[1][:3] not in MONTHS and not _FILLER.fullmatch(first[1])


def parse_dates(
    texts: Collection[str],
    notes: list[str],
    *,
    order: str | None = None,
    weeks: str | None = None,
    hint: str = "",
    since_1904: bool = False,
) -> tuple[dict[str, date], dict[date, int]]:
    """The day of each text that is a date, with one order of day and month for them all.

    Where the texts name weeks or months, it is their last day, and the second result gives their
    lengths. `hint` is a header that may name the calendar of `weeks`.
    `since_1904` is for a workbook that numbers its days from that year, not from 1900.
    """
    bare = {text: without_time(text) for text in texts}
    readings = {text: found for text in dict.fromkeys(bare.values()) if (found := _readings(text))}
    labels = [text for text in bare if bare[text] not in readings and is_period(text)]
    if weeks and not any(map(week_number, labels)):
        raise ValueError(f"No date is a year with a week's number, so leave out {option('weeks')}.")
    if len(labels) > len(readings):
        weeks = weeks or next((name for name, says in CALENDARS.items() if says(hint)), None)
        periods = parse_periods(labels, weeks, notes)
        return {text: period.last for text, period in periods.items()}, dict(periods.values())
    days = _parse_days(readings, order, notes)
    if since_1904:
        days |= {
            text: day + timedelta(1462) for text, day in days.items() if _SERIAL.fullmatch(text)
        }
    if days and not any(re.search(r"\d{4}", text) for text in days):
        notes.append(f"Years have two digits, and are taken to begin in {min(days.values()).year}.")
    return {text: days[bare[text]] for text in bare if bare[text] in days}, {}


def _parse_days(
    readings: dict[str, dict[str, date]], order: str | None, notes: list[str]
) -> dict[str, date]:
    fixed = {text: found[""] for text, found in readings.items() if "" in found}
    unsettled = {text: found for text, found in readings.items() if "" not in found}
    if not unsettled:
        serial = any(_SERIAL.fullmatch(text) for text in fixed)
        kind = "Excel day numbers" if serial else "year first or with the month named"
        notes.append(f"Dates: {kind}.")
        return fixed
    order = order or _choose_order(unsettled)
    for text, found in unsettled.items():
        if order not in found:
            raise ValueError(
                f"{quote(text)} is not a date with the {ORDERS[order]}. "
                f"Correct it, or check {option('date_order')}."
            )
    settled = {text: found[order] for text, found in unsettled.items()}
    _refuse_swapped(list(fixed.values()), list(settled.values()))
    notes.append(f"Dates: {ORDERS[order]}.")
    return fixed | settled


def _choose_order(readings: dict[str, dict[str, date]]) -> str:
    fits = {order: [r[order] for r in readings.values() if order in r] for order in ORDERS}
    whole = {order: days for order, days in fits.items() if len(days) == len(readings)}
    if not whole:  # the caller names a date that breaks the commonest order
        return max(fits, key=lambda order: len(fits[order]))
    spans = {order: _span(days) for order, days in whole.items()}
    # Year first with two digits, and month first with dots, are rare: they stay in the running
    # only if they put the dates as close together as another order does.
    dotted = all("." in text for text in readings)
    rare = ("ymd", "mdy") if dotted else ("ymd",)
    left = [order for order in whole if order not in rare or spans[order] == min(spans.values())]
    for text, found in readings.items():
        if len({found[order] for order in left}) > 1:
            choices = " or ".join(f"{order} ({found[order]:%d %B %Y})" for order in left)
            raise ValueError(
                f"The date order is ambiguous: no date shows which number is the day, as in "
                f"{quote(text)}. Set {option('date_order')} to {choices}."
            )
    return left[0]


def _refuse_swapped(fixed: list[date], settled: list[date]) -> None:
    """A spreadsheet set for another country swaps the dates it can and leaves the rest as text."""
    if fixed and max(day.day for day in fixed) <= 12 < min(day.day for day in settled):
        swapped = [date(day.year, day.day, day.month) for day in fixed]
        if _span(swapped + settled) < _span(fixed + settled):
            raise ValueError(
                "The dates come in two forms, and a spreadsheet seems to have swapped day and "
                "month in those up to the 12th. Export the file again with year-month-day dates."
            )


def _span(days: list[date]) -> timedelta:
    return max(days) - min(days)


@lru_cache(maxsize=4096)
def _readings(text: str) -> dict[str, date]:
    """The day that `text` means under each order, or under "" if the order does not matter."""
    if len(text) > 40:
        return {}
    if _TRIMMINGS.search(folded := fold(text)):
        text = _TRIMMINGS.sub("", folded)
    found: dict[str, date | None] = {}
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        found[""] = _day(*match.groups())
    elif match := _THREE_NUMBERS.fullmatch(text):
        a, b, c = match.groups()
        found = {"dmy": _day(c, b, a), "mdy": _day(c, a, b), "ymd": _day(a, b, c)}
    elif match := _SERIAL.fullmatch(text):
        found[""] = date(1899, 12, 30) + timedelta(int(match[1]))
    else:
        found[""] = _with_named_month(text)
    return {order: day for order, day in found.items() if day}


def _with_named_month(text: str) -> date | None:
    numbers = re.findall(r"\d+", text)
    if len(numbers) != 2:
        return None
    names = [word for word in re.findall(r"[^\W\d]+", fold(text)) if not _FILLER.fullmatch(word)]
    if len(names) != 1 or names[0] not in MONTHS:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _day(year, MONTHS[names[0]], day)


def _day(year: str, month: str | int, day: str | int) -> date | None:
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < 69 else 1900
    try:
        return date(number, int(month), int(day)) if number in YEARS else None
    except ValueError, OverflowError:
        return None
