import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.integrate import solve_ivp

from epikit.cli import main
from epikit.data import Cases, wuhan
from epikit.inference import least_squares
from epikit.papers import suqc
from epikit.papers.suqc._model import quantities
from epikit.papers.suqc._regions import end_times

STATE = {"N": 1e6, "S0": 994_500, "U0": 3000, "Q0": 1500, "C0": 1000}
TRUTH = {"alpha": 0.3, "gamma1": 0.2, "beta": 0.25, **STATE}
KNOWN = {"population": 1e6, "alpha": 0.3}
UNKNOWNS = ["gamma1", "beta", "U0", "Q0"]


def daily(values=TRUTH, end="2021-01-22"):
    return suqc.curves(values, "2021-01-01", end)["confirmed"].fillna(values["C0"])


def noisy(mean, rng):
    counts = pd.Series(rng.negative_binomial(30, 30 / (30 + mean)), mean.index)
    counts.iloc[0] = mean.iloc[0]
    return counts


def test_the_model_is_equation_1():
    def slope(_, y):
        s, u, q, _ = y
        infection, beta, direct = 0.5 * u * s / 1e6, 0.1 + 0.9 * 0.2, 0.8 * 0.15 * u
        return [-infection, infection - 0.2 * u - direct, 0.2 * u - beta * q, beta * q + direct]

    values = {"alpha": 0.5, "gamma1": 0.2, "gamma2": 0.1, "sigma": 0.2, "delta": 0.15, **STATE}
    ours = suqc.model.solve(values, "2021-01-01", "2021-01-31")
    plain = solve_ivp(slope, (0, 30), [994_500, 3000, 1500, 1000], rtol=1e-10).y[:, -1]
    np.testing.assert_allclose([ours[name][-1] for name in "SUQC"], plain, rtol=1e-6)
    r = suqc.model.reproduction_number(values, ours)
    np.testing.assert_allclose(r, 0.5 / (0.2 + 0.8 * 0.15) * ours["S"] / 1e6)


@pytest.mark.parametrize("gamma1", [0.05, 0.29, 0.6])
def test_the_final_size_is_where_the_solution_ends(gamma1):
    values = TRUTH | {"gamma1": gamma1}
    last = suqc.curves(values, "2021-01-01", "2030-01-01")["C"].iloc[-1]
    assert quantities(values)["final_size"] == pytest.approx(last, rel=1e-6)


def test_end_times_follow_exponential_decay_and_ignore_a_quiet_start():
    decline = TRUTH | {"gamma1": 0.5, "N": 1e12, "S0": 1e12}
    late, endless = TRUTH | {"U0": 0.5, "Q0": 0}, decline | {"gamma1": 0.3}
    ends = [end_times(suqc.curves(v, "2021-01-01", "2024-01-01")) for v in (decline, late, endless)]
    assert ends[0]["end_of_spread"] == np.ceil(np.log(3000) / 0.2)
    assert ends[1]["end_of_cases"] > 100 and np.isnan(ends[2]["end_of_cases"])


def test_the_reproduction_number_and_growth_rate_are_the_papers():
    found = quantities(TRUTH)
    assert found["reproduction_number"] == pytest.approx(0.3 / 0.2)
    assert found["growth_rate"] == pytest.approx(0.3 * 0.9945 - 0.2)


@pytest.mark.parametrize(
    ("stage", "rates", "size", "on_bound"),
    [
        ("I", (0.0630, 0.05), 8_923_810, ("beta",)),
        ("II", (0.3779, 0.0818), 58_888, ("Q0",)),
        ("III", (0.6185, 0.3220), 49_516, ()),
    ],
)
def test_wuhan_matches_an_independent_fit(stage, rates, size, on_bound):
    fit = suqc.fit_wuhan(stage, replicates=20)
    assert tuple(fit.values[["gamma1", "beta"]]) == pytest.approx(rates, abs=1e-4)
    assert quantities(fit.values)["final_size"] == pytest.approx(size, rel=1e-4)
    assert fit.on_bound == on_bound
    assert any("On a bound" in line for line in fit.problems()) == bool(on_bound)


def test_the_search_and_a_profile_agree_with_scipy():
    cases = Cases.from_daily(noisy(daily(), np.random.default_rng(1)))
    fit = suqc.fit(cases, **KNOWN, all_susceptible=True)

    def residuals(unknowns):
        values = TRUTH | {"S0": 1e6, "sigma": 0, "delta": 0} | unknowns
        values["gamma2"] = values.pop("beta")
        return suqc.model.solve_arrays(values, cases.start, cases.end)["C"] - [cases.cumulative]

    box = {"gamma1": (0.05, 1), "beta": (0.05, 1), "U0": (0, 1e5), "Q0": (0, 1e5)}
    assert fit.norm == pytest.approx(least_squares(residuals, box, seed=0, starts=3).norm, rel=1e-5)
    held = least_squares(residuals, box | {"gamma1": (0.25, 0.25)}, seed=0, starts=3)
    assert fit.profile("quarantine_rate", [0.25])["norm"].item() == pytest.approx(held.norm, 1e-5)


