"""The bridge to the engine's filter: a model and its series go in, and faults come out in words."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from epikit._parallel import interruptibly, stop_flag
from epikit.engine import faults
from epikit.engine import task as t
from epikit.engine.filter import run_each
from epikit.engine.formulas import indicator, names_in
from epikit.engine.kernels import Scope
from epikit.engine.linking import link_density, link_filter
from epikit.engine.lowering import load
from epikit.engine.ode import LANES
from epikit.engine.priors import transform
from epikit.engine.resampling import resample, trace_back
from epikit.engine.system import Method, System
from epikit.engine.task import Record, Task
from epikit.engine.walk import FAR, Mixture, Scoring, walk, walk_compiled
from epikit.inference.likelihood._series import Series, last_day, tables_until


class Moves(NamedTuple):
    """Some Metropolis-Hastings moves of several walkers, with their random numbers drawn."""

    names: tuple[str, ...]  # the prior's
    prior: np.ndarray  # its table, which turns a point z into parameters
    mixture: Mixture
    heat: float
    plan: tuple  # for each move: whether it jumps, a uniform number, noise, and log u to accept by
    z: np.ndarray  # [walker, iteration, parameter]: iteration 0 is given, and the rest are filled
    scores: np.ndarray  # [walker, iteration], likewise


@dataclass(frozen=True, eq=False)
class CompiledFilter:
    """Runs the filter on rows `p` of all the parameters. It compiles when it is first used."""

    system: System
    method: Method
    series: Sequence[Series]
    limit: sympy.Basic | None
    weight: sympy.Basic | None
    power: float

    def log_likelihoods(
        self, p: np.ndarray, streams: np.ndarray, particles: int, limited: bool
    ) -> np.ndarray:
        """One for each row of `p`. Unless `limited`, the limit is passed over."""
        solved = None
        if self.method.tolerance and len(p) >= 2 * LANES:
            solved = self._solved_side_by_side(p)
        task = self._task if limited else self._unlimited
        return self._run(task, p, streams, particles, solved)

    def allows(self, p: np.ndarray, limited: bool = True) -> np.ndarray:
        """Whether each row meets the model's requirements and the limit.

        A run with no particles makes only those checks, and scores 0 if they pass.
        """
        task = self._task if limited else self._unlimited
        return self._run(task, p, np.zeros((len(p), 1), np.uint64), particles=0) == 0

    def recorded(self, p: np.ndarray, streams: np.ndarray, particles: int) -> tuple[float, Record]:
        """The log-likelihood of the one row of `p`, and the particles of every day."""
        states = len(self.system.states)
        record = Record.empty(last_day(self.series) + 1, states, particles, len(self.series))
        return float(self._run(self._unlimited, p, streams, particles, record=record)[0]), record

    def carrying(self, names: tuple[str, ...]) -> CompiledFilter:
        """The filter for iterated filtering, in which each particle has these parameters."""
        return replace(self, system=replace(self.system, carried=names))

    def search_pass(
        self, p: np.ndarray, streams: np.ndarray, box: np.ndarray, swarm: np.ndarray
    ) -> float:
        """One pass of iterated filtering, which moves `swarm[parameter, particle]` in place.

        The swarm holds logits within the bounds. A row of `box` has a parameter's lower and upper
        bound, and the SD of its nudge at the start and at each count.
        """
        task = self._unlimited._replace(box=box, swarm=swarm)
        return float(self._run(task, p, streams, swarm.shape[1])[0])

    def walk(self, moves: Moves, p: np.ndarray, streams: np.ndarray, particles: int) -> None:
        """Make the moves. The one row of `p` holds the fixed parameters."""
        slots = np.array([self._scope.parameters.index(name) for name in moves.names])
        fault = faults.new_fault()

        def run() -> bool:
            scoring = Scoring(
                task=_stoppable(self._task),
                unlimited=_stoppable(self._unlimited),
                prior=moves.prior,
                p=p[0],
                slots=slots,
                particles=int(particles),
                stream=streams[0],
                record=Record.empty(),
                fault=fault,
            )
            path = moves.z, moves.scores
            return walk_compiled(scoring, moves.mixture, moves.heat, moves.plan, path)

        if not interruptibly(run):
            raise self._explain(fault, p)

    def __reduce__(self) -> tuple:  # addresses belong to one process, so none may be pickled
        return CompiledFilter, tuple(getattr(self, field.name) for field in fields(self))

    def _run(
        self,
        task: Task,
        p: np.ndarray,
        streams: np.ndarray,
        particles: int,
        solved: np.ndarray | None = None,
        record: Record | None = None,
    ) -> np.ndarray:
        p = np.array(p, order="C")
        if solved is None:
            solved = np.zeros((len(p), 0, len(self.system.states)))
        out = np.empty(len(p))
        fault = faults.new_fault()

        def run() -> None:
            outputs = record or Record.empty(), fault, out
            run_each(_stoppable(task), p, int(particles), streams.copy(), solved, *outputs)

        steps = last_day(self.series) * self.method.steps_per_day
        interruptibly(run, size=len(p) * max(particles, 1) * steps * len(self.system.flows))
        if fault[faults.KIND]:
            raise self._explain(fault, p)
        return out

    def _solved_side_by_side(self, p: np.ndarray) -> np.ndarray:
        """The paths of many sets, on which the solver is twice as quick as one by one."""
        days = last_day(self.series)
        solved = np.zeros((len(p), days + 1, len(self.system.states)))
        if (allowed := self.allows(p, limited=False)).any():
            method = side_by_side(self.method)
            solved[allowed] = self.system.run(method, self.series[0].start, days, p[allowed])
        return solved

    def _explain(self, fault: np.ndarray, p: np.ndarray) -> BaseException:
        found = faults.Fault(*fault)
        if found.kind not in faults.OF_A_SERIES:
            return self.system.explain(fault, p, self.series[0].start)
        series = self.series[int(found.culprit)]
        if found.kind == faults.OVER_TRIALS:
            return series.over_trials(found.time, found.value)
        if found.kind == faults.BAD_MEAN:
            return series.bad_mean(found.time, found.value)
        if found.kind == faults.BAD_SHAPE:
            return series.bad_shape(found.time, found.value)
        return series.bad_spread(found.time, found.value)

    @cached_property
    def _scope(self) -> Scope:
        """The last series' scope has the names of all of them."""
        return replace(self.series[-1].scope, rows=self.system.scope.rows)

    @cached_property
    def _unlimited(self) -> Task:
        return self._task._replace(limit=0)

    @cached_property
    def _task(self) -> Task:
        scope = self._scope
        system = self.system
        setup = self._setup()
        exact = any(series.has_trials for series in self.series)  # trials must stay whole
        about, rows = self._about_each_series()
        counts, continues = counts_by_model_day(self.series)
        delays = np.zeros((len(self.series), max(len(series.shares) for series in self.series)))
        for i, series in enumerate(self.series):
            delays[i, : len(series.shares)] = series.shares
        task = Task(
            model=system.dynamics(self.method, tables_until(system, self.series)),
            n_rows=rows + len(system.carried),
            n_setup=len(setup),
            setup=load(scope.write(setup, exact=exact)),
            limit=0 if self.limit is None else load(scope.write([indicator(self.limit)])),
            series=about,
            delays=delays,
            counts=counts,
            continues=continues,
            power=float(self.power),
        )
        return link_filter(task, searching=bool(system.carried))

    def _setup(self) -> list[sympy.Basic]:
        """What a run works out first: the weight, the spreads, the initial state and the jumps."""
        system = self.system
        spreads = [series.spread if series.steady else sympy.S.One for series in self.series]
        people = system.initial[: len(system.compartments)]
        shapes = [series.shape for series in self.series if series.steady_shape]
        positive = [sympy.Gt(x, 0) for x in (*spreads, *shapes)]
        not_negative = [x >= 0 for x in people if names_in(x)]
        allowed = sympy.And(*system.requires, *positive, *not_negative)
        # A choice and not a product, since the weight may be undefined where it is not allowed.
        weight = sympy.Piecewise((1 if self.weight is None else self.weight, allowed), (0, True))
        return [weight, *spreads, *system.started_by(self.method).initial, *system.jumps]

    def _about_each_series(self) -> tuple[np.ndarray, int]:
        """The table `Task.series`, and the rows that a particle has with all of them."""
        scope = self._scope
        table = np.zeros((len(self.series), t.SERIES_COLUMNS), np.int64)
        row = len(scope.rows)
        for about, series in zip(table, self.series, strict=True):
            about[t.DENSITY] = link_density(series.noise)
            about[t.WHOLE] = series.family.whole
            about[t.HAS_TRIALS] = series.has_trials
            about[t.SPREAD_MAY_BE_ZERO] = series.family.spread_may_be_zero
            about[t.PEAKS_AT_THE_COUNT] = series.family.peaks_at_the_count

            about[t.LAG] = series.lag
            about[t.DELAYS] = len(series.shares)
            about[t.TIMED] = series.timed
            about[t.MEANS] = load(scope.write(list(series.summed.values())))
            searched = not scope.behind(series.spread).isdisjoint(self.system.carried)
            if searched or not series.steady:
                about[t.SPREAD] = load(series.write_spread(scope, row))
            if series.shape is not None:
                about[t.SHAPE] = load(series.write_shape(scope, row))

            about[t.WIDTH] = len(series.summed)
            about[t.SUMS] = row
            row += len(series.summed)
            about[t.QUEUE] = row
            if len(series.shares) > 1:
                row += len(series.summed) * len(series.shares)
        return table, row


