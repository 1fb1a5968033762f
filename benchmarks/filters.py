"""Particle filters in epikit and in each peer, on one core and after a warm-up.

The contestants take turns, so that a busy moment on the computer slows all alike.
"""

import json
import os
import subprocess
import sys
import venv
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import problems
from epikit.data import table
from epikit.papers import seiqr

PEERS = {  # the arguments of each `pip install`
    # `particles` asks for NumPy 1, which has no wheel for our Python. Its filter runs on NumPy 2.
    "particles": ["numba scipy joblib scikit-learn", "--no-deps particles==0.4"],
    "pypomp": ["pypomp==1.2.0 jax==0.12.2"],
    "numpy": [f"numpy=={np.__version__} scipy"],
}
VALUES = {
    "incubation_period": 6.2,
    "latent_period": 2.9,
    "time_to_quarantine": 5.3,
    "restriction_effect": -2.0,
    "transmission_rate": 0.62,
    "diagnosed_1": 0.15,
    "diagnosed_2": 0.3,
    "diagnosed_3": 0.5,
}


def environment(peer: str) -> Path:
    """The Python of the peer's own environment, which is made on first use."""
    folder = Path("_build/peers") / peer
    python, stamp = folder / "bin/python", folder / "installed"
    if not stamp.exists() or stamp.read_text() != str(PEERS[peer]):
        venv.create(folder, clear=True, with_pip=True)
        for arguments in PEERS[peer]:
            subprocess.run([python, "-m", "pip", "install", "-q", *arguments.split()], check=True)
        stamp.write_text(str(PEERS[peer]))
    return python


def one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def ask(player: subprocess.Popen, line: object) -> str:
    print(line, file=player.stdin, flush=True)
    return player.stdout.readline()


def contest(
    script: str, peers: list[str], problem: dict, turns: int, repeats: int, error: float
) -> dict:
    """Time epikit and its peers, and stop unless their log-likelihoods agree within `error`."""
    pythons = {"epikit": Path(sys.executable)} | {peer: environment(peer) for peer in peers}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        players = {}
        for name, python in pythons.items():
            command = [python, Path(__file__).parent / f"peers/{script}_{name}.py"]
            players[name] = stack.enter_context(
                subprocess.Popen(command, preexec_fn=one_core, **pipes)
            )
            if ask(players[name], json.dumps(problem)) != "ready\n":
                raise SystemExit(f"{name} failed to start.")
        results = [
            {"name": name, **json.loads(ask(player, repeats * turn + repeat))}
            for turn in range(turns)
            for name, player in players.items()
            for repeat in range(repeats)
        ]
    runs = pd.DataFrame(results).groupby("name", sort=False)
    ms, means, errors = runs["ms"].median(), runs["estimate"].mean(), runs["estimate"].sem()
    for peer in peers:
        gap, sem = means[peer] - means["epikit"], np.hypot(errors[peer], errors["epikit"])
        if not abs(gap) < 4.5 * sem < error:
            raise SystemExit(f"{peer}'s log-likelihood is off by {gap:.3f} ± {sem:.3f}.")
    return {
        "ms": dict(ms),
        "way": dict(runs["way"].first()),
        "log_likelihood": dict(means),
        "speedup": {peer: ms[peer] / ms["epikit"] for peer in peers},
    }


def seiqr_filter() -> dict:
    counts = seiqr.wuhan_cases().new.dropna().tolist()
    problem = {"counts": counts, "values": VALUES, "particles": 1000, "warm_up": 15}
    return contest("with", list(PEERS), problem, 40, 5, 0.1)


def binomial_filter() -> dict:
    counts = problems.sir_counts().tolist()
    problem = {"name": "sir", "counts": counts, "particles": 1000, "warm_up": 3}
    return contest("binomial", ["numpy", "pypomp"], problem, 15, 2, 0.3)


def measles_filter() -> dict:
    if not problems.LONDON.is_dir():
        print(
            f"London's measles needs its counts and covariates in {problems.LONDON}.",
            file=sys.stderr,
        )
        return {}
    problem = {"name": "measles", "particles": 3000, "warm_up": 1} | problems.measles_by_day()
    return contest("binomial", ["numpy", "pypomp"], problem, 4, 1, 8)


def iterated_filter() -> dict:
    counts = table("boarding_school")["in_bed"].tolist()
    problem = {"name": "school", "counts": counts, "particles": 2000, "warm_up": 2, "passes": 50}
    return contest("binomial", ["pypomp"], problem, 5, 1, 3)


def measure() -> dict:
    contests = {
        "filter": seiqr_filter,
        "binomial": binomial_filter,
        "measles": measles_filter,
        "iterated": iterated_filter,
    }
    return {f"{name}_{k}": v for name, run in contests.items() for k, v in run().items()}