def test_the_daily_fit_maximises_scipys_negative_binomial():
    counts = noisy(daily(), np.random.default_rng(2))
    fit = suqc.fit(Cases.from_daily(counts), **KNOWN, loss="daily", all_susceptible=True)
    size, best = fit._curve.best["noise_size"].item(), fit.values[UNKNOWNS]

    def cost(factors):
        mean = daily({**fit.values, **(best * factors)})
        return -stats.nbinom.logpmf(counts, size, size / (size + mean))[1:].sum()

    box = [(0.9, min(1.1, 1 / rate)) for rate in best[:2]] + [(0.9, 1.1)] * 2
    better = optimize.minimize(cost, np.ones(4), bounds=box, options={"maxfun": 40})
    assert cost(np.ones(4)) < better.fun + 1e-4


@pytest.mark.parametrize("loss", ["cumulative", "daily"])
@pytest.mark.parametrize("shape", ["whole", "missing days", "missing totals", "weekly"])
def test_exact_counts_give_back_the_truth(shape, loss):
    counts = daily(end="2021-02-19")
    gaps = counts.index[[3, 4, 10, 48, 49]]
    cases = {
        "whole": Cases.from_daily(counts),
        "missing days": Cases.from_daily(counts.mask(counts.index.isin(gaps))),
        "missing totals": Cases.from_cumulative(counts.cumsum().drop(gaps)),
        "weekly": Cases.from_daily(counts.rolling(7, min_periods=1).sum()[::7], days=7),
    }[shape]
    fit = suqc.fit(cases, **KNOWN, loss=loss)
    np.testing.assert_allclose(fit.values[UNKNOWNS], [TRUTH[k] for k in UNKNOWNS], rtol=1e-3)


def test_intervals_and_forecasts_cover_the_truth():
    # With true coverage of 95%, four misses in twelve have a probability of 0.002.
    rng, mean, rates, days = np.random.default_rng(3), daily(), [], []
    for seed in range(12):
        counts = noisy(mean, rng)
        fit = suqc.fit(Cases.from_daily(counts[:-3]), **KNOWN, replicates=60, seed=seed)
        _, lower, upper = fit.estimates().loc["quarantine_rate"]
        rates.append((lower <= 0.2 <= upper, upper - lower))
        low, high = np.quantile(fit.history(counts.index[-1])["reported"][:, -1], [0.025, 0.975])
        days.append((low <= counts.iloc[-1] <= high, high / low))
    (held, width), (met, ratio) = np.transpose(rates), np.transpose(days)
    assert held.sum() >= 9 and np.median(width) < 0.3
    assert met.sum() >= 9 and np.median(ratio) < 5


def test_a_twin_is_reported_and_the_interval_spans_both():
    truth = TRUTH | {"gamma1": 0.4, "N": 1e9, "S0": 1e9, "U0": 3e4, "Q0": 1.5e4}
    counts = daily(truth).map(np.random.default_rng(0).poisson)
    fit = suqc.fit(Cases.from_daily(counts), population=1e9, alpha=0.3, replicates=60)
    _, lower, upper = fit.estimates().loc["quarantine_rate"]
    assert 0.37 < lower < 0.42 and 0.51 < upper < 0.62  # the twin's rate is 0.3 + 0.25
    assert any("nearly the same confirmed cases" in line for line in fit.problems())


def test_history_is_consistent_and_seeded():
    fit = suqc.fit_wuhan("II", replicates=100)
    history = fit.history("2020-02-20")
    assert dict(history.sizes) == {"draw": 100, "date": 23}
    assert {x.dims for x in history.values()} == {("draw", "date")}
    assert history.to_dataarray().notnull().all() and (history["reported"] % 1 == 0).all()
    assert (history["infected"] >= history["documented"]).all()
    np.testing.assert_allclose(history["documented"], 1905 + history["expected"].cumsum("date"))
    assert (history["reported"].std("draw") > history["expected"].std("draw")).mean() > 0.8
    draws = fit.draws()
    np.testing.assert_allclose(history["r_e"][:, 0], 0.2967 / draws["gamma1"], rtol=0.002)
    assert history.equals(suqc.fit_wuhan("II", replicates=100).history("2020-02-20"))
    assert not history.equals(fit.history("2020-02-20", seed=1))


@pytest.mark.parametrize(
    ("end", "start"),
    [("02-02", "01-20"), ("02-03", "01-28"), ("02-18", "01-28"), ("02-19", "02-13")],
)
def test_an_end_date_picks_the_latest_stage_a_week_old(end, start):
    cases = suqc.fit_wuhan(end=f"2020-{end}").cases
    assert (cases.start, cases.end) == (pd.Timestamp(f"2020-{start}"), pd.Timestamp(f"2020-{end}"))
    assert cases.new.max() < 13_000  # the backlog is never fitted


