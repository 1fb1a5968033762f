"""Which days each count covers: one, a week, a month, or all those since the last report.

The functions take counts on sorted, distinct dates. The tables that they return have a row for
every day and the columns `new`, `cumulative` and `days`.
"""

from numbers import Integral

import numpy as np
import pandas as pd

from epikit.data.parsing import words
from epikit.data.parsing.messages import date_ranges, option
from epikit.dates import DAY, calendar

Days = int | str | None


def check_days(days: Days) -> None:
    """Refuse what is no value of the option `days`."""
    whole = isinstance(days, Integral | float) and days in range(1, 367)
    if not (whole or days is None or (isinstance(days, str) and days in ("since-last", "month"))):
        raise ValueError(
            f"{option('days')} takes a whole number from 1 to 366, since-last or month, "
            f"not {days!r}."
        )


def new_counts(
    new: pd.Series,
    notes: list[str],
    *,
    stated: pd.Series | None = None,
    days: Days = None,
    dated: str | None = None,
    absent: str | None = None,
    zeros: str | None = None,
) -> pd.DataFrame:
    """The table of new counts, each dated by the last day that it covers.

    `stated` holds the lengths of the periods, where the source named periods and not days.
    """
    asked = days is not None
    if stated is not None:
        days, dated = days or _stated_days(stated), "end"
    elif dated is None and words.WEEK_START(str(new.index.name)):
        dated = "start"
    if zeros == "unreported" or (zeros is None and not (asked or absent) and _batched(new, notes)):
        new = _without(new, new == 0, notes)
        if not (asked or absent):
            days, stated = "since-last", None
    if days is None and stated is None:
        days = _guess_days(new, sparse=absent == "zero")

    if days is None:  # periods of several lengths
        spans = pd.Series(stated)
    elif days == "since-last":
        new, spans = _since_last(new, dated, notes)
    elif days == "month":
        new, spans = _months(new, dated, notes)
    else:
        new, spans = _evenly(new, int(days), dated, notes, asked=asked)
    if absent == "zero":
        new, spans = _fill(new, spans, days, notes)
    new = on_calendar(new)
    spans = spans.reindex(new.index).where(new.notna(), 0).astype(int)
    table = pd.DataFrame({"new": new, "cumulative": new.cumsum(), "days": spans})
    refuse_overlaps(table, f" For uneven intervals, set {option('days')} to since-last.")
    return table


def running_totals(
    totals: pd.Series, notes: list[str], *, absent: str | None = None, zeros: str | None = None
) -> pd.DataFrame:
    """The table of running totals. Each rise covers the days since the total before it."""
    filled = on_calendar(totals)
    if zeros == "unreported" or (zeros is None and not absent and _batched(totals.diff(), notes)):
        dropped = (filled == 0) & (filled.cummax() > 0)
        repeated = (
            filled.mask(dropped).dropna().diff().eq(0).reindex(filled.index, fill_value=False)
        )
        filled = _without(filled, dropped | repeated, notes)
    if absent == "zero":  # each day without a row repeats the row before it, also a missing total
        filled = filled[totals.index].reindex(filled.index, method="ffill")
        notes.append(f"Dates with no row keep the total, as asked: {len(filled) - len(totals):,}.")
    known = filled.dropna()
    days = known.index.to_series().diff().dt.days.reindex(filled.index).fillna(0).astype(int)
    new = known.diff().reindex(filled.index)
    return pd.DataFrame({"new": new, "cumulative": filled, "days": days})


def on_calendar(counts: pd.Series) -> pd.Series:
    """Give every day a row."""
    days = calendar(counts.index[0], counts.index[-1])
    return counts.set_axis(counts.index.as_unit(days.unit)).reindex(days)


def refuse_overlaps(table: pd.DataFrame, advice: str = "") -> None:
    """No day may be in two counts."""
    spans = table["days"][table["days"] > 0]
    for date, days in spans[1:][_gaps(spans) < spans[1:]].items():
        raise ValueError(
            f"The count of {date:%Y-%m-%d} covers {days} days, so it must be at least that far "
            f"from the one before.{advice}"
        )


def _gaps(counts: pd.Series) -> np.ndarray:
    return np.diff(counts.index.to_numpy("datetime64[D]")).astype(int)


def _weekly(counts: pd.Series) -> bool:
    gaps = _gaps(counts)
    return 7 in gaps and not (gaps % 7).any()


def _monthly(counts: pd.Series) -> bool:
    ends = (counts.index.day == 1).all() or counts.index.is_month_end.all()
    return bool(ends and (_gaps(counts) <= 31).sum() >= 2)


def _stated_days(stated: pd.Series) -> Days:
    if stated.index.is_month_end.all() and (stated == stated.index.day).all():
        return "month"
    return int(stated.iloc[0]) if stated.nunique() == 1 else None


def _guess_days(new: pd.Series, *, sparse: bool) -> Days:
    """What the spacing of the dates shows. `sparse` is for a source that omits days of no cases."""
    known = new.dropna()
    gaps = _gaps(known)
    if sparse and len(new) < 4:
        return 1
    if _monthly(new) or _monthly(known):
        return "month"
    if _weekly(new) or _weekly(known) or _aligned(known, 7) is not None:
        return 7
    if sparse or not len(gaps):
        return 1
    if gaps.min() >= 5 or (len(gaps) >= 3 and gaps.min() > 1):
        cause = f"The dates are at least {gaps.min()} days apart"
    elif len(gaps) > 4 and np.convolve(gaps == 7, np.ones(4), "valid").max() == 4:
        cause = "The counts are daily in one stretch and weekly in another"
    else:
        return 1
    raise ValueError(
        f"{cause}, so a count may cover one day or several. Set {option('days')} to since-last if "
        "each covers the days since the one before, or to the number of days that each covers "
        "(1 for single days)."
    )


