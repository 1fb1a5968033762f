"""Priors, written as transformations of standard Normal numbers.

A sampler moves in the space of those numbers, where nothing is bounded and the prior density is
always the same bell. So no Jacobian is needed, and no proposal falls outside a range.
"""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import astuple, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epikit._checks import check_count
from epikit.engine.priors import GRID, QUANTILES, TABULATED, transform


@dataclass(frozen=True)
class Uniform:
    """Uniform from `lower` to `upper`. Either may be the name of an earlier parameter."""

    lower: float | str
    upper: float | str


@dataclass(frozen=True)
class Normal:
    """Normal with this `mean` and `sd`."""

    mean: float | str
    sd: float | str


@dataclass(frozen=True)
class LogNormal:
    """The exponential of a Normal with mean `meanlog` and standard deviation `sdlog`.

    `over` divides it by an earlier parameter. Where the counts fix only a product, such as people
    times the share reported, this straightens the ridge that a sampler has to follow.
    """

    meanlog: float | str
    sdlog: float | str
    over: float | str = 1


Distribution = Uniform | Normal | LogNormal | Any
_KINDS = (Uniform, Normal, LogNormal)  # in the order of their numbers in `engine/priors.py`


class Prior:
    """A distribution for each parameter: `Prior({"a": Uniform(0, 1), "b": Uniform(0, "a")})`.

    Any continuous SciPy distribution will do too, such as `scipy.stats.beta(2, 5)`. Its quantiles
    are tabulated once, at 8,001 points that reach far into both tails.
    """

    def __init__(self, distributions: Mapping[str, Distribution]) -> None:
        if not distributions:
            raise ValueError("The prior names no parameter.")
        self._distributions = dict(distributions)
        self.names = tuple(distributions)
        if taken := {"chain", "draw"} & set(self.names):
            raise ValueError(f"Draws are labelled by {min(taken)!r}, so rename that parameter.")
        self._table = _tabulate(self._distributions)

    def __getitem__(self, name: str) -> Distribution:
        return self._distributions[name]

    def __or__(self, changes: Mapping[str, Distribution]) -> Prior:
        """A copy with some distributions replaced or added."""
        return Prior({**self._distributions, **changes})

    def sample(self, count: int, *, seed: int | np.random.Generator) -> pd.DataFrame:
        """`count` draws, one to a row."""
        check_count("count", count)
        z = np.random.default_rng(seed).standard_normal((count, len(self.names)))
        return self._values(z, strict=True)

    def from_normal(self, z: ArrayLike) -> pd.DataFrame:
        """The values that standard Normal numbers stand for, with a row for each row of `z`.

        Column i belongs to `names[i]`. The log prior density of a row is -z·z / 2 plus a constant.
        """
        z = np.atleast_2d(np.asarray(z, dtype=float))
        if z.ndim > 2 or z.shape[1] != len(self.names):
            raise ValueError(
                f"Give a number for each of the {len(self.names)} parameters, or rows of them, "
                f"not an array of shape {z.shape}."
            )
        return self._values(z, strict=False)

    def __repr__(self) -> str:
        rows = zip(self.names, self._table, strict=True)
        return "\n".join(f"{name} ~ {_describe(self[name], row)}" for name, row in rows)

    def _values(self, z: np.ndarray, strict: bool) -> pd.DataFrame:
        values = transform(self._table, np.ascontiguousarray(z), strict)
        return pd.DataFrame(values, columns=self.names)


def table_of(prior: Prior) -> np.ndarray:
    """The prior as the engine's `transform` takes it, with a row for each parameter."""
    return prior._table


def describe_prior(prior: Prior) -> list:
    """Each name and distribution, however its numbers were typed, for a checkpoint to know."""
    described = []
    for name, row in zip(prior.names, table_of(prior), strict=True):
        if type(prior[name]) in _KINDS:
            described.append([name, row[:QUANTILES].tolist()])
        else:
            described.append([name, _describe(prior[name], row)])
    return described


def _tabulate(distributions: dict[str, Distribution]) -> np.ndarray:
    names = list(distributions)
    rows = [_row(name, distributions[name], names[:i]) for i, name in enumerate(names)]
    table = np.zeros((len(rows), max(map(len, rows))))
    for i, row in enumerate(rows):
        table[i, : len(row)] = row
    return table


