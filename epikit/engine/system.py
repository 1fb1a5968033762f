"""The bridge from a model to compiled code: its formulas become kernels, and these are run."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy

from epikit._checks import check_count
from epikit._parallel import in_batches, interruptibly, stop_flag
from epikit.dates import day_numbers
from epikit.engine import dynamics as d
from epikit.engine import linking, messages, ode, switches, timing
from epikit.engine.faults import Fault, new_fault
from epikit.engine.formulas import indicator
from epikit.engine.kernels import Scope, evaluate
from epikit.engine.lowering import load

MOST_STEPS_PER_DAY = 100_000  # more than one a second


@dataclass(frozen=True)
class Method:
    """How a model is run: stochastic steps, or the solver if there is a `tolerance`."""

    draws: str = "poisson"
    steps_per_day: int = 1
    tolerance: float | None = None
    lanes: int = ode.LANES

    def __post_init__(self) -> None:
        if self.draws not in d.DRAWS:
            raise ValueError(f"`draws` must be one of {', '.join(d.DRAWS)}, not {self.draws!r}.")
        check_count("steps_per_day", self.steps_per_day, most=MOST_STEPS_PER_DAY)
        if self.tolerance is not None and not 1e-14 <= self.tolerance <= 1e-2:
            raise ValueError(f"`tolerance` must lie between 1e-14 and 0.01, not {self.tolerance}.")

    @property
    def code(self) -> int:
        """The number by which compiled code knows this method."""
        return d.DRAWS.index(self.draws) if self.tolerance is None else d.ODE

    @property
    def steps(self) -> int | None:
        """The steps in a day; None in continuous time."""
        return int(self.steps_per_day) if self.tolerance is None else None


class Leap(NamedTuple):
    """The SDs of a walk's moves as a day begins: on every day, and on the first only."""

    daily: sympy.Basic = sympy.S.Zero
    start: sympy.Basic = sympy.S.Zero


