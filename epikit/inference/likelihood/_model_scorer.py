"""A model's likelihood as the methods see it: checked once, and then working on arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from epikit._checks import Seed
from epikit.engine.draws import new_streams
from epikit.engine.kernels import Scope
from epikit.engine.system import System
from epikit.engine.values import Values, matrix, named
from epikit.inference.likelihood._compiled import CompiledFilter, side_by_side
from epikit.inference.likelihood._noise import Moments
from epikit.inference.likelihood._scorer import Moves, Scorer, Sets
from epikit.inference.likelihood._series import Series, last_day, tables_until


@dataclass(eq=False)
class ModelScorer(Scorer):
    """Beyond a `Scorer`'s work, it gives a model's paths and each count's moments along them.

    A table `p[set, parameter]` has a column for each of `parameters`, the fixed ones too.

    Attributes:
        filter: The model and its series, as the engine runs them.
        fixed: The fixed parameters, with any dates as times.
        end: The last date of the counts.
    """

    filter: CompiledFilter
    fixed: Mapping[str, float]
    end: pd.Timestamp
    particles: int

    def __post_init__(self) -> None:
        self.system: System = self.filter.system
        self.series: Sequence[Series] = self.filter.series
        self.scope: Scope = self.series[-1].scope
        self.start: pd.Timestamp = self.series[0].start
        self.days = last_day(self.series)
        self.tables = tables_until(self.system, self.series)
        self.parameters = tuple(self.scope.parameters)
        self.free = tuple(name for name in self.parameters if name not in self.fixed)

        method, system = self.filter.method, self.system
        only_flows = len(system.drivers) == len(system.flows)  # with no noise and no walk
        self.exact = method.tolerance is not None or (method.draws == "mean" and only_flows)
        means = (series.mean for series in self.series)
        self.shaping = frozenset(self.scope.behind(*system.drivers, *system.initial, *means))

    def check_names(self, names: Sequence[str], what: str) -> None:
        if missing := [name for name in self.free if name not in names]:
            raise ValueError(f"The parameter {missing[0]!r} needs {what} or a fixed value.")
        self.matrix(dict.fromkeys(names, 0.0))  # which refuses any other name

    def allows(self, sets: Sets) -> np.ndarray:
        return self.filter.allows(self.matrix(sets))

    def scores(
        self, sets: Sets, rng: np.random.Generator | None = None, particles: int | None = None
    ) -> np.ndarray:
        p = self.matrix(sets)
        streams = self.streams(rng, len(p))
        return self.filter.log_likelihoods(p, streams, particles or self.size, limited=True)

    def residuals(self, sets: Sets) -> np.ndarray:
        pairs = zip(self.series, self.moments(self.matrix(sets)), strict=True)
        return np.hstack([series.residuals(moments) for series, moments in pairs])

    def walk(self, moves: Moves, rng: np.random.Generator) -> None:
        self.filter.walk(moves, self.only_fixed(), new_streams(rng, 1), self.size)

    @property
    def size(self) -> int:
        """The particles that a run takes: one, if the model has only one path."""
        return 1 if self.exact else self.particles

    @property
    def restricted(self) -> bool:
        """Whether the model has requirements, or the likelihood a limit."""
        return bool(self.system.requires) or self.filter.limit is not None

    @cached_property
    def counts(self) -> np.ndarray:
        """All the counts, with one series after another."""
        return np.concatenate([series.counts for series in self.series])

    @cached_property
    def ongoing(self) -> set[str]:
        """The names that a rate or a count uses, and not only the initial state."""
        seen = (formula for series in self.series for formula in series.formulas)
        return self.scope.behind(*self.system.ongoing, *seen)

    def matrix(self, values: Values) -> np.ndarray:
        """The table `p` for some values of the free parameters."""
        given = named(values, self.parameters)
        if both := [name for name in given if name in self.fixed]:
            raise ValueError(f"The parameter {both[0]!r} is fixed, so it takes no other value.")
        if set(given) != set(self.free):
            matrix({**self.fixed, **given}, self.parameters, self.start)  # which says what is wrong
        free, _ = matrix(given, self.free, self.start)
        p = np.tile(self.only_fixed(), (len(free), 1))
        p[:, [name not in self.fixed for name in self.parameters]] = free
        return p

    def only_fixed(self) -> np.ndarray:
        """A table `p` of one row, with 0 for each free parameter."""
        return np.array([[self.fixed.get(name, 0.0) for name in self.parameters]])

    def checked(self, values: Values, single: bool = False) -> np.ndarray:
        """`matrix`, but values that the model does not allow are refused, with the reason."""
        p = self.matrix(values)
        if single and len(p) > 1:
            raise ValueError(f"Give one value for each parameter, not {len(p)}.")
        self.system.begin(p, self.tables)
        for series in self.series:
            series.check_spread(p, self.tables)
            series.check_shape(p, self.tables)
        return p

    def streams(self, seed: Seed | None, count: int) -> np.ndarray:
        """A random stream for each of `count` runs."""
        if seed is not None:
            return new_streams(seed, count)
        if not self.exact:
            raise ValueError("A particle filter is random, so give it a `seed`.")
        return np.zeros((count, 1), np.uint64)

    def moments(self, p: np.ndarray, tolerance: float = 0.0) -> list[Moments]:
        """Each series' moments along a deterministic model's paths.

        A `tolerance` looser than the likelihood's own takes its place, for a quicker solution.
        """
        if not self.exact:
            raise ValueError("This needs a deterministic model, such as an OdeLikelihood.")
        method = side_by_side(self.filter.method)
        if method.tolerance is not None and tolerance > method.tolerance:
            method = replace(method, tolerance=tolerance)
        x = self.system.run(method, self.start, self.days, p)
        return [series.moments(x, p, self.tables) for series in self.series]
