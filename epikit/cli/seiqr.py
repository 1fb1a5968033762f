"""`epikit fit seiqr`: the stochastic SEIQR model, by particle MCMC."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epikit.data import Cases
    from epikit.papers import Fit

_DATES = {"metavar": "DATE", "action": "append"}
_DAYS = {"metavar": "DAYS", "type": int}
_SHARE = {"metavar": "SHARE", "type": float}
_COUNT = {"metavar": "N", "type": int}
_ASSUMPTIONS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "start": ("model-start", "the first simulated day", {"metavar": "DATE"}),
    "interventions": ("intervention", "a measure's date; may be repeated", _DATES),
    "intervention_lag": ("intervention-lag", "until a measure acts", _DAYS),
    "detection_changes": ("detection-change", "a date of report; may be repeated", _DATES),
    "improving": (
        "improving",
        "each diagnostic rate exceeds the one before",
        {"action": argparse.BooleanOptionalAction},
    ),
    "care_seeking": ("care-seeking", "the share of onsets that can be diagnosed", _SHARE),
    "report_delay": ("report-delay", "from onset to report", _DAYS),
    "sd": ("sd", "use Normal noise with this SD", {"metavar": "SD", "type": float}),
    "most_infected": ("most-infected", "the largest share that may be infected", _SHARE),
}
_SAMPLER: dict[str, tuple[str, dict[str, Any]]] = {
    "iterations": ("the draws kept from each chain", _COUNT),
    "warmup": ("the iterations before those", _COUNT),
    "chains": ("the number of chains (default 4)", _COUNT),
    "particles": ("the filter's size; with a file, chosen from its noise", _COUNT),
    "checkpoint": ("save the run here, and go on from it", {"metavar": "FILE", "type": Path}),
}


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("assumptions (the report lists the defaults that it took)")
    for name, (flag, text, settings) in _ASSUMPTIONS.items():
        group.add_argument(f"--{flag}", dest=f"assume_{name}", help=text, **settings)
    group.add_argument(
        "--prior",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="fix a parameter, as in generation_time=8, or set its prior, as in "
        "'incubation_period=Normal(5,1)' (also Uniform and LogNormal); may be repeated",
    )
    group = parser.add_argument_group("the sampler")
    for name, (text, settings) in _SAMPLER.items():
        group.add_argument(f"--{name}", help=text, **settings)


def fit(cases: Cases | None, args: argparse.Namespace) -> Fit:
    from epikit.dates import as_date
    from epikit.papers import seiqr

    given = {name: getattr(args, f"assume_{name}") for name in _ASSUMPTIONS}
    given |= {"population": args.population, "priors": dict(map(_prior, args.prior))}
    given = {name: value for name, value in given.items() if value is not None}
    sampler = {name: value for name in _SAMPLER if (value := getattr(args, name)) is not None}
    if args.checkpoint is not None:
        _check_checkpoint(args.checkpoint, args.out)
    if cases is not None:
        with warnings.catch_warnings():  # a warning that comes before the wait is plain text
            warnings.showwarning = lambda text, *_, **__: print(f"Warning: {text}", file=sys.stderr)
            return seiqr.fit(cases, seiqr.Assumptions(**given), seed=args.seed, **sampler)
    start = None if args.start is None else as_date(args.start)
    assumptions = seiqr.REVISION.changed(**given)
    return seiqr.fit_wuhan(assumptions, start=start, end=args.end, seed=args.seed, **sampler)


def _check_checkpoint(path: Path, out: Path) -> None:
    """The checkpoint's folder must exist, unless it is the one for the results."""
    if path.parent.resolve() == out.resolve():
        out.mkdir(parents=True, exist_ok=True)
    if path.is_dir():
        raise ValueError(f"--checkpoint takes a file, but {path} is a folder.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"Cannot save --checkpoint: {path.parent} is not a writable folder.")


def _prior(text: str) -> tuple[str, Any]:
    from epikit.inference import LogNormal, Normal, Uniform

    kinds: dict[str, Any] = {"uniform": Uniform, "normal": Normal, "lognormal": LogNormal}
    name, _, value = text.replace(" ", "").partition("=")
    try:
        if call := re.fullmatch(r"(\w+)\((.+),(.+)\)", value):
            return name, kinds[call[1].lower()](float(call[2]), float(call[3]))
        return name, float(value)
    except KeyError, ValueError:
        raise ValueError(
            f"Cannot read --prior {text!r}. Write NAME=NUMBER, NAME=Uniform(LOWER,UPPER), "
            "NAME=Normal(MEAN,SD) or NAME=LogNormal(MEANLOG,SDLOG)."
        ) from None
