"""Each function exercise refuses every mutant of its solution, and accepts other right ones.

A mutant is the function that the lesson prints, with one small change made by rule.
"""

import ast
import copy
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from epikit import Flow, Model
from epikit.course import check
from epikit.course._answers import TASKS

COURSE = Path(__file__).parents[1] / "book" / "course"
NAMES = {"np": np, "special": special, "stats": stats, "Flow": Flow, "Model": Model}
OPPOSITE = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Pow: ast.Mult,
    ast.Lt: ast.Gt,
    ast.LtE: ast.Gt,
    ast.Gt: ast.Lt,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
}
CONFUSED = {
    "sum": "mean",
    "mean": "sum",
    "exp": "log",
    "log": "exp",
    "maximum": "minimum",
    "standard_normal": "random",
    "random": "standard_normal",
}
# The mutants that are right too, and so must pass.
EQUIVALENT = {
    "least-squares.poisson_step": ["np.array([a, r]) -> [a, r]"],  # it is added to an array
    "mcmc.hastings_step": [  # a Normal number is as likely as its negative
        "x * np.exp(step * rng.standard_normal()) -> x / np.exp(step * rng.standard_normal())"
    ],
    "particle-mcmc.pmmh_step": [
        "theta + step * rng.standard_normal() -> theta - step * rng.standard_normal()",
        # These lose the early return, which only saves time: the ratio refuses the point anyway.
        "if log_prior(new) == -np.inf: -> pass",
        "if log_prior(new) == -np.inf: -> if False:",
        "return (theta, score) -> pass",
        "log_prior(new) -> new",
        "-np.inf -> np.inf",
    ],
    "boarding-school.repair": [  # the lists are equally long
        "zip(beds, [*beds[1:], 'C'], strict=True) -> zip(beds, [*beds[1:], 'C'])"
    ],
}


def printed(exercise):
    """The solution's function, and the imports of its cell."""
    lesson, name = exercise.split(".")
    notebook = json.loads((COURSE / f"{lesson}.ipynb").read_text(encoding="utf-8"))
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        if "solution" in cell["metadata"].get("tags", ()) and f"def {name}(" in source:
            body = ast.parse(source).body
            imports = [node for node in body if isinstance(node, ast.Import | ast.ImportFrom)]
            return next(node for node in body if getattr(node, "name", "") == name), imports
    raise LookupError(f"No solution defines {exercise}.")


def made(function, imports):
    names = NAMES | {"first": {}}
    exec("\n".join(map(ast.unparse, [*imports, function])), names)
    return names[function.name]


def changed(node, **fields):
    node = copy.deepcopy(node)
    vars(node).update(fields)
    return node


def replacements(node):
    """What may stand in a node's place."""
    match node:
        case ast.BinOp(left, op, right):
            yield from (left, right)
            if type(op) in OPPOSITE:
                yield changed(node, op=OPPOSITE[type(op)]())
        case ast.AugAssign(target, op, value):
            yield changed(node, op=OPPOSITE[type(op)]())
            yield ast.Assign([target], value, lineno=0)
        case ast.UnaryOp(_, operand):
            yield operand
        case ast.Compare(_, [op], _):
            yield changed(node, ops=[OPPOSITE[type(op)]()])
        case ast.If() | ast.IfExp():
            yield from (changed(node, test=ast.Constant(always)) for always in (True, False))
        case ast.Call(function, arguments, keywords):
            yield from arguments[:1]
            if ast.unparse(function) == "np.isnan":  # a zero taken for a missing count
                zero = ast.Compare(arguments[0], [ast.Eq()], [ast.Constant(0)])
                yield ast.BinOp(node, ast.BitOr(), zero)
            for left_out in keywords:
                yield changed(node, keywords=[k for k in keywords if k is not left_out])
        case ast.Attribute(_, name) if name in CONFUSED:
            yield changed(node, attr=CONFUSED[name])
            if name == "log":
                yield from (changed(node, attr=other) for other in ("log2", "log10"))
        case ast.Tuple([first, second, *rest], ast.Load()):
            yield changed(node, elts=[second, first, *rest])
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            yield ast.Constant(number + 1)
        case ast.Constant(str() as formula):
            for sign in re.finditer(r"[-+*/]", formula):
                other = dict(zip("-+*/", "+-/*", strict=True))[sign[0]]
                yield ast.Constant(formula[: sign.start()] + other + formula[sign.end() :])
    if isinstance(node, ast.stmt):
        yield ast.Pass()


def swapped(tree, old, new):
    """A copy of the tree in which `new` stands for `old`."""
    return copy.deepcopy(tree, {id(old): new})


def mutants(function):
    """Each mutant, under the words for its change."""
    for argument in (argument.arg for argument in function.args.args):
        if argument == "rng":
            values = ["np.random.default_rng(0)"]
        else:  # a neutral value, or the one from the first call, as if it were typed in
            values = [f"0 * {argument}", f"0 * {argument} + 1", "lambda *given: 0"]
            values.append(f"first.setdefault('value', {argument})")
        for value in values:
            line = f"{argument} = {value}"
            yield line, changed(function, body=[*ast.parse(line).body, *function.body])
    for node in (node for statement in function.body for node in ast.walk(statement)):
        for new in replacements(node):
            before, after = (ast.unparse(part).split("\n")[0] for part in (node, new))
            yield f"{before} -> {after}", swapped(function, node, new)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # from the mutants' own arithmetic
