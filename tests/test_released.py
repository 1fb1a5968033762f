"""Programs written against the release keep working. `released.txt` lists what they may use."""

import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epikit
from epikit import Flow, Model
from epikit.cli import main, parser
from epikit.course import check
from epikit.inference import Prior, Uniform

LINES = Path(__file__).with_name("released.txt").read_text("utf-8").splitlines()
NAMES = [line.split(":") for line in LINES if line.startswith("epikit")]
STARRED = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
COLUMNS = {  # what `epikit fit` writes for every model
    "estimates.csv": "quantity estimate lower upper",
    "fit.csv": "date count days_covered predicted predicted_lower predicted_upper "
    "r_e r_e_lower r_e_upper",
}
# These two classes set their attributes in `__init__`, so only an instance shows them.
INSTANCES = {
    Model: lambda: Model(
        compartments="I R", parameters="g", flows=[Flow("I", "R", "g * I")], initial={"I": "1"}
    ),
    Prior: lambda: Prior({"g": Uniform(0, 1)}),
}


def refused(released, today):
    """Why the signature `today` refuses a call that the parameters `released` took, if it does."""
    old = inspect.signature(eval(f"lambda {released.replace('=', '=None')}: None")).parameters
    positional = [name for name, p in old.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    now = [name for name, p in today.parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    if now[: len(positional)] != positional:
        return f"takes {now} by position, not {positional}"
    for name, p in old.items():
        if p.kind is p.KEYWORD_ONLY and name not in today.parameters:
            return f"lost {name}"
        if p.kind in STARRED and all(q.kind != p.kind for q in today.parameters.values()):
            return f"lost {p}"
    needed = [n for n, p in old.items() if p.default is p.empty and p.kind not in STARRED]
    try:
        today.bind(**dict.fromkeys(needed))
    except TypeError as error:
        return str(error)


def broken(module, entry):
    """What has become of one entry of the list, if it no longer works."""
    name, member, parameters = re.fullmatch(r"(\w+)(?:\.(\w+))?(?:\((.*)\))?", entry).groups()
    if name not in module.__all__ or not hasattr(module, name):
        return "is not exported"
    thing = getattr(module, name)
    if member:
        owner = thing
        if member in getattr(owner, "__dataclass_fields__", inspect.get_annotations(owner)):
            return "is no longer a method" if parameters is not None else None
        if not hasattr(owner, member):
            return None if owner in INSTANCES and hasattr(INSTANCES[owner](), member) else "is gone"
        thing = getattr(owner, member)
        if inspect.isfunction(thing) and parameters is None:
            return "has become a method"
    if parameters is None:
        return None
    if not callable(thing):
        return "cannot be called"
    today = inspect.signature(thing)
    others = [p for name, p in today.parameters.items() if name != "self"]
    return refused(parameters, today.replace(parameters=others))


@pytest.mark.parametrize("name", sorted({module for module, _ in NAMES}))
def test_every_name_is_still_there_and_takes_the_same_calls(name):
    module = importlib.import_module(name)
    faults = {entry: broken(module, entry) for where, entry in NAMES if where == name}
    assert not {entry: fault for entry, fault in faults.items() if fault}


@pytest.mark.parametrize(
    "today, accepted",
    [
        (lambda a, b=1, more=1, *, c=1, extra=1: 0, True),
        (lambda b, a=1, *, c=1: 0, False),
        (lambda a, *, b=1, c=1: 0, False),
        (lambda a, b, *, c=1: 0, False),
        (lambda a, b=1, *, renamed=1: 0, False),
        (lambda a, b=1, *, c=1, extra: 0, False),
    ],
)
def test_a_changed_signature_is_noticed(today, accepted):
    assert (refused("a, b=, *, c=", inspect.signature(today)) is None) == accepted


def test_every_command_keeps_its_flags(capsys):
    top = parser()
    for line in (line for line in LINES if line.startswith("$")):
        flags = set(re.findall(r"--[\w-]+", line))
        command = [word for word in line.split()[2:] if word not in flags]
        with pytest.raises(SystemExit, match="0"):
            top.parse_args([*command, "--help"])
        usage = capsys.readouterr().out.split("\n\n")[0]
        assert not flags - set(re.findall(r"--[\w-]+", usage)), command


@pytest.mark.parametrize(
    "command, more_estimates, more_daily",
    [
        ("routes", "", ""),
        ("seiqr --warmup 200 --iterations 100 --particles 16", "sd r_hat ess", ""),
        ("seir --latent 3 --infectious 4", "", "r_e_renewal"),
        ("suqc --replicates 20", "", ""),
    ],
    ids=["routes", "seiqr", "seir", "suqc"],
)
def test_the_tables_keep_their_columns_in_order(tmp_path, command, more_estimates, more_daily):
    dates = pd.date_range("2022-05-01", periods=40, name="date")
    wave = 400 * np.exp(-(((np.arange(40) - 22) / 10) ** 2))
    file = tmp_path / "counts.csv"
    pd.Series(wave.round(), dates, name="new cases").to_csv(file)
    flags = ["--population", "1e5", "--out", str(tmp_path)]
    assert main(["fit", *command.split(), str(file), *flags]) == 0
    for name, more in {"estimates.csv": more_estimates, "fit.csv": more_daily}.items():
        released = [*COLUMNS[name].split(), *more.split()]
        today = list(pd.read_csv(tmp_path / name))
        assert today[: len(released)] == released  # a new column may follow them


def test_every_exercise_keeps_its_key():
    keys = [key for line in LINES if line.startswith("?") for key in line.split()[1:]]
    assert keys and all("Not answered yet" in check(key).message for key in keys)


def test_the_signature_of_every_function_can_be_read():
    """Python works out an annotation when it is asked for, so a bad one fails only in `help`."""
    for found in pkgutil.walk_packages(epikit.__path__, "epikit."):
        if found.name.endswith("__main__"):
            continue
        things = list(vars(importlib.import_module(found.name)).values())
        classes = [thing for thing in things if inspect.isclass(thing)]
        members = [member for owner in classes for member in vars(owner).values()]
        for function in filter(inspect.isfunction, things + members):
            if function.__module__ == found.name:
                assert inspect.signature(function) is not None
