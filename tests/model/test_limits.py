"""What is too large, or surely a slip, is refused at once and in words."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from epikit import Cases, Flow, Model
from epikit.inference import Ensemble, Observation, OdeLikelihood, ParticleLikelihood

DATES = "2024-01-01", "2024-01-04"
CASES = Cases.from_daily(pd.Series([1, 2, 3], pd.date_range("2024-01-02", periods=3)))


def decay(rate="k * I", **more):
    flows = [Flow("I", "R", rate, "new")]
    return Model(**dict(compartments="I R", parameters="k", flows=flows, initial={"I": 100}) | more)


def chain(n):
    flows = [Flow(f"A{i}", f"A{i + 1}", f"k * A{i}") for i in range(n - 1)]
    names = [f"A{i}" for i in range(n)]
    return Model(compartments=names, parameters="k", flows=flows, initial={"A0": 1000})


def tied(start=DATES[0], **observed):
    return OdeLikelihood(decay(), Observation("new", **observed), CASES, start=start)


def filtered(**settings):
    return ParticleLikelihood(decay(), Observation("new"), CASES, start=DATES[0], **settings)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: decay().simulate({"k": 1}, *DATES, seed=0, steps_per_day=10**9), "most 100,000"),
        (lambda: decay(stages={"I": 10**6}), "at most 800"),
        (lambda: decay(stages={"I": 800}), "at most 800 compartments.*has 801"),
        (lambda: chain(1000), "at most 800 compartments"),
        (lambda: decay("(2 * I)**10**10"), "too large"),
        (lambda: decay("((I / 2)**1000)**1000"), "too large"),
        (lambda: decay("max(I, exp(exp(exp(10))))"), "too large"),
        (lambda: decay("1e999999999"), "too large"),
        (lambda: decay("exp(10**10 * log(2))"), "too large"),
        (lambda: decay("exp(10**9 * log(3 * k))"), "too large"),
        (lambda: decay("exp(k + 10**10 * (log(2) + log(3)))"), "too large"),
        (lambda: decay("exp(1)**(10**10 * log(2))"), "too large"),
        (lambda: decay("3**(10**10 * log(2) / log(3))"), "too large"),
        (lambda: decay("exp(999 * (999 * (999 * log(2) + log(3)) + log(5)))"), "too large"),
        (lambda: decay().simulate({"k": 1}, *DATES, seed=0, replicates=10**12), "`replicates` may"),
        (lambda: filtered(particles=10**12), "`particles` may be at most 10,000,000"),
        (lambda: filtered().replicate({"k": 1}, 10**12, seed=0), "`count` may be at most"),
        (lambda: filtered().filter({"k": 1}, seed=0, paths=10**12), "`paths` may be at most"),
        (lambda: Ensemble(tied(), pd.DataFrame({"k": [1]})).predict(draws=10**12), "`draws` may"),
        (lambda: tied(delay=10**9), "`delay` may be at most"),
        (lambda: tied("0224-01-01"), "0224-01-01 to 2024-01-04 is over 1,000 years"),
        (lambda: decay().solve({"k": 1}, "0224-01-01", DATES[1]), "Check the years"),
        (lambda: tied().paths({"k": 1}, seed=0, until="4202-01-01"), "Check the years"),
        (
            lambda: tied().paths({"k": 1}, seed=0, changes={"k": 2}, since="0224-01-01"),
            "must begin",
        ),
        (lambda: Ensemble(tied(), pd.DataFrame({"k": [1]})).forecast(10**9), "at most"),
    ],
)
def test_it_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "formula, right",
    [
        ("1 + 1e-99999999 * k", 1),
        ("1 + 0e99999999 * k", 1),
        ("1 + exp(-10**10 * log(2))", 1),
        ("exp(2000 * log(k))", 1.001**2000),
        ("12**(999999999 / 10**9)", 12**0.999999999),
        ("exp(log(12) * 999999999 / 10**9)", 12**0.999999999),
    ],
)
def test_an_extreme_number_means_what_it_does_in_python(formula, right):
    assert decay().evaluate_at(formula, {"k": 1.001}) == pytest.approx(right, rel=1e-12)


def test_dates_that_nanoseconds_cannot_hold_still_work():
    table = pd.Series({"0224-01-01": 2.0, "2424-01-01": 2.0})
    model = decay("k * u * I * since(when)", parameters="k when", tables={"u": table})
    values = {"k": 0.5, "when": "0165-01-01"}
    for year in ("0224", "2024"):
        paths = model.solve(values, f"{year}-03-01", f"{year}-03-02")
        assert model.evaluate("I * t", values, paths)[-1] == pytest.approx(100 / np.e)
    assert tied("1624-01-01").paths({"k": 1e-6}, seed=0).sizes["date"] == 146_101


def test_a_large_model_is_compiled_in_parts_that_add_up():
    from scipy import stats

    model, right = chain(120), 1000 * stats.poisson(60).pmf(np.arange(119))
    for sets in ({"k": 20}, {"k": [20] * 9}):
        end = model.solve(sets, *DATES).isel(date=-1).to_dataarray().values[:119]
        np.testing.assert_allclose(end.reshape(119, -1)[:, -1], right, atol=1e-4)
    stepped = model.simulate({"k": 0.5}, "2024-01-01", "2024-04-28", seed=0, draws="mean")
    end = stepped.isel(date=-1).to_dataarray().values[:119]
    np.testing.assert_allclose(end, 1000 * stats.binom(118, 0.5).pmf(np.arange(119)), atol=1e-9)


@pytest.mark.parametrize(
    "formula, x, right",
    [
        ("floor(10**x)", 3, 1000),
        ("floor(big)", 3, 1000),
        ("1 * (10**x == 1000)", 3, 1),
        ("x // 49", 49, 1),
        ("x // 49.0", 49, 1),
        ("(x + 1) // 49", 48, 1),
        ("1 * (x / 49 >= 1)", 49, 1),
        ("floor(3 * x / 49)", 49, 3),
        ("floor(0.1 * x)", 30, 3),
        ("10**x % 10", 3, 0),
    ],
)
def test_a_whole_number_is_not_rounded_down(formula, x, right):
    flows = [Flow(None, "A", formula, "new")]
    model = Model(
        compartments="A", parameters="x", flows=flows, initial={}, inputs={"big": "10**x"}
    )
    assert model.evaluate_at(formula, {"x": x}) == right
    assert model.solve({"x": x}, *DATES)["new"][-1] == pytest.approx(right)
    assert model.simulate({"x": x}, *DATES, seed=0, draws="mean")["new"][-1] == right


@pytest.mark.parametrize(
    "rate, more",
    [
        ("k * since(3) * I", {}),
        ("since(k) * I", {}),
        ("max(k, 1) * abs(k) * I", {}),
        ("logistic(k) * I", {}),
        ("abs(t - floor(t) - 0.6) * I", {}),
        ("k * I", {"notation": {"k": r"\boldsymbol{\unknown}", "I": r"\textsc{i}"}}),
    ],
)
def test_any_rate_can_be_drawn(rate, more):
    figure = decay(rate, **more).diagram()
    figure.canvas.draw()
    assert all(text.get_text() for text in figure.axes[0].texts)
    plt.close(figure)