def _aligned(new: pd.Series, days: int) -> pd.DatetimeIndex | None:
    """The dates put `days` apart, if a few of them are out by a day in seven at most."""
    numbers = new.index.to_numpy("datetime64[D]").astype(int)
    errors = (numbers - np.bincount(numbers % days).argmax() + days // 2) % days - days // 2
    steps = np.diff(numbers - errors)
    few = 0 < np.count_nonzero(errors) <= len(new) / 4 and abs(errors).max() <= days // 7
    return new.index - errors * DAY if few and steps.min() == np.median(steps) == days else None


def _evenly(
    new: pd.Series, days: int, dated: str | None, notes: list[str], *, asked: bool
) -> tuple[pd.Series, pd.Series]:
    if days > 1:
        known = new.dropna()
        crowded = (_gaps(known) < days).any()
        if (crowded or not asked) and (dates := _aligned(known, days)) is not None:
            notes.append(
                f"Dates out of step are moved into it: {date_ranges(known.index.difference(dates))}"
                f". If they are right, set {option('days')} to since-last."
            )
            new = known.set_axis(dates)
        span = f"Each count is a {'weekly ' * (days == 7)}total of {days} days"
        if dated == "start":
            new = new.set_axis(new.index + (days - 1) * DAY)
            notes.append(f"{span}. The source dates it by the first; it is moved to the last.")
        else:
            doubt = f" If it starts then, set {option('dated')}." * (dated is None)
            notes.append(f"{span}, ending on its date.{doubt}")
    return new, pd.Series(days, new.index)


def _months(new: pd.Series, dated: str | None, notes: list[str]) -> tuple[pd.Series, pd.Series]:
    new = new if _monthly(new) else new.dropna()
    months = new.index.to_numpy("datetime64[M]")
    if dated == "end" and (new.index.day == 1).all():  # reports of the month that has just ended
        months = months - np.timedelta64(1, "M")
    ends = pd.DatetimeIndex((months + np.timedelta64(1, "M")) - np.timedelta64(1, "D"))
    for end in ends[ends.duplicated()]:
        raise ValueError(f"{end:%Y-%m} has more than one count: check {option('days')}.")
    notes.append(
        f"Each count is a month's total, dated by its last day. The first is {ends[0]:%B}'s."
    )
    return new.set_axis(ends), pd.Series(ends.day, ends)


def _since_last(new: pd.Series, dated: str | None, notes: list[str]) -> tuple[pd.Series, pd.Series]:
    known = new.dropna()
    gaps = _gaps(known)
    if not len(gaps):
        raise ValueError(f"A single count has none before it. Set {option('days')} to a number.")
    usual = int(np.median(gaps))
    if dated == "start":
        spans = np.append(gaps, usual)
        new = known = known.set_axis(known.index + (spans - 1) * DAY)
        notes.append(
            f"Each count covers the days until the next, and is moved to the last of them. The "
            f"final one is taken to cover {usual}."
        )
    else:  # reports keep to a weekly round, so the one a week later shows what the first covers
        week_on = gaps[gaps.cumsum() == 7]
        first = week_on[0] if len(week_on) else usual
        # But a file may start in mid round, and its first count is then like a usual one.
        rate = np.median(known.to_numpy()[1:8] / gaps[:7])
        if first >= 2 * usual and rate >= 10 and known.iloc[0] < rate * np.sqrt(first * usual):
            first = usual
        spans = np.append(first, gaps)
        length = "1 day" if first == 1 else f"{first} days"
        notes.append(f"Each count covers the days since the last. The first is given {length}.")
    return new, pd.Series(spans, known.index)


def _fill(
    new: pd.Series, spans: pd.Series, days: Days, notes: list[str]
) -> tuple[pd.Series, pd.Series]:
    """Put a zero on each day, week or month that has no row."""
    every = calendar(new.index[0], new.index[-1]).as_unit(new.index.unit)
    if days == "month":
        dates = every[every.is_month_end]
        spans = pd.Series(dates.day, dates)
    elif days in (None, "since-last") or not new.index.isin(dates := every[:: int(days)]).all():
        raise ValueError(
            f"The dates are not whole intervals apart, so none can be filled with zero. Check "
            f"{option('absent')} and {option('days')}."
        )
    else:
        spans = pd.Series(days, dates)
    if len(added := dates.difference(new.index)):
        notes.append(f"Dates with no row have no cases: {date_ranges(added)}.")
    return new.reindex(dates, fill_value=0), spans


def _batched(new: pd.Series, notes: list[str]) -> bool:
    """Whether the days have rows, but the cases all come on one day of the week."""
    batches = new[new.fillna(0) != 0]
    if len(batches) < 4 or batches.median() < 3 or not _weekly(batches):
        return False
    if not (_gaps(new[new == 0]) == 1).any():
        return False
    notes.append(
        f"Cases come only on {batches.index[0]:%A}s, so they are taken as batches. If the other "
        f"days truly had none, set {option('zeros')} to real."
    )
    return True


def _without(counts: pd.Series, unreported: pd.Series, notes: list[str]) -> pd.Series:
    counts = counts.mask(unreported)
    if counts.isna().all():
        raise ValueError(f"Every count is zero, so none is left. Leave out {option('zeros')}.")
    notes.append(f"Dates with no new case are taken as unreported: {unreported.sum():,}.")
    return counts