def side_by_side(method: Method) -> Method:
    """The same method, for many sets at once."""
    return replace(method, lanes=LANES)


def counts_by_model_day(every: Sequence[Series]) -> tuple[np.ndarray, np.ndarray]:
    """The counts `[series, day]`, moved back by each delay, and which days continue a count."""
    shape = len(every), last_day(every) + 1
    counts = np.full(shape, np.nan)
    continues = np.zeros(shape, bool)
    for i, series in enumerate(every):
        counts[i, series.last - series.lag] = series.counts
        for first, last in zip(series.first - series.lag, series.last - series.lag, strict=True):
            continues[i, first + 1 : last + 1] = True
    return counts, continues


def traced(record: Record, u: float, count: int) -> np.ndarray:
    """Paths `[path, day, state]`: pick particles by their last weight, and trace their parents."""
    paths = np.empty((count, *record.states.shape[:2]))
    trace_back(record, resample(record.weights[-1], u, count), paths)
    return paths


def walk_plainly(function: Callable[[dict[str, float]], float], moves: Moves) -> None:
    """The engine's Metropolis-Hastings loop, run as plain Python on any log-likelihood."""

    def score(_: Any, z: np.ndarray, floor: float) -> float:
        numbers = transform(moves.prior, z[None], True)[0].tolist()
        try:
            return function(dict(zip(moves.names, numbers, strict=True)))
        except ValueError, ArithmeticError:
            if abs(z).max() < FAR:
                raise
            return -math.inf

    walk.py_func(score, None, moves.mixture, moves.heat, moves.plan, (moves.z, moves.scores))


def _stoppable(task: Task) -> Task:
    return task._replace(model=task.model._replace(stop=stop_flag()))