@pytest.mark.parametrize("exercise", TASKS)
def test_every_mutant_of_the_printed_solution_is_refused(exercise):
    function, imports = printed(exercise)
    assert check(exercise, made(function, imports))
    tried = list(mutants(function))
    passed = [change for change, mutant in tried if check(exercise, made(mutant, imports))]
    assert len(tried) > 20
    assert sorted(passed) == sorted(EQUIVALENT.get(exercise, ()))


def seir_step(S, E, I, beta, sigma, gamma, N, dt):
    slopes = [-beta * S * I / N, beta * S * I / N - sigma * E, sigma * E - gamma * I]
    return np.array([S, E, I]) + dt * np.array(slopes)


def count_log_likelihood(counts, mean, size):
    return np.nansum(stats.nbinom.logpmf(counts, size, size / (size + mean)))


def poisson_step(a, r, t, y):
    mean = np.exp(a + r * t)
    slope, level = np.polyfit(t, (y - mean) / mean, 1, w=np.sqrt(mean))
    return a + level, r + slope


def hastings_step(x, log_density, step, rng):
    new = rng.lognormal(np.log(x), step)
    chance = min(1, np.exp(log_density(new) - log_density(x)) * new / x)
    return new if rng.uniform() < chance else x


def bootstrap_filter(counts, particles, step, log_density, rng):
    """This one resamples systematically, and only when the weights have grown uneven."""
    n = len(particles)
    weights = np.full(n, 1 / n)
    terms = []
    for count in counts:
        if 1 / (weights**2).sum() < n / 2:
            parents = np.searchsorted(weights.cumsum(), (rng.random() + np.arange(n)) / n)
            particles = particles[parents.clip(max=n - 1)]
            weights = np.full(n, 1 / n)
        particles[:] = step(particles, rng)
        if np.isfinite(count):
            weights = weights * np.exp(log_density(count, particles))
            terms.append(weights.sum())
            weights /= weights.sum()
    return np.log(terms).sum()


def pmmh_step(theta, score, estimate, log_prior, step, rng):
    new = rng.normal(theta, step)
    new_score = estimate(new, rng)
    fall = score + log_prior(theta) - new_score - log_prior(new)
    return [new, new_score] if rng.exponential() > fall else [theta, score]


def interval_score(lower, upper, y, alpha):
    return upper - lower + 2 * abs(y - np.clip(y, lower, upper)) / alpha


def noisy_infections(S, rate, sigma, dt, rng):
    time = sigma**2 * rng.standard_gamma(dt / sigma**2, S.shape)
    S -= rng.binomial(S, np.exp(-rate * time))  # less those who escape, and in place
    return S


def repair(n):
    flows = [
        Flow("C", "R", "C / d_C"),
        Flow("Bed", "C", "Bed / d_B"),
        Flow("I", "Bed", "I / d_I", "to_bed"),
        Flow("S", "I", "beta * S * I / (S + I + Bed + C + R)"),
    ]
    return Model(
        compartments="R C Bed I S",
        parameters="I0 beta d_I d_B d_C",
        flows=flows,
        initial={"S": "763 - I0", "I": "I0"},
        stages={"Bed": n},
    )


def quantile_score(quantiles, levels, y):
    losses = [((y < q) - level) * (q - y) for q, level in zip(quantiles, levels, strict=True)]
    return 2 * sum(losses) / len(losses)


def growth_gradient(a, r, t, y, size):
    mean = np.exp(a + r * t)
    terms = size * (y - mean) / (size + mean)
    return terms.sum(), (t * terms).sum()


def with_other_draws(function, seed):
    rng = np.random.default_rng(seed)
    return lambda *given: function(*(rng if type(x) is type(rng) else x for x in given))


@pytest.mark.parametrize("exercise", TASKS)
def test_a_right_function_passes_however_it_is_written_and_whatever_it_draws(exercise):
    function, imports = printed(exercise)
    random = "rng" in [argument.arg for argument in function.args.args]
    for right in (made(function, imports), globals()[function.name]):
        for seed in range(5 if random else 1):
            assert check(exercise, with_other_draws(right, seed)), seed


def keeps_a_second_estimate(theta, score, estimate, log_prior, step, rng):
    new = rng.normal(theta, step)
    gain = estimate(new, rng) + log_prior(new) - score - log_prior(theta)
    return (new, estimate(new, rng)) if np.log(rng.random()) < gain else (theta, score)


def decides_by_a_second_estimate(theta, score, estimate, log_prior, step, rng):
    new = rng.normal(theta, step)
    new_score = estimate(new, rng)
    gain = estimate(new, rng) + log_prior(new) - score - log_prior(theta)
    return (new, new_score) if np.log(rng.random()) < gain else (theta, score)


@pytest.mark.parametrize("step", [keeps_a_second_estimate, decides_by_a_second_estimate])
def test_a_chain_must_keep_the_very_estimate_that_it_decided_by(step):
    assert "Estimate once" in str(check("particle-mcmc.pmmh_step", step))
