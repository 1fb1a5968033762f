"""Marks that go on axes: counts as points, a fit as a line with a band, dates and thresholds."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any, Literal

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from epikit.dates import Date, as_date
from epikit.plots._style import COLOURS, PALETTE
from epikit.plots._text import number

Colours = str | Sequence[str]


def date_axis(ax: Axes) -> None:
    """Label the x axis with dates that fit, and the y axis with plain numbers."""
    narrow = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi < 3.5
    locator = _Dates(minticks=2 if narrow else 4, maxticks=6 if narrow else 10)
    locator.intervald[mdates.DAILY] = [1, 2, 4, 7, 14]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _date_label(ax, x)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: number(y)))


def log_axis(ax: Axes, axis: Literal["x", "y"] = "y", ticks: Sequence[float] = ()) -> None:
    """Make an axis logarithmic, labelled with plain numbers, at `ticks` if they are given."""
    ax.set(**{f"{axis}scale": "log"})
    scale = ax.xaxis if axis == "x" else ax.yaxis
    if len(ticks):
        scale.set_ticks(ticks)
    scale.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    scale.minorticks_off()


def points(ax: Axes, counts: pd.Series, label: str | None = "reported", **style: Any) -> None:
    """Draw dated counts as points."""
    style = {"color": COLOURS["data"], "marker": "o", "markersize": 3, "zorder": 3, **style}
    ax.plot(counts.index, counts.to_numpy(), linestyle="none", label=label, **style)
    date_axis(ax)


def lines(
    ax: Axes, curves: Mapping[str, Any] | pd.DataFrame, colours: Colours = PALETTE, **style: Any
) -> None:
    """Draw each labelled curve: a series, a one-dimensional DataArray or an array."""
    for (label, curve), colour in zip(curves.items(), each(colours), strict=False):
        series = curve.to_series() if isinstance(curve, xr.DataArray) else pd.Series(curve)
        ax.plot(series.index, series.to_numpy(), color=colour, label=label, **style)
        if isinstance(series.index, pd.DatetimeIndex):
            date_axis(ax)


def band(
    ax: Axes,
    draws: xr.DataArray | pd.DataFrame,
    colour: str,
    label: str | None = None,
    **style: Any,
) -> None:
    """Draw the median and central 95% of values by `draw` and `date`.

    A table gives them ready-made: `lower`, `upper`, and `median` or `estimate`.
    """
    if isinstance(draws, pd.DataFrame):
        x = draws.index.to_numpy()
        middle = "median" if "median" in draws else "estimate"
        lower, median, upper = draws[["lower", middle, "upper"]].to_numpy(float).T
    else:
        draws = draws.dropna("date", how="all")
        x = draws["date"].values
        lower, median, upper = draws.quantile([0.025, 0.5, 0.975], "draw").values
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, median, color=colour, label=label, **style)
    if np.issubdtype(x.dtype, np.datetime64):
        date_axis(ax)


def events(ax: Axes, dates: Mapping[str, Date]) -> None:
    """Mark named dates with a dotted line."""
    for name, date in dates.items():
        x = mdates.date2num(as_date(date))
        ax.axvline(x, color="0.55", linestyle=":", linewidth=0.9, zorder=0)
        place: Any = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        look: Any = {"rotation": 90, "ha": "right", "va": "top", "size": 8, "color": "0.35"}
        ax.annotate(name, (x, 1), (-1, 0), **place, **look)


def periods(
    ax: Axes, spans: Mapping[str, tuple[Date, Date]], colours: Colours = COLOURS["other"]
) -> None:
    """Shade named periods, each from its first date to its last."""
    for (name, dates), colour in zip(spans.items(), each(colours), strict=False):
        first, last = (mdates.date2num(as_date(date)) for date in dates)
        ax.axvspan(first - 0.5, last + 0.5, color=colour, alpha=0.15, linewidth=0, zorder=0)
        place: Any = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "top"}
        ax.text((first + last) / 2, 0.98, name, size=8, color="0.25", **place)


def rule(ax: Axes, *, x: float | None = None, y: float | None = None, **style: Any) -> None:
    """Draw a thin line across the axes at a threshold or a known value."""
    style = {"color": "0.3", "linewidth": 0.8, **style}
    if x is not None:
        ax.axvline(x, **style)
    if y is not None:
        ax.axhline(y, **style)


def forest(ax: Axes, table: pd.DataFrame, colours: Colours = PALETTE[0]) -> None:
    """Draw a point and a bar for each row of `estimate`, `lower` and `upper`, from the top."""
    rows = range(len(table))
    ax.hlines(rows, table["lower"], table["upper"], colors=colours, linewidth=2)
    ax.scatter(table["estimate"], rows, color=colours, s=24, zorder=3)
    ax.set_yticks(rows, table.index)
    ax.set_ylim(len(table) - 0.5, -0.5)


def bars(ax: Axes, table: pd.DataFrame, colours: Colours = PALETTE) -> None:
    """Draw a group of horizontal bars for each row, from the top, with a bar for each column."""
    rows, height = np.arange(len(table)), 0.76 / table.shape[1]
    for i, (label, colour) in enumerate(zip(table, each(colours), strict=False)):
        ax.barh(rows - 0.38 + (i + 0.5) * height, table[label], height, color=colour, label=label)
    ax.set_yticks(rows, table.index)
    ax.set_ylim(len(table) - 0.5, -0.5)


def heat(ax: Axes, table: pd.DataFrame, write: str = ".0%", top: float = 1) -> None:
    """Draw a table as cells shaded from zero to `top`, each with its value."""
    ax.imshow(table, cmap="Oranges", vmin=0, vmax=1.25 * top, aspect="auto")
    for (i, j), value in np.ndenumerate(table.to_numpy()):
        ink = "white" if value > 0.85 * top else "black"
        ax.text(j, i, format(value, write), ha="center", va="center", size=8, color=ink)
    ax.set_xticks(range(table.shape[1]), table.columns, size=8)
    ax.set_yticks(range(len(table)), table.index)


def each(colours: Colours) -> Iterator[str]:
    return cycle([colours] if isinstance(colours, str) else colours)


class _Dates(mdates.AutoDateLocator):
    """Ticks start again each month, so drop one that would crowd the next month's first."""

    def __call__(self) -> Any:
        ticks = np.asarray(super().__call__())
        gaps = np.diff(ticks)
        return ticks[np.append(gaps > 0.7 * np.median(gaps), True)] if len(gaps) else ticks


def _date_label(ax: Axes, x: float) -> str:
    day, (first, last) = mdates.num2date(x), ax.get_xlim()
    return f"{day:%b %Y}" if last - first > 240 else f"{day.day} {day:%b}"
