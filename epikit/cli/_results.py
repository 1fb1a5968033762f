"""What `epikit fit` prints and writes. Each part is tried alone, so one failure loses no other."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr

from epikit import plots
from epikit.cli._console import cause
from epikit.cli._folder import Folder
from epikit.dates import DAY
from epikit.inference import Fit, Problem, plausibility, summarise


@dataclass
class Report:
    """The estimates and the share infected, what was assumed, any warnings, and what failed."""

    paragraphs: list[str]
    notes: list[str]
    warnings: list[str]
    failures: list[str]

    def without(self, said: tuple[str, ...]) -> Report:
        return replace(self, notes=[note for note in self.notes if note not in said])

    def __str__(self) -> str:
        lists = {"Notes": self.notes, "Warnings": self.warnings, "Failed": self.failures}
        parts = list(self.paragraphs)
        for title, lines in lists.items():
            if lines:
                parts.append("\n".join([f"{title}:", *map(_bullet, lines)]))
        return "\n\n".join(parts)


def write(fit: Fit, folder: Folder, forecast: int, seed: int, population: float | None) -> Report:
    """Save all that can be had of a fit, the draws first."""
    report = Report([], [], [], [])

    def attempt[T](what: str, step: Callable[[], T]) -> T | None:
        try:
            return step()
        except Exception as error:
            report.failures.append(f"{what}: {cause(error)}")
            return None

    def save(name: str, writer: Callable) -> None:
        attempt(f"Writing {name}", lambda: folder.save(name, writer))

    if (posterior := getattr(fit, "posterior", None)) is not None:
        save("posterior.nc", posterior.save)
    cases = fit.cases
    report.paragraphs.append(f"{cases.name}, {cases.start:%Y-%m-%d} to {cases.end:%Y-%m-%d}")
    if (table := attempt("The estimates", fit.estimates)) is not None:
        save("estimates.csv", lambda path: table.to_csv(path, index_label="quantity"))
        report.paragraphs.append(attempt("The table", lambda: _text(table)) or "")
    report.notes += dict.fromkeys([*cases.notes, *(attempt("The notes", lambda: fit.notes) or ())])
    report.warnings += attempt("The checks of the fit", fit.problems) or []
    history = attempt("The history", lambda: fit.history(cases.end + forecast * DAY, seed=seed))
    if history is not None:
        save("fit.csv", lambda path: _daily(fit, history).to_csv(path, float_format="%.10g"))
        save("fit.png", lambda path: _draw(fit, history, path))
        people = getattr(fit, "population", population)
        if people and (
            found := attempt("The share infected", lambda: plausibility(cases, history, people))
        ):
            report.paragraphs.append(textwrap.fill(found.share, 100))
            said = set(map(_subject, report.warnings))
            report.warnings += [x for x in found.problems if _subject(x) not in said]
    if forecast >= 7 and (quantiles := getattr(fit, "weekly_quantiles", None)) is not None:
        save("forecast.csv", lambda path: _write_weeks(quantiles(forecast // 7, seed=seed), path))
    save("report.txt", lambda path: path.write_text(f"{report}\n", "utf-8", "backslashreplace"))
    return report


def _bullet(text: str) -> str:
    return textwrap.fill(f"- {text}", 100, subsequent_indent="  ", break_on_hyphens=False)


def _subject(warning: str) -> object:
    """What a warning is about. A fit's own version of a check has the better advice."""
    return (warning.kind, warning.facts.get("series")) if isinstance(warning, Problem) else warning


def _text(table: pd.DataFrame) -> str:
    plain = table.rename_axis(index=None, columns=None)
    text = plain.to_string(float_format=plots.number, na_rep="")
    if kind := table.attrs.get("estimate"):
        text += f"\nEach estimate is the {kind}."
    return text


def _write_weeks(table: pd.DataFrame, path: Path) -> None:
    table.to_csv(path, index=False, float_format="%.10g")


def _draw(fit: Fit, history: xr.Dataset, path: Path) -> None:
    plots.use_style()
    figure = plots.fit_figure(fit.cases, history)
    figure.savefig(path, dpi=150)
    plt.close(figure)


def _daily(fit: Fit, history: xr.Dataset) -> pd.DataFrame:
    """The counts, and the median and 95% interval of the daily prediction and of R_e."""
    columns = {"count": fit.cases.new, "days_covered": fit.cases.days.where(fit.cases.days > 0)}
    for name, label in (("reported", "predicted"), ("r_e", "r_e")):
        band = summarise(history[name].to_pandas())
        columns |= {
            label: band.estimate,
            f"{label}_lower": band.lower,
            f"{label}_upper": band.upper,
        }
    if "renewal" in history:
        columns["r_e_renewal"] = history["renewal"].to_series()
    if "nowcast" in history:
        band = summarise(history["nowcast"].to_pandas())
        columns["so_far"] = history["so_far"].to_series()
        columns |= {
            "nowcast": band.estimate,
            "nowcast_lower": band.lower,
            "nowcast_upper": band.upper,
        }
    return pd.DataFrame(columns).rename_axis("date")
