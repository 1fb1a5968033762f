import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import optimize, stats
from scipy.integrate import solve_ivp

from epikit import Flow, Model

VALUES = {"beta": 0.5, "gamma": 0.2, "N": 1e4, "I0": 10}
DATES = "2020-01-01", "2020-03-01"
JUMPY = {"beta": 0.9, "cut": 0.3, "sigma": 0.4, "gamma": 0.25, "mu": 0.05, "when": 20.37}


@pytest.fixture(scope="module")
def seird():
    """It has a jump, a smooth input, competing exits, and a total that a rate uses."""
    return Model(
        compartments="S E I R D",
        parameters="beta cut sigma gamma mu when",
        inputs={"b": "beta * (1 - (1 - cut) * since(when)) * (1 + sin(t) / 5) / (1 + ever / 1e4)"},
        flows=[
            Flow("S", "E", "b * S * I / 5000", "community"),
            Flow("S", "E", "b * S * E / 10000", "silent"),
            Flow("E", "I", "sigma * E", "onset"),
            Flow("I", "R", "gamma * I"),
            Flow("I", "D", "mu * I"),
        ],
        totals={"ever": "onset"},
        initial={"S": 4990, "E": 10},
        infected="E I",
    )


@pytest.mark.parametrize("when", [20.37, 20.0, "2020-01-22"])
def test_solver_agrees_with_scipy_across_a_jump(seird, when):
    def slope(t, y, factor):
        S, E, I, _, _, ever = y
        new = 0.9 * factor * (1 + np.sin(t) / 5) / (1 + ever / 1e4) * S * (I + E / 2) / 5000
        return [-new, new - 0.4 * E, 0.4 * E - 0.3 * I, 0.25 * I, 0.05 * I, 0.4 * E]

    jump = 20.0 if isinstance(when, str) else when  # 22 January begins 20 days after the 1st ends
    tight = {"rtol": 1e-11, "atol": 1e-9, "dense_output": True, "method": "DOP853"}
    before = solve_ivp(slope, (0, jump), [4990, 10, 0, 0, 0, 0], args=(1,), **tight)
    after = solve_ivp(slope, (jump, 60), before.y[:, -1], args=(0.3,), **tight)
    exact = np.array([(before if t <= jump else after).sol(t) for t in range(61)])

    ours = seird.solve(JUMPY | {"when": when}, *DATES)
    found = ours[["S", "E", "I", "R", "D", "ever"]].to_pandas()
    np.testing.assert_allclose(found, exact, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(ours["onset"][1:], np.diff(exact[:, 5]), rtol=1e-5)


def test_final_size_solves_its_equation(sir):
    left = optimize.brentq(lambda s: np.log(s / 9990) + 2.5 * (1 - s / 1e4), 1, 5000)
    assert sir.solve(VALUES, "2020-01-01", "2021-01-01")["S"][-1] == pytest.approx(left, rel=1e-6)


@pytest.mark.parametrize("rate", ["k * I / (1 - since(3))", "k * I * (1 + log(1 - since(3)))"])
def test_a_rate_that_fails_only_after_the_end_spoils_no_later_set(rate):
    """The slow sets end first, and wait at t = 3 for the quick ones."""
    model = Model(
        compartments="I R", parameters="k", flows=[Flow("I", "R", rate)], initial={"I": 1}
    )
    k = np.tile([0.01, 5.0], 12)
    solved = model.solve({"k": k}, "2024-01-01", "2024-01-04")
    np.testing.assert_allclose(solved["I"].isel(date=-1), np.exp(-3 * k), atol=1e-6)


def test_many_sets_give_what_each_gives_alone(sir):
    betas = np.linspace(0.1, 2, 600)
    together = sir.solve(VALUES | {"beta": betas}, *DATES)
    for i in (0, 251, 599):
        assert together.isel(draw=i).equals(sir.solve(VALUES | {"beta": betas[i]}, *DATES))


@pytest.mark.parametrize("method", ["ode", "poisson", "binomial", "mean"])
def test_people_are_conserved_and_never_negative(seird, method):
    rng = np.random.default_rng(1)
    values = {name: 10 ** rng.uniform(-2, 1, 300) for name in JUMPY}
    values |= {"cut": rng.random(300), "when": rng.uniform(-5, 70, 300)}
    if method == "ode":
        paths = seird.solve(values, *DATES)
    else:
        paths = seird.simulate(values, *DATES, seed=1, draws=method, steps_per_day=2)
    people = paths[list(seird.compartments)].to_dataarray()
    assert people.min() >= 0
    np.testing.assert_allclose(people.sum("variable"), 5000, rtol=1e-7)
    np.testing.assert_allclose(paths["ever"], paths["onset"].cumsum("date"), rtol=1e-7, atol=1e-9)
    if method in ("poisson", "binomial"):
        assert (people % 1 == 0).all()


def test_binomial_exits_compete_with_the_right_probabilities():
    flows = [Flow("A", "B", "0.9 * A"), Flow("A", "C", "k * A")]
    model = Model(compartments="A B C", parameters="k", flows=flows, initial={"A": 50})
    day = model.simulate(
        {"k": 0.3}, "2020-01-01", "2020-01-02", seed=1, replicates=4000, draws="binomial"
    )
    found = day[["A", "B", "C"]].isel(date=1).sum("draw").to_dataarray()
    stay = np.exp(-1.2)
    expected = 200_000 * np.array([stay, (1 - stay) * 0.75, (1 - stay) * 0.25])
    assert stats.chisquare(found, expected).pvalue > 1e-6


def test_a_replicate_depends_on_its_seed_alone(sir):
    few, many = (sir.simulate(VALUES, *DATES, seed=5, replicates=n) for n in (3, 700))
    assert few.equals(many.isel(draw=slice(3)))
    assert not few.equals(sir.simulate(VALUES, *DATES, seed=6, replicates=3))


def test_reproduction_number_of_sir(sir):
    beta, gamma, S, N = sympy.symbols("beta gamma S N")
    assert sympy.simplify(sir.reproduction_formula() - beta * S / (gamma * N)) == 0
    path = sir.solve(VALUES, *DATES)
    np.testing.assert_allclose(sir.reproduction_number(VALUES, path), 2.5 * path["S"] / 1e4)


def test_routes_have_their_closed_forms_and_add_up(seird):
    path = seird.solve(JUMPY, *DATES)
    pressure = seird.evaluate("b", JUMPY, path) * path["S"] / 5000
    r = {k: seird.reproduction_number(JUMPY, path, route=k) for k in ("community", "silent", None)}
    np.testing.assert_allclose(r["community"], pressure / 0.3)
    np.testing.assert_allclose(r["silent"], pressure / 2 / 0.4)
    np.testing.assert_allclose(r[None], r["community"] + r["silent"])


@pytest.mark.parametrize("daily", [False, True])
def test_growth_rate_and_generation_interval_of_seir(daily):
    flows = [Flow("S", "E", "b * I"), Flow("E", "I", "E / 3"), Flow("I", "R", "I / 4")]
    seir = Model(
        compartments="S E I R",
        parameters="b",
        flows=flows,
        initial={"S": 1e11, "E": 1},
        infected="E I",
    )
    values = {"b": [0.5, 0.75]}
    path = (
        seir.simulate(values, *DATES, seed=0, draws="mean") if daily else seir.solve(values, *DATES)
    )
    frozen = seir.generations(values, path, "2020-02-01", daily=daily)
    observed = np.log(path["I"][:, -1] / path["I"][:, -2])
    np.testing.assert_allclose(frozen.growth_rate(), observed, rtol=1e-6)
    np.testing.assert_allclose(frozen.mean_interval(), 3 + 4)
    np.testing.assert_allclose(frozen.reproduction_number_for(float(observed[1])), 3, rtol=1e-6)
    days = np.arange(0, 90, 1 if daily else 0.1)
    np.testing.assert_allclose(np.trapezoid(frozen.density(days) * days, days), 7, rtol=1e-4)


def test_two_hosts_give_the_geometric_mean():
    model = Model(
        compartments="S I M V R",
        parameters="a b",
        flows=[Flow("S", "I", "a * V"), Flow("M", "V", "b * I")]
        + [Flow("I", "R", "I / 4"), Flow("V", "M", "V / 2")],
        initial={"S": 1e6, "M": 1e6, "I": 1},
        infected="I V",
    )
    path = model.solve({"a": 0.5, "b": 2}, "2020-01-01", "2020-01-02")
    np.testing.assert_allclose(model.reproduction_number({"a": 0.5, "b": 2}, path), np.sqrt(8))


def test_equations_and_diagram_show_every_flow(sir):
    assert r"\frac{dI}{dt} &= \frac{\beta S I}{N} - \gamma I" in str(sir.equations())
    assert r"\operatorname{Poisson}\left(\gamma I\right)" in str(sir.equations(stochastic=True))
    ax = sir.diagram().axes[0]
    assert len(ax.patches) == 2
    labels = {"$S$", "$I$", "$R$", r"$\dfrac{\beta I}{N}$", r"$\gamma$"}
    assert {text.get_text() for text in ax.texts} == labels


@pytest.mark.parametrize(
    "change, message",
    [
        ({"flows": [Flow("A", "B", "kk * A")]}, "Unknown symbol 'kk' in the rate of the flow A"),
        ({"flows": [Flow("A", "Z", "k * A")]}, "'Z', in the flow A -> Z, is not a compartment"),
        ({"flows": [Flow("A", "A", "k * A")]}, "both the source and the target"),
        ({"flows": [Flow("A", "B", "k * (A")]}, "Cannot read the rate"),
        ({"flows": []}, "at least one flow"),
        ({"parameters": "k A"}, "'A' is declared twice"),
        ({"parameters": "k lambda"}, "'lambda' is reserved"),
        ({"initial": {"C": 1}}, "'C', in `initial`"),
        ({"initial": {"A": "B"}}, "Unknown symbol 'B' in the initial value of A"),
        ({"requires": ["k + 1"]}, "not a condition"),
    ],
)
def test_a_wrong_declaration_is_named(change, message):
    right = dict(compartments="A B", parameters="k", flows=[Flow("A", "B", "k * A")], initial={})
    with pytest.raises(ValueError, match=message):
        Model(**right | change)


@pytest.mark.parametrize("run", ["solve", "simulate"])
@pytest.mark.parametrize(
    "values, message",
    [
        ({"beta": 0.5, "N": 1e4, "I0": 1}, "No value for the parameter 'gamma'"),
        (VALUES | {"bta": 1}, "Unknown parameter 'bta'"),
        (VALUES | {"beta": np.nan}, "'beta' is nan"),
        (VALUES | {"beta": "fast"}, "'beta' must be a number or a date"),
        (VALUES | {"gamma": -1}, "requires gamma > 0, but gamma = -1"),
        (VALUES | {"I0": 2e4}, "initial value of S.*N = 10000, I0 = 20000"),
        (VALUES | {"beta": [0.5, -0.5]}, "flow S -> I.*2020-01-02: beta = -0.5"),
        (VALUES | {"beta": [1, 2], "gamma": [1, 2, 3]}, "one value or equally many"),
    ],
)
def test_an_impossible_value_is_named(sir, run, values, message):
    with pytest.raises(ValueError, match=message):
        getattr(sir, run)(values, *DATES, **({"seed": 1} if run == "simulate" else {}))


def test_dates_include_both_ends(sir):
    assert sir.solve(VALUES, *DATES).indexes["date"].equals(pd.date_range(*DATES))
    with pytest.raises(ValueError, match="before the start"):
        sir.solve(VALUES, *reversed(DATES))
    with pytest.raises(ValueError, match="year-month-day"):
        sir.solve(VALUES, "03/04/2020", "2020-05-01")


def test_a_formula_too_long_to_compile_says_what_to_do():
    steps = "".join(f"({day} * a, t < {day}), " for day in range(700))
    flows = [Flow(None, "A", f"Piecewise({steps}(0, True))")]
    with pytest.raises(ValueError, match="too many pieces"):
        Model(compartments="A", parameters="a", flows=flows, initial={}).solve(
            {"a": 1}, "2020-01-01", "2020-01-02"
        )
