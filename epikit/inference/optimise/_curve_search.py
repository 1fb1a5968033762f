"""The searches of `fit_curve`: for the best curve, for each replicate's, and for a profile."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epikit.inference.likelihood import OdeLikelihood
from epikit.inference.optimise._bootstrap import bootstrap
from epikit.inference.optimise._bounds import Bounds
from epikit.inference.optimise._count_noise import pearson_size
from epikit.inference.optimise._refit import refit, residuals_of
from epikit.inference.results import in_turn

Starts = Callable[[Bounds, int, np.random.Generator], pd.DataFrame]
Twin = Callable[[OdeLikelihood, Bounds, pd.DataFrame], pd.DataFrame]

_STARTS = 12
_FIRST_SIZE = 10.0


@dataclass(frozen=True, eq=False)
class CurveSearch:
    """`fit_curve` documents these. A table of points has the parameters and the `noise_size`."""

    likelihood: OdeLikelihood
    bounds: Bounds
    counts: np.ndarray
    totals: bool
    starts: Starts
    twin: Twin

    @property
    def spare(self) -> int:
        """The degrees of freedom that are left to measure the noise."""
        return len(self.counts) - len(self.bounds)

    def best(self, rng: np.random.Generator) -> pd.DataFrame:
        """The best point and its `norm`, in one row."""
        points = self.starts(self.bounds, _STARTS, rng).assign(noise_size=_FIRST_SIZE)
        # A fit to new counts depends on the size, and the size on the fit, so they take turns.
        for _ in range(1 if self.totals else 3):
            points = self._refit(points, rough=True).sort_values("norm")
            if not points["norm"].iloc[0] < np.inf:
                raise ValueError("None of the starting points meets the model's requirements.")
            points["noise_size"] = float(self._size_around(points[:1], self.spare))
        finalists = pd.concat([points[:2], self._twins(points[:2])])
        return self._refit(finalists).sort_values("norm", ignore_index=True)[:1]

    def replicates(self, best: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.DataFrame:
        """A bootstrap around the best point, in which each replicate draws its own size."""
        # A fit to totals can miss the small early counts badly. That misfit is not noise, so the
        # size is measured around a fit to the new counts.
        daily = replace(self, counts=self.counts.clip(min=0), totals=False)
        sizes = self._size_around(daily.best(rng), rng.chisquare(self.spare, count))

        # The counts cannot choose between the best point and its twin, so half start from each.
        near = in_turn(pd.concat([self._twins(best), best]), count)
        # The best point may be its own twin, as SUQC's is when its two rates of decay are equal.
        # To part the rates one way then fits just as well as to part them the other way, so the
        # slope between them is zero and a search would never part them. A jitter does that.
        near *= rng.lognormal(0, 0.1, near.shape)
        # A second search from afar lets a replicate leave the estimate's valley for a deeper one.
        far = self.starts(self.bounds, count, rng)
        return bootstrap(
            self.likelihood,
            self.bounds,
            {**best.iloc[0], "noise_size": sizes},
            seed=rng,
            replicates=count,
            totals=self.totals,
            origins=[near, far],
        )

    def holding(self, best: pd.DataFrame, grid: pd.DataFrame) -> pd.DataFrame:
        """For each row of the grid, the best point with those parameters held there."""
        far = self.starts(self.bounds, 2, np.random.default_rng(0))
        origins = pd.concat([best, self._twins(best), far])
        origins["noise_size"] = best["noise_size"].item()
        others = {name: ends for name, ends in self.bounds.items() if name not in grid}
        rest = replace(self, bounds=others)
        every_start = grid.merge(origins.drop(columns=list(grid)), "cross")
        ends = rest._refit(every_start, rough=True)
        row_of_grid = ends.index // len(origins)
        return rest._refit(ends.loc[ends.groupby(row_of_grid)["norm"].idxmin()])

    def _refit(self, points: pd.DataFrame, rough: bool = False) -> pd.DataFrame:
        if not self.bounds:  # all are held, so there is only the norm to find
            scorer = self.likelihood.scorer
            counts = np.tile(self.counts, (len(points), 1))
            left = residuals_of(scorer, scorer.matrix(points), counts, self.totals)
            norms = np.nan_to_num(np.linalg.norm(left, axis=1), nan=np.inf, posinf=np.inf)
            return points.assign(norm=norms).reset_index(drop=True)
        return refit(
            self.likelihood,
            self.bounds,
            points,
            counts=self.counts,
            totals=self.totals,
            rough=rough,
        )

    def _twins(self, points: pd.DataFrame) -> pd.DataFrame:
        return self.twin(self.likelihood, self.bounds, points)

    def _size_around(self, point: pd.DataFrame, statistic: ArrayLike) -> np.ndarray:
        return pearson_size(self.counts, self.likelihood.expected(point)[0], statistic)
