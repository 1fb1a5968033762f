"""A fitted SUQC model: its estimates, their uncertainty, and its forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from epikit.data import Cases
from epikit.dates import Date
from epikit.inference import CurveFit, Fit, OdeLikelihood, Problem, plausibility, summarise
from epikit.inference.results import Optimum, labelled
from epikit.papers.suqc import _recipe as recipe
from epikit.papers.suqc._doubts import doubts
from epikit.papers.suqc._model import curves, quantities

_RATES = {"quarantine_rate": "gamma1", "confirmation_rate": "beta"}
_REMEDY = "raise the rates' lower bound (`--bounds` / `bounds=`), or fit a shorter window"


@dataclass(frozen=True, eq=False, repr=False)
class SuqcFit(Optimum, Fit):
    """SUQC fitted to one window of counts. The bootstrap runs when it is first needed.

    Attributes:
        cases: The counts that were fitted. The first total is C0.
        population: The number of people.
        notes: What was assumed, a sentence each.
    """

    cases: Cases
    population: float
    notes: tuple[str, ...]
    _curve: CurveFit
    _cautions: tuple[Problem, ...]

    @property
    def likelihood(self) -> OdeLikelihood:
        """The model tied to the counts. It has `rate` and `push` in place of Q0 and U0."""
        return self._curve.likelihood

    @property
    def norm(self) -> float:
        """The root of the sum of squares, or of the deviance for a fit to daily counts."""
        return self._curve.norm

    @property
    def point(self) -> pd.Series:
        """The best `gamma1`, `beta`, `U0` and `Q0`, with `alpha`, `N`, `S0` and `C0`."""
        return self._point.copy()

    values = point  # its released name

    @property
    def on_bound(self) -> tuple[str, ...]:
        """The unknowns that ended on a bound, where the counts alone did not set them."""
        point = self.point
        bounds = self._curve.bounds
        everyone = np.isclose(point["U0"] + point["Q0"] + point["C0"], point["N"])
        rates = [name for name in _RATES.values() if np.isclose(point[name], bounds[name]).any()]
        people = [name for name in ("U0", "Q0") if point[name] < 1e-6 or everyone]
        return (*rates, *people)

    def curves(self, until: Date | None = None) -> pd.DataFrame:
        """The best fit's `S`, `U`, `Q`, `C`, `I` and daily `confirmed` cases, by date."""
        return curves(self.point, self.cases.start, self.cases.end if until is None else until)

    def r_squared(self, *, daily: bool = False) -> float:
        """The share of variance explained in the window's running totals, or in its new counts."""
        return self._curve.r_squared(daily=daily)

    def estimates(self, *, level: float = 0.95) -> pd.DataFrame:
        """The optimum as `estimate`, with the bootstrap's interval from `lower` to `upper`.

        The intervals take the model, alpha and the bounds as given. One that would miss the
        estimate is stretched to it.
        """
        best = pd.Series(quantities(self.point))
        band = summarise(pd.DataFrame(quantities(self.draws())), level)
        table = band.assign(
            estimate=best, lower=band["lower"].clip(upper=best), upper=band["upper"].clip(best)
        )
        return labelled(table, self._estimate)

    def draws(self, count: int | None = None) -> pd.DataFrame:
        """The bootstrap's refits, one to a row, each with the `dispersion` of its counts.

        A replicate draws negative binomial daily counts around the fit and is fitted as the data
        were. So few counts leave the noise level uncertain, so each draws its own.
        """
        refits = self._curve.draws(count)
        return self._states(refits).assign(dispersion=1 / refits["noise_size"])

    def history(self, until: Date | None = None, *, seed: int = 0) -> xr.Dataset:
        """The bootstrap's epidemics by `draw` and `date`, from the day after the first total.

        It holds `infected` (U + Q + C), `documented` (C), `expected` (the day's rise in C),
        `reported` (that count with its noise), `r_e`, `unquarantined` and `quarantined`.
        """
        paths = self.paths(until, seed=seed, draws=len(self._curve.draws()))
        paths["infected"] = paths["U"] + paths["Q"] + paths["C"]
        kept = paths[["infected", "C", "expected", "reported", "r_e", "U", "Q"]]
        kept = kept.rename(C="documented", U="unquarantined", Q="quarantined")
        return kept.isel(date=slice(1, None))

    def profile(self, rate: str, values: Sequence[float] | None = None) -> pd.DataFrame:
        """Hold one rate at each of many values, and refit the other three unknowns.

        Args:
            rate: `"quarantine_rate"` or `"confirmation_rate"`.
            values: Where to hold it. By default, 60 values between the bounds and the estimate.

        Returns:
            Each refit's quantities, its `norm`, and whether it is `inside` the 95% profile
            interval by an F test. That test assumes independent residuals: fair for a fit to
            daily counts, but not for running totals, where the interval comes out too narrow.
        """
        if rate not in _RATES:
            raise ValueError(f"A profile is of {' or '.join(_RATES)}, not {rate!r}.")
        name = _RATES[rate]
        if values is None:
            held = np.union1d(np.linspace(*self._curve.bounds[name], 60), self.point[name])
        else:
            held = np.asarray(values, dtype=float)
        if not (held.size and ((held > 0) & (held <= 1)).all()):
            raise ValueError(f"The values of {rate} must be above 0 and at most 1.")
        ends = self._curve.holding(**{name: held})
        table = pd.DataFrame(quantities(self._states(ends)))
        return table.join(ends[["norm", "inside"]]).set_index(rate)

    def problems(self) -> list[Problem]:
        """Reasons to distrust the fit, each with advice."""
        own = doubts(self._curve, self.point, self.draws(), self.on_bound)
        size = plausibility(self.cases, self.history(), self.population, remedy=_REMEDY)
        return [*self._cautions, *own, *size.problems, *self.misfits()]

    def __repr__(self) -> str:
        cases = self.cases
        lines = [f"SUQC, {cases.name}, {cases.start:%Y-%m-%d} to {cases.end:%Y-%m-%d}"]
        for name, form in (("gamma1", ".4f"), ("beta", ".4f"), ("U0", ",.0f"), ("Q0", ",.0f")):
            mark = " (on a bound)" if name in self.on_bound else ""
            lines.append(f"  {name} = {self.point[name]:{form}}{mark}")
        return "\n".join(lines)

    def _sets(self, count: int | None) -> pd.DataFrame:
        return self._curve.draws(count or 500)

    @cached_property
    def _point(self) -> pd.Series:
        return self._states(pd.DataFrame([self._curve.point])).iloc[0].rename(None)

    def _states(self, points: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(recipe.values(self.likelihood, points))


def with_rates(fit: SuqcFit, rates: Mapping[str, float]) -> SuqcFit:
    """The same fit with both rates held at these values, so that only U0 and Q0 are fitted."""
    return replace(fit, _curve=replace(fit._curve, best=fit._curve.holding(**rates)))
