"""Everything that a fit of the SEIQR model takes as given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from types import MappingProxyType
from typing import Any

from epikit._checks import check_count
from epikit.dates import Date, as_date
from epikit.inference import LogNormal, Normal, Uniform
from epikit.papers.seiqr._model import PERIODS


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """What is assumed about the place, the reporting and the disease. No default is Wuhan's.

    Attributes:
        population: The number of people.
        start: The first simulated day. By default, the one whose onsets give the first count
            above zero.
        interventions: The dates of measures. Transmission changes in a step with each.
        intervention_lag: Days until a measure takes effect.
        detection_changes: The dates of report on which the diagnostic rate changes.
        improving: Whether each diagnostic rate must exceed the one before.
        care_seeking: The share of onsets that seek care, and so can be diagnosed.
        report_delay: Days from onset to report.
        sd: The SD of Normal noise on a count. By default the noise is negative binomial, and its
            `size` is estimated.
        most_infected: The largest share of the population that may be infected, if any. Values
            whose average epidemic exceeds it by the last count get no prior mass.
        priors: A distribution, or a fixed number, in place of a parameter's default. The
            parameters are `incubation_period`, `latent_period`, `time_to_quarantine`,
            `generation_time`, `diagnosed_1` and so on, `size`, each period's `growth_rate` (then
            `_2`, `_3`), and `first_onsets`. Naming `transmission_rate` or `restriction_effect`
            puts those in place of the growth rates. Naming any of those, `E0` or `I0` puts the
            initial state in place of `first_onsets`. The four periods default to the papers'
            priors, which suit COVID-19.
    """

    population: float
    start: Date | None = None
    interventions: Sequence[Date] = ()
    intervention_lag: int = 0
    detection_changes: Sequence[Date] = ()
    improving: bool = False
    care_seeking: float = 1.0
    report_delay: int = 0
    sd: float | None = None
    most_infected: float | None = None
    priors: Mapping[str, Uniform | Normal | LogNormal | float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_days("intervention_lag", self.intervention_lag)
        _check_days("report_delay", self.report_delay)
        _check_positive("population", self.population, most=1e11)
        if self.sd is not None:
            _check_positive("sd", self.sd, most=1e11)
        _check_positive("care_seeking", self.care_seeking, most=1)
        if self.most_infected is not None:
            _check_positive("most_infected", self.most_infected, most=1)
        for name, prior in self.priors.items():
            _check_prior(name, prior)

        for name in ("interventions", "detection_changes"):
            object.__setattr__(self, name, _in_order(name, getattr(self, name)))
        object.__setattr__(self, "priors", MappingProxyType(dict(self.priors)))

    def changed(self, **changes: Any) -> Assumptions:
        """A copy with some attributes replaced. `priors` adds to those already given."""
        changes["priors"] = {**self.priors, **changes.get("priors", {})}
        return replace(self, **changes)


def _check_days(name: str, days: int) -> None:
    check_count(name, days, least=0)
    if days > 365:
        raise ValueError(f"`{name}` must be at most 365 days, not {days}.")


def _check_positive(name: str, value: float | None, most: float) -> None:
    if value is None or not 0 < value <= most:
        raise ValueError(f"`{name}` must be above 0 and at most {most:g}, not {value}.")


def _check_prior(name: str, prior: Any) -> None:
    ends: Any = (prior.lower, prior.upper) if isinstance(prior, Uniform) else (prior,)
    if name.startswith("diagnosed") and not all(map(_may_be_a_share, ends)):
        raise ValueError(f"{name} is a share: give it a number or a Uniform within 0 to 1.")
    highest = ends[-1]
    if name in PERIODS and isinstance(highest, Real) and highest <= 0:
        raise ValueError(f"{name} is a number of days, so it must be above 0, not {prior}.")


def _may_be_a_share(end: Any) -> bool:
    """Whether it is a number from 0 to 1, or the name of another parameter."""
    return isinstance(end, str) or (isinstance(end, Real) and 0 <= float(end) <= 1)


def _in_order(name: str, given: Date | Sequence[Date]) -> tuple[Date, ...]:
    dates = sorted(map(as_date, [given] if isinstance(given, Date) else given))
    if len(set(dates)) < len(dates):
        raise ValueError(f"`{name}` has the same date twice.")
    return tuple(dates)
