"""A box of parameter values, Latin hypercube samples from it, and estimates on its edge."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from epikit.inference.results import Problem

Bounds = Mapping[str, tuple[float, float]]


class Box(NamedTuple):
    """Bounds as arrays. A search moves in the unit cube, where 0 is `lower` and 1 is `upper`."""

    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, bounds: Bounds) -> Box:
        """The bounds, once checked."""
        if not bounds:
            raise ValueError("`bounds` names no parameter.")
        for name, (lower, upper) in bounds.items():
            if not -np.inf < lower <= upper < np.inf:
                raise ValueError(
                    f"The bounds of {name!r} must be finite and in order: {lower}, {upper}."
                )
        ends = np.array(list(bounds.values()), dtype=float)
        return cls(tuple(bounds), ends[:, 0], ends[:, 1])

    @property
    def width(self) -> np.ndarray:
        return self.upper - self.lower

    @property
    def free(self) -> np.ndarray:
        """Which parameters can move. Equal bounds hold one fixed."""
        return self.lower < self.upper

    def values(self, unit: np.ndarray) -> np.ndarray:
        """The parameters at points of the unit cube."""
        return self.lower + unit * self.width

    def values_of_free(self, unit: np.ndarray) -> np.ndarray:
        """The same for `unit[point, axis]`, which has no axis for a fixed parameter."""
        whole = np.zeros((len(unit), len(self.names)))
        whole[:, self.free] = unit
        return self.values(whole)

    def nearest(self, guess: Mapping[str, float] | pd.Series) -> np.ndarray:
        """The point of the unit cube that is nearest to a guess."""
        unit = np.full(len(self.names), 0.5)
        for i in np.flatnonzero(self.free):
            name = self.names[i]
            if name not in guess:
                raise ValueError(f"`guess` has no value for {name!r}.")
            unit[i] = (guess[name] - self.lower[i]) / self.width[i]
        return unit.clip(0, 1)

    def by_name(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of `values[set, parameter]`."""
        return dict(zip(self.names, values.T, strict=True))

    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"lower": self.lower, "upper": self.upper}, list(self.names))


def hypercube(dimensions: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` points in the unit cube, with one in each of `count` slices along every axis."""
    from scipy.stats import qmc  # slow to import

    return qmc.LatinHypercube(dimensions, rng=rng).random(count)


def scatter(bounds: Bounds, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """A Latin hypercube within the bounds, with one point to a row."""
    box = Box.of(bounds)
    unit = hypercube(len(box.names), count, rng)
    return pd.DataFrame(box.values(unit), columns=list(box.names))


def on_bound(values: pd.Series, bounds: Bounds, within: float) -> tuple[str, ...]:
    """The parameters that lie `within` this share of their range from an end of it."""
    stuck = []
    for name, (lower, upper) in bounds.items():
        distance = min(values[name] - lower, upper - values[name])
        if lower < upper and distance < within * (upper - lower):
            stuck.append(name)
    return tuple(stuck)


def bound_problems(stuck: tuple[str, ...]) -> list[Problem]:
    """A problem, if any parameter is `stuck` on a bound."""
    if not stuck:
        return []
    wording = (
        "The search ended at the edge of the range of {names}. Such an estimate comes from the "
        "range and not from the counts: do not interpret it."
    )
    return [Problem("bound", wording, names=", ".join(stuck))]


def listed(title: str, values: pd.Series, stuck: tuple[str, ...]) -> str:
    """A fit's values, a line each, with those on a bound marked."""
    lines = [title]
    for name, value in values.items():
        mark = " (on a bound)" if name in stuck else ""
        lines.append(f"  {name} = {value:.5g}{mark}")
    return "\n".join(lines)
