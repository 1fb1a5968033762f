"""Fit a deterministic curve to counts or to their running totals, and bootstrap the fit.

Least squares on running totals gives a fair estimate, but its usual intervals are far too narrow,
since one day's error stays in every later total. So the noise is measured on the new counts, as a
negative binomial whose size makes Pearson's statistic equal its degrees of freedom.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epikit._checks import check_count
from epikit.data import Cases
from epikit.inference.likelihood import OdeLikelihood, with_size
from epikit.inference.optimise._bounds import Bounds, Box, bound_problems, listed, on_bound, scatter
from epikit.inference.optimise._curve_search import CurveSearch, Starts, Twin
from epikit.inference.optimise._profile import allowed_drop
from epikit.inference.results import ModelResult, Optimum, Problem, in_turn, warn_of


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit(Optimum, ModelResult):
    """What `fit_curve` returns. It predicts from its bootstrap, which runs when first needed.

    Attributes:
        likelihood: The one given, with negative binomial noise and its counts made whole.
        bounds: Those of the search.
        counts: The counts as they were given and fitted.
    """

    likelihood: OdeLikelihood
    bounds: Bounds
    counts: np.ndarray
    best: pd.DataFrame  # the released name of `point` and `norm`, as a table of one row
    _search: CurveSearch
    _replicates: int
    _seed: int

    @property
    def point(self) -> pd.Series:
        """The best value of each parameter, and the `noise_size` around that curve."""
        return self.best.iloc[0].drop("norm").rename(None)

    @property
    def norm(self) -> float:
        """The root of the sum of squares, or of the deviance for a fit to new counts."""
        return float(self.best["norm"].item())

    @property
    def on_bound(self) -> tuple[str, ...]:
        """The parameters that ended on a bound, where the counts alone did not set them."""
        return on_bound(self.point, self.bounds, 1e-7)

    def draws(self, count: int | None = None) -> pd.DataFrame:
        """The bootstrap. Each row was fitted as the data were, to counts drawn around the fit.

        Few counts leave the noise level uncertain, so each row draws its own `noise_size`.
        """
        return in_turn(self.refits, count)

    @cached_property
    def refits(self) -> pd.DataFrame:  # the released name of `draws()`
        rng = np.random.default_rng([self._seed, 1])
        return self._search.replicates(self.best, self._replicates, rng)

    def problems(self) -> list[Problem]:
        """Reasons to distrust the fit, each with advice. Empty if none was found."""
        return _stalled(self) + bound_problems(self.on_bound)

    def r_squared(self, *, daily: bool = False) -> float:
        """The share of variance explained in the running totals, or in the new counts."""
        y = self.counts
        mean = self.likelihood.expected(self.point)[0]
        if not daily:
            y = np.append(0, y.cumsum())
            mean = np.append(0, mean.cumsum())
        if y.var() == 0:
            return np.nan
        return float(1 - ((y - mean) ** 2).mean() / y.var())

    def holding(self, **held: ArrayLike) -> pd.DataFrame:
        """Hold some parameters at each of many values, and refit the rest: a profile.

        Unlike `profile`, it keeps the fit's own loss, which may be of running totals. Each row
        says whether it is `inside` the 95% region by an F test. That test assumes independent
        residuals, so for a fit to totals the region is too small.
        """
        if odd := [name for name in held if name not in self.bounds]:
            raise ValueError(f"{odd[0]!r} was not fitted. These were: {', '.join(self.bounds)}.")
        grid = pd.DataFrame({name: np.atleast_1d(values) for name, values in held.items()})
        ends = self._search.holding(self.best, grid)
        spare = self._search.spare
        variance = self.norm**2 / spare if self._search.totals else 1  # of one residual
        drop = (ends["norm"] ** 2 - self.norm**2) / (2 * variance)
        return ends.assign(inside=drop <= allowed_drop(0.95, len(held), spare))

    def __repr__(self) -> str:
        return listed(f"Curve: residual norm {self.norm:.5g}", self.point, self.on_bound)


def fit_curve(
    likelihood: OdeLikelihood,
    bounds: Bounds,
    *,
    seed: int,
    totals: bool = False,
    replicates: int = 400,
    starts: Starts | None = None,
    twin: Twin | None = None,
) -> CurveFit:
    """Fit one series from twelve starts, with negative binomial noise of an estimated size.

    Args:
        likelihood: The model tied to the counts. Its own noise is passed over, so give it Normal
            noise if the counts are not all whole and at least 0.
        bounds: Each free parameter's (lower, upper).
        seed: Fixes the starts and the bootstrap.
        totals: Fit the running totals by least squares, and not the new counts by likelihood.
        replicates: The size of the bootstrap.
        starts: `f(bounds, count, rng)` gives a table of starting points: by default, a Latin
            hypercube.
        twin: For a model with two ways to give the same counts, `f(likelihood, bounds, points)`
            gives the other for each row. Searches then try both.
    """
    check_count("replicates", replicates)
    _check(likelihood, bounds, totals)
    counts = likelihood.cases.new.dropna()
    whole = counts.clip(lower=0).round()
    noisy = replace(
        likelihood,
        observation=with_size(likelihood.observation, "noise_size", ["noise_size"]),
        cases=likelihood.cases
        if whole.equals(counts)
        else likelihood.cases.with_new(whole, "Rounded."),
    )
    search = CurveSearch(
        noisy, dict(bounds), counts.to_numpy(), totals, starts or scatter, twin or _itself
    )
    best = search.best(np.random.default_rng(seed))
    result = CurveFit(noisy, search.bounds, search.counts, best, search, replicates, seed)
    warn_of(_stalled(result))
    return result


def _check(likelihood: OdeLikelihood, bounds: Bounds, totals: bool) -> None:
    if not isinstance(likelihood, OdeLikelihood) or not isinstance(likelihood.cases, Cases):
        raise ValueError("`fit_curve` takes an OdeLikelihood of one series. Use `maximise`.")
    if idle := sorted(set(likelihood.free) - likelihood.scorer.shaping):
        raise ValueError(f"{idle[0]!r} moves no expected count, so fix it at any value.")
    if odd := sorted(set(bounds) ^ set(likelihood.free)):
        raise ValueError(f"{odd[0]!r} must be both a free parameter and in the bounds, or neither.")
    if likelihood.weight is not None:
        raise ValueError("`fit_curve` cannot take a likelihood with a weight. Use `maximise`.")
    counts = likelihood.cases.new.dropna()
    if len(counts) <= len(Box.of(bounds).names):
        raise ValueError(f"{len(counts)} counts cannot fit {len(bounds)} unknowns and the noise.")
    if not totals and (counts < 0).any():
        raise ValueError(f"The count of {counts.idxmin():%Y-%m-%d} is negative. Use `repair`.")


def _stalled(fit: CurveFit) -> list[Problem]:
    """A search slides along a bound, but stops where it meets any other edge."""
    scorer = fit.likelihood.scorer
    if not scorer.restricted:
        return []
    box = Box.of(fit.bounds)
    steps = 1e-3 * np.vstack([np.diag(box.width), -np.diag(box.width)])
    nearby = (fit.point[list(box.names)].to_numpy() + steps).clip(box.lower, box.upper)
    if scorer.allows({**fit.point, **box.by_name(nearby)}).all():
        return []
    wording = (
        "The search ended against the limit or a requirement of the model, where it can stall "
        "short of the best fit. Choose parameters in which that edge is a bound."
    )
    return [Problem("stalled", wording)]


def _itself(likelihood: OdeLikelihood, bounds: Bounds, points: pd.DataFrame) -> pd.DataFrame:
    return points
