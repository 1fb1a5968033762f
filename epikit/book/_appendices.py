"""The parts of the reference that only the build can know: help texts, versions and run times."""

import argparse
import platform
import re
from collections.abc import Iterator, Mapping
from functools import partial
from importlib.metadata import version
from pathlib import Path

from epikit import __version__
from epikit._parallel import cores
from epikit.data.downloads import local_copies

_PACKAGES = "numba numpy scipy pandas xarray sympy matplotlib arviz-stats jupyter-book"
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # help in a terminal has colours


def commands(parser: argparse.ArgumentParser) -> Iterator[str]:
    """What a command's `--help` prints or, if it has further commands, the help of each."""
    further = [
        command
        for action in parser._actions
        if isinstance(action, argparse._SubParsersAction)
        for command in action.choices.values()
    ]
    for command in further:
        yield from commands(command)
    if not further:
        parser.formatter_class = partial(parser.formatter_class, width=80)  # type: ignore[call-arg]
        text = _COLOUR.sub("", parser.format_help())
        yield f"```{{dropdown}} {_COLOUR.sub('', parser.prog)}\n~~~text\n{text}~~~\n```\n"


def this_build(seconds: Mapping[Path, float]) -> Iterator[str]:
    yield f"It ran on {platform.system()} ({platform.machine()}) with {cores()} cores."
    yield f"The [downloads](data.md) that it had: {', '.join(local_copies()) or 'none'}.\n"
    yield "## Versions\n\n| Package | Version |\n|---|---|"
    yield f"| epikit | {__version__} |\n| Python | {platform.python_version()} |"
    yield from (f"| {name} | {version(name)} |" for name in _PACKAGES.split())
    yield "\n## Run times\n\nNotebooks run side by side, so each is quicker alone."
    yield "The first ones also wait for the compiler.\n\n| Page | Seconds |\n|---|--:|"
    for name, time in sorted(seconds.items()):
        yield f"| [](/{name.as_posix()}) | {time:.0f} |"
