"""All that a sampler or an optimiser needs of a likelihood."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epikit._parallel import stop_if_asked
from epikit.inference.likelihood._compiled import Moves as Moves
from epikit.inference.likelihood._compiled import walk_plainly

Function = Callable[[dict[str, float], np.random.Generator], float]
type Sets = pd.DataFrame | Mapping[str, Any]  # the free parameters, with a value for each set


class Scorer(ABC):
    """Gives the log-likelihood, or score, of many parameter sets.

    Attributes:
        exact: Whether a score is the same every time. If not, it is a filter's estimate.
        particles: How many the filter has; 0 if there is none.
        shaping: The parameters that move an expected count, for which there are `residuals`.
    """

    exact: bool
    particles: int
    shaping: frozenset[str]

    @abstractmethod
    def check_names(self, names: Sequence[str], what: str) -> None:
        """Refuse `what` (a prior, or bounds) unless its names are exactly the free parameters."""

    @abstractmethod
    def allows(self, sets: Sets) -> np.ndarray:
        """Whether each set meets the model's requirements and the likelihood's limit."""

    @abstractmethod
    def scores(
        self, sets: Sets, rng: np.random.Generator | None = None, particles: int | None = None
    ) -> np.ndarray:
        """The log-likelihood of each set; -inf for one that is not allowed."""

    @abstractmethod
    def residuals(self, sets: Sets) -> np.ndarray:
        """Each count's residual, by set. Only an exact scorer with something `shaping` has them."""

    @abstractmethod
    def walk(self, moves: Moves, rng: np.random.Generator) -> None:
        """Make some Metropolis-Hastings moves. A model's loop is compiled, so it is kept here."""


class FunctionScorer(Scorer):
    """A plain function `f(values, rng)`, of which nothing is known but what it returns."""

    exact = True  # only optimisers ask, and they try it
    particles = 0
    shaping = frozenset()

    def __init__(self, function: Function) -> None:
        self._function = function

    def check_names(self, names: Sequence[str], what: str) -> None:
        """A function takes any names."""

    def allows(self, sets: Sets) -> np.ndarray:
        return np.ones(len(pd.DataFrame(sets)), bool)

    def scores(
        self, sets: Sets, rng: np.random.Generator | None = None, particles: int | None = None
    ) -> np.ndarray:
        rows = zip(*(np.asarray(sets[name]).tolist() for name in sets), strict=True)
        points = [dict(zip(sets, row, strict=True)) for row in rows]
        return np.array([self._score(point, rng or np.random.default_rng(0)) for point in points])

    def residuals(self, sets: Sets) -> np.ndarray:
        raise ValueError("A plain function has no residuals.")

    def walk(self, moves: Moves, rng: np.random.Generator) -> None:
        walk_plainly(lambda values: self._score(values, rng), moves)

    def _score(self, values: dict[str, float], rng: np.random.Generator) -> float:
        stop_if_asked()
        if math.isnan(sum(values.values())):  # how a prior marks a point on its very edge
            return -math.inf
        score = float(self._function(values, rng))
        if not score < math.inf:
            raise ValueError(f"The log-likelihood is {score} at {values}.")
        return score
