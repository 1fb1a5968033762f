"""`make pins-check`, `test-lowest` and `test-newest`: the versions that we allow do work."""

import json
import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
PIP = [sys.executable, "-m", "pip"]


def run(*command, **options):
    if status := subprocess.run(command, cwd=ROOT, **options).returncode:
        sys.exit(status)


def pins():
    """Resolve the pins as the oldest Python would, and see that nothing is left unpinned."""
    oldest = PROJECT["requires-python"].removeprefix(">=") + ".0"
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        options = (
            f"--quiet --dry-run --ignore-installed --only-binary :all: --python-version {oldest}"
        )
        paths = ["--target", folder, "--report", report, "--requirement", "requirements.txt"]
        run(*PIP, "install", *options.split(), *paths)
        found = json.loads(report.read_text(encoding="utf-8"))["install"]
    pinned = {
        canonicalize_name(item["metadata"]["name"]): Version(item["metadata"]["version"])
        for item in found
        if item["requested"]
    }
    # pip reads markers for the Python that runs it, so read them again for the oldest.
    python = {"python_full_version": oldest, "python_version": oldest.rpartition(".")[0]}
    needs = [*PROJECT["dependencies"], *sum(PROJECT["optional-dependencies"].values(), [])]
    needs += [need for item in found for need in item["metadata"].get("requires_dist", ())]
    unmet = {item["metadata"]["name"] for item in found if not item["requested"]}
    for need in map(Requirement, needs):
        applies = need.marker is None or need.marker.evaluate(python | {"extra": ""})
        version = pinned.get(canonicalize_name(need.name))
        if applies and need.name != PROJECT["name"] and not (version and version in need.specifier):
            unmet.add(str(need))
    assert not unmet, f"requirements.txt has no pin for {', '.join(sorted(unmet))}."
    print(f"All {len(pinned)} pins resolve for Python {oldest}.")


def lowest():
    """Every dependency at its lower bound."""
    quick_test("lowest", [need.replace(">=", "==") for need in PROJECT["dependencies"]])


def newest():
    """Every dependency at the newest version that pyproject.toml accepts, with no pin."""
    quick_test("newest", ["--upgrade", "--upgrade-strategy", "eager", *PROJECT["dependencies"]])


def quick_test(name, requirements):
    """Install these in a venv of their own, and test the engine, a fit and the reader there."""
    folder = ROOT / f".venv-{name}"
    venv.create(folder)
    python = folder / "bin/python"
    options = ["--quiet", "--no-compile", "--only-binary", ":all:"]
    run(*PIP, "--python", python, "install", *options, *requirements, "pytest")
    cache = {"EPIKIT_CACHE_DIR": str(folder / "cache")}
    run(python, "-m", "pytest", "tests/test_lowest.py", "tests/data", env=os.environ | cache)


{"pins": pins, "lowest": lowest, "newest": newest}[sys.argv[1]]()