@dataclass(frozen=True, eq=False)
class System:
    """A checked model with its stages written out. It holds no address, so it can be pickled."""

    parameters: tuple[str, ...]
    compartments: tuple[str, ...]
    infected: tuple[str, ...]
    flows: tuple[Any, ...]
    counters: tuple[str, ...]
    stages: Mapping[str, tuple[str, ...]]
    walks: Mapping[str, sympy.Basic]  # their SDs within a day
    totals: Mapping[str, sympy.Basic]
    inputs: Mapping[str, sympy.Basic]
    tables: Mapping[str, pd.Series]
    initial: list[sympy.Basic]  # of the compartments, then of the walks
    requires: tuple[sympy.Basic, ...]
    constant: tuple[str, ...]  # the parameters, and the inputs that depend on nothing else
    jumps: list[sympy.Basic]
    daily: tuple[str, ...] = ()  # the tables whose values hold for a whole date
    carried: tuple[str, ...] = ()  # parameters that each particle has for itself, after its states
    leaps: Mapping[str, Leap] = field(default_factory=dict)  # of the walks that have one

    @cached_property
    def states(self) -> tuple[str, ...]:
        return (*self.compartments, *self.walks, *self.totals, *self.counters)

    @cached_property
    def sums(self) -> dict[str, sympy.Basic]:
        """Each staged compartment, as the sum of its stages."""
        return {name: sympy.Add(*map(sympy.Symbol, parts)) for name, parts in self.stages.items()}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """All that a formula along a path may use."""
        return ("t", *self.parameters, *self.states, *self.stages, *self.tables, *self.inputs)

    @cached_property
    def scope(self) -> Scope:
        rows = {name: i for i, name in enumerate((*self.states, *self.carried))}
        definitions = {**self.sums, **self.inputs}
        return Scope(self.parameters, rows, tuple(self.tables), definitions, self.daily)

    def at_day_end(self, steps_per_day: int | None) -> timing.DayEnd:
        """The inputs as they are read on a date, with these steps or in continuous time."""
        if steps_per_day not in self._day_ends:
            self._day_ends[steps_per_day] = timing.DayEnd(self.scope, steps_per_day)
        return self._day_ends[steps_per_day]

    @cached_property
    def drivers(self) -> list[sympy.Basic]:
        """What a step evaluates: the rates, and the SDs of the noises, walks and leaps."""
        drivers = list(self._in_each_step)
        if self.leaps:
            for name in self.walks:
                drivers += self.leaps.get(name, Leap())
        return drivers

    @cached_property
    def ongoing(self) -> list[sympy.Basic]:
        """The `drivers` that still matter once a run has begun."""
        return [*self._in_each_step, *(leap.daily for leap in self.leaps.values())]

    def started_by(self, method: Method) -> System:
        """The system with the initial values that this method needs."""
        return self._with_whole_stages if method.code in (d.POISSON, d.BINOMIAL) else self

    def by_name(self, out: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of `out[..., state]`, and the sums of the stages."""
        named = {name: out[..., i] for i, name in enumerate(self.states)}
        return named | {k: np.sum([named[s] for s in v], axis=0) for k, v in self.stages.items()}

    def by_day(self, start: pd.Timestamp, days: int) -> np.ndarray:
        """The tables `[table, day]` on each date of a run, from the start to one day beyond it."""
        out = np.zeros((len(self.tables), days + 2))
        for row, (name, table) in enumerate(self.tables.items()):
            given = day_numbers(table.index, start)
            if name in self.daily:
                self._check_daily(name, given, start, days)
            elif given[0] > 0 or given[-1] < days:
                raise messages.short_table(name, table, start, days)
            out[row] = np.interp(np.arange(days + 2), given, table)
        return out

    def _check_daily(self, name: str, given: np.ndarray, start: pd.Timestamp, days: int) -> None:
        """No flow runs on the start date, so only an initial value needs that date's value."""
        first = 0 if name in self.scope.behind(*self.initial) else 1
        missing = np.setdiff1d(np.arange(first, days + 1), given)
        if missing.size:
            raise messages.missing_day(name, missing[0], start, first, days)

    def begin(self, p: np.ndarray, tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The checked initial states and the times of jumps, one row per parameter set."""
        n_initial = len(self.initial)
        first_jump = n_initial + len(self.requires)
        outputs = first_jump + len(self.jumps)
        x = np.zeros((len(p), 1, len(self.states)))
        setup = evaluate(self._setup_source, outputs, p, tables, np.zeros(1), x)[:, 0]
        initial = setup[:, :n_initial]
        self._check_start(p, initial, met=setup[:, n_initial:first_jump])
        x[:, 0, :n_initial] = initial
        return x[:, 0], setup[:, first_jump:].copy()

    def _check_start(self, p: np.ndarray, initial: np.ndarray, met: np.ndarray) -> None:
        """Refuse a parameter set that breaks a requirement or gives an impossible state."""
        if not met.all():
            which, condition = np.argwhere(met == 0)[0]
            raise self._messages.unmet(self.requires[condition], p[which])
        people = slice(len(self.compartments))
        possible = np.isfinite(initial)
        possible[:, people] &= initial[:, people] >= 0
        if not possible.all():
            which, row = np.argwhere(~possible)[0]
            raise self._messages.bad_initial(row, self.initial[row], initial[which, row], p[which])

    def run(
        self,
        method: Method,
        start: pd.Timestamp,
        days: int,
        p: np.ndarray,
        streams: np.ndarray | None = None,
        past: np.ndarray | None = None,
        executor: Executor | None = None,
    ) -> np.ndarray:
        """Paths `[set, day, state]` from the initial state, or onward from their `past`."""
        streams = np.zeros((len(p), 1), np.uint64) if streams is None else streams
        past = np.zeros((len(p), 0, len(self.states))) if past is None else past
        return in_batches(self._run, executor, (method, start, days), p, streams, past)

    def dynamics(self, method: Method, tables: np.ndarray) -> d.Dynamics:
        """The model in the form that compiled code takes, with all that this method needs."""
        model = d.Dynamics(
            flows=self._flow_table.copy(),
            tables=tables,
            n_compartments=len(self.compartments),
            n_walks=len(self.walks),
            n_leaps=len(self.walks) if self.leaps else 0,
            n_noises=sum(flow.noise is not None for flow in self.flows),
            first_counter=len(self.states) - len(self.counters),
            n_states=len(self.states),
            draws=method.code,
            steps_per_day=int(method.steps_per_day),
        )
        if method.tolerance is None:
            model = model._replace(
                rates=load(self.rates_source),
                totals=load(self._totals_source) if self.totals else 0,
            )
            steady = any(sd != 0 for sd in self.walks.values()) or not self.leaps
            return linking.link_steps(model, searching=bool(self.carried), steady=steady)
        model = model._replace(
            tolerance=float(method.tolerance),
            n_parameters=len(self.parameters),
            n_constants=len(self.scope.definitions) + len(self.flows),
            rough=int(self._rough),
            n_switches=len(self._switches),
            switches=load(self.scope.write(self._switches)) if self._switches else 0,
            rates=load(self._many_slopes if method.lanes > 1 else self._one_slope),
        )
        return linking.link_solver(model, method.lanes)

    def explain(self, fault: np.ndarray, p: np.ndarray, start: pd.Timestamp) -> BaseException:
        """The error for a fault of the step or the solver, in a run of the sets `p`."""
        found = Fault(*fault)
        return self._messages.explain(found, p[int(found.parameter_set)], start)

    def _run(
        self,
        method: Method,
        start: pd.Timestamp,
        days: int,
        p: np.ndarray,
        streams: np.ndarray,
        past: np.ndarray,
    ) -> np.ndarray:
        """One batch of `run`."""
        tables = self.by_day(start, days)
        p = p[:, : len(self.parameters)].copy()
        initial, jumps = self.started_by(method).begin(p, tables)
        if method.code in (d.POISSON, d.BINOMIAL):
            people = slice(len(self.compartments))
            initial[:, people] = initial[:, people].round()
        out = np.empty((len(p), days + 1, len(self.states)))
        out[:, 0] = initial
        known_days = past.shape[1]
        out[:, :known_days] = past
        first = max(known_days - 1, 0)
        model = self.dynamics(method, tables)
        fault = new_fault()

        def fill() -> float:
            stoppable = model._replace(stop=stop_flag())
            return d.course(stoppable, p, jumps, streams.copy(), out, first, fault)

        if math.isnan(interruptibly(fill, size=out.size * method.steps_per_day)):
            raise self.explain(fault, p, start)
        return out

    @cached_property
    def _in_each_step(self) -> list[sympy.Basic]:
        noises = [flow.noise for flow in self.flows if flow.noise is not None]
        return [*(flow.rate for flow in self.flows), *noises, *self.walks.values()]

    @cached_property
    def _with_whole_stages(self) -> System:
        """Round the stages' running totals, since rounding each alone could lose everyone."""
        initial = list(self.initial)
        for parts in self.stages.values():
            rows = [self.compartments.index(part) for part in parts]
            occupied = [row for row in rows if initial[row] != 0]
            if len(occupied) < 2:
                continue
            total = placed = sympy.S.Zero
            for row in occupied:
                total += self.initial[row]
                whole = sympy.floor(total + sympy.S.Half)
                initial[row] = whole - placed
                placed = whole
        return self if initial == self.initial else replace(self, initial=initial)

    @cached_property
    def _day_ends(self) -> dict[int | None, timing.DayEnd]:
        return {}

    @cached_property
    def _messages(self) -> messages.Messages:
        walks = tuple(self.walks)
        return messages.Messages(self.scope, self.states, self.flows, walks, self.drivers)

    @cached_property
    def _flow_table(self) -> np.ndarray:
        return linking.flow_table(self.flows, self.scope)

    @cached_property
    def _setup_source(self) -> str:
        return self.scope.write([*self.initial, *map(indicator, self.requires), *self.jumps])

    @cached_property
    def rates_source(self) -> str:
        """The kernel that each stochastic step runs, which gives the `drivers`."""
        return self.scope.write(self.drivers)

    @cached_property
    def _totals_source(self) -> str:
        return self.scope.write(list(self.totals.values()))

    @cached_property
    def _one_slope(self) -> str:
        return self._slopes(1)

    @cached_property
    def _many_slopes(self) -> str:
        return self._slopes(ode.LANES)

    def _slopes(self, lanes: int) -> str:
        """A kernel for the solver: the slope of each state, then the rate of each flow."""
        # A name that starts with a digit cannot be one of the model's. None stands for outside.
        rates = {f"{i}_rate": flow.rate for i, flow in enumerate(self.flows)}
        change: dict[Any, Any] = dict.fromkeys([*self.states, None], sympy.S.Zero)
        for flow, rate in zip(self.flows, map(sympy.Symbol, rates), strict=True):
            change[flow.source] -= rate
            change[flow.target] += rate
            change[flow.name] += rate
        counted = {sympy.Symbol(name): change[name] for name in self.counters}
        change |= {name: total.xreplace(counted) for name, total in self.totals.items()}
        outputs = [*(change[name] for name in self.states), *map(sympy.Symbol, rates)]
        scope = replace(self.scope, definitions={**self.scope.definitions, **rates})
        return scope.write_lanes(outputs, lanes, self._rough)

    @cached_property
    def _rough(self) -> bool:
        return switches.jumps_at_midnight(self.scope, [flow.rate for flow in self.flows])

    @cached_property
    def _switches(self) -> list[sympy.Basic]:
        return switches.find(self.scope, [flow.rate for flow in self.flows])
