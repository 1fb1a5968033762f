"""A fitted SEIQR model, and the quantities that follow from its posterior."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epikit.data import Cases
from epikit.dates import DAY, Date, as_date
from epikit.inference import (
    Fit,
    ParticleLikelihood,
    Posterior,
    Prior,
    Problem,
    plausibility,
    summarise,
)
from epikit.inference.results import labelled
from epikit.inference.sample import keeping
from epikit.model import Model
from epikit.papers.seiqr._assumptions import Assumptions
from epikit.papers.seiqr._model import transmission_names
from epikit.papers.seiqr._notes import describe

_REMEDY = (
    "give the date of a measure (`--intervention` / `interventions=`), limit the share infected "
    "(`--most-infected` / `most_infected=`), or fit only the dates before the peak"
)


@dataclass(frozen=True, eq=False, repr=False)
class SeiqrFit(Fit):
    """A fitted SEIQR model. `SeiqrFit.of` wraps the posterior of any sampler.

    Attributes:
        assumptions: What was taken as given.
        likelihood: The model tied to the counts.
        prior: The prior of the free parameters.
        posterior: Their draws, with the shares of onsets `documented_1` and so on, and with R_e
            for a wholly susceptible population: `r_before` and `r_after` the interventions, and
            `r_before_no_quarantine` and `r_after_no_quarantine`.
    """

    assumptions: Assumptions
    likelihood: ParticleLikelihood
    prior: Prior
    posterior: Posterior

    _estimate = "mean"  # as the papers report

    def __post_init__(self) -> None:  # a posterior read from a file has no likelihood of its own
        object.__setattr__(self, "posterior", replace(self.posterior, likelihood=self.likelihood))

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        likelihood: ParticleLikelihood,
        prior: Prior,
        assumptions: Assumptions,
    ) -> SeiqrFit:
        """Add the derived quantities to draws for the likelihood and prior of `prepare`."""
        values = {**likelihood.fixed, **{name: posterior[name] for name in prior.names}}
        with keeping(posterior):
            derived = _derived(likelihood.model, values)
            by_draw = posterior.log_likelihood
            varying = {name: by_draw.copy(data=x) for name, x in derived.items() if np.ndim(x)}
            return cls(assumptions, likelihood, prior, posterior.assign(**varying))

    @property
    def population(self) -> float:
        """The number of people."""
        return self.assumptions.population

    @property
    def cases(self) -> Cases:
        """The counts that were fitted."""
        return self.likelihood.cases

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, a sentence each."""
        return describe(self.assumptions, self.likelihood, self.prior)

    @property
    def point(self) -> pd.Series:
        """The posterior mean of each column of `draws()`."""
        return self.draws().mean()

    def draws(self, count: int | None = None) -> pd.DataFrame:
        """The posterior's draws, one to a row: all, or `count` of them evenly spaced."""
        return self.posterior.draws(count)

    def problems(self) -> list[Problem]:
        """Reasons to distrust the fit, each with advice."""
        size = plausibility(self.cases, self._history, self.population, remedy=_REMEDY)
        return self.posterior.problems() + size.problems + self.misfits()

    def estimates(self, *, level: float = 0.95) -> pd.DataFrame:
        """Posterior means (`estimate`) with their intervals, `sd`, `r_hat` and `ess`."""
        summary = self.posterior.summary()
        table = summarise(self.draws(), level).assign(estimate=summary["mean"])
        table = table.join(summary.filter(["sd", "r_hat", "ess"]))
        rates = _diagnostic_rates(table.index)
        return labelled(table.loc[[*table.index.drop(rates), *rates]], self._estimate)

    def values(self, draws: int = 500) -> dict[str, Any]:
        """Evenly spaced posterior draws, as values for the model's methods."""
        given = {**self.likelihood.fixed, **dict(self.posterior.draws(draws).items())}
        return {name: given[name] for name in self.likelihood.model.parameters}

    def history(self, until: Date | None = None, *, seed: int = 0, draws: int = 500) -> xr.Dataset:
        """A smoothed epidemic for each of `values(draws)`, to the last count or on to `until`.

        Beside what every `Fit` gives, it holds the compartments and the four daily flows.
        """
        paths = self.paths(until, seed=seed, draws=draws)
        first = self.cases.new.first_valid_index()
        before_the_counts = as_date(first) - self.cases.days[first] * DAY
        counted = paths["date"] > before_the_counts
        earlier = self.cases.cumulative[first] - self.cases.new[first]
        return paths.assign(
            infected=self.population - paths["S"],
            documented=earlier + paths["expected"].where(counted, 0).cumsum("date"),
        )

    def share_infected(self) -> xr.DataArray:
        """For each posterior draw, the share that its average epidemic infects by the last count.

        This is the share that `most_infected` limits. It runs one epidemic for every draw, so it
        suits the few thousand of `temper`.
        """
        by_draw = self.posterior.log_likelihood
        last_onsets = self.cases.end - self.assumptions.report_delay * DAY
        paths = self.likelihood.model.simulate(
            self.values(by_draw.size), self.likelihood.start, last_onsets, seed=0, draws="mean"
        )
        susceptible = paths["S"].values[:, -1].reshape(by_draw.shape)
        return by_draw.copy(data=1 - susceptible / self.population)

    def rmse(self) -> float:
        """The root mean square gap between the daily counts and their posterior mean."""
        daily = self.cases.new / self.cases.days
        gaps = self._history["expected"].mean("draw").to_series() - daily
        return float((gaps**2).mean() ** 0.5)

    @cached_property
    def _history(self) -> xr.Dataset:
        return self.history()

    def _repr_html_(self) -> str:
        return self.estimates().to_html(float_format="{:.4g}".format, border=0)


def _derived(model: Model, values: dict[str, Any]) -> dict[str, Any]:
    """The shares documented, beta and each alpha, and the reproduction numbers."""
    derived = {}
    for name in _diagnostic_rates(values):
        derived[name.replace("diagnosed", "documented")] = values["care_seeking"] * values[name]

    transmission = {name: model.evaluate_at(name, values) for name in transmission_names(model)}
    derived |= transmission
    beta, *effects = transmission.values()
    betas = {"before": beta}
    if effects:
        betas["after"] = beta * np.exp(sum(effects))

    r_e = model.reproduction_formula()
    nobody_immune = values | {"S": values["N"]}
    for when, rate in betas.items():
        derived[f"r_{when}"] = model.evaluate_at(r_e, nobody_immune | {"beta": rate})
    for when, rate in betas.items():
        unchecked = nobody_immune | {"beta": rate, "q": 0}
        derived[f"r_{when}_no_quarantine"] = model.evaluate_at(r_e, unchecked)
    return derived


def _diagnostic_rates(names: Any) -> list[str]:
    return sorted(name for name in names if name.startswith("diagnosed"))
