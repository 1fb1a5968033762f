"""The functions that students write. Students: reading on spoils the exercises."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.random import Generator, default_rng
from scipy import special, stats

from epikit.course._key import Function, Task
from epikit.model import Flow, Model


def seir_step() -> Task:
    def solution(*arguments: float, slip: str = "") -> tuple[float, ...]:
        S, E, I, beta, sigma, gamma, N, dt = arguments
        dt = 1 if slip == "dt" else dt
        sources = I + E if slip == "latent" else I
        infections = beta * sources * S / (1 if slip == "N" else N) * dt
        if slip == "order":
            E += infections
            onsets = sigma * E * dt
            return S - infections, E - onsets, (I + onsets) * (1 - gamma * dt)
        onsets, recoveries = sigma * E * dt, gamma * I * dt
        changes = (-infections, infections - onsets * (slip != "leak"), onsets - recoveries)
        return changes if slip == "changes" else tuple(np.add((S, E, I), changes))

    def probe(f: Function) -> Any:
        return [f(900, 40, 30, 0.6, 0.25, 0.2, 1000, 0.5), f(70, 5, 12, 1.5, 0.5, 0.4, 200, 0.1)]

    mistakes = {
        "dt": "A flow is so many people a day. Multiply it by the length of the step.",
        "N": "Only a share S / N of a case's contacts are susceptible.",
        "latent": "In this model the people in E are not yet infectious.",
        "order": "Work out every flow from the old state before you change any compartment.",
        "leak": "Those who enter I must also leave E.",
        "changes": "Those are the changes. Add them to the old state.",
    }
    hint = "Each flow is taken from one compartment and added to the next."
    return Task(probe, solution, "the new S, E and I", hint, mistakes)


def count_log_likelihood() -> Task:
    def solution(counts: np.ndarray, mean: np.ndarray, size: float, slip: str = "") -> float:
        counts = np.nan_to_num(counts) if slip == "zero" else counts
        p = (mean if slip == "p" else size) / (size + mean)
        noise = stats.poisson(mean) if slip == "poisson" else stats.nbinom(size, p)
        kept = counts > 0 if slip == "drop" else ~np.isnan(counts) | (slip == "nan")
        terms = noise.logpmf(counts)[kept]
        total = terms.mean() if slip == "mean" else terms.sum()
        return {"sign": -total, "log": np.exp(total)}.get(slip, total)

    def probe(f: Function) -> Any:
        return [
            f(np.array([3.0, 0, 12, 30]), np.array([4.0, 2, 9, 21]), 5),
            f(np.array([7, np.nan, 0, 15]), np.array([6.0, 8, 3, 11]), 2.5),
        ]

    mistakes = {
        "zero": "A day with no report is not a day with no cases. Leave its term out.",
        "nan": "One missing day makes your whole sum NaN. Leave its term out.",
        "drop": "A count of zero is information. Leave out only the missing days.",
        "p": "SciPy's second argument is size / (size + mean).",
        "poisson": "That is the Poisson's. Use the size too.",
        "mean": "Independent probabilities multiply, so add their logs. Do not average them.",
        "sign": "That is minus the log-likelihood.",
        "log": "That is the likelihood. Return its logarithm.",
    }
    hint = "Add up the log probability of each count that is not NaN."
    return Task(probe, solution, "one number", hint, mistakes)


def poisson_step() -> Task:
    def solution(a: float, r: float, t: np.ndarray, y: np.ndarray, slip: str = "") -> np.ndarray:
        mean = np.exp(a + r * t)
        J = np.c_[np.ones(len(t)), t] * (1 if slip == "chain" else mean[:, None])
        W = np.diag(mean ** {"equal": 0, "variance": 1, "sd": -0.5}.get(slip, -1))
        step = np.linalg.solve(J.T @ W @ J, J.T @ W @ (y - mean))
        return step if slip == "step" else np.array([a, r]) + (-step if slip == "sign" else step)

    def probe(f: Function) -> Any:
        t, y = np.arange(6.0), np.array([2.0, 6, 5, 14, 17, 35])
        later, other = np.array([2.0, 3, 5, 8]), np.array([9.0, 4, 0, 2])
        return [f(1.2, 0.4, t, y), f(2.5, -0.3, later, other)]

    mistakes = {
        "equal": "That is the step for ordinary least squares. Weight each day.",
        "variance": "A noisy day deserves less weight: divide by its variance.",
        "sd": "The weight is one over the variance, not over the standard deviation.",
        "chain": "The derivative of exp(a + r t) has the exponential itself as a factor.",
        "step": "That is the step. Add it to the old values.",
        "sign": "You stepped uphill. A residual is the count minus its mean.",
    }
    hint = "J has a row for each day, and the two derivatives of that day's mean in its columns."
    return Task(probe, solution, "the new a and r", hint, mistakes)


def hastings_step() -> Task:
    def solution(x: float, density: Function, step: float, rng: Generator, slip: str = "") -> float:
        step = {"step": 1, "variance": step**2, "root": step**0.5}.get(slip, step)
        new = x * np.exp(step * rng.standard_normal())
        correction = {"none": 0, "inverted": -1}.get(slip, 1) * np.log(new / x)
        log_ratio = density(new) - density(x) + correction
        bar = {"always": -np.inf, "uphill": 0, "scale": rng.random()}
        return new if log_ratio > bar.get(slip, np.log(rng.random())) else x

    def probe(f: Function) -> Any:
        """From each of three points, the shares of steps that stay, or end beyond five marks."""
        rng = default_rng(1)
        trials = [
            (0.4, lambda z: 2 * np.log(z) - 2 * z, 1.8),
            (2.5, lambda z: 3 - 2.5 * np.log(1 + z), 0.4),
            # With the right correction, every proposal here has the ratio 0.3, however far it goes.
            (1.5, lambda z: np.log(0.3) * (z != 1.5) - np.log(z), 2.5),
        ]
        shares = []
        for x, density, step in trials:
            ends = np.array([f(x, density, step, rng) for _ in range(6000)], dtype=float)
            far = np.exp(step)
            events = (ends <= 0, ends < x / far, ends < x, ends == x, ends > x, ends > x * far)
            shares.append(np.mean(events, axis=1))
        return shares

    mistakes = {
        "step": "Your proposals are the same for any `step`. Multiply the Normal number by it.",
        "variance": "`step` multiplies the Normal number as it is. Do not square it.",
        "root": "`step` is a standard deviation already. Do not take its root.",
        "none": "This proposal is not symmetric. Add the natural log of the Hastings correction.",
        "inverted": "The correction is upside down: the step back goes on top.",
        "always": "Your chain never stays. After a refusal, return the old point.",
        "uphill": "Your chain never accepts a ratio below one. It should, with that probability.",
        "scale": "You compare a log ratio with a uniform number. Take the log of that number.",
    }
    hint = "Propose, add the log of the correction to the difference of log densities, then decide."
    return Task(probe, solution, "one number, the chain's next point", hint, mistakes, 0.05)


def bootstrap_filter() -> Task:
    def solution(*arguments: Any, slip: str = "") -> float:
        counts, particles, step, log_density, rng = arguments
        n = len(particles)
        total = 0.0
        carried = np.zeros(n)  # log-weights from earlier days, which resampling makes equal
        for count in np.nan_to_num(counts) if slip == "zero" else counts:
            if slip == "frozen" and np.isnan(count):
                continue
            particles = particles if slip == "order" else step(particles, rng)
            if slip == "nan" and np.isnan(count):
                return np.nan
            if not np.isnan(count) and not (slip == "drop" and count == 0):
                logs = carried + log_density(count, particles)
                summed = special.logsumexp(logs) - (slip != "sum") * np.log(n)
                total += logs.mean() if slip == "logs" else summed
                if slip == "carry":
                    carried = logs - summed
                elif slip != "resample":
                    particles = rng.choice(particles, n, p=special.softmax(logs))
            particles = step(particles, rng) if slip == "order" else particles
        return total

    def run(f: Function, counts: Any, start: np.ndarray, rng: Generator, fast: bool = False) -> Any:
        """Filter a total that rises by chance. Give the estimate, and the particles' last mean."""
        rise, sd = (5, 3) if fast else (3, 2)
        means = [start.mean()]

        def step(x: np.ndarray, rng: Generator) -> np.ndarray:
            moved = x + rng.poisson(rise, np.shape(x))
            means.append(moved.mean())
            return moved

        def density(count: float, x: np.ndarray) -> np.ndarray:
            return -0.5 * ((count - x) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))

        return [float(f(np.array(counts), start, step, density, rng)), means[-1]]

    def probe(f: Function) -> Any:
        """Three estimates; whether particles follow a long series; whether a second run differs."""
        rng = default_rng(1)
        first, _ = run(f, [9.0, 13, 17, 20], np.tile([2.0, 6.0], 20_000), rng)
        second, _ = run(f, [15, np.nan, 27, 33], np.full(25_000, 8.0), rng, fast=True)
        third, _ = run(f, [0.0, 0, 6], np.zeros(40_000), rng)
        # Left alone, these particles would end near 122. The counts end at 162.
        climb = 2 + 4.0 * np.arange(1, 41)
        once, end = run(f, climb, np.full(200, 2.0), rng)
        twice, _ = run(f, climb, np.full(200, 2.0), rng)
        return [first, second, third, end > 142, once != twice]

    mistakes = {
        "resample": "The particles forget the counts. Resample them after each weighing.",
        "carry": "You never resample, so over a long series one particle takes all the weight.",
        "sum": "A day adds the log of the mean weight, not of the sum.",
        "logs": "A day adds the log of the mean weight, not the mean of the logs.",
        "order": "Move the particles on to the day before you weigh them against its count.",
        "zero": "A missing count is not a zero. Do not weigh on that day.",
        "drop": "A count of zero is information. Pass over only the missing days.",
        "frozen": "The outbreak goes on when nobody counts. Move the particles on that day too.",
        "nan": "A missing count makes your total NaN. Do not weigh on that day.",
    }
    hint = "Each day: predict; then, if there is a count, weigh, add to the total and resample."
    return Task(probe, solution, "one number, the log-likelihood", hint, mistakes, 0.15)


