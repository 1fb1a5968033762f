"""Paths of a fitted model, and the counts that they would give."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epikit._checks import check_count, warn
from epikit._parallel import in_batches
from epikit.dates import Date, calendar, day_number, days_after, iso, span
from epikit.engine.draws import new_streams
from epikit.engine.formulas import parse
from epikit.engine.kernels import evaluate
from epikit.engine.values import Values, is_date, matrix
from epikit.inference.likelihood._compiled import side_by_side
from epikit.inference.likelihood._model_scorer import ModelScorer
from epikit.inference.likelihood._noise import Moments
from epikit.inference.likelihood._series import Change, Series, tables_until
from epikit.inference.likelihood._smoothing import smoothed_paths
from epikit.model import Model


@dataclass(frozen=True, eq=False)
class Paths:
    """The states `x[set, day, state]`, made with the parameters `p` until any `change`."""

    scorer: ModelScorer
    x: np.ndarray
    p: np.ndarray
    change: Change | None = None

    @property
    def days(self) -> int:
        return self.x.shape[1] - 1

    @property
    def dates(self) -> pd.DatetimeIndex:
        return calendar(self.scorer.start, days_after(self.scorer.start, self.days))

    def moments(self, series: Series, days: tuple[np.ndarray, np.ndarray] | None = None) -> Moments:
        """Those of the series' counts, or of counts with these first and last `days`."""
        tables = tables_until(self.scorer.system, self.scorer.series, self.days)
        return series.moments(self.x, self.p, tables, days, self.change)

    def counts(
        self, series: Series, first: np.ndarray, last: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The expected and the drawn counts `[set, count]` over the days `first` to `last`."""
        if not len(last):
            return np.zeros((len(self.x), 0)), np.zeros((len(self.x), 0))
        moments = self.moments(series, (first, last))
        series.check_within_trials(moments, last)
        unknown = np.isnan(moments.mean)  # on a date with no number of trials
        known = Moments(*map(np.nan_to_num, moments)) if unknown.any() else moments
        return moments.mean, np.where(unknown, np.nan, series.family.sample(known, rng))

    def states(self) -> xr.Dataset:
        """The model's states by `draw` and `date`."""
        by_name = self.scorer.system.by_name(self.x)
        about: dict[str, Any] = {"start": iso(self.scorer.start)}
        if steps := self.scorer.filter.method.steps:
            about["steps_per_day"] = steps
        variables = {name: (("draw", "date"), values) for name, values in by_name.items()}
        return xr.Dataset(variables, {"date": self.dates}, about)

    def dataset(self, rng: np.random.Generator) -> xr.Dataset:
        """The states, and each series' counts of single days."""
        data = self.states()
        for series in self.scorer.series:
            days = np.arange(series.lag + 1, self.days + 1)
            both = np.full((2, *self.x.shape[:2]), np.nan)
            both[..., days] = self.counts(series, days, days, rng)
            for kind, counts in zip(("expected", "reported"), both, strict=True):
                data[f"{kind}_{series.name}" if series.name else kind] = (("draw", "date"), counts)
        return data

    def r_e(self, model: Model) -> xr.DataArray:
        """R_e by `draw` and `date`. Under a what-if, the later dates take the new parameters."""
        states = self.states()

        def on(days: slice, p: np.ndarray) -> xr.DataArray:
            values = dict(zip(model.parameters, p.T, strict=False))  # the observation's come last
            return model.reproduction_number(values, states.isel(date=days))

        if self.change is None:
            return on(slice(None), self.p)
        before = on(slice(None, self.change.kept + 1), self.p)
        after = on(slice(self.change.kept + 1, None), self.change.everything)
        return xr.concat([before, after], "date")


def with_r_e(data: xr.Dataset, r_e: Callable[[], xr.DataArray]) -> xr.Dataset:
    """Paths with their R_e. If the model refuses to give one, that must not cost the paths."""
    try:
        return data.assign(r_e=r_e())
    except ValueError as refusal:
        warn(f"The paths have no r_e. {refusal}")
        return data


def draw_paths(
    scorer: ModelScorer,
    values: Values,
    rng: np.random.Generator,
    *,
    until: Date | None = None,
    changes: Mapping[str, Any] | None = None,
    since: Date | None = None,
    particles: int | None = None,
    executor: Executor | None = None,
) -> Paths:
    """One path for each set of values. A likelihood's `paths` documents the arguments."""
    p = scorer.checked(values)
    _, days = span(scorer.start, scorer.end if until is None else until)
    change = _change(scorer, p, changes, since, days) if changes else None
    if particles is not None and scorer.particles:
        check_count("particles", particles)

    # The counts have a say in a stochastic path, up to the last of them.
    x = np.zeros((len(p), 0, len(scorer.system.states)))
    if not scorer.exact:
        shared = scorer, particles or scorer.particles
        x = in_batches(smoothed_paths, executor, shared, p, new_streams(rng, len(p)))

    method = side_by_side(scorer.filter.method)
    legs = [(p, change.kept), (change.everything, days)] if change else [(p, days)]
    for sets, end in legs:
        x = x[:, : end + 1]
        if x.shape[1] <= end:
            x = scorer.system.run(
                method, scorer.start, end, sets, new_streams(rng, len(p)), x, executor
            )
    return Paths(scorer, x, p, change)


def _change(
    scorer: ModelScorer, p: np.ndarray, changes: Mapping[str, Any], since: Date | None, days: int
) -> Change:
    everything = _changed(scorer, p, changes)
    if since is None:
        kept = day_number(scorer.end, scorer.start)
    else:
        kept = day_number(since, scorer.start) - 1
    if not 0 <= kept < days:
        raise ValueError(
            "The changes must begin after the model's start, and by the last date. "
            "Give a later `until`, or another `since`."
        )
    moves_epidemic = np.isin(scorer.parameters, list(scorer.scope.behind(*scorer.system.drivers)))
    return Change(kept, np.where(moves_epidemic, p, everything), everything)


def _changed(scorer: ModelScorer, p: np.ndarray, changes: Mapping[str, Any]) -> np.ndarray:
    """The table `p` with new values, or with formulas in the old ones."""
    new = dict(zip(scorer.parameters, p.T, strict=True))
    for name, value in changes.items():
        if name in scorer.parameters and name not in scorer.ongoing:
            raise ValueError(f"Changing {name!r} would do nothing: no rate or count uses it.")
        if isinstance(value, str) and not is_date(value):
            formula = parse(value, [*scorer.parameters, *scorer.system.constant], f"the new {name}")
            source = scorer.scope.write([formula])
            no_states = np.zeros((len(p), 1, 1))
            value = evaluate(source, 1, p, scorer.tables, np.zeros(1), no_states).ravel()
        new[name] = value
    changed = matrix(new, scorer.parameters, scorer.start)[0]
    return np.broadcast_to(changed, p.shape).copy()  # it has one row if every value was replaced
