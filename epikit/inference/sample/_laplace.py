"""A Normal approximation to the posterior of many unknowns, such as the knots of a curve.

Near its mode, a log posterior is close to a parabola, so the posterior is close to a Normal whose
precision is the parabola's curvature. Fisher scoring finds the mode in four repeated steps.

1. **Linearise.** Around the unknowns x, a move d changes the expected counts by J d, and the
   quantities u, whose prior is Normal(0, C), by G d.
2. **Fit the parabola.** With e the counts' errors and W the inverses of their variances,

       slope = J' W e - G' C⁻¹ u,    curvature = J' W J + G' C⁻¹ G,    jump = curvature⁻¹ slope.

3. **Weigh.** The volume under the parabola is the marginal likelihood,

       log evidence = log likelihood + (slope · jump - u' C⁻¹ u - log |C| - log |curvature|) / 2.

   It weighs each candidate for C (how smooth is the curve?) with each candidate for the noise.
4. **Step** along the best pair's jump, for as far as the real posterior rises.

The draws come from the last parabolas, in proportion to their evidence. The chapter "Your own
outbreak" shows the method at work.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epikit._checks import Seed, check_count
from epikit.inference.likelihood import OdeLikelihood, draw_paths
from epikit.inference.results import ModelResult, Problem, in_turn

States = Mapping[str, np.ndarray]
Pair = tuple[int, int]  # a candidate for the covariance, and one for the noise

_NUDGE = 1e-3  # of an unknown, to find the slopes
_LONGEST_STEP = 3.0  # in any unknown
_LENGTHS = np.array([0, 1, 0.6, 0.3, 0.1, 0.02])  # the shares of a jump that are tried
_TUNING = 15  # steps, after which the candidates are held fixed so that the search can settle
_MOST_STEPS = 60


class _Draws(NamedTuple):
    x: np.ndarray
    normals: np.ndarray
    covariance: np.ndarray
    covariances: np.ndarray
    values: dict[str, Any]
    log_likelihood: np.ndarray
    problems: Any


class _Problems(list):
    """Released programs read `Laplace.problems` as a list, and other results' is a method."""

    def __call__(self) -> list[Problem]:
        return list(self)


class Laplace(_Draws, ModelResult):
    """Draws from `laplace`, one to a row.

    Attributes:
        x: The unknowns.
        normals: What `normals` makes of them.
        covariance: Which of `covariances` each draw used.
        covariances: The candidates, as they stood at the mode.
        values: The likelihood's parameters, with those of the noise. `draws()` is their table.
        log_likelihood: Each draw's.
        likelihood: What was fitted.
    """

    likelihood: OdeLikelihood | None = None

    def draws(self, count: int | None = None) -> pd.DataFrame:
        """The likelihood's parameters: all the draws, or `count` of them evenly spaced."""
        return in_turn(pd.DataFrame(self.values), count)


def laplace(
    likelihood: OdeLikelihood,
    guess: np.ndarray,
    *,
    values: Callable[[np.ndarray], Mapping[str, Any]],
    normals: Callable[[np.ndarray, States], np.ndarray],
    covariances: Callable[[np.ndarray, States], np.ndarray],
    noises: Mapping[str, np.ndarray],
    log_prior: np.ndarray,
    seed: Seed,
    draws: int = 1000,
) -> Laplace:
    """Draw from the Laplace approximation, averaged over candidates for the prior and the noise.

    Args:
        likelihood: With Poisson, negative binomial or Normal noise.
        guess: A start for the unknowns x, on a scale such as the logarithm, where 1 is a big step.
        values: From `x[set, unknown]` to the free parameters, apart from those in `noises`.
        normals: From x and the states `[set, day]` to quantities `[set, i]` whose prior is Normal
            with mean zero. The determinant of this map is taken to be constant.
        covariances: From the same, for one set, to candidates `[candidate, i, j]` for that
            Normal's covariance. It is called in the first 15 steps, and then held fixed.
        noises: Candidates for the noise's parameters, equally many for each name.
        log_prior: The weight of each pair `[covariance, noise]`, up to a constant.
        seed: Fixes the draws.
        draws: How many to make.
    """
    check_count("draws", draws)
    _check(likelihood)
    rng = np.random.default_rng(seed)
    surface = _Surface(likelihood, values, normals, covariances, noises, log_prior, rng)
    x, parabolas, best = _find_mode(surface, np.array(guess, dtype=float))
    moves, covariance, noise = _draw(parabolas, draws, rng)
    drawn = x + moves
    solved = surface.solve(drawn, noise)
    foreseen = parabolas.log_likelihood_after(moves, noise)
    result = Laplace(
        x=drawn,
        normals=normals(drawn, solved.states),
        covariance=covariance,
        covariances=parabolas.candidates.matrices,
        values=surface.parameters(drawn, noise),
        log_likelihood=solved.log_likelihood,
        problems=_problems(parabolas.gain[best], solved.log_likelihood - foreseen, len(x)),
    )
    result.likelihood = likelihood
    return result


