"""Let the notebooks of one build share the slow results that several of them ask for."""

import inspect
import os
import pickle
import warnings
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

from epikit._cache import atomic, turn
from epikit._checks import warn
from epikit.inference.likelihood import ModelLikelihood, describe, fingerprint
from epikit.inference.sample._posterior import Posterior
from epikit.inference.sample._prior import Prior, describe_prior


def once_a_build[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Within a build, a call that was made before gives its stored result and warnings.

    A call is recognised by its arguments, if they are numbers, text, likelihoods and priors. Any
    other call always runs, and so does one with a `checkpoint` to write.
    """

    @wraps(function)
    def sharing(*arguments: P.args, **named: P.kwargs) -> T:
        if not os.environ.get("EPIKIT_SHARED_FITS"):
            return function(*arguments, **named)
        call = inspect.signature(function).bind(*arguments, **named)
        call.apply_defaults()
        keys = {name: _key(value) for name, value in call.arguments.items()}
        if None in keys.values() or call.arguments.get("checkpoint"):
            return function(*arguments, **named)
        downloads = os.environ.get("EPIKIT_DATA_DIR")
        with turn(function.__module__, function.__name__, keys, downloads) as path:
            assert path is not None
            result, said = _recall_or_run(path, lambda: function(*arguments, **named))
        for message, category in said:
            warn(message, category)
        return result

    return sharing


def _key(value: Any) -> str | None:
    """Text that only an equal argument has, or None if there is no telling."""
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    if isinstance(value, Prior):
        return fingerprint(describe_prior(value))
    if isinstance(value, ModelLikelihood):
        checked = getattr(value, "check_step", False)
        return fingerprint([describe(value), value.scorer.particles, checked, str(value.cases)])
    return None


def _recall_or_run[T](
    path: Path, work: Callable[[], T]
) -> tuple[T, list[tuple[str, type[Warning]]]]:
    if path.exists():
        return pickle.loads(path.read_bytes())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)  # the next to ask may not be ignoring them
        result = work()
    said = [(str(warning.message), warning.category) for warning in caught]
    if not (isinstance(result, Posterior) and result.settings.get("interrupted")):
        with atomic(path) as scratch:
            scratch.write_bytes(pickle.dumps((result, said)))
    return result, said
