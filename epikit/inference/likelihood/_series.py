"""One series of counts, tied to a model by its observation.

A model's day gives a mean. The delay shares that among the days of report, and a count adds up
the days that it covers:

    expected count = sum over its days d, and over the delays k, of  share[k] * mean(d - k).

The filter does this one day at a time. Here it is done for whole paths.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy

from epikit._checks import warn
from epikit.data import Cases
from epikit.dates import day_numbers, days_after, iso
from epikit.engine.formulas import names_in, parse, since
from epikit.engine.kernels import Scope, evaluate
from epikit.engine.observing import MIDDAY, ROUNDING
from epikit.engine.system import System
from epikit.inference.likelihood._noise import FAMILIES, Moments
from epikit.inference.likelihood._observation import Observation
from epikit.inference.likelihood._trials import DatedTrials


class Change(NamedTuple):
    """A what-if: other parameters after the day `kept`.

    One that moves the epidemic changes on the model's day. One that only the observation uses
    changes on the day of report, which may be later.
    """

    kept: int
    reporting: np.ndarray  # the sets with only the second kind changed
    everything: np.ndarray

    def stages(self, days: np.ndarray, reported: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each changed table of parameters, and on which of these days it takes over."""
        return [(self.reporting, reported > self.kept), (self.everything, days > self.kept)]