def _check(likelihood: OdeLikelihood) -> None:
    for series in likelihood.scorer.series:
        if not series.family.suits_laplace:
            raise ValueError(f"`laplace` cannot take {series.noise} noise.")
    if likelihood.limit is not None or likelihood.weight is not None or likelihood.power != 1:
        raise ValueError("`laplace` cannot take a likelihood with a limit, a weight or a power.")


class _Solved(NamedTuple):
    means: np.ndarray  # [set, count]
    variances: np.ndarray
    log_likelihood: np.ndarray
    states: States


@dataclass(frozen=True)
class _Surface:
    """The posterior, as the arguments of `laplace` give it."""

    likelihood: OdeLikelihood
    values: Callable[[np.ndarray], Mapping[str, Any]]
    normals: Callable[[np.ndarray, States], np.ndarray]
    covariances: Callable[[np.ndarray, States], np.ndarray]
    noises: Mapping[str, np.ndarray]
    log_prior: np.ndarray
    rng: np.random.Generator

    def parameters(self, x: np.ndarray, noise: int | np.ndarray) -> dict[str, Any]:
        """The likelihood's, for each row of `x` with a candidate for the noise."""
        chosen = {name: np.asarray(numbers)[noise] for name, numbers in self.noises.items()}
        return {**self.values(x), **chosen}

    def solve(self, x: np.ndarray, noise: int | np.ndarray) -> _Solved:
        """All from one solution. The likelihood itself would solve again, and compile a filter."""
        scorer = self.likelihood.scorer
        paths = draw_paths(scorer, self.parameters(x, noise), self.rng)
        means = []
        variances = []
        total = np.zeros(len(paths.p))
        for series in scorer.series:
            moments = paths.moments(series)
            means.append(moments.mean)
            variances.append(series.family.variance(moments).clip(min=1e-12))
            total += series.family.log_density(series.counts, moments).sum(axis=1)
        states = scorer.system.by_name(paths.x)
        return _Solved(np.hstack(means), np.hstack(variances), total, states)


class _Linear(NamedTuple):
    """The model around one point."""

    errors: np.ndarray  # e: the counts less their means
    mean_slopes: np.ndarray  # J, by [count, unknown]
    normals: np.ndarray  # u
    normal_slopes: np.ndarray  # G
    states: States


class _Candidates(NamedTuple):
    """The candidates for C."""

    matrices: np.ndarray
    inverses: np.ndarray
    log_determinants: np.ndarray


