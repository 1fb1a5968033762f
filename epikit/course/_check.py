"""Mark a student's answer, and keep a worked solution's result out of sight."""

import html
import io
import math
import os
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from epikit.course._answers import ANSWERS, TASKS
from epikit.course._typed import readings


@dataclass(frozen=True, repr=False)
class Feedback:
    """What `check` found. It is true for a right answer, and a notebook shows its message.

    Attributes:
        right: Whether the answer was right.
        message: The verdict, with a hint if one is needed.
    """

    right: bool
    message: str

    def __bool__(self) -> bool:
        return self.right

    def __repr__(self) -> str:
        return self.message

    def _repr_markdown_(self) -> str:
        return self.message


def check(exercise: str, answer: Any = ...) -> Feedback:
    """Mark the answer to an exercise. Put the call on the last line of a cell to see the result.

    A wrong or missing answer is never an error, so an unfinished notebook still runs.

    Args:
        exercise: The lesson and the number or function, as in `"flows.1"` or `"flows.seir_step"`.
        answer: One number, to three significant figures unless the exercise says otherwise; or
            the function itself, with no brackets after its name. Text is read as the site's
            boxes read it, so `"75%"`, `"0,75"` and `"3/4"` are all 0.75.
    """
    if exercise in TASKS:
        return _check_function(exercise, answer)
    if exercise not in ANSWERS:
        known = ", ".join(sorted([*ANSWERS, *TASKS]))
        raise ValueError(f"No self-check is called {exercise!r}. There are: {known}.")
    if answer is ... or answer is None:
        return Feedback(False, "Not answered yet. Put your number in place of the dots.")
    values = readings(answer) if isinstance(answer, str) else _numbers(answer)
    if not values:
        advice = "Give one number: not several, and with no words or units."
        if isinstance(answer, tuple):  # Python reads 0,5 as the pair (0, 5)
            advice += " In Python, a decimal takes a point and not a comma."
        return Feedback(False, advice)
    if not all(map(math.isfinite, values)):
        return Feedback(
            False, "That is not a finite number. Look for a division by, or a log of, zero."
        )

    marking = marking_rules(exercise)
    for rule in marking["rules"]:
        if any(rule["low"] <= value <= rule["high"] for value in values):
            return Feedback(rule["right"], rule["message"])
    return Feedback(False, marking["otherwise"])


def _numbers(answer: Any) -> list[float]:
    """The one number that an array, a series or the like holds. Otherwise, none."""
    try:
        return [float(np.real_if_close(answer).item())]
    except TypeError, ValueError, OverflowError:
        return []


def marking_rules(exercise: str) -> dict[str, Any]:
    """How `check` marks a numeric exercise, as plain data that can be written to JSON.

    Returns:
        The `answer`; a list of `rules`, each with `low`, `high`, `right` and `message`, of which
        the first whose range holds a number applies; and the message to give `otherwise`.
    """
    if exercise not in ANSWERS:
        raise ValueError(f"No numeric exercise is called {exercise!r}.")
    key = ANSWERS[exercise]()
    return {"answer": float(key.right), "rules": key.rules(), "otherwise": f"Not yet. {key.hint}"}


class _Unwritten(Exception):
    """The function still has its dots."""


@cache
def _behaviour(exercise: str, slip: str = "") -> np.ndarray:
    """What the probe finds in the right function, or in one that makes a usual mistake."""
    task = TASKS[exercise]()
    with np.errstate(all="ignore"):
        solution = partial(task.solution, slip=slip) if slip else task.solution
        return np.array(task.probe(solution), dtype=float)


def _check_function(exercise: str, function: Any) -> Feedback:
    if function is ... or function is None:
        return Feedback(False, "Not answered yet. Put your function in place of the dots.")
    if not callable(function):
        return Feedback(False, "Give the function itself: its name, with no brackets after it.")

    def call(*arguments: Any) -> Any:
        result = function(*arguments)
        if result is ... or result is None:
            raise _Unwritten
        return result

    task = TASKS[exercise]()
    right = _behaviour(exercise)
    try:
        # nbgrader gives no marks to a cell that shows a warning, even beside a right answer.
        with np.errstate(all="ignore"), redirect_stderr(io.StringIO()):
            theirs = np.array(task.probe(call), dtype=float)
    except _Unwritten, NotImplementedError:
        return Feedback(False, f"Not answered yet. The function must return {task.returns}.")
    except Exception as error:  # a student's error is feedback, and must not stop the notebook
        problem = f"Trying your function gave `{type(error).__name__}: {error}`."
        return Feedback(False, f"Not yet. {problem} It must return {task.returns}.")
    if theirs.shape != right.shape:
        return Feedback(False, f"Not yet. The function must return {task.returns}.")

    agrees = partial(np.allclose, theirs, rtol=0, atol=np.array(task.tolerance), equal_nan=True)
    if agrees(right):
        return Feedback(True, "Right.")
    for slip, hint in task.mistakes.items():
        if agrees(_behaviour(exercise, slip)):
            return Feedback(False, f"Not yet. {hint}")
    return Feedback(False, f"Not yet. {task.hint}")


def reveal(text: str, table: pd.DataFrame | None = None) -> None:
    """Show a solution's result behind a fold, so that running every cell gives nothing away.

    Args:
        text: The result, in plain text.
        table: Any table that goes with it.
    """
    from IPython.display import display

    body = f"<p>{html.escape(text)}</p>" + ("" if table is None else table.to_html(border=0))
    folded = f"<details><summary>Show the solution's result</summary>{body}</details>"
    if os.environ.get("EPIKIT_BUILDING") == "1":  # the site folds the whole solution
        folded = body
    plain = text if table is None else f"{text}\n{table}"
    display({"text/html": folded, "text/plain": plain}, raw=True)