def pmmh_step() -> Task:
    def solution(*arguments: Any, slip: str = "") -> tuple[float, float]:
        theta, score, estimate, log_prior, step, rng = arguments
        step = {"step": 1, "variance": step**2, "root": step**0.5}.get(slip, step)
        new = theta + step * rng.standard_normal()
        score = estimate(theta, rng) if slip == "refresh" else score
        new_score = estimate(new, rng)
        odds = 0 if slip == "prior" else log_prior(new) - log_prior(theta)
        if np.log(rng.random()) < new_score - score + odds:
            new_score = estimate(new, rng) if slip == "again" else new_score
            return new, {"stale": score, "sum": new_score + log_prior(new)}.get(slip, new_score)
        return theta, new_score if slip == "overwrite" else score

    def shares(f: Function, rng: Generator, *trial: Any) -> Any:
        """The shares of steps that end beyond four marks, and what becomes of the score."""
        start, old_score, log_likelihood, log_prior, step = trial
        estimates = defaultdict(list)  # all that were made at each point

        def estimate(theta: float, rng: Generator) -> float:
            value = log_likelihood(theta) + 0.5 * rng.standard_normal()
            estimates[float(theta)].append(value)
            return value

        steps = [f(start, old_score, estimate, log_prior, step, rng) for _ in range(6000)]
        theta, score = np.array(steps, dtype=float).T
        move = (theta - start) / step
        kept = score == old_score
        fresh = np.array([value in estimates[at] for at, value in zip(theta, score, strict=True)])
        once = np.array([len(estimates[at]) == 1 for at in theta])
        places = (move < -1, move < 0, move > 0, move > 1)
        moved = move != 0
        scores = (~moved & kept, moved & kept, moved & fresh, moved & once)
        return np.mean([*places, *scores], axis=1)

    def probe(f: Function) -> Any:
        """From a lucky estimate with a sharp prior, and an unlucky one near the prior's edge."""
        rng = default_rng(1)
        lucky = (0.5, 0.4, lambda x: -0.5 * x**2, lambda x: -3 * abs(x) - 1, 0.4)
        unlucky = (3.0, -7.0, lambda x: -2 * abs(x), lambda x: -x / 4 if x > 0 else -np.inf, 2.5)
        return [shares(f, rng, *lucky), shares(f, rng, *unlucky)]

    mistakes = {
        "step": "Your proposals are the same for any `step`. Multiply the Normal number by it.",
        "variance": "`step` multiplies the Normal number as it is. Do not square it.",
        "root": "`step` is a standard deviation already. Do not take its root.",
        "refresh": "The present point must keep its estimate. Run the filter at the proposal only.",
        "prior": "The ratio needs the prior as well as the likelihood.",
        "stale": "When the chain moves, it takes the proposal's estimate with it.",
        "again": "Estimate once at the proposal, and return the estimate that you decided by.",
        "sum": "Return the estimate alone. With the log prior added, the prior would count twice.",
        "overwrite": "After a refusal, return the old point with its old estimate.",
    }
    hint = "Compare estimate plus log prior at the proposal with score plus log prior here."
    return Task(probe, solution, "the next point and its estimate", hint, mistakes, 0.05)


