"""A posterior's file: netCDF, in the groups that ArviZ reads."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from epikit import __version__
from epikit._cache import atomic
from epikit.inference.likelihood import ModelLikelihood, describe, describe_as_before, fingerprint

FORMAT_VERSION = 1


class Contents(NamedTuple):
    """The attributes of a `Posterior`. The file holds only a hash of the likelihood."""

    samples: xr.Dataset
    log_likelihood: xr.DataArray
    settings: Mapping[str, Any]
    log_evidence: np.ndarray | None
    likelihood: ModelLikelihood | None
    prior_draws: pd.DataFrame | None


def write(contents: Contents, path: Path) -> None:
    """Replace the file in one step."""
    about = {
        "epikit_format_version": FORMAT_VERSION,
        "epikit_version": __version__,
        "seed": str(contents.settings["seed"]),
        "settings": json.dumps(dict(contents.settings)),
    }
    if contents.likelihood is not None:
        about["identity"] = fingerprint(describe(contents.likelihood))
    statistics = xr.Dataset({"log_likelihood_estimate": contents.log_likelihood})
    if contents.log_evidence is not None:
        statistics["log_marginal_likelihood"] = ("chain", contents.log_evidence)
    groups = {
        "/": xr.Dataset(attrs=about),
        "posterior": contents.samples,
        "sample_stats": statistics,
    }
    if contents.prior_draws is not None:
        groups["prior"] = as_one_chain(contents.prior_draws)

    memory = io.BytesIO()  # HDF5 crashes the process if a write to a disk fails
    xr.DataTree.from_dict(groups).to_netcdf(memory, engine="h5netcdf")
    with atomic(path) as scratch:
        scratch.write_bytes(memory.getvalue())


def read(path: Path, likelihood: ModelLikelihood | None) -> Contents:
    """Read the file, and refuse a likelihood other than the one that was fitted."""
    tree = _open(path)
    if likelihood is not None and not _belongs_to(tree, likelihood):
        raise ValueError(
            f"{path} is the posterior of another likelihood: the model, the counts, the fixed "
            "values or the steps differ."
        )
    statistics = tree["sample_stats"].to_dataset()
    evidence = statistics.get("log_marginal_likelihood")
    prior_draws = None
    if "prior" in tree.children:
        prior = tree["prior"].data_vars
        prior_draws = pd.DataFrame({name: draws.values[0] for name, draws in prior.items()})
    return Contents(
        samples=tree["posterior"].to_dataset(),
        log_likelihood=statistics["log_likelihood_estimate"].rename(None),
        settings=json.loads(tree.attrs["settings"]),
        log_evidence=None if evidence is None else evidence.values,
        likelihood=likelihood,
        prior_draws=prior_draws,
    )


def as_one_chain(draws: pd.DataFrame) -> xr.Dataset:
    """A table of independent draws, by `chain` and `draw`."""
    variables = {name: (("chain", "draw"), [column]) for name, column in draws.items()}
    return xr.Dataset(variables, {"chain": [0], "draw": np.arange(len(draws))})


def _open(path: Path) -> xr.DataTree:
    try:
        with path.open("rb") as file, xr.open_datatree(file, engine="h5netcdf") as opened:
            tree = opened.load()
        version = tree.attrs["epikit_format_version"]
    except FileNotFoundError:
        raise
    except OSError, ValueError, KeyError:
        raise ValueError(f"{path} is not a posterior saved by epikit.") from None
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has posterior format {version}, which needs a newer epikit.")
    return tree


def _belongs_to(tree: xr.DataTree, likelihood: ModelLikelihood) -> bool:
    """Judge by the best evidence that the file has. Older ones have an older hash, or none."""
    if not set(likelihood.free) <= set(tree["posterior"].data_vars):
        return False
    if "identity" in tree.attrs:
        return tree.attrs["identity"] == fingerprint(describe(likelihood))
    if "likelihood" in tree.attrs:
        before = [describe_as_before(likelihood), str(likelihood.start)]
        return tree.attrs["likelihood"] == fingerprint(before)
    cases = str(likelihood.cases)
    return json.loads(tree.attrs["settings"]).get("cases", cases) == cases
