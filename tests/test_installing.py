"""What we say is supported is what is tested, and outputs are the same on every system."""

import os
import re
import runpy
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from epikit import plots

ROOT = Path(__file__).parents[1]
obstacle = runpy.run_path(str(ROOT / "tests/check_platform.py"))["obstacle"]


@pytest.mark.parametrize(
    "version, system, machine, said",
    [
        ((3, 13, 9), "Linux", "x86_64", "need Python 3.14, and this is 3.13"),
        ((3, 15, 0), "Linux", "x86_64", "this is 3.15"),
        ((3, 14, 1), "Darwin", "x86_64", "Intel Macs"),
        ((3, 14, 2), "Darwin", "arm64", "None"),
        ((3, 14, 0), "Linux", "x86_64", "None"),
    ],
)
def test_make_says_what_is_not_supported(version, system, machine, said):
    assert said in str(obstacle(version, system, machine))


def test_every_page_and_set_up_names_the_python_that_is_tested():
    tested = (ROOT / ".python-version").read_text().strip()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert project["requires-python"] == f">={tested}"
    places = [
        "README.md",
        "binder/runtime.txt",
        "book/reference/running.md",
        "epikit/book/_download.py",
        "epikit/book/_students.py",
    ]
    for place in places:
        named = re.findall(r"[Pp]ython[ -]?(3\.\d+)", (ROOT / place).read_text("utf-8"))
        assert set(named) == {tested}, place


def test_numba_is_bounded_at_the_pinned_release():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    (allowed,) = (need.specifier for need in map(Requirement, needs) if need.name == "numba")
    pin = Version(re.search(r"^numba==(\S+)", (ROOT / "requirements.txt").read_text(), re.M)[1])
    assert pin in allowed and f"{pin.major}.{pin.minor + 1}.0" not in allowed


def test_the_workflows_use_no_action_that_runs_on_node_20():
    first_on_24 = {"checkout": 5, "upload-artifact": 6, "download-artifact": 7}
    text = "".join(path.read_text() for path in (ROOT / ".github/workflows").glob("*.yml"))
    used = re.findall(r"actions/([\w-]+)@v(\d+)", text)
    assert used and all(int(version) >= first_on_24.get(name, 0) for name, version in used)


def test_no_table_that_nbval_compares_has_the_systems_line_ends(monkeypatch):
    shown = []
    monkeypatch.setattr(os, "linesep", "\r\n")
    monkeypatch.setattr("IPython.display.display", lambda data, raw: shown.append(data))
    plots.words(pd.DataFrame({"a": ["one", "two"]}), index=False)
    assert shown[0]["text/plain"] == "a\none\ntwo\n"
    for path in (ROOT / "epikit").rglob("*.py"):
        for call in re.findall(r"\.to_csv\((?!path).*", path.read_text("utf-8")):
            assert "lineterminator" in call, path