def test_a_borrowed_alpha_is_never_silent():
    cases = Cases.from_daily(daily())
    borrowed, given = (suqc.fit(cases, population=1e6, alpha=a, replicates=20) for a in (None, 0.3))
    assert "Wuhan" in " ".join(borrowed.notes) and "Wuhan" in borrowed.problems()[0]
    assert "Wuhan" not in " ".join([*given.notes, *given.problems()])


@pytest.mark.parametrize(
    "counts",
    [[0] * 9 + [1, 0, 2], [3, 8, 26, 76, 150, 180, 140, 90, 40, 20, 5, 1], [9, 0, 1, 0, 0, 0, 0]],
)
def test_awkward_counts_infect_no_more_people_than_there_are(counts):
    cases = Cases.from_daily(pd.Series(counts, pd.date_range("2021-01-01", periods=len(counts))))
    table = suqc.fit(cases, population=763, alpha=1.5, replicates=30).estimates()
    assert np.isfinite(table).all(axis=None) and table.loc["final_size", "upper"] <= 763.001


def test_a_vast_hidden_epidemic_is_reported():
    vast = TRUTH | {"gamma1": 0.06, "beta": 0.06, "S0": 899_000, "U0": 1e5, "Q0": 0}
    for values, flagged in ((vast, True), (TRUTH, False)):
        fit = suqc.fit(Cases.from_daily(daily(values, "2021-01-08")), **KNOWN, replicates=20)
        assert any("nearly all unseen" in line for line in fit.problems()) == flagged


def test_a_poor_fit_and_a_correction_are_reported():
    counts = daily(end="2021-03-31") * (1.2 + np.sin(np.arange(90) / 4))
    counts.iloc[5] = -20
    cases = Cases.from_daily(counts)
    problems = " ".join(suqc.fit(cases, population=2e6, alpha=0.3, replicates=20).problems())
    assert "in long runs" in problems and "negative" in problems
    with pytest.raises(ValueError, match="2021-01-06"):
        suqc.fit(cases, population=2e6, loss="daily")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0}, "alpha"),
        ({"alpha": np.nan}, "alpha"),
        ({"bounds": (0, 1)}, "bounds"),
        ({"loss": "median"}, "loss"),
        ({"replicates": 1}, "replicates"),
        ({"population": 100}, "more cases"),
        ({"stage": "IV"}, "stages"),
        ({"stage": "I", "start": "2020-01-21"}, "not both"),
        ({"end": "2020-01-22"}, "no stage"),
        ({"start": "2020-02-01", "end": "2020-02-04"}, "Too few"),
        ({"start": "2020-01-10", "end": "2020-01-15"}, "no outbreak"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        suqc.fit_wuhan(**options)


def run(tmp_path, *arguments):
    assert main(["fit", "suqc", *arguments, "--replicates", "20", "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "estimates.csv", index_col="quantity")
    return tuple(table.loc[["quarantine_rate", "confirmation_rate"], "estimate"])


def test_the_command_fits_stage_three_or_a_window(tmp_path, capsys):
    assert run(tmp_path / "a") == pytest.approx((0.6185, 0.3220), abs=1e-4)
    assert "stage III" in capsys.readouterr().out
    window = ["--start", "2020-01-20", "--end", "2020-01-29"]
    assert run(tmp_path / "b", *window) == pytest.approx((0.0630, 0.05), abs=1e-4)


def test_the_command_fits_a_file(tmp_path, capsys):
    file = tmp_path / "counts.csv"
    daily().round().astype(int).rename("new_cases").to_csv(file)
    options = [str(file), "--population", "1e6", "--alpha", "0.3", "--loss", "daily"]
    assert run(tmp_path / "a", *options) == pytest.approx((0.2, 0.25), abs=0.005)
    assert main(["fit", "suqc", *options, "--stage", "I", "--out", str(tmp_path / "b")]) == 1
    assert "--stage is for Wuhan" in capsys.readouterr().err


def test_a_window_of_ones_own_keeps_the_backlog_and_says_so():
    fit = suqc.fit_wuhan(start="2020-02-05", end="2020-02-16")
    assert fit.cases.new.equals(wuhan().new["2020-02-05":"2020-02-16"])
    assert "backlog" in fit.notes[0]


def test_a_decline_that_the_bootstrap_cannot_confirm_is_flagged():
    assert any("refits grow" in problem for problem in suqc.fit_wuhan("III").problems())
    rise_and_fall = daily(TRUTH | {"gamma1": 0.45, "Q0": 0}, "2021-02-10").round()
    clear = suqc.fit(Cases.from_daily(rise_and_fall), **KNOWN)
    assert not any("refits grow" in problem for problem in clear.problems())


def test_a_fit_does_not_wait_for_libraries_that_it_does_not_use():
    script = (
        "import sys; from epikit.papers import suqc; suqc.fit_wuhan(replicates=20).estimates(); "
        "print(*{'scipy.stats', 'scipy.optimize', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