def interval_score() -> Task:
    def solution(lower: float, upper: float, y: float, alpha: float, slip: str = "") -> float:
        below, above = max(lower - y, 0) * (slip != "side"), max(y - upper, 0)
        miss = abs(lower - y) + abs(y - upper) if slip == "inside" else below + above
        price = {"two": 1 / alpha, "level": 2 / (1 - alpha)}.get(slip, 2 / alpha)
        return (upper - lower) * (slip != "width") + price * miss

    def probe(f: Function) -> Any:
        return [
            f(lower, upper, y, alpha)
            for lower, upper, alpha in ((10.0, 30.0, 0.05), (7.0, 18.0, 0.2))
            for y in (4.0, 12.0, 41.0)
        ]

    mistakes = {
        "width": "Without the width, an endless interval would always win.",
        "side": "A count can miss below the interval as well as above it.",
        "inside": "An end is penalised only when the count lies beyond it.",
        "two": "Each tail holds half of alpha, so a miss costs twice what you charge.",
        "level": "alpha is the share that should fall outside the interval, not inside.",
    }
    return Task(probe, solution, "one number", "Add the width and the two penalties.", mistakes)


def noisy_infections() -> Task:
    def solution(*arguments: Any, slip: str = "") -> np.ndarray:
        S, rate, sigma, dt, rng = arguments
        variance = sigma if slip == "square" else sigma**2
        time = dt if slip == "none" else rng.gamma(dt / variance, variance, len(S))
        time = dt * rng.gamma(1 / variance, variance, len(S)) if slip == "dt" else time
        rate = {"rate": 1, "divide": 1 / rate}.get(slip, rate)
        chance = 1 - np.exp(-rate * time)
        return S * chance if slip == "mean" else rng.binomial(S, chance)

    def probe(f: Function) -> Any:
        """Each row has the mean and spread of the share infected, and three things to be true."""
        rng = default_rng(1)
        rows = []
        for sizes, rate, sigma, dt in (([40, 90], 1.8, 0.4, 0.25), ([25, 6], 0.6, 0.7, 0.5)):
            S = np.tile(sizes, 50_000)
            new, again = (np.asarray(f(S.copy(), rate, sigma, dt, rng), float) for _ in range(2))
            if new.shape != S.shape:
                return []
            share = new / S
            whole = np.all(new == new.round())
            rows.append([share.mean(), share.std(), whole, share.max() <= 1, np.any(new != again)])
        return rows

    mistakes = {
        "rate": "Your counts are the same for any `rate`. Multiply the gamma time by it.",
        "divide": "A higher `rate` must infect more people. Multiply the gamma time by it.",
        "none": "Those counts are plain binomial. Replace dt by a gamma draw.",
        "square": "The gamma's shape and scale need the square of sigma.",
        "dt": "Your noise would fade as the step shrinks. dt belongs in the gamma's shape.",
        "mean": "That is the expected number. Draw whole people from a binomial.",
    }
    hint = "Draw a gamma time for each particle separately, and then a binomial count."
    return Task(probe, solution, "an array with a count for each particle", hint, mistakes, 0.007)


