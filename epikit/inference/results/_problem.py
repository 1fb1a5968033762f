"""A reason to distrust a fit, as a record that programs can test and people can read."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from epikit._checks import warn


class ConvergenceWarning(UserWarning):
    """A fit may not be what it seems: its draws may not represent the posterior, say."""


class Problem(str):
    """A reason to distrust a fit. As text, it is a sentence of advice.

    The sentence is made from the facts: `Problem("ess", "The ESS is {ess:.0f}.", ess=81.3)`.

    Attributes:
        kind: Which check failed, such as `"r_hat"`. Test this, since the wording may change.
        facts: The numbers and names in the sentence.
    """

    kind: str
    facts: dict[str, Any]
    _wording: str

    def __new__(cls, kind: str, wording: str, /, **facts: Any) -> Problem:
        problem = super().__new__(cls, wording.format(**facts))
        problem.kind = kind
        problem.facts = facts
        problem._wording = wording
        return problem

    def followed_by(self, advice: str) -> Problem:
        """The same problem, with one more sentence from a caller who knows what can be done."""
        return Problem(self.kind, self._wording + " {advice}", **self.facts, advice=advice)

    def __reduce__(self) -> tuple:  # for pickle and copy, which would pass only the sentence
        return partial(Problem, **self.facts), (self.kind, self._wording)


def warn_of(problems: Iterable[str]) -> None:
    """Give a `ConvergenceWarning` for each problem, at the line that asked for the fit."""
    for problem in problems:
        warn(problem, ConvergenceWarning)
