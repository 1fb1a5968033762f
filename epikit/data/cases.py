"""A series of reported counts, with the days that each count covers."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epikit.data.parsing import spans
from epikit.data.parsing.series import parse_series
from epikit.data.parsing.strays import refuse_strays
from epikit.dates import Date, as_date

__all__ = ["Cases"]


@dataclass(frozen=True, eq=False, repr=False)
class Cases:
    """Reported counts on a calendar. Build one with `from_daily` or `from_cumulative`.

    Every day from the first to the last has a row. A day with no report is NaN, never zero.
    A count may cover several days: a weekly total, or the rise of a cumulative series over a gap.

    Attributes:
        name: What was counted, or where.
        notes: How the counts were read or repaired, a sentence each.
        triangle: For a line list read with its dates of report, the patients by `date` and `delay`.
            A cell is NaN if its day came after the list was closed. Otherwise None.
        later_dates: A line list's unused columns that could be such dates of report.
    """

    _table: pd.DataFrame
    name: str = "cases"
    notes: tuple[str, ...] = ()
    triangle: pd.DataFrame | None = None
    later_dates: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if list(getattr(self._table, "columns", ())) != ["new", "cumulative", "days"]:
            raise ValueError("Build `Cases` with `from_daily`, `from_cumulative` or `read_cases`.")

    @classmethod
    def from_daily(
        cls,
        new: pd.Series,
        *,
        days: int | str | None = None,
        name: str = "cases",
        notes: Iterable[str] = (),
    ) -> Cases:
        """Take new counts indexed by date. Text and periods are read as `read_cases` reads them.

        Args:
            new: The counts. They may be negative or fractional.
            days: How many days each count covers, ending on its date: a number, `month`, or
                `since-last`. Left out, the dates must show it: daily, weekly or monthly. Give 1
                for single days however far apart, such as surveys.
            name: What was counted, or where.
            notes: What is known of how the counts were made.
        """
        notes = list(notes)
        spans.check_days(days)
        with _other_options():
            new, stated = _in_order(new, notes, strays=days != 1)
            table = spans.new_counts(new, notes, stated=stated, days=days)
        return cls(table, name, tuple(notes))

    @classmethod
    def from_cumulative(
        cls, cumulative: pd.Series, *, name: str = "cases", notes: Iterable[str] = ()
    ) -> Cases:
        """Take running totals indexed by date.

        The first total covers an unknown span, so it has no new count and no fit treats it as one.
        """
        notes = list(notes)
        with _other_options():
            table = spans.running_totals(_in_order(cumulative, notes, strays=True)[0], notes)
        return cls(table, name, tuple(notes))

    @property
    def new(self) -> pd.Series:
        """The new count reported on each date."""
        return self._table["new"].copy()

    @property
    def cumulative(self) -> pd.Series:
        """The total reported by the end of each date."""
        return self._table["cumulative"].copy()

    @property
    def days(self) -> pd.Series:
        """How many days each new count covers; 0 where there is none."""
        return self._table["days"].copy()

    @property
    def start(self) -> pd.Timestamp:
        """The first date."""
        return self._table.index[0]

    @property
    def end(self) -> pd.Timestamp:
        """The last date."""
        return self._table.index[-1]

    def between(self, start: Date | None = None, end: Date | None = None) -> Cases:
        """Keep the dates from `start` to `end`, both included."""
        first = self.start if start is None else as_date(start)
        last = self.end if end is None else as_date(end)
        rows = [day.toordinal() - self.start.toordinal() for day in (first, last)]
        table = self._table.iloc[max(rows[0], 0) : max(rows[1] + 1, 0)]
        if table["cumulative"].isna().all():
            raise ValueError(
                f"No counts from {first:%Y-%m-%d} to {last:%Y-%m-%d}: "
                f"the series runs from {self.start:%Y-%m-%d} to {self.end:%Y-%m-%d}."
            )
        return replace(self, _table=table)

    def with_new(self, new: pd.Series, note: str) -> Cases:
        """Replace the new counts on the dates of `new`, and move the totals to match.

        NaN makes a date unobserved and leaves the totals alone. `note` says what was done.
        """
        with _other_options():
            new, stated = parse_series(new, [])
        for date in new.index[~np.isin(new.index.date, self._table.index.date)]:
            raise ValueError(
                f"{date:%Y-%m-%d} is outside the series, which runs from {self.start:%Y-%m-%d} "
                f"to {self.end:%Y-%m-%d}."
            )
        table = self._table.copy()
        table.loc[new.index, "new"] = new.to_numpy()
        # A date that had no total adds its whole count. One that had no count gets the usual span.
        before = self.new.mask(self.cumulative.isna(), 0)
        totals = self.cumulative.fillna(self.cumulative.ffill().fillna(0)[table["new"].notna()])
        table["cumulative"] = totals + (table["new"] - before).fillna(0).cumsum()
        usual = self.days[self.days > 0].median() if self.days.any() else 1
        table["days"] = self.days.mask(self.days == 0, int(usual)).where(table["new"].notna(), 0)
        if stated is not None:
            table.loc[new.index, "days"] = stated.where(new.notna(), 0).to_numpy()
        spans.refuse_overlaps(table)
        return replace(self, _table=table, notes=(*self.notes, note))

    def to_frame(self) -> pd.DataFrame:
        """A copy as a table with the columns `new`, `cumulative` and `days`."""
        return self._table.copy()

    def __repr__(self) -> str:
        return (
            f"Cases({self.name!r}: {self.start:%Y-%m-%d} to {self.end:%Y-%m-%d}, "
            f"{self.new.count()} counts, {self.cumulative.dropna().iloc[-1]:,.0f} in all)"
        )


def _in_order(
    counts: pd.Series, notes: list[str], *, strays: bool
) -> tuple[pd.Series, pd.Series | None]:
    """The counts sorted by date, and the lengths of their periods if the index gives them."""
    counts, stated = parse_series(counts, notes)
    if counts.isna().all():
        raise ValueError("The series has no counts.")
    if strays:
        dates = counts.index.to_numpy("datetime64[D]")
        refuse_strays(dates, dates, pd.RangeIndex(1, len(dates) + 1))
    return counts.sort_index(), None if stated is None else stated.sort_index()


@contextmanager
def _other_options() -> Iterator[None]:
    """Say where to find an option that an error names, if the methods of `Cases` lack it."""
    try:
        yield
    except ValueError as error:
        if "=`" not in str(error).replace("`days=`", ""):
            raise
        raise ValueError(
            f"{error} The option is one of `read_cases`, which takes a Series."
        ) from None