def repair() -> Task:
    def solution(n: int, slip: str = "") -> Model:
        n = 3 if slip == "n" else n
        stay = f"({n} * d_B)" if slip == "each" else "d_B"
        flows = [
            Flow("S", "I", "beta * I * S / 763"),
            Flow("I", "B", "I / d_I"),
            Flow("B", "C", f"B / {stay}"),
            Flow("C", "R", "C / d_C"),
        ]
        return Model(
            compartments="S I B C R",
            parameters="beta d_I d_B d_C I0",
            flows=flows,
            initial={"S": "763 - I0", "I": "I0"},
            stages={} if slip == "one" else {"B": n},
        )

    def probe(f: Function) -> Any:
        trials = {
            2: {"beta": 3, "d_I": 0.6, "d_B": 2.5, "d_C": 2, "I0": 4},
            5: {"beta": 1.7, "d_I": 1.4, "d_B": 3.5, "d_C": 1.5, "I0": 0.3},
        }
        paths = [f(n).solve(values, "1978-01-21", "1978-02-04") for n, values in trials.items()]
        return [[path[name].values for name in "SICR"] for path in paths]

    mistakes = {
        "one": "The stay in bed is still exponential. It must pass through n stages in turn.",
        "n": "Your model has the same stages for any `n`. Build the list of stages from it.",
        "each": "Each of your stages lasts the whole stay. Boys must leave each n times as fast.",
    }
    hint = "Boys pass through all n stages in turn, and then reach C. Change nothing else."
    return Task(probe, solution, "a Model with the same parameters", hint, mistakes, 0.01)


