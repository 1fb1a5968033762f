"""The likelihood of counts under a stochastic model, estimated by a particle filter.

The likelihood sums over every way the hidden epidemic could have run. The filter estimates that
sum without bias: it simulates many copies (particles) a day forward, weights each by how well it
explains the day's count, and replaces the poor ones by copies of the good. The lesson "The
particle filter" draws each step.
"""

from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from epikit._checks import Seed, check_count
from epikit._parallel import in_batches
from epikit.dates import calendar, days_after
from epikit.engine.draws import new_streams
from epikit.engine.system import Method
from epikit.engine.values import Values
from epikit.inference.likelihood._compiled import traced
from epikit.inference.likelihood._likelihood import ModelLikelihood
from epikit.inference.likelihood._paths import Paths
from epikit.inference.likelihood._smoothing import failure, the_count

_BATCH = 2_000_000  # particle-days in one task of `replicate`
_REPLICATES = 40  # filters behind each SD in `choose_particles`


@dataclass(frozen=True, eq=False, repr=False)
class FilterResult:
    """One run of the particle filter.

    Attributes:
        log_likelihood: The estimate; -inf if every particle died.
        failed_on: The date of the count that no particle could explain, or None.
        daily: By date of report, each count's `log_likelihood` and the particles' `ess`. With
            several series, the column `series` says whose count it is.
        filtered: By model date, the mean state given the counts up to that day's report.
        paths: Smoothed paths, drawn given all the counts, or None after a failure. They share
            their early ancestors, so use many more particles than paths.
        failed_series: Where there are several series, the name of the one that failed.
    """

    log_likelihood: float
    failed_on: pd.Timestamp | None
    daily: pd.DataFrame
    filtered: pd.DataFrame
    paths: xr.Dataset | None
    failed_series: str | None = None

    def __repr__(self) -> str:
        if self.failed_on is not None:
            return (
                f"Filter: no particle could explain {the_count(self.failed_on, self.failed_series)}"
            )
        ess = self.daily["ess"]
        return (
            f"Filter: log-likelihood {self.log_likelihood:.2f} from {len(ess)} counts; "
            f"least ESS {ess.min():.0f}, on {ess.idxmin():%Y-%m-%d}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class ParticleLikelihood(ModelLikelihood):
    """A stochastic model tied to counts. `likelihood(values, seed)` estimates the log-likelihood.

    Args:
        model: The declaration.
        observation: How the counts arise from it. For several series, a dictionary by name.
        cases: The counts, or a dictionary with the same names. Each has its own dates.
        start: The day at whose end the initial state holds.
        fixed: Values for the parameters that are not estimated.
        particles: More give a less noisy estimate. `choose_particles` suggests a number.
        draws: As in `Model.simulate`.
        steps_per_day: As in `Model.simulate`.
        check_step: Whether a fit checks that shorter steps give the same likelihood. Turn it off
            where the step is part of the model, as in a paper's daily one.
        limit: A condition, such as `"S >= 0.8 * N"`, on the last day of the path that takes every
            flow at its mean. A sampler gives no prior mass to values that break it.
        weight: A formula in the parameters that multiplies the likelihood. It can carry a prior
            that `Prior` cannot express, or the Jacobian of a change of variables.
        power: Each count's density is raised to this power. Below 1, the counts say less.
    """

    _: KW_ONLY
    particles: int = 100
    draws: str = "poisson"
    steps_per_day: int = 1
    check_step: bool = True

    def __post_init__(self) -> None:
        check_count("particles", self.particles)
        self._tie(Method(self.draws, self.steps_per_day), int(self.particles))

    def replicate(
        self, values: Values, count: int, *, seed: Seed, executor: Executor | None = None
    ) -> np.ndarray:
        """`count` independent estimates of the log-likelihood."""
        check_count("count", count)
        scorer = self.scorer
        p = np.repeat(scorer.checked(values, single=True), count, axis=0)
        task = partial(scorer.filter.log_likelihoods, particles=scorer.size, limited=False)
        batch = max(1, min(250, _BATCH // (scorer.size * scorer.days)))
        return in_batches(task, executor, (), p, new_streams(seed, count), size=batch)

    def choose_particles(
        self, values: Values, *, seed: Seed, sd: float = 1.0, most: int = 2048
    ) -> int:
        """The fewest particles, doubling from 16 up to `most`, whose estimates have this SD."""
        check_count("most", most)
        p = np.repeat(self.scorer.checked(values, single=True), _REPLICATES, axis=0)
        rng = np.random.default_rng(seed)
        particles = 16
        while particles < most:
            streams = new_streams(rng, _REPLICATES)
            estimates = self.scorer.filter.log_likelihoods(p, streams, particles, limited=False)
            if np.isfinite(estimates).all() and estimates.std(ddof=1) <= sd:
                break
            particles *= 2
        return min(particles, most)

    def filter(self, values: Values, *, seed: Seed, paths: int = 20) -> FilterResult:
        """Run the filter once, and keep what happened on each day and some smoothed `paths`."""
        check_count("paths", paths)
        scorer = self.scorer
        p = scorer.checked(values, single=True)
        rng = np.random.default_rng(seed)
        total, record = scorer.filter.recorded(p, new_streams(rng, 1), self.particles)

        alive = record.weights[record.weights.sum(axis=1) > 0]  # the days before any failure
        weights = alive / alive.sum(axis=1, keepdims=True)
        means = np.einsum("dsp,dp->ds", record.states[: len(weights)], weights)
        filtered = pd.DataFrame(scorer.system.by_name(means), self._dates()[: len(weights)])
        daily = self._by_count(record.increments, ess=1 / (weights**2).sum(axis=1))
        if total == -np.inf:
            date, series = failure(scorer, record.increments)
            return FilterResult(total, date, daily, filtered, None, series)
        smoothed = Paths(scorer, traced(record, rng.random(), paths), np.repeat(p, paths, axis=0))
        return FilterResult(total, None, daily, filtered, smoothed.dataset(rng))

    def __repr__(self) -> str:
        free = ", ".join(self.free)
        return f"ParticleLikelihood({self.cases!r}; {self.particles} particles; free: {free})"

    def _dates(self) -> pd.DatetimeIndex:
        """From the start to the latest day of report."""
        days = self.scorer.days + max(series.lag for series in self.scorer.series)
        return calendar(self.start, days_after(self.start, days))

    def _by_count(self, increments: np.ndarray, ess: np.ndarray) -> pd.DataFrame:
        """The table `FilterResult.daily`, from arrays by the model's day."""
        ess = np.append(ess, 0.0)  # for a day on which every particle died
        parts = []
        for i, series in enumerate(self.scorer.series):
            days = series.last - series.lag
            days = days[days < len(ess)]
            columns = {"log_likelihood": increments[days, i], "ess": ess[days]}
            part = pd.DataFrame(columns, self._dates()[days + series.lag])
            parts.append(part.assign(series=series.name) if series.name else part)
        return pd.concat(parts).sort_index(kind="stable")