class Series:
    """Its formulas, and its counts by day of report, with the model's start as day 0.

    Attributes:
        counts: Each covers the days from its `first` to its `last`.
        lag: The shortest delay, in days.
        shares: The chances of that delay and of each longer one.
        mean: The formula of one day's expected count.
        spread: That of the noise's SD, size or trials; 1 if it has none.
        shape: That of the noise's second number, or None.
        summed: What is added up over the days of a count: the mean under the name "", and the
            flows and `days` that the spread and the shape use.
        steady: Whether the spread is the same for every count.
        steady_shape: Whether there is a shape, and it is the same for every count.
        timed: Whether the mean depends on the date.
        scope: Where the formulas find their names.
    """

    def __init__(
        self,
        name: str,
        observation: Observation,
        cases: Cases,
        system: System,
        scope: Scope,
        start: pd.Timestamp,
    ) -> None:
        self.name = name
        self.of = f" of {name!r}" if name else ""  # for messages
        self.start = start
        self.noise = observation.noise
        self.family = FAMILIES[observation.noise]
        self.has_trials = self.family.spread == "trials"
        self.lag, self.shares = _lag_and_shares(observation.delay)
        self.counts, self.first, self.last = self._dated(cases)

        self.trials = None
        if isinstance(observation.trials, pd.Series):
            self.trials = DatedTrials(observation.trials, start, self.first, self.last, self.of)
            names = self.trials.names
            scope = replace(scope, tables=(*scope.tables, *names), daily=(*scope.daily, *names))
        self.scope = scope

        self._known = list(dict.fromkeys([*system.names, *scope.parameters]))
        self.mean = self._read_mean(observation)
        self.spread = self._read_spread(observation)
        self.shape = self._read_option(observation, self.family.shape)
        self.summed = self._what_is_summed(system)
        self.steady = _steady(system, scope, self.spread)
        self.steady_shape = self.shape is not None and _steady(system, scope, self.shape)
        self.timed = _timed(scope, self.mean)
        self._check_meaning(system)

        self._means_source = scope.write(list(self.summed.values()))
        self._spread_source = self.write_spread(scope, len(system.states))
        self._shape_source = self.write_shape(scope, len(system.states))

    @property
    def formulas(self) -> list[sympy.Basic]:
        """The mean, the spread and any shape."""
        return [x for x in (self.mean, self.spread, self.shape) if x is not None]

    def write_spread(self, scope: Scope, first_row: int) -> str:
        """The spread's kernel, for states that hold this series' sums from `first_row` on."""
        return self._with_sums(scope, first_row).write([self.spread], exact=self.has_trials)

    def write_shape(self, scope: Scope, first_row: int) -> str:
        """The same for the shape; empty if there is none."""
        return "" if self.shape is None else self._with_sums(scope, first_row).write([self.shape])

    def moments(
        self,
        x: np.ndarray,
        p: np.ndarray,
        tables: np.ndarray,
        days: tuple[np.ndarray, np.ndarray] | None = None,
        change: Change | None = None,
    ) -> Moments:
        """Those of each count, as `[set, count]`, along the paths `x[set, day, state]`.

        `days` may give other counts' first and last days, in place of this series' own.
        """
        first, last = (self.first, self.last) if days is None else days
        daily = self._by_day_of_report(x, p, tables, last.max(), change)
        sums = daily[:, last]
        for back in range(1, (last - first).max() + 1):
            longer = last - back >= first
            sums[:, longer] += daily[:, last[longer] - back]
        mean = sums[..., 0]

        def at_each_count(source: str) -> np.ndarray:
            states = np.concatenate([x[:, last - self.lag], sums], axis=2)
            values = self._evaluate(source, 1, p, tables, last - self.lag, last, states, change)
            return values[..., 0]

        if self.trials:
            spread = np.broadcast_to(self.trials.between(first, last), mean.shape)
            mean = np.where(np.isnan(spread), np.nan, mean)
        elif self.steady and change is None:
            spread = self._checked(self._spread_without_states(p, tables), last, mean.shape)
        else:
            spread = self._checked(at_each_count(self._spread_source), last, mean.shape)
        shape = np.broadcast_to(1.0, mean.shape)
        if self.shape is not None:
            shape = self._checked_shape(at_each_count(self._shape_source), mean, last)
        return Moments(mean, spread, shape)

    def continued(self, until: int) -> tuple[np.ndarray, np.ndarray]:
        """`first` and `last`, followed by those of the counts that would come up to a day.

        Those are as long as the last count, unless the latest were uneven, as when Monday's also
        covers the weekend. Then they are of single days.
        """
        latest = (self.last - self.first + 1)[-7:]
        even = latest.max() <= 1.2 * latest.min()  # which months are
        span = latest[-1] if even else 1
        later = np.arange(self.last[-1] + span, until + 1, span)
        return np.append(self.first, later - span + 1), np.append(self.last, later)

    def residuals(self, moments: Moments, counts: np.ndarray | None = None) -> np.ndarray:
        """Those of this series' counts, or of others in their place."""
        y = np.broadcast_to(self.counts if counts is None else counts, moments.mean.shape)
        with np.errstate(all="ignore"):
            return self.family.residuals(y, moments)

    def check_spread(self, p: np.ndarray, tables: np.ndarray) -> None:
        """Refuse a steady spread that is not positive."""
        if self.steady and (least := self._spread_without_states(p, tables).min()) <= 0:
            raise self.bad_spread(self.last[0], least)

    def check_shape(self, p: np.ndarray, tables: np.ndarray) -> None:
        """Refuse a steady shape that is not positive."""
        if not self.steady_shape:
            return
        no_states = np.zeros((len(p), 1, 1))
        least = evaluate(self._shape_source, 1, p, tables, self.last[:1], no_states, MIDDAY).min()
        if not least > 0:
            raise self.bad_shape(self.last[0], least)

    def check_fixed_shape(self, p: np.ndarray, fixed: set[str], tables: np.ndarray) -> None:
        """The same, where the shape is known before any fit."""
        known = {*fixed, *self.scope.definitions}
        if self.shape is not None and self.scope.behind(self.shape) <= known:
            self.check_shape(p, tables)

    def check_trials(self, p: np.ndarray, fixed: set[str], tables: np.ndarray) -> None:
        """Refuse a count above its trials, where those are known before any fit."""
        known = {"t", *fixed, *self.scope.tables, *self.scope.definitions}
        if not self.has_trials or not self.scope.behind(self.spread) <= known:
            return
        trials = np.broadcast_to(self._spread_without_states(p, tables)[0], self.counts.shape)
        if (above := self.counts > trials).any():
            i = above.argmax()
            raise ValueError(
                f"The count of {iso(self.date(self.last[i]))}{self.of}, "
                f"{self.counts[i]:g}, is above its {trials[i]:g} trials."
            )

    def check_within_trials(self, moments: Moments, last: np.ndarray) -> None:
        """Refuse to predict a mean above its trials, as the filter refuses to score one."""
        if not self.has_trials:
            return
        if (above := moments.mean > moments.spread * (1 + 1e-9) + abs(ROUNDING)).any():
            row, count = np.argwhere(above)[0]
            raise self.over_trials(last[count], moments.mean[row, count])

    def date(self, day: float) -> pd.Timestamp:
        return days_after(self.start, int(day))

    def bad_mean(self, day: float, value: float) -> ValueError:
        return ValueError(f"{self._the_mean_is(day, value)}.")

    def over_trials(self, day: float, value: float) -> ValueError:
        return ValueError(
            f"{self._the_mean_is(day, value)}, which is more than its trials, {self.spread}."
        )

    def bad_spread(self, day: float, value: float) -> ValueError:
        return self._not_positive(str(self.family.spread), self.spread, day, value)

    def bad_shape(self, day: float, value: float) -> ValueError:
        return self._not_positive(str(self.family.shape), self.shape, day, value)

    def _the_mean_is(self, day: float, value: float) -> str:
        return f"The expected count{self.of}, {self.mean}, is {value:g} on {iso(self.date(day))}"

    def _not_positive(self, what: str, formula: object, day: float, value: float) -> ValueError:
        needed = "finite" if value == np.inf else "positive"
        return ValueError(
            f"The observation's {what}{self.of}, {formula}, must be {needed}, "
            f"but is {value:g} on {iso(self.date(day))}."
        )

    def _by_day_of_report(
        self, x: np.ndarray, p: np.ndarray, tables: np.ndarray, end: int, change: Change | None
    ) -> np.ndarray:
        """What each day up to `end` adds to a count, as `[set, day, quantity]`."""
        width = len(self.summed)
        daily = np.zeros((len(x), end + 1, width))
        days = np.arange(1, end + 1 - self.lag)
        states = x[:, 1 : len(days) + 1]
        for k, share in enumerate(self.shares[: len(days)]):
            if k == 0 or self.timed or change:
                reported = days + self.lag + k
                values = self._evaluate(
                    self._means_source, width, p, tables, days, reported, states, change
                )
            daily[:, self.lag + k + 1 :] += share * values[:, : len(days) - k]

        means = daily[..., 0]
        bad = ~np.isfinite(means)
        if self.family.whole:
            means[(means < 0) & (means >= ROUNDING)] = 0
            bad |= means < 0
        if bad.any():
            row, day = np.argwhere(bad)[0]
            raise self.bad_mean(day, means[row, day])
        return daily

    def _evaluate(
        self,
        source: str,
        width: int,
        p: np.ndarray,
        tables: np.ndarray,
        days: np.ndarray,
        reported: np.ndarray,
        states: np.ndarray,
        change: Change | None,
    ) -> np.ndarray:
        """A kernel on the `states` of the model's `days`, as they are `reported` on later days."""
        values = evaluate(source, width, p, tables, reported, states, MIDDAY)
        if change is not None:
            for sets, when in change.stages(days, reported):
                later = evaluate(source, width, sets, tables, reported, states, MIDDAY)
                values[:, when] = later[:, when]
        return values

    def _spread_without_states(self, p: np.ndarray, tables: np.ndarray) -> np.ndarray:
        """A spread that uses no state, by set and count. A steady one has a single column."""
        days = self.last[:1] if self.steady else self.last
        nothing = np.zeros((len(p), len(days), 1))
        return evaluate(self._spread_source, 1, p, tables, days, nothing, MIDDAY)[..., 0]

    def _checked(self, spread: np.ndarray, last: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        spread = np.broadcast_to(spread, shape)
        if (bad := ~np.isfinite(spread) | (spread < 0)).any():
            row, count = np.argwhere(bad)[0]
            raise self.bad_spread(last[count], spread[row, count])
        return spread

    def _checked_shape(self, shape: np.ndarray, mean: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The shape, with 1 where it cannot matter: the count is surely 0, or is not predicted."""
        surely_zero = (shape == 0) & (mean == 0)
        shape = np.where(surely_zero | np.isnan(mean), 1.0, shape)
        if (bad := ~np.isfinite(shape) | (shape <= 0)).any():
            row, count = np.argwhere(bad)[0]
            raise self.bad_shape(last[count], shape[row, count])
        return shape

    def _with_sums(self, scope: Scope, first_row: int) -> Scope:
        rows = {name: first_row + i for i, name in enumerate(self.summed) if name}
        if "expected" not in self._known:
            rows["expected"] = first_row
        return replace(scope, rows={**scope.rows, **rows})

    # A model may have names of its own such as `trials`, `expected` or `days`. Those come first.

    def _read_mean(self, observation: Observation) -> sympy.Basic:
        where = f"the observation's mean{self.of}"
        if self.trials is None or "trials" in self._known:
            return parse(observation.mean, self._known, where)
        mean = parse(observation.mean, [*self._known, "trials"], where)
        return mean.xreplace({sympy.Symbol("trials"): sympy.Symbol(self.trials.of_day)})

    def _read_spread(self, observation: Observation) -> sympy.Basic:
        if self.trials:
            return sympy.Symbol(self.trials.of_count)
        spread = self._read_option(observation, self.family.spread)
        return sympy.S.One if spread is None else spread

    def _read_option(self, observation: Observation, option: str | None) -> sympy.Basic | None:
        if option is None:
            return None
        known = list(dict.fromkeys([*self._known, "expected", "days"]))
        return parse(getattr(observation, option), known, f"the observation's {option}{self.of}")

    def _what_is_summed(self, system: System) -> dict[str, sympy.Basic]:
        sums = {} if "days" in self._known else {"days": sympy.S.One}
        sums |= {name: sympy.Symbol(name) for name in system.counters}
        used = names_in(*self.formulas[1:])
        return {"": self.mean} | {name: x for name, x in sums.items() if name in used}

    def _check_meaning(self, system: System) -> None:
        levels = self.scope.behind(self.mean) & set(system.states)
        if levels and levels.isdisjoint(system.counters) and (self.last > self.first).any():
            warn(
                f"Some counts{self.of} cover several days, so each is compared with {self.mean} "
                "summed over those days. If they are levels on single dates, such as people in "
                "hospital, use Cases.from_daily(series, days=1). If they are new events, name "
                "their flow and observe that."
            )
        trials_vary = self.has_trials and self.scope.behind(self.spread) & set(system.states)
        if trials_vary and len(self.shares) > 1:
            raise ValueError(
                f"With a delay that is a distribution, a count{self.of} has no one number of "
                "trials. Use Poisson or negative binomial noise, or put the delay in the model."
            )

    def _dated(self, cases: Cases) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The counts, and the first and last day that each covers."""
        new = cases.new.dropna()
        if new.empty:
            raise ValueError(f"The series{self.of} has no new counts to fit.")
        if self.family.whole and (odd := new[(new < 0) | (new % 1 != 0)]).size:
            dates = ", ".join(map(iso, odd.index[:10]))
            raise ValueError(
                f"A count likelihood needs whole numbers of at least 0, unlike those of {dates}"
                f"{self.of}. Round them, or use `epikit.data.repair` on negative ones."
            )
        last = day_numbers(new.index, self.start)
        first = last - cases.days[new.index].to_numpy(np.int64) + 1
        if first[0] <= self.lag:
            raise ValueError(
                f"The count of {iso(new.index[0])}{self.of} reports days before the model "
                f"starts. Start it by {iso(self.date(first[0] - self.lag - 1))}, "
                "or drop that count."
            )
        return new.to_numpy(float, copy=True), first, last


def last_day(every: Sequence[Series]) -> int:
    """The last of the model's days that any count reports."""
    return max(int(series.last[-1]) - series.lag for series in every)


def tables_until(system: System, every: Sequence[Series], day: int | None = None) -> np.ndarray:
    """The model's tables and then any trials by date, up to a day or else to the last report."""
    if day is None:
        day = max(int(series.last[-1]) for series in every)
    trials = [series.trials.by_day(day) for series in every if series.trials]
    return np.vstack([system.by_day(every[0].start, day), *trials])


def _lag_and_shares(delay: int | tuple[float, ...]) -> tuple[int, np.ndarray]:
    if isinstance(delay, tuple):
        return int(np.flatnonzero(delay)[0]), np.trim_zeros(np.array(delay))
    return int(delay), np.ones(1)


def _steady(system: System, scope: Scope, formula: sympy.Basic) -> bool:
    """Whether a formula is the same for every count."""
    constant = {*scope.parameters, *system.constant}
    return names_in(formula) <= constant and not _timed(scope, formula)


def _timed(scope: Scope, formula: sympy.Basic) -> bool:
    """Whether a formula depends on the date."""
    used = scope.behind(formula)
    parts = [formula, *(x for name, x in scope.definitions.items() if name in used)]
    return bool(used & {"t", *scope.tables}) or any(part.has(since) for part in parts)
