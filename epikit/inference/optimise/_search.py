"""The searches behind `maximise` and `profile`: many starts in each of some boxes.

Each attempt begins at a likely point, climbs or filters its way up, and has its end scored. Its
random streams depend only on the seed, its box and its start, so any executor gives one result.
"""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from epikit._checks import check_count
from epikit._parallel import progress, run_all, stream
from epikit.inference.likelihood import Likelihood, ModelScorer, Scorer, scorer_of
from epikit.inference.optimise._bounds import Box, hypercube
from epikit.inference.optimise._climb import Climb
from epikit.inference.optimise._iterated import IteratedFilter, swarm_at

type Guess = Mapping[str, float] | pd.Series | None

_PASSES = 10  # of iterated filtering in one task, so that progress shows
_REPEATS = 10  # filters that score the end of a search
_START, _PASS, _SCORE, _FINAL = range(4)  # which stream


class Found(NamedTuple):
    """What the searches of one box found. `Maximum` describes the tables."""

    best: pd.Series  # the parameters, `log_likelihood` and `mcse`
    searches: pd.DataFrame
    traces: pd.DataFrame


class _Attempt(NamedTuple):
    """One search, part of the way."""

    box: Box
    key: tuple[int, int]  # the numbers of its box and of its start
    start: np.ndarray  # in the unit cube
    trace: list[list[float]]  # by iteration: the parameters, then the log-likelihood
    swarm: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Search:
    """The settings that all the attempts share. `maximise` documents them."""

    likelihood: Likelihood
    names: tuple[str, ...]
    seed: int
    iterations: int = 60
    particles: int | None = None
    nudge: tuple[float, float] = (0.7, 0.03)

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)
        check_count("iterations", self.iterations)
        if self.particles is not None:
            check_count("particles", self.particles, 2)
        first, last = self.nudge
        if not 0 < last <= first < np.inf:
            raise ValueError(
                f"`nudge` must be two SDs above 0, the larger first, not {self.nudge}."
            )
        self._scorer.check_names(self.names, "bounds")

    @property
    def exact(self) -> bool:
        return self._scorer.exact

    def run(
        self, boxes: list[Box], starts: int, guess: Guess, executor: Executor | None, label: str
    ) -> list[Found]:
        """Search each box from this many starts."""
        check_count("starts", starts)
        jobs = [(box, (b, s), guess) for b, box in enumerate(boxes) for s in range(starts)]
        blocks = [0] if self.exact else range(0, self.iterations, _PASSES)
        advance = self._climb if self.exact else self._filter
        with progress(len(jobs) * (len(blocks) + 2), label) as bar:
            attempts = run_all(self._begin, jobs, executor, bar)
            for block in blocks:
                attempts = run_all(advance, [(each, block) for each in attempts], executor, bar)
            ends = run_all(self._end, [(each,) for each in attempts], executor, bar)

        by_box = [slice(first, first + starts) for first in range(0, len(jobs), starts)]
        searches = [_ranked(ends[own]) for own in by_box]
        traces = [self._traces(attempts[own]) for own in by_box]
        # The highest of several noisy scores is too high, so each winner is scored again.
        winners = [
            (table[list(self.names)].iloc[0], stream(self.seed, _FINAL, b))
            for b, table in enumerate(searches)
        ]
        best = run_all(self._scored, winners, executor)
        return list(map(Found, best, searches, traces, strict=True))

    def _begin(self, box: Box, key: tuple[int, int], guess: Guess) -> _Attempt:
        """Start at the guess, or at the best of a few points of the box."""
        rng = stream(self.seed, _START, *key)
        _, start = key
        if guess is not None and start == 0:
            unit = box.nearest(guess)
            (score,) = self._scores(box.values(unit)[None], rng, self._size)
            if score > -np.inf:
                return _Attempt(box, key, unit, [[*box.values(unit), score]])
        for _ in range(50):
            points = hypercube(len(self.names), 10, rng)
            scores = self._scores(box.values(points), rng, max(1, self._size // 4))
            if scores.max() > -np.inf:
                unit = points[scores.argmax()]
                return _Attempt(box, key, unit, [[*box.values(unit), scores.max()]])
        fixed = box.table()["lower"][~box.free].to_dict()
        where = f" at {fixed}" if fixed else ""
        raise ValueError(
            f"None of 500 points within the bounds could have given these counts{where}. "
            "Check the model's requirements and the bounds, or use more particles."
        )

    def _climb(self, attempt: _Attempt, block: int) -> _Attempt:
        """The whole climb of an exact likelihood, which is one block."""
        return attempt._replace(trace=Climb(self._scorer, attempt.box).trace(attempt.start))

    def _filter(self, attempt: _Attempt, block: int) -> _Attempt:
        """Some passes of iterated filtering, from the one numbered `block`."""
        if attempt.swarm is None:
            swarm = swarm_at(attempt.start, self._size)
        else:
            swarm = attempt.swarm.copy()
        trace = list(attempt.trace)
        nudges = np.geomspace(*self.nudge, self.iterations)
        for i in range(block, min(block + _PASSES, self.iterations)):
            rng = stream(self.seed, _PASS, *attempt.key, i)
            trace.append(self._iterated.one_pass(attempt.box, swarm, nudges[i], rng))
        return attempt._replace(trace=trace, swarm=swarm)

    def _end(self, attempt: _Attempt) -> pd.Series:
        """Where a search ended, scored. A swarm still wanders, so its last passes are averaged."""
        last = 1 if self.exact else min(5, 1 + self.iterations // 10)
        values = self._table(attempt)[list(self.names)].iloc[-last:].mean()
        return self._scored(values, stream(self.seed, _SCORE, *attempt.key))

    def _scored(self, values: pd.Series, rng: np.random.Generator) -> pd.Series:
        """The values, with their `log_likelihood` and its `mcse`."""
        repeats = 2 if self.exact else _REPEATS
        scores = self._scores(np.tile(values.to_numpy(), (repeats, 1)), rng, self._size)
        if not self.exact:
            score, error = _log_mean(scores)
        elif scores[0] == scores[1]:
            score, error = scores[0], 0.0
        else:
            raise ValueError("A noisy function cannot be maximised. Give a ParticleLikelihood.")
        return pd.concat([values, pd.Series({"log_likelihood": score, "mcse": error})])

    def _scores(self, values: np.ndarray, rng: np.random.Generator, particles: int) -> np.ndarray:
        """The log-likelihood of each row of values."""
        sets = dict(zip(self.names, values.T, strict=True))
        return self._scorer.scores(sets, rng, particles)

    def _table(self, attempt: _Attempt) -> pd.DataFrame:
        return pd.DataFrame(attempt.trace, columns=[*self.names, "log_likelihood"])

    def _traces(self, attempts: list[_Attempt]) -> pd.DataFrame:
        tables = dict(enumerate(map(self._table, attempts)))
        return pd.concat(tables, names=["start", "iteration"])

    @property
    def _scorer(self) -> Scorer:
        return scorer_of(self.likelihood)

    @property
    def _size(self) -> int:
        """The number of particles."""
        if self.exact:
            return 1
        return self.particles or max(1000, self._scorer.particles)

    @cached_property
    def _iterated(self) -> IteratedFilter:
        assert isinstance(self._scorer, ModelScorer)  # only a model's scores are not exact
        return IteratedFilter(self._scorer, self.names)


def _ranked(ends: list[pd.Series]) -> pd.DataFrame:
    table = pd.DataFrame(ends).reset_index(drop=True).rename_axis("start")
    return table.sort_values("log_likelihood", ascending=False)


def _log_mean(scores: np.ndarray) -> tuple[float, float]:
    """The log of the mean likelihood, and its error by the jackknife: leave each out in turn."""
    n = len(scores)
    log_mean = np.logaddexp.reduce(scores) - np.log(n)
    without = np.array([np.logaddexp.reduce(np.delete(scores, i)) for i in range(n)])
    if not np.isfinite(without).all():
        return log_mean, np.inf
    return log_mean, np.sqrt(n - 1) * without.std()
