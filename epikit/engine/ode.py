"""The Dormand-Prince 5(4) solver, compiled, for many parameter sets in one call.

It is the method of SciPy's `solve_ivp`, and a more accurate relative of Euler's, which the lesson
"Compartments and flows" teaches. For dy/dt = f(t, y), a step of length h takes seven slopes:

    k[s] = f(t + c[s] h, y + h (a[s, 0] k[0] + ... + a[s, s - 1] k[s - 1])),    s = 0, ..., 6.

The last is taken at the new state, so it is also the next step's first. The step's error is about
h (e[0] k[0] + ... + e[6] k[6]). That decides whether the step is kept, and how long the next is.
No step crosses the end of a day or a jump in time.

Eight sets are solved side by side, so that they share each instruction. Each of these lanes keeps
its own time and step length, and gets the answer that it would get alone. A sampler has
one set at a time, so the same code is also compiled for a single lane.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from epikit.engine.compiler import (
    call,
    compiled_inline,
    compiled_inner,
    compiled_leaf,
    compiled_template,
)
from epikit.engine.dynamics import Dynamics
from epikit.engine.faults import BAD_RATE, NEGATIVE, PARAMETER_SET, STIFF, STOPPED, fail
from epikit.engine.kernels import INSTANT

LANES = 8
_STAGES = 7
_C = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_A = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_E = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_FIRST_STEP = 0.1  # days
_SHORTEST_STEP = 1e-12
_MOST_TRIES = 100_000  # in one day
_SLACK = 1e3  # by how many tolerances a rate or a compartment may fall below zero

# The kernel's input ends with these two rows, and its `clock` says what to do: see `write_lanes`.
_TIME_ROW = -2
_CLOCK_ROW = -1
_KEEP_CONSTANTS = -1.0
_FIND_SLOPES = 0.0

# What each lane keeps for itself.
_LANE = np.dtype(
    [
        ("set", np.int64),  # the parameter set that it is solving
        ("t", float),
        ("longest", float),  # the longest step that its error allows
        ("h", float),  # the step that it is trying
        ("until", float),  # the next time that no step may cross
        ("next_switch", float),  # when one of the model's switches next changes, or the day ends
        ("error", float),  # of the step that it tried, relative to the state
        ("tries", np.int64),  # since the day began
        ("stale", np.int64),  # 1 if k[0] is not yet the slope at y
    ]
)


class _Flat(NamedTuple):
    """The tables with their rows joined, so that one long loop covers every state and lane."""

    y: np.ndarray
    x: np.ndarray  # [1, element], as a kernel takes it
    k: np.ndarray  # [stage, 1, element]
    h: np.ndarray  # like y: the step of each element's lane


def _solver(width: int) -> Any:
    """The solver for `width` lanes. As a constant, the width lets the compiler unroll its loops."""

    def solve(
        model: Dynamics,
        draws: int,
        p: np.ndarray,
        jumps: np.ndarray,
        streams: np.ndarray,
        out: np.ndarray,
        first: int,
        fault: np.ndarray,
    ) -> float:
        """Fill `out[set, day, state]` from its day `first`. NaN means a fault.

        It takes the same arguments as `step.simulate`, although it draws nothing.
        """
        n = model.n_states
        last = out.shape[1] - 1
        lanes = np.zeros(width, _LANE)
        y = np.zeros((n, width))
        # The kernel's input: a trial state, the parameters, the constants, the time and the clock.
        x = np.zeros((n + model.n_parameters + model.n_constants + 2, width))
        k = np.zeros((_STAGES, n + len(model.flows), width))  # each stage's slopes, then its rates
        flat_k = k.reshape(_STAGES, 1, k.size // _STAGES)
        flat = _Flat(y.reshape(y.size), x.reshape(1, x.size), flat_k, np.zeros(y.size))
        readings = np.zeros((2, model.n_switches, 1))

        for batch in range(0, len(out), width):
            used = min(width, len(out) - batch)
            for j in range(used):
                _start(lanes[j], j, batch + j, model, p, out, first, y, x)
                _forget_slopes(k, j, 0)
            call(
                model.rates, (float(used), _KEEP_CONSTANTS, flat.h, model.tables, flat.x, flat_k[0])
            )
            unfinished = used if first < last else 0
            while unfinished:
                if model.stop[0]:
                    return fail(fault, STOPPED, 0, 0.0, 0.0)
                for j in range(used):
                    _plan_step(lanes[j], model, p, jumps, last, readings)
                    x[_CLOCK_ROW, j] = (lanes[j].t + lanes[j].until) / 2
                _try_step(model.rates, model.tables, width, used, lanes, flat)
                for j in range(used):
                    if lanes[j].t == last:
                        continue
                    if math.isnan(_finish_step(lanes[j], j, model, y, x, k, out, fault)):
                        fault[PARAMETER_SET] = batch + j
                        return math.nan
                    unfinished -= lanes[j].t == last
        return 0.0

    solve.__name__ = solve.__qualname__ = f"solve_{width}"  # the cache files it by this name
    return compiled_inner(solve)


SOLVERS = {width: _solver(width) for width in (1, LANES)}


@compiled_inline
def _start(
    lane: Any,
    j: int,
    which: int,
    model: Dynamics,
    p: np.ndarray,
    out: np.ndarray,
    first: int,
    y: np.ndarray,
    x: np.ndarray,
) -> None:
    """Load the parameter set `which`, and its state on the day `first`, into the `j`-th lane."""
    lane.set = which
    lane.t = first
    lane.longest = _FIRST_STEP
    lane.next_switch = first
    lane.tries = 0
    lane.stale = 1
    for i in range(len(y)):
        y[i, j] = out[which, first, i] if i < model.first_counter else 0.0
    for i in range(model.n_parameters):
        x[len(y) + i, j] = p[which, i]


@compiled_template
def _forget_slopes(k: np.ndarray, j: int, first_stage: int) -> None:
    """Clear slopes that the `j`-th lane has no use for, since 0 times infinity is NaN.

    A step that was far too long may have overflowed. And a lane that ended before its neighbours
    went on reading its rates at the last moment, where they need not be finite.
    """
    for stage in range(first_stage, _STAGES):
        for i in range(k.shape[1]):
            k[stage, i, j] = 0.0


@compiled_inline
def _plan_step(
    lane: Any, model: Dynamics, p: np.ndarray, jumps: np.ndarray, last: int, readings: np.ndarray
) -> None:
    """Find the next jump or end of a day, and cut the way to it into equal steps."""
    now = lane.t
    until = min(np.floor(now) + 1, last)
    for i in range(jumps.shape[1]):
        jump = jumps[lane.set, i]
        if now < jump < until:
            until = jump
        if jump == now:
            lane.stale = 1
    if model.switches and now < last:
        if now >= lane.next_switch:
            lane.next_switch = call(model.next_jump, (model, p[lane.set], now, until, readings))
            lane.stale = 1
        until = lane.next_switch
    lane.until = until
    lane.h = (until - now) / max(1.0, np.ceil((until - now) / lane.longest))


@compiled_inline
def _try_step(
    rates: int, tables: np.ndarray, width: int, used: int, lanes: np.ndarray, flat: _Flat
) -> None:
    """Try one step in every lane: put the new states in `x`, and note each lane's error."""
    y = flat.y
    k = flat.k
    trial = flat.x[0]
    times = trial[_TIME_ROW * width :]
    first_stage = 1
    for j in range(used):
        if lanes[j].stale:
            first_stage = 0
    for row in range(len(y) // width):
        for j in range(width):
            flat.h[row * width + j] = lanes[j].h

    for stage in range(first_stage, _STAGES):
        # The sum is written out, zeros and all, so that one vectorised loop serves every stage.
        a0, a1, a2, a3, a4, a5 = _A[stage]
        for i in range(len(y)):
            slope = a0 * k[0, 0, i] + a1 * k[1, 0, i] + a2 * k[2, 0, i]
            slope = slope + a3 * k[3, 0, i] + a4 * k[4, 0, i] + a5 * k[5, 0, i]
            trial[i] = y[i] + flat.h[i] * slope
        for j in range(width):
            times[j] = lanes[j].t + _C[stage] * lanes[j].h
        call(rates, (float(used), _FIND_SLOPES, y, tables, flat.x, k[max(stage, 1)]))
        if stage == 0:
            # Those slopes went to k[1]. Only a stale lane takes them, or else the last digits of
            # a lane's answer would depend on its neighbours.
            for i in range(k.shape[2]):
                k[0, 0, i] = k[1, 0, i] if lanes[i % width].stale else k[0, 0, i]
    _measure_errors(width, used, lanes, flat)


@compiled_template
def _measure_errors(width: int, used: int, lanes: np.ndarray, flat: _Flat) -> None:
    """Each lane's root mean square of error / (1 + |state|)."""
    y = flat.y
    k = flat.k
    errors = flat.h  # it already holds the factor h, and the step has no more use for it
    for i in range(len(y)):
        gap = _E[0] * k[0, 0, i] + _E[2] * k[2, 0, i] + _E[3] * k[3, 0, i]
        gap = gap + _E[4] * k[4, 0, i] + _E[5] * k[5, 0, i] + _E[6] * k[6, 0, i]
        errors[i] *= gap / (1 + max(abs(y[i]), abs(flat.x[0, i])))
    for j in range(used):
        squares = 0.0
        for row in range(len(y) // width):
            squares += errors[row * width + j] ** 2
        lanes[j].error = math.sqrt(squares * width / len(y))


@compiled_inline
def _finish_step(
    lane: Any,
    j: int,
    model: Dynamics,
    y: np.ndarray,
    x: np.ndarray,
    k: np.ndarray,
    out: np.ndarray,
    fault: np.ndarray,
) -> float:
    """Keep or drop the `j`-th lane's step, and choose the next one's length. NaN means a fault."""
    now = lane.t
    if lane.tries == 0:  # the rates are checked once a day
        for f in range(len(model.flows)):
            rate = k[0, len(y) + f, j]
            if not -_SLACK * model.tolerance <= rate < math.inf:
                return fail(fault, BAD_RATE, f, now, rate)

    # The error grows as h⁵. Aim a little below the tolerance, and change h at most fivefold.
    excess = lane.error / model.tolerance if lane.error < math.inf else math.inf
    lane.longest = lane.h * min(5.0, max(0.2, 0.9 * excess**-0.2))
    lane.tries += 1
    lane.stale = 0
    if lane.tries > _MOST_TRIES or (lane.longest < _SHORTEST_STEP and excess > 1):
        return fail(fault, STIFF, j, now, excess)
    if excess > 1:
        _forget_slopes(k, j, 1)
        return 0.0

    lane.t = lane.until if lane.h == lane.until - now else now + lane.h  # land on a stop exactly
    for i in range(len(y)):
        y[i, j] = x[i, j]
    for i in range(k.shape[1]):
        k[0, i, j] = k[_STAGES - 1, i, j]
    if lane.t < np.floor(now) + 1:
        return 0.0
    return _finish_day(lane, j, model, now, y, out, fault)


@compiled_template
def _finish_day(
    lane: Any,
    j: int,
    model: Dynamics,
    now: float,
    y: np.ndarray,
    out: np.ndarray,
    fault: np.ndarray,
) -> float:
    """Store the `j`-th lane's state, and set its counters back to zero. NaN means a fault."""
    lane.tries = 0
    lane.stale = model.rough
    for i in range(len(y)):
        value = y[i, j]
        is_compartment = i < model.n_compartments
        is_counter = i >= model.first_counter
        if is_compartment and value < -_SLACK * model.tolerance:
            return fail(fault, NEGATIVE, i, now, value)
        if is_compartment or is_counter:
            value = max(value, 0.0)  # what is left below zero is the solver's error
        out[lane.set, int(lane.t), i] = value
        if is_counter:
            y[i, j] = 0.0
    return 0.0


@compiled_leaf
def next_jump(
    model: Dynamics, p: np.ndarray, now: float, until: float, readings: np.ndarray
) -> float:
    """The first time after `now` at which a switch changes, by bisection; or else `until`."""
    early = now + INSTANT
    late = until - INSTANT
    before = readings[0]
    after = readings[1]
    call(model.switches, (early, early, p, model.tables, before, before))  # it reads no state
    if late <= early or not _switched(model, p, late, before, after):
        return until
    while early < (early + late) / 2 < late:
        middle = (early + late) / 2
        if _switched(model, p, middle, before, after):
            late = middle
        else:
            early = middle
    return late


@compiled_inline
def _switched(
    model: Dynamics, p: np.ndarray, t: float, before: np.ndarray, after: np.ndarray
) -> bool:
    """Read the switches at `t` into `after`, and say whether any has changed. A NaN has not."""
    call(model.switches, (t, t, p, model.tables, after, after))
    changes = 0
    for i in range(model.n_switches):
        changes += abs(after[i, 0] - before[i, 0]) > 0
    return changes > 0
