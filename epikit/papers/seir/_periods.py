"""The latent and infectious periods, given as they are or found from a generation interval.

A person waits through k latent stages that last L days in all, and is then infectious for an
exponential time of mean D. The interval to each infection that they cause has

    mean = L + D,    variance = L² / k + D².

One stage cannot give an SD below 71% of the mean, and the same growth then implies too low an R.
"""

import math
from typing import NamedTuple

from epikit.data.parsing.messages import option

SHORTEST = 0.1  # days, for either period


class Periods(NamedTuple):
    latent: float
    infectious: float
    stages: int = 1

    @property
    def generation(self) -> float:
        """The mean days from one infection to those that it causes."""
        return self.latent + self.infectious

    @property
    def generation_sd(self) -> float:
        return math.sqrt(self.latent**2 / self.stages + self.infectious**2)


def periods(
    latent: float | None, infectious: float | None, generation: tuple[float, float] | None
) -> Periods:
    """From either both periods, or the generation interval's mean and SD."""
    if generation is None and latent is not None and infectious is not None:
        for name, days in {"latent": latent, "infectious": infectious}.items():
            if not SHORTEST <= days <= 365:
                raise ValueError(f"{option(name)} must be {SHORTEST} to 365 days, not {days}.")
        return Periods(latent, infectious)
    if generation is not None and latent is None and infectious is None:
        return _matching(*_checked(generation))
    raise ValueError(
        f"Give either both {option('latent')} and {option('infectious')}, or else the mean and SD "
        f"of the generation interval, with {option('generation')}."
    )


def _checked(generation: tuple[float, float]) -> tuple[float, float]:
    try:
        mean, sd = map(float, generation)
    except TypeError, ValueError:
        raise ValueError(
            f"{option('generation')} takes a mean and an SD in days, not {generation!r}."
        ) from None
    if not 1 <= mean <= 365:
        raise ValueError(f"The generation interval's mean must be 1 to 365 days, not {mean:g}.")
    least = round(mean / 7, 3)  # which takes about fifty stages
    if not least <= sd <= mean:
        raise ValueError(
            f"With a mean of {mean:g} days, the generation interval's SD must be {least:.3f} to "
            f"{mean:g}, not {sd:g}. A narrower one would hardly change R_e, so give the least. A "
            "wider one is usually a serial interval's, which varies more, so give the most."
        )
    return mean, sd


def _matching(mean: float, sd: float) -> Periods:
    """The fewest stages that can give this SD, and the D that solves the equations above."""
    k = max(math.ceil((mean / sd) ** 2 - 1e-9) - 1, 1)
    infectious = (mean + math.sqrt(max(k * ((k + 1) * sd**2 - mean**2), 0))) / (k + 1)
    infectious = min(infectious, mean - SHORTEST)
    return Periods(mean - infectious, infectious, k)
