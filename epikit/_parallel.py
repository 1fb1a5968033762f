"""Run independent tasks on threads or any `concurrent.futures` executor, and stop them on Ctrl-C.

Python hears Ctrl-C only in its main thread, and not while compiled code runs there. So long work
goes to other threads while the main one waits. If the wait ends early, it raises a flag that the
compiled loops look at in every step.
"""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from typing import Any, TextIO

import numpy as np
from tqdm import tqdm

_BRIEF = 3e6  # about the numbers that compiled code works out in a hundredth of a second
_NEVER_RAISED = np.zeros(1, np.int64)
_this_thread = threading.local()


def cores() -> int:
    """The number of cores that this process may use."""
    return os.process_cpu_count() or 1


def run_all[T](
    task: Callable[..., T],
    jobs: Iterable[tuple],
    executor: Executor | None,
    bar: tqdm | None = None,
) -> list[T]:
    """Return `task(*job)` for every job, in order.

    Threads are the default because compiled code releases the GIL. A job brings its own random
    stream, so the results do not depend on who runs it. `bar` counts the finished jobs.
    """
    jobs = list(jobs)
    if executor is None and len(jobs) <= 1:
        return [task(*job) for job in jobs]
    return _hand_out(task, jobs, executor, bar)


def interruptibly[T](task: Callable[[], T], size: float = np.inf) -> T:
    """Call compiled code so that Ctrl-C can stop it. Work of a small `size` is not worth it."""
    if size < _BRIEF or not _in_main_thread():
        return task()
    return _hand_out(task, [()], None, None)[0]


def stop_flag() -> np.ndarray:
    """An array whose one element becomes 1 when this thread's work is no longer wanted."""
    return getattr(_this_thread, "flag", _NEVER_RAISED)


def stop_if_asked() -> None:
    """What a loop in Python calls, where a compiled one looks at the `stop_flag`."""
    if stop_flag()[0]:
        raise KeyboardInterrupt


def _hand_out[T](
    task: Callable[..., T], jobs: list[tuple], executor: Executor | None, bar: tqdm | None
) -> list[T]:
    inherited = hasattr(_this_thread, "flag")  # a job's own jobs stop when it does
    flag = stop_flag() if inherited else np.zeros(1, np.int64)
    pool = executor or ThreadPoolExecutor(cores())
    futures: list[Future] = []
    # Libraries change the warning filters for a moment, and then put back what they found. Two
    # threads that overlap in this can leave every warning switched off, so we put them back too.
    with warnings.catch_warnings() if _in_main_thread() else nullcontext():
        try:
            for job in jobs:
                futures.append(pool.submit(_with_flag, flag, task, *job))
            return [_result(future, bar) for future in futures]
        finally:
            if not inherited:
                flag[0] = 1
            for future in futures:
                future.cancel()
            if executor is None:
                pool.shutdown()


def _with_flag[T](flag: np.ndarray, task: Callable[..., T], *job: Any) -> T:
    # A copy that was sent to another process may be read-only, which compiled code cannot take.
    _this_thread.flag = flag if flag.flags.writeable else flag.copy()
    try:
        stop_if_asked()
        return task(*job)
    finally:
        vars(_this_thread).pop("flag", None)


def _result(future: Future, bar: tqdm | None) -> Any:
    while not future.done():
        wait([future], timeout=0.2)  # Windows cannot interrupt an endless wait
    if bar is not None:
        bar.update()
    return future.result()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def in_batches(
    task: Callable[..., np.ndarray],
    executor: Executor | None,
    shared: tuple,
    *rows: np.ndarray,
    size: int = 250,
) -> np.ndarray:
    """Call `task(*shared, *rows)` on batches of the rows, and join the answers."""
    starts = range(0, len(rows[0]), size)
    jobs = [(*shared, *(array[i : i + size] for array in rows)) for i in starts]
    parts = run_all(task, jobs, executor)
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def progress(total: float, label: str, **options: Any) -> tqdm:
    """A text progress bar that appears after two seconds, unless EPIKIT_PROGRESS is 0."""
    options |= {"file": _screen(), "leave": _in_notebook()}  # a notebook cannot take a line back
    return tqdm(total=total, desc=label, disable=_quiet(), delay=2, **options)


def notice(text: str) -> None:
    """A line where a progress bar would go, unless EPIKIT_PROGRESS is 0."""
    if not _quiet():
        tqdm.write(text, file=_screen())
        _screen().flush()


def _quiet() -> bool:
    return os.environ.get("EPIKIT_PROGRESS") == "0"


def _in_notebook() -> bool:
    return "ipykernel" in sys.modules


def _screen() -> TextIO:
    return sys.stdout if _in_notebook() else sys.stderr  # a notebook shows standard error in red


def stream(seed: int, *key: int) -> np.random.Generator:
    """The random stream that belongs to one piece of work, whoever runs it and whenever."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
