"""The paper's own outbreak: Wuhan from 10 January 2020."""

from collections.abc import Mapping
from dataclasses import replace

import xarray as xr

from epikit.data import wuhan
from epikit.dates import Date, as_date
from epikit.inference import Bounds
from epikit.inference.sample import once_a_build
from epikit.model import Values
from epikit.papers.routes._calibration import Outbreak, calibrated
from epikit.papers.routes._model import ALWAYS_RECOVER, LIMITS, NEVER, PRINTED, reports, solve
from epikit.papers.routes._result import RoutesFit

START = as_date("2020-01-10")
END = as_date("2020-03-07")
WIDER = 33, 39  # clinical diagnoses counted from 12 to 18 February, in days after the start


@once_a_build
def fit_wuhan(
    *,
    end: Date | None = None,
    population: float | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    deaths_weight: float | None = None,
    rounds: int = 10,
    seed: int = 0,
) -> RoutesFit:
    """Calibrate the paper's twelve parameters to Wuhan's daily cases and deaths.

    Args:
        end: The last day to use; 7 March by default. Neither a later count nor a later change of
            the case definition is known to the fit.
        population: The number of people; the paper's by default.
        fixed: Values to use in place of the paper's. A parameter named here is not calibrated.
        bounds: As in `fit`, where the least-squares search covers `LIMITS`.
        deaths_weight: As in `fit`.
        rounds: How many times the bounds shrink.
        seed: Fixes the samples.
    """
    end = END if end is None else end
    series = {name: wuhan(name).between(end=end) for name in ("cases", "deaths")}
    today = (series["cases"].end - START).days
    first, last = WIDER
    means = reports(first if today >= first else NEVER, last if today > last else NEVER)
    people = PRINTED["N"] if population is None else population
    fixed = fixed or {}
    outbreak = Outbreak(
        series, START, means, {**PRINTED, **ALWAYS_RECOVER, "N": people}, dict(LIMITS)
    )
    result = calibrated(
        outbreak, fixed=fixed, bounds=bounds, deaths_weight=deaths_weight, rounds=rounds, seed=seed
    )
    changes = "".join(f", {name} = {value}" for name, value in fixed.items())
    notes = [
        "The equations are rebuilt from the paper's text. What is not calibrated is as in its "
        f"Table S1, with {people:,.0f} people{changes}, and the quarantine is never lifted.",
        "The clinically diagnosed can recover on any day, as the paper's text has it.",
    ]
    if today <= last:
        notes.append("The case definition stays as it was on the last day fitted.")
    return replace(result, notes=(*notes, *result.notes))


def wuhan_counts(values: Values, end: Date = END) -> xr.Dataset:
    """The daily `cases` and `deaths` that Wuhan would report, from 11 January to `end`.

    Args:
        values: One or many parameter sets. What they leave out is as in `PRINTED`.
        end: The last day, by default 7 March 2020.
    """
    paths = solve({**PRINTED, **dict(values.items())}, START, end, reports(*WIDER))
    return paths[["cases", "deaths"]].isel(date=slice(1, None))
