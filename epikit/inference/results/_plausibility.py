"""Checks that any fit can fail while its sampler converges and its figure looks right."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from epikit.data import Cases
from epikit.inference.results._problem import Problem

_REMEDY = (
    "let transmission fall (give the date of an intervention or a lockdown), or fit only the "
    "dates before the peak"
)


class Plausibility(NamedTuple):
    """What a fit implies.

    Attributes:
        share: A sentence that gives the share of the population infected.
        problems: Reasons to distrust the fit, each with advice.
    """

    share: str
    problems: list[Problem]


def plausibility(
    cases: Cases,
    history: xr.Dataset,
    population: float,
    *,
    remedy: str = _REMEDY,
    deaths: Cases | None = None,
    people: str = "the population",
) -> Plausibility:
    """Say how many a fit infects, and warn if it runs out of people or misses the total.

    Args:
        cases: The counts that were fitted.
        history: What `Fit.history` gives. Dates after the last count are ignored.
        population: The number of people.
        remedy: How this model can end a wave in another way. It completes "Otherwise, ...". The
            default advises letting transmission fall, or fitting only the dates before the peak.
        deaths: Any that were fitted, if `history` has `expected_deaths` and `reported_deaths`.
        people: What the sentences call that `population`.
    """
    history = history.sel(date=slice(None, cases.end)).transpose("draw", "date", ...)
    infected = history["infected"].values / population
    middle, lower, upper = np.nanquantile(infected[:, -1], [0.5, 0.025, 0.975])
    reported = cases.cumulative.dropna().iloc[-1]
    share = (
        f"Share infected by {cases.end:%Y-%m-%d}: {_percent(middle)} of {people} (95% of draws: "
        f"{_percent(lower)} to {_percent(upper)}). That is {_about(middle * population)} people, "
        f"of whom {reported:,.0f} were reported."
    )
    share_in = history.get("share_in", 1)  # of each date's count, if some are incomplete
    predicted = history["expected"] * share_in, history["reported"] * share_in
    problems = _missed_total(cases, *predicted, "cases")
    if deaths is not None:
        predicted = history["expected_deaths"], history["reported_deaths"]
        problems += _missed_total(deaths, *predicted, "deaths")

    if "immune" in history:  # immunity wanes, so the people never run out
        immune = float(history["immune"][:, -1].median()) / population
        return Plausibility(f"{share} On that date {_percent(immune)} are immune.", problems)

    r_e = history["r_e"].values
    unchecked = r_e / (1 - infected).clip(min=1e-9)  # what R_e would be with nobody immune
    runs_out = _runs_out(infected, r_e, unchecked)
    if runs_out.mean() <= 0.25:
        return Plausibility(share, problems)

    fall = _fall_in_transmission(unchecked[runs_out])
    mostly_seen = reported >= middle * population / 2
    if mostly_seen or (not problems and _reports_half_at_peak(history)):
        share += f" The wave ends by running out of people, and the counts bear that out.{fall}"
        return Plausibility(share, problems)

    typical = np.median(infected[runs_out, -1])
    who = "the fit infects" if runs_out.mean() > 0.9 else f"{runs_out.mean():.0%} of draws infect"
    problem = Problem(
        "runs_out",
        "The wave ends only by running out of people: {who} {share} of {people}, or {number} "
        "people, to explain {reported:,.0f} cases.{fall} Believe that only with other evidence, "
        "such as a survey of antibodies. Otherwise, {remedy}.",
        who=who,
        share=_percent(typical),
        people=people,
        number=_about(typical * population),
        reported=reported,
        fall=fall,
        remedy=remedy,
    )
    return Plausibility(share, [*problems, problem])


def _runs_out(infected: np.ndarray, r_e: np.ndarray, unchecked: np.ndarray) -> np.ndarray:
    """For each draw, whether its epidemic is held back by a lack of susceptible people.

    A draw runs out if, on the last day, immunity has taken over half of R_e's excess above 1; or if
    on any day it has brought R_e below 1 from above 1.5, whatever a later intervention does.
    """
    slowed = (infected > 0.05) & (unchecked > 1) & (r_e - 1 < (unchecked - 1) / 2)
    stopped = (r_e < 1) & (unchecked > 1.5)
    return slowed[:, -1] | stopped.any(axis=1) | (infected[:, -1] > 0.99)


def _fall_in_transmission(unchecked: np.ndarray) -> str:
    """A sentence, if transmission alone takes R_e over half of the way to 1 but not below it."""
    by_day = np.median(unchecked, axis=0)
    highest = np.nanmax(by_day)
    last = by_day[-1]
    if not 1 < last < (1 + highest) / 2:
        return ""
    return (
        " Transmission falls too, but not far enough: with nobody immune, R_e would go from "
        f"{highest:.2f} to {last:.2f}."
    )


def _reports_half_at_peak(history: xr.Dataset) -> bool:
    """Whether the busiest week of reports holds half as many as the busiest week of infections.

    Mid-wave, the totals understate the share that is reported, for the latest infections have not
    been reported yet. A delay moves the peak and flattens it, so this errs on the low side.
    """
    daily = history[["expected", "infected"]].median("draw").to_pandas()
    reports = daily["expected"].rolling(7).sum().max()
    infections = daily["infected"].diff(7).max()
    return bool(reports >= infections / 2)


def _missed_total(
    cases: Cases, means: xr.DataArray, drawn: xr.DataArray, what: str
) -> list[Problem]:
    """Compare the counts with the fit over the days that both cover."""
    used, covered = _in_common(cases, means)
    total = cases.new[used].sum()
    expected = means.values[:, covered]
    predicted = np.median(expected.sum(axis=1))
    chance = 3 * abs(total) ** 0.5  # three SDs of a Poisson total
    if not total / 1.25 - chance <= predicted <= total * 1.25 + chance:
        wording = (
            "The predicted total is far from the reported one: {predicted:,.0f} {series} against "
            "{total:,.0f}. Look at the figure before using any estimate. Check how the file was "
            "read, and fit a shorter period with one wave in it."
        )
        return [Problem("total", wording, predicted=predicted, total=total, series=what)]

    # Under very large noise the mean can be right while the median, which the figure draws, is
    # near zero. Even a Poisson count's median can be ln 2 below its mean, so allow for that.
    medians = np.median(drawn.values[:, covered], axis=0).sum()
    allowance = expected.mean(axis=0).clip(max=np.log(2)).sum()
    if medians + allowance < total / 2 - chance:
        wording = (
            "The predicted total is far from the reported one: the daily medians add up to "
            "{predicted:,.0f} of the {total:,.0f} {series}, because the fit takes most of the "
            "counts for noise. If they come in batches, read the days between as unreported "
            "(`--zeros unreported` / `zeros=`). If not, fit a shorter period with one wave in it."
        )
        return [Problem("total", wording, predicted=medians, total=total, series=what)]
    return []


def _in_common(cases: Cases, means: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Which counts lie within the fit's dates, and which of those dates they cover."""
    known = means.notnull().all("draw").values
    day = (means.indexes["date"] - cases.start).days.to_numpy()
    spans = cases.days.to_numpy()
    last = np.arange(len(spans))
    first = last - spans + 1
    used = (spans > 0) & (first >= day[known][0])
    within = (first[used, None] <= day) & (day <= last[used, None])  # [count, date]
    return used, known & within.any(axis=0)


def _about(people: float) -> str:
    rounded = float(f"{people:.2g}")
    return f"about {rounded:,.0f}"


def _percent(share: float) -> str:
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"