def quantile_score() -> Task:
    def solution(quantiles: np.ndarray, levels: np.ndarray, y: float, slip: str = "") -> float:
        levels = 1 - levels if slip == "swap" else levels
        losses = np.where(y >= quantiles, levels, 1 - levels) * abs(y - quantiles)
        if slip == "plain":
            return abs(y - quantiles).mean()
        return (1 if slip == "half" else 2) * (losses.sum() if slip == "sum" else losses.mean())

    def probe(f: Function) -> Any:
        return [
            f(np.array([60.0, 100, 180]), np.array([0.1, 0.5, 0.9]), 200),
            f(np.array([3.0, 8, 9, 30]), np.array([0.05, 0.4, 0.7, 0.8]), 8.5),
            f(np.array([12.0, 40]), np.array([0.25, 0.6]), 0),
        ]

    mistakes = {
        "swap": "The level weighs a truth above the quantile, and one minus it a truth below.",
        "plain": "That is the mean distance. Each miss is weighed by its level and its side.",
        "half": "That is the mean loss. The score is twice as large.",
        "sum": "Take the mean over the levels, not the sum.",
    }
    hint = "Each quantile takes one of the two lines of the equation, and no loss is negative."
    return Task(probe, solution, "one number", hint, mistakes)


TASKS = {
    "flows.seir_step": seir_step,
    "reports.count_log_likelihood": count_log_likelihood,
    "least-squares.poisson_step": poisson_step,
    "mcmc.hastings_step": hastings_step,
    "particle-filter.bootstrap_filter": bootstrap_filter,
    "particle-mcmc.pmmh_step": pmmh_step,
    "identifiability.interval_score": interval_score,
    "maximum-likelihood.noisy_infections": noisy_infections,
    "boarding-school.repair": repair,
    "real-time.quantile_score": quantile_score,
}
