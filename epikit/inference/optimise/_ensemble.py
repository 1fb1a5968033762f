"""Predict from many parameter sets, such as those of a calibration or a bootstrap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epikit._checks import check_count
from epikit.inference.likelihood import OdeLikelihood
from epikit.inference.optimise._bootstrap import bootstrap
from epikit.inference.optimise._bounds import Bounds
from epikit.inference.optimise._count_noise import negative_binomial
from epikit.inference.optimise._maximise import maximise
from epikit.inference.results import ModelResult, in_turn

_LOG_SIZES = (np.log(1e-4), np.log(1e3))


@dataclass(frozen=True, eq=False)
class Ensemble(ModelResult):
    """Parameter sets that can predict, forecast and draw themselves, as a posterior does.

    Least squares says nothing of the size of the noise, so after such a fit call
    `with_count_noise` first.

    Attributes:
        likelihood: The model tied to the counts.
        sets: Its free parameters, one set to a row, the best first. `draws()` gives them back.
    """

    likelihood: OdeLikelihood
    sets: pd.DataFrame

    def __post_init__(self) -> None:
        p = self.likelihood.scorer.matrix(self.sets)  # which names what is missing
        sets = pd.DataFrame(p, columns=self.likelihood.parameters)[list(self.likelihood.free)]
        object.__setattr__(self, "sets", sets)

    def draws(self, count: int | None = None) -> pd.DataFrame:
        """The sets, best first: all, or `count` of them."""
        return in_turn(self.sets, count)

    def with_count_noise(self) -> Ensemble:
        """The same epidemics, with negative binomial noise estimated around the best set.

        A day's count gets the variance mean + mean ** power / k, with a power from 1 to 2.
        """
        size = "days * exp(log_k{0}) * (expected / days) ** (2 - power{0})"
        bounds = {"log_k": _LOG_SIZES, "power": (1, 2)}
        noisy, noise = negative_binomial(self.likelihood, size, bounds)
        best = maximise(noisy, self._held | noise, seed=0, starts=1).point
        return Ensemble(noisy, self.sets.assign(**best[list(noise)]))

    def by_likelihood(self, bounds: Bounds, replicates: int = 100, *, seed: int) -> Ensemble:
        """Refit by maximum likelihood with negative binomial counts, and bootstrap that fit.

        The first set is the most likely within the bounds. Each of the `replicates` after it was
        fitted to counts simulated from the first.
        """
        check_count("replicates", replicates, 0)
        size = "days * exp(log_k{0})"
        noisy, noise = negative_binomial(self.likelihood, size, {"log_k": _LOG_SIZES})
        guess = {**self.sets.iloc[0], **dict.fromkeys(noise, 1.0)}
        everything = {**self._held, **bounds, **noise}
        best = maximise(noisy, everything, seed=seed, starts=1, guess=guess)
        tables = [best.draws()]
        if replicates:
            tables.append(bootstrap(noisy, bounds, best.point, seed=seed, replicates=replicates))
        return Ensemble(noisy, pd.concat(tables, ignore_index=True))

    @property
    def _held(self) -> dict[str, tuple[float, float]]:
        """Bounds that hold every parameter at the best set's value."""
        return {name: (value, value) for name, value in self.sets.iloc[0].items()}