def _row(name: str, distribution: Distribution, earlier: list[str]) -> list[float]:
    if type(distribution) not in _KINDS:
        return [TABULATED, 0, 0, 1, -1, -1, -1, *_quantiles(name, distribution)]
    _check(name, distribution, earlier)
    given = astuple(distribution)
    if not isinstance(distribution, LogNormal):
        given += (1,)  # in the place of `over`
    numbers = [math.nan if isinstance(value, str) else value for value in given]
    links = [earlier.index(value) if isinstance(value, str) else -1 for value in given]
    return [_KINDS.index(type(distribution)), *numbers, *links]


def _check(name: str, distribution: Uniform | Normal | LogNormal, earlier: list[str]) -> None:
    given = astuple(distribution)
    for value in given:
        usable = value in earlier if isinstance(value, str) else math.isfinite(value)
        if not usable:
            raise ValueError(
                f"The prior of {name!r} uses {value!r}, "
                "which is neither a finite number nor an earlier parameter."
            )
    # A Uniform's second number must be above its first, and any other's, an SD, above 0.
    least = given[0] if isinstance(distribution, Uniform) else 0
    if not isinstance(least, str) and not isinstance(given[1], str) and given[1] <= least:
        raise ValueError(f"The prior of {name!r}, {distribution}, has no width.")
    over = getattr(distribution, "over", 1)
    if not isinstance(over, str) and over <= 0:
        raise ValueError(f"The prior of {name!r} must be over a positive number, not {over}.")


def _quantiles(name: str, distribution: Any) -> np.ndarray:
    """A SciPy distribution's values at the Normal numbers of `GRID`; NaN where it has none."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # some lose accuracy far out in a tail
            values = _on_grid(distribution)
            lowest, highest = distribution.support()
    except TypeError, AttributeError, ValueError:
        raise ValueError(
            f"The prior of {name!r} must be a Uniform, a Normal, a LogNormal, or one continuous "
            "SciPy distribution with valid parameters, such as scipy.stats.beta(2, 5)."
        ) from None
    if np.isnan(values[abs(GRID) <= 5]).any():
        raise ValueError(f"SciPy cannot work out the quantiles of the prior of {name!r}.")
    values[np.isinf(values)] = np.nan
    return values.clip(np.nextafter(lowest, highest), np.nextafter(highest, lowest))


def _on_grid(distribution: Any) -> np.ndarray:
    from scipy.special import ndtr

    # SciPy's older and newer distributions have different names for the inverse of each tail.
    from_below = getattr(distribution, "ppf", None) or distribution.icdf
    from_above = getattr(distribution, "isf", None) or distribution.iccdf
    if not distribution.pdf(float(from_below(0.5))) < math.inf:
        raise ValueError("The distribution has no density at its median.")
    values = np.full(len(GRID), np.nan)
    tail = ndtr(-abs(GRID))
    # Far out an inverse may fail, which must not cost the nearer points.
    for inner, outer in pairwise([-1, 5, 8, np.inf]):
        ring = (inner < abs(GRID)) & (abs(GRID) <= outer)
        with suppress(ArithmeticError, RuntimeError, ValueError):
            values[ring & (GRID < 0)] = from_below(tail[ring & (GRID < 0)])
            values[ring & (GRID >= 0)] = from_above(tail[ring & (GRID >= 0)])
    return values


def _describe(distribution: Any, row: np.ndarray) -> str:
    """The same words in every process, since a checkpoint is recognised by them."""
    if type(distribution) in _KINDS:
        return repr(distribution)
    if hasattr(distribution, "dist") and type(distribution.dist).__name__.endswith("_gen"):
        given = [*map(str, distribution.args), *(f"{k}={v}" for k, v in distribution.kwds.items())]
        return f"{distribution.dist.name}({', '.join(given)})"
    points = np.interp([-2, -1, 0, 1, 2], GRID, row[QUANTILES:])
    return f"{type(distribution).__name__} with quantiles {', '.join(f'{x:.6g}' for x in points)}"
