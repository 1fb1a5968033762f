"""Calendar dates, as every part of the package takes them. `DAY` is one day, for arithmetic.

Dates are held in nanoseconds, which reach from 1677 to 2262, and beyond those in microseconds.
"""

import datetime

import numpy as np
import pandas as pd

__all__ = ["DAY", "Date", "as_date"]

Date = str | datetime.date | np.datetime64
DAY = pd.Timedelta(days=1).as_unit("us")  # a sum takes the finer unit, so "ns" would overflow
LONGEST_RUN = 365_250  # days: a thousand years, beyond which a year has surely been mistyped


def as_date(value: Date) -> pd.Timestamp:
    """The calendar day of a date. Text must be ISO, since 03/04/2020 has two meanings."""
    try:
        day = datetime.datetime.fromisoformat(value) if isinstance(value, str) else value
        if isinstance(day, datetime.date | np.datetime64) and not pd.isna(day):
            day = pd.Timestamp(day).date()
            return pd.Timestamp(day).as_unit(_unit(day, day))
    except ValueError, NotImplementedError:
        pass
    raise ValueError(f"{value!r} is not a date. Write it as year-month-day, like 2020-01-23.")


def span(start: Date, end: Date) -> tuple[pd.Timestamp, int]:
    """The first day, and the number of days from it to the last."""
    first, last = as_date(start), as_date(end)
    days = day_number(last, first)
    if days < 0:
        raise ValueError(f"The end, {iso(last)}, is before the start, {iso(first)}.")
    if days > LONGEST_RUN:
        raise ValueError(
            f"From {iso(first)} to {iso(last)} is over 1,000 years, which is the longest run. "
            "Check the years."
        )
    return first, days


def day_number(date: Date, start: Date) -> int:
    """The days from `start` to `date`. Subtraction in pandas overflows beyond 292 years."""
    return as_date(date).toordinal() - as_date(start).toordinal()


def day_numbers(dates: pd.Index, start: Date) -> np.ndarray:
    """`day_number` for each of many dates."""
    days = dates.to_numpy().astype("datetime64[D]")
    return (days - np.datetime64(as_date(start).date())).astype(np.int64)


def days_after(start: Date, days: int) -> pd.Timestamp:
    """The date that has this `day_number`."""
    ordinal = as_date(start).toordinal() + int(days)
    if not 1 <= ordinal <= datetime.date.max.toordinal():
        raise ValueError(f"{days:,} days from {iso(start)} is outside the years 1 to 9999.")
    return as_date(datetime.date.fromordinal(ordinal))


def iso(date: Date) -> str:
    """A date as year-month-day. Unlike `strftime`, it gives every year four digits."""
    return as_date(date).date().isoformat()


def calendar(start: Date, end: Date) -> pd.DatetimeIndex:
    """Every day from `start` to `end`, both included."""
    first, days = span(start, end)
    unit = _unit(first.date(), as_date(end).date())
    return pd.date_range(first.as_unit(unit), periods=days + 1, name="date", unit=unit)


def _unit(first: datetime.date, last: datetime.date) -> str:
    return "ns" if pd.Timestamp.min.date() < first and last <= pd.Timestamp.max.date() else "us"
