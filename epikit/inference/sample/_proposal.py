"""Where a sampler tries to go next, learnt from where it has been.

A mixture of Student's t distributions is fitted to the draws so far, and gives two moves. A *step*
adds Normal noise shaped like a nearby part of the mixture, so it follows a curved ridge. A *jump*
ignores the current point and draws from the whole mixture, so it can cross from mode to mode.
"""

import math
from typing import NamedTuple

import numpy as np

from epikit.engine.walk import FREEDOM, Mixture

_MOST_POINTS = 4000
_REFITS = 14


class Proposal(NamedTuple):
    mixture: Mixture
    jump_share: float
    shortest: float  # steps range from this share of the usual length to all of it


def fit_mixture(points: np.ndarray, rng: np.random.Generator) -> Mixture:
    """Fit Normal parts by expectation-maximisation, with as many parts as the points support."""
    points = points[rng.permutation(len(points))[:_MOST_POINTS]]
    dimensions = points.shape[1]
    distinct = len(np.unique(points[:, 0]))
    parts = int(np.clip(distinct // (15 * dimensions), 1, 12))
    ridge = 0.01 / distinct**2 * np.eye(dimensions)  # so that no covariance is singular
    overall = np.atleast_2d(np.cov(points.T)) + ridge

    # NumPy is quickest when the last axis is long, so from here each point is a column.
    columns = np.ascontiguousarray(points.T)
    # The points are in random order, so the first few serve as the parts' first centres.
    whitening = np.linalg.inv(np.linalg.cholesky(overall))
    distances = _distances(columns, points[:parts], np.array([whitening] * parts))
    shares = np.eye(parts)[:, distances.argmin(axis=0)]
    mixture = _fitted_parts(columns, shares, overall)
    if parts > 1:
        for _ in range(_REFITS):
            mixture = _fitted_parts(columns, _shares(columns, mixture), overall)
    return mixture._replace(weights=mixture.weights / mixture.weights.sum())


def _fitted_parts(columns: np.ndarray, shares: np.ndarray, overall: np.ndarray) -> Mixture:
    """Each part's size, mean and covariance, given its `shares[part, point]` of the points."""
    sizes = shares.sum(axis=1) + 1e-9
    means = shares @ columns.T / sizes[:, None]
    scatter = np.empty((len(means), *overall.shape))
    for part, mean in enumerate(means):
        gaps = columns - mean[:, None]
        scatter[part] = (gaps * shares[part]) @ gaps.T
    # Two points' worth of the overall covariance keeps a small part from collapsing.
    roots = np.linalg.cholesky((scatter + 2 * overall) / (sizes + 2)[:, None, None])
    return Mixture(sizes, means, roots, np.ascontiguousarray(np.linalg.inv(roots)))


def _shares(columns: np.ndarray, mixture: Mixture) -> np.ndarray:
    """The chance that each point came from each part, as `[part, point]`."""
    distances = _distances(columns, mixture.means, mixture.inverses)
    heights = np.log(mixture.weights * np.linalg.det(mixture.inverses))
    log_densities = heights[:, None] - distances / 2
    densities = np.exp(log_densities - log_densities.max(axis=0))
    return densities / densities.sum(axis=0)


def _distances(columns: np.ndarray, means: np.ndarray, inverses: np.ndarray) -> np.ndarray:
    """Each point's squared distance from each part, in units of that part's own spread."""
    distances = np.empty((len(means), columns.shape[1]))
    for part, mean in enumerate(means):
        gaps = inverses[part] @ (columns - mean[:, None])
        distances[part] = np.einsum("ij,ij->j", gaps, gaps)
    return distances


def plan_moves(proposal: Proposal, shape: tuple[int, int], rng: np.random.Generator) -> tuple:
    """For `shape` moves: whether each jumps, a uniform number to choose its part, and its noise."""
    dimensions = proposal.mixture.means.shape[1]
    jumps = rng.random(shape) < proposal.jump_share
    usual = 2.38 / math.sqrt(dimensions)  # the best step if the posterior is Normal
    step_scale = usual * proposal.shortest ** rng.random(shape)
    jump_scale = np.sqrt(FREEDOM / rng.chisquare(FREEDOM, shape))  # makes a Normal a Student's t
    scale = np.where(jumps, jump_scale, step_scale)
    noise = scale[..., None] * rng.standard_normal((*shape, dimensions))
    return jumps, rng.random(shape), noise
