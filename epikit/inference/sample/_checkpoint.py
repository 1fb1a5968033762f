"""The chains of an unfinished run, on disk."""

import math
import time
import zipfile
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from epikit._cache import atomic
from epikit._checks import warn

# Versions 1 and 2 know their run by an older hash. Version 1 also lacks `scouting`, and was written
# only once that was over.
FORMAT_VERSION = 3
_WAITS = (0.1, 0.5, 1.0)  # seconds before each new attempt at a write


class Chains(NamedTuple):
    """All that a run needs to go on: proposals and random streams follow from it and the seed."""

    z: np.ndarray  # [chain, iteration, parameter], with the starting points as iteration 0
    scores: np.ndarray  # their log-likelihoods
    particles: int  # 0 where the likelihood is not a filter
    scouts: np.ndarray  # [point, parameter]: the tempered populations that the chains began from
    scouting: str = ""  # until `z` begins: as JSON, each population's scores, heat and stream

    @property
    def done(self) -> int:
        """The iterations so far."""
        return self.z.shape[1] - 1


class Checkpoint:
    """The file in which one run keeps its chains. With no path, it keeps nothing.

    Args:
        path: The file.
        seconds: The least time between two writes.
        identity: Gives the hash by which a file of some format knows this run.
    """

    def __init__(
        self, path: str | Path | None, seconds: float, identity: Callable[[int], str]
    ) -> None:
        self.path = None if path is None else Path(path)
        self._seconds = seconds
        self._identity = cache(identity)
        self._tried_at = -math.inf
        self._failing = False
        if self.path and not self.path.parent.is_dir():
            raise FileNotFoundError(f"The checkpoint's folder, {self.path.parent}, does not exist.")

    def load(self) -> Chains | None:
        """The run so far, or None if it has not begun."""
        if self.path is None or not self.path.exists():
            return None
        return _read(self.path, self._identity)

    def save_if_due(self, chains: Chains) -> None:
        if time.monotonic() - self._tried_at >= self._seconds:
            self.save(chains)

    def save(self, chains: Chains, last: bool = False) -> None:
        """Write the file. If that fails, warn: the run is worth more than its checkpoint."""
        if self.path is None:
            return
        # A virus scanner or a network drive can hold a file for a moment. A lasting fault is not
        # worth the wait each time.
        waits = () if self._failing and not last else _WAITS
        error = _write_patiently(self.path, self._identity(FORMAT_VERSION), chains, waits)
        if error and (last or not self._failing):
            outcome = "The draws are returned, so save them" if last else "The run goes on"
            warn(
                f"Could not write the checkpoint {self.path}: {error}. {outcome}. "
                "Any earlier checkpoint is as it was.",
                RuntimeWarning,
            )
        self._failing = error is not None
        self._tried_at = time.monotonic()


def _write_patiently(
    path: Path, run: str, chains: Chains, waits: Sequence[float]
) -> OSError | None:
    """Replace the file in one step, so that a kill leaves the old or the new. Give any failure."""
    for wait in (0.0, *waits):
        time.sleep(wait)
        try:
            with atomic(path) as scratch, scratch.open("wb") as file:
                np.savez(file, format_version=FORMAT_VERSION, run=run, **chains._asdict())
            return None
        except OSError as error:
            failure = error
    return failure


def _read(path: Path, identity: Callable[[int], str]) -> Chains:
    """Read a checkpoint, if it belongs to this run."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            version = int(stored["format_version"])
            if version <= FORMAT_VERSION:
                theirs = str(stored["run"])
                particles = int(stored["particles"])
                scouting = str(stored["scouting"]) if version > 1 else ""
                chains = Chains(
                    stored["z"], stored["scores"], particles, stored["scouts"], scouting
                )
    except ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile:
        raise ValueError(f"{path} is not an epikit checkpoint. It was left as it is.") from None
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has checkpoint format {version}, which needs a newer epikit.")
    if theirs != identity(version):
        raise ValueError(
            f"{path} is the checkpoint of another run: the model, data, prior, seed or settings "
            "differ. It was left as it is. Name another file, or delete this one to start afresh."
        )
    return chains