class _Parabolas(NamedTuple):
    """The log posterior's around one point, by `[covariance, noise]`, and the likelihood's."""

    candidates: _Candidates
    gain: np.ndarray  # how far the top is above the point
    evidence: np.ndarray
    prior_slope: np.ndarray  # -G' C⁻¹ u, by [covariance], like the next
    prior_curvature: np.ndarray  # G' C⁻¹ G
    log_likelihood: np.ndarray  # by [noise], like the next two
    score: np.ndarray  # J' W e
    information: np.ndarray  # J' W J

    def curvature(self, pair: Pair) -> np.ndarray:
        return self.prior_curvature[pair[0]] + self.information[pair[1]]

    def jump(self, pair: Pair) -> np.ndarray:
        slope = self.prior_slope[pair[0]] + self.score[pair[1]]
        return np.linalg.solve(self.curvature(pair), slope)

    def log_likelihood_after(self, moves: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """What it would be after each move, if the model were linear."""
        foreseen = self.log_likelihood[noise]
        for candidate in np.unique(noise):
            d = moves[noise == candidate]
            bend = (d @ self.information[candidate] * d).sum(axis=1)
            foreseen[noise == candidate] += d @ self.score[candidate] - bend / 2
        return foreseen


def _find_mode(surface: _Surface, x: np.ndarray) -> tuple[np.ndarray, _Parabolas, Pair]:
    """The last point of the search, the parabolas there, and the pair that it followed."""
    best = (0, 0)
    for step in range(_MOST_STEPS):
        linear = _linearise(surface, x, noise=best[1])
        if step < _TUNING:
            matrices = surface.covariances(x[None], linear.states)
            volumes = np.linalg.slogdet(matrices).logabsdet
            candidates = _Candidates(matrices, np.linalg.inv(matrices), volumes)
        parabolas = _weigh(surface, x, linear, candidates)
        if step < _TUNING:
            covariance, noise = divmod(int(parabolas.evidence.argmax()), surface.log_prior.shape[1])
            best = (covariance, noise)
        settled = step > 1 and parabolas.gain[best] < 0.02
        if settled or step == _MOST_STEPS - 1:
            break
        higher = _step(surface, x, parabolas, best)
        if higher is None:
            break
        x = higher
    return x, parabolas, best


def _linearise(surface: _Surface, x: np.ndarray, noise: int) -> _Linear:
    points = np.vstack([x, x + _NUDGE * np.eye(len(x))])  # x, and then each unknown nudged
    solved = surface.solve(points, noise)
    normals = surface.normals(points, solved.states)
    return _Linear(
        errors=surface.likelihood.scorer.counts - solved.means[0],
        mean_slopes=(solved.means[1:] - solved.means[0]).T / _NUDGE,
        normals=normals[0],
        normal_slopes=(normals[1:] - normals[0]).T / _NUDGE,
        states={name: paths[:1] for name, paths in solved.states.items()},
    )


def _weigh(
    surface: _Surface, x: np.ndarray, linear: _Linear, candidates: _Candidates
) -> _Parabolas:
    """Steps 2 and 3, in the letters of the equations above."""
    e, J, u, G, _ = linear
    noises = np.arange(surface.log_prior.shape[1])
    here = surface.solve(np.tile(x, (len(noises), 1)), noises)
    score = (e / here.variances) @ J
    information = (J.T / here.variances[:, None]) @ J

    pull = candidates.inverses @ u  # C⁻¹ u
    prior_slope = -pull @ G
    prior_curvature = G.T @ candidates.inverses @ G
    gain = np.empty(surface.log_prior.shape)
    log_curvature = np.empty(surface.log_prior.shape)
    for k in range(len(gain)):
        gain[k], log_curvature[k] = _tops(prior_curvature[k] + information, prior_slope[k] + score)

    prior_penalty = pull @ u + candidates.log_determinants
    penalty = prior_penalty[:, None] + log_curvature
    evidence = surface.log_prior + here.log_likelihood - penalty / 2
    evidence += gain.clip(max=10 + len(x))  # a parabola's distant top is not to be trusted
    return _Parabolas(
        candidates=candidates,
        gain=gain,
        evidence=evidence,
        prior_slope=prior_slope,
        prior_curvature=prior_curvature,
        log_likelihood=here.log_likelihood,
        score=score,
        information=information,
    )


def _tops(curvature: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """slope · jump / 2 and log |curvature|, for each of a stack of parabolas.

    With L L' the curvature, these are |L⁻¹ slope|² / 2 and twice the sum of log diag L. Bordering
    the curvature with the slope makes L⁻¹ slope the last row of the same factorisation. That is
    three times as quick as a solution and a determinant, and there may be a thousand parabolas.
    """
    count, n = slope.shape
    bordered = np.full((count, n + 1, n + 1), 1e100)  # the corner need only be large
    bordered[:, :n, :n] = curvature
    bordered[:, n, :n] = slope
    try:
        root = np.linalg.cholesky(bordered)  # which reads only the lower triangle
    except np.linalg.LinAlgError:  # rounding has spoilt a nearly singular curvature
        jump = np.linalg.solve(curvature, slope[..., None])[..., 0]
        return (slope * jump).sum(axis=1) / 2, np.linalg.slogdet(curvature).logabsdet
    diagonal = np.diagonal(root, axis1=1, axis2=2)[:, :n]
    return (root[:, n, :n] ** 2).sum(axis=1) / 2, 2 * np.log(diagonal).sum(axis=1)


def _step(surface: _Surface, x: np.ndarray, parabolas: _Parabolas, best: Pair) -> np.ndarray | None:
    """The highest of some points along the jump, or None if none is higher than `x`."""
    covariance, noise = best
    jump = parabolas.jump(best)
    too_long = max(1, abs(jump).max() / _LONGEST_STEP)
    trials = x + np.outer(_LENGTHS, jump) / too_long
    solved = surface.solve(trials, noise)
    u = surface.normals(trials, solved.states)
    log_prior = -(u @ parabolas.candidates.inverses[covariance] * u).sum(axis=1) / 2
    highest = (solved.log_likelihood + log_prior).argmax()
    return None if highest == 0 else trials[highest]


def _draw(
    parabolas: _Parabolas, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Moves from the last point, each with the candidates for the covariance and the noise."""
    evidence = parabolas.evidence
    unknowns = parabolas.score.shape[-1]
    weights = np.exp(evidence - evidence.max()).ravel()
    chosen = rng.choice(weights.size, count, p=weights / weights.sum())
    moves = np.empty((count, unknowns))
    for index in np.unique(chosen):
        rows = chosen == index
        pair = divmod(int(index), evidence.shape[1])
        root = np.linalg.cholesky(parabolas.curvature(pair))
        shocks = rng.normal(size=(unknowns, rows.sum()))
        moves[rows] = parabolas.jump(pair) + np.linalg.solve(root.T, shocks).T
    covariance, noise = np.unravel_index(chosen, evidence.shape)
    return moves, covariance, noise


def _problems(gain: float, surprises: np.ndarray, unknowns: int) -> _Problems:
    """`surprises` are the draws' log-likelihoods, less what the parabola foresaw."""
    found = _Problems()
    if gain > 1:
        wording = (
            "The search for the best fit did not settle: it stopped about {gain:.0f} units of log "
            "posterior below the top."
        )
        found.append(Problem("unsettled", wording, gain=gain))
    gap = np.median(abs(surprises))
    if not gap < 3 + unknowns / 8:
        wording = (
            "The Normal approximation to the posterior is poor: it misjudges a typical draw's "
            "log-likelihood by {gap:.0f}, so the bands are rough."
        )
        found.append(Problem("approximation", wording, gap=gap))
    return found
