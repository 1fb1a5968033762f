"""From the values that a user gives to a checked table of numbers."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epikit.dates import Date, as_date, day_number, iso

type Values = Mapping[str, Any] | pd.DataFrame | pd.Series


def named(values: Values, names: Sequence[str]) -> dict[str, Any]:
    """The values by name. A table of draws may hold other quantities too, which are passed over."""
    if not hasattr(values, "items"):
        raise ValueError(f"Give the values by name, in a dictionary or a table, not {values!r}.")
    table = isinstance(values, pd.DataFrame | pd.Series)
    return {str(name): value for name, value in values.items() if not table or name in names}


def matrix(values: Values, names: Sequence[str], start: Date) -> tuple[np.ndarray, bool]:
    """Parameters as one row per set, and whether any was given as several values."""
    given = named(values, names)
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"Unknown parameter {unknown[0]!r}. The model has: {', '.join(names)}.")
    if missing := [name for name in names if name not in given]:
        raise ValueError(f"No value for the parameter {', '.join(map(repr, missing))}.")
    columns = [_numbers(name, given[name], start) for name in names]
    sizes = {column.size for column in columns if column.ndim}
    if len(sizes) > 1 or 0 in sizes:
        found = {n: c.size for n, c in zip(names, columns, strict=True) if c.ndim}
        raise ValueError(f"Parameters must have one value or equally many, not {found}.")
    p = np.empty((max(sizes, default=1), len(names)))
    for i, column in enumerate(columns):
        p[:, i] = column
    if not np.isfinite(p).all():
        row, column = np.argwhere(~np.isfinite(p))[0]
        raise ValueError(f"The parameter {names[column]!r} is {p[row, column]}.")
    return p, bool(sizes)


def is_date(value: Any) -> bool:
    """Whether this is a date, or text that spells one."""
    try:
        return isinstance(value, pd.Period) or bool(as_date(value))
    except ValueError:
        return False


def dated_table(what: str, table: pd.Series) -> pd.Series:
    """A table's own copy, by calendar day."""
    try:
        if not isinstance(table, pd.Series) or table.empty:
            raise ValueError("it must be a pandas Series with dates as its index.")
        index = pd.DatetimeIndex(np.array([iso(date) for date in table.index], "datetime64[us]"))
        table = pd.Series(table.to_numpy(float, copy=True, na_value=np.nan), index).sort_index()
        if index.has_duplicates:
            raise ValueError(f"it has two values for {index[index.duplicated()][0]:%Y-%m-%d}.")
        if (gaps := table.index[~np.isfinite(table)]).size:
            raise ValueError(f"it has no number for {gaps[0]:%Y-%m-%d}. Drop or fill that date.")
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot use {what}: {error}") from None
    return table


def _numbers(name: str, value: Any, start: Date) -> np.ndarray:
    """A parameter's values. A date becomes the time at which that day begins."""
    indexes = [value.index] if isinstance(value, pd.Series) else []
    indexes += getattr(value, "indexes", {}).values()  # those of a DataArray
    if any(len(index) and is_date(index[0]) for index in indexes):
        raise ValueError(
            f"The parameter {name!r} is a series by date, but a parameter is constant in time. "
            f"Declare it with Model(..., tables={{{name!r}: series}}), or give its `.to_numpy()` "
            "to run each value as a set of its own."
        )
    array = np.asarray(value)
    if array.ndim > 1:
        raise ValueError(f"The parameter {name!r} must be one value or a list of them.")
    if array.dtype.kind in "fiub":
        return array
    try:
        times = [_number(one, start) for one in array.ravel()]
    except TypeError, ValueError:
        raise ValueError(
            f"The parameter {name!r} must be a number or a date like 2020-01-23, not {value!r}."
        ) from None
    return np.reshape(times, array.shape)


def _number(value: Any, start: Date) -> float:
    if isinstance(value, str | datetime.date | np.datetime64):
        return day_number(value, start) - 1
    return float(value)
