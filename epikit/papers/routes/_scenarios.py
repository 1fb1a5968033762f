"""Lifting Wuhan's quarantine: which choices bring a second wave?

Every function takes parameter sets as a table, such as a fit's `draws()`. Parameters that the
table leaves out are as in `PRINTED`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from epikit.dates import Date, as_date
from epikit.papers.routes._model import PRINTED, TOLERANCE, with_backlog
from epikit.papers.routes._wuhan import START

DATES = tuple(pd.date_range("2020-03-21", periods=6, freq="7D", unit="ns"))
CONTACTS = (0.5, 0.8, 1.0, 1.5)
MASKS = (0.95, 0.8, 0.5, 0.1)
HORIZON = as_date("2020-12-31")
_AT_ONCE = 128  # parameter sets, whose paths take 11 MB


def lift(
    sets: pd.DataFrame, date: Date, contacts: float, masks: float, *, until: Date = HORIZON
) -> xr.Dataset:
    """Solve one scenario, giving the paths by `draw` and `date`.

    Args:
        sets: One parameter set to a row.
        date: The first day without quarantine. Contacts at home return to their old level.
        contacts: Public contacts from then on, as a multiple of those before the quarantine.
        masks: The share who wear a mask in public from then on.
        until: The last day, by default 31 December 2020.
    """
    values, _ = _crossed(sets, [date], [contacts], [masks])
    return with_backlog.solve(values, START, until, tolerance=TOLERANCE)


def scenarios(
    sets: pd.DataFrame,
    dates: Sequence[Date] = DATES,
    contacts: Sequence[float] = CONTACTS,
    masks: Sequence[float] = MASKS,
) -> xr.Dataset:
    """The outcome of every combination, by default the paper's 96, for each set.

    Those are six dates a week apart from 21 March 2020; contacts of 0.5, 0.8, 1 and 1.5; and mask
    use of 0.95, 0.8, 0.5 and 0.1. `lift` says what each means.

    Returns:
        By `lifted`, `contacts`, `masks` and `draw`, the `infections` by the end of 2020; whether
        there is a `second_wave`, meaning more infections after the lifting than before it; and
        the day when the last case has `resolved`, meaning that under one person is infected from
        then on (NaT if that is not in 2020).
    """
    values, rows = _crossed(sets, dates, contacts, masks)
    found = _outcomes(values, rows.values.ravel())
    return xr.Dataset({name: rows.copy(data=x.to_numpy()[rows]) for name, x in found.items()})


def safe_mask_use(
    sets: pd.DataFrame, dates: Sequence[Date] = DATES, contacts: Sequence[float] = CONTACTS
) -> xr.DataArray:
    """The least mask use that avoids a second wave, by `lifted`, `contacts` and `draw`.

    It is found by bisection, in whole percentage points, and is infinite if 100% is not enough.
    The default dates and contacts are those of `scenarios`.
    """
    values, rows = _crossed(sets, dates, contacts, [0])
    unsafe = np.full(rows.size, -1)  # the highest use that is known to bring a wave
    safe = np.full(rows.size, 101)  # the lowest that is known not to
    while (undecided := np.flatnonzero(safe - unsafe > 1)).size:
        middle = (unsafe + safe) // 2
        wave = _outcomes(values | {"p_lift": middle / 100}, undecided)["second_wave"].to_numpy()
        unsafe[undecided[wave]] = middle[undecided[wave]]
        safe[undecided[~wave]] = middle[undecided[~wave]]
    least = rows.copy(data=np.where(safe > 100, np.inf, safe / 100)[rows])
    return least.squeeze("masks", drop=True).rename("safe_mask_use")


def _crossed(
    sets: pd.DataFrame, dates: Sequence[Date], contacts: Sequence[float], masks: Sequence[float]
) -> tuple[dict[str, np.ndarray], xr.DataArray]:
    """Parameters with a row for every set under every combination, and the rows' numbers."""
    days = pd.DatetimeIndex([as_date(date) for date in dates])
    if (odd := days[(days <= "2020-01-23") | (days > HORIZON)]).size:
        raise ValueError(
            f"The quarantine must be lifted after 2020-01-23 and in 2020, not on {odd[0]:%Y-%m-%d}."
        )
    shape = len(days), len(contacts), len(masks), len(sets)
    if 0 in shape:
        raise ValueError("There must be at least one parameter set and one scenario.")

    when, contact, mask, draw = np.indices(shape).reshape(4, -1)
    values = {}
    for name, printed in PRINTED.items():
        values[name] = np.full(len(sets), sets.get(name, printed))[draw]
    values["t_lift"] = (days - START).days.to_numpy()[when] - 1  # the time at which the day begins
    values["a_lift"] = np.take(contacts, contact)
    values["p_lift"] = np.take(masks, mask)
    axes = {"lifted": days, "contacts": list(contacts), "masks": list(masks)}
    return values, xr.DataArray(np.arange(len(draw)).reshape(shape), axes, [*axes, "draw"])


def _outcomes(values: dict[str, np.ndarray], rows: np.ndarray) -> pd.DataFrame:
    """Solve these rows in batches, and keep only the outcome of each."""
    parts = []
    for first in range(0, len(rows), _AT_ONCE):
        batch = rows[first : first + _AT_ONCE]
        parts.append(_outcome({name: column[batch] for name, column in values.items()}))
    return pd.concat(parts)


def _outcome(values: dict[str, np.ndarray]) -> pd.DataFrame:
    paths = with_backlog.solve_arrays(values, START, HORIZON, tolerance=TOLERANCE)
    S = paths["S"]  # [set, day]
    infections = S[:, 0] - S[:, -1]
    before_lifting = S[:, 0] - S[range(len(S)), values["t_lift"]]

    infected = values["N"][:, None] - S - paths["R"] - paths["D"]
    quiet_days = (infected >= 1)[:, ::-1].argmax(axis=1)  # at the end of the year
    dates = pd.date_range(START, HORIZON)
    columns = {
        "infections": infections,
        "second_wave": infections > 2 * before_lifting,
        "resolved": dates[-quiet_days].where(quiet_days > 0),
    }
    return pd.DataFrame(columns)
