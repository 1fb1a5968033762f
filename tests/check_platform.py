"""What `make` asks first: can this Python install the pinned libraries without compiling them?"""

import platform
import sys
from pathlib import Path

WANTED = (Path(__file__).parents[1] / ".python-version").read_text().strip()


def obstacle(version, system, machine):
    """Why not, or None."""
    found = ".".join(map(str, version[:2]))
    if found != WANTED:
        return (
            f"epikit's pinned libraries need Python {WANTED}, and this is {found}. "
            f"Name another, as in: make PYTHON=python{WANTED}"
        )
    if (system, machine) == ("Darwin", "x86_64"):
        return (
            "The pinned Numba has no wheel for Intel Macs. On Apple silicon, use a native Python."
        )
    return None


if __name__ == "__main__":
    sys.exit(obstacle(sys.version_info, platform.system(), platform.machine()))
