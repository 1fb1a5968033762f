"""What a model declares, and the checks on it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from types import MappingProxyType
from typing import Any

import pandas as pd
import sympy

from epikit._checks import Names, check_count, split
from epikit.engine.formulas import (
    Formula,
    check_name,
    names_in,
    parse,
    parse_condition,
    since,
    spelling,
)
from epikit.engine.system import Leap, System
from epikit.engine.values import dated_table
from epikit.model import _stages

MOST_COMPARTMENTS = 800
MOST_FLOWS = 5000


@dataclass(frozen=True)
class Flow:
    """People moving from one compartment to another, or into or out of the population.

    Args:
        source: The compartment they leave, or None for births and arrivals.
        target: The compartment they enter, or None for deaths and departures.
        rate: People per day, as text or a SymPy expression: `"gamma * I"`.
        name: If given, the flow is counted each day under this name. Flows that share a name
            are counted together.
        noise: The intensity sigma, per root day, of gamma white noise on this flow alone. A step
            dt gets the time Gamma(dt / sigma², sigma²), whose mean is dt.
        every_stage: If the source has stages, the flow takes people from all of them, as a death
            rate would. It then competes with the stay, which the other exits set.
        infectors: For R_e, where the rate leaves it in doubt: the infected compartments whose
            people cause this flow as new infections. `()` says that it is nobody's offspring, as
            with travel, shedding, or infection from outside.
    """

    source: str | None
    target: str | None
    rate: Formula
    name: str | None = None
    _: KW_ONLY
    noise: Formula | None = field(default=None, repr=False)
    every_stage: bool = field(default=False, repr=False)
    infectors: Names | None = field(default=None, repr=False)

    def __str__(self) -> str:
        ends = f"{self.source or 'outside'} -> {self.target or 'outside'}"
        return f"the flow {ends}" + (f" ({self.name})" if self.name else "")


@dataclass(frozen=True)
class Walk:
    """A real number that takes Normal steps. In `walks`, a plain formula stands for `Walk(sd)`.

    Args:
        sd: The steps' standard deviation per root day, as a number or a formula.
        daily: Take one step as each day begins, and keep that value for the whole date. Otherwise
            the walk moves after each of the model's steps.
        start_sd: The standard deviation of the start, around its value in `initial`. It is drawn
            as the first day begins, so the row of the start date holds the mean.
    """

    sd: Formula
    _: KW_ONLY
    daily: bool = False
    start_sd: Formula = 0


class Declaration:
    """The parsed and checked content of a `Model`, which documents the arguments.

    `system` is the same content as the engine takes it. Like the engine, it is not public.
    """

    def __init__(
        self,
        *,
        compartments: Names,
        parameters: Names,
        flows: Sequence[Flow],
        initial: Mapping[str, Formula],
        infected: Names = (),
        inputs: Mapping[str, Formula] | None = None,
        totals: Mapping[str, Formula] | None = None,
        requires: Sequence[Formula] = (),
        notation: Mapping[str, str] | None = None,
        stages: Mapping[str, int] | None = None,
        walks: Mapping[str, Formula | Walk] | None = None,
        tables: Mapping[str, pd.Series] | None = None,
        daily: Mapping[str, pd.Series] | None = None,
    ) -> None:
        self.compartments = split(compartments)
        self.parameters = split(parameters)
        self.infected = split(infected)
        self.stages = dict(stages or {})
        self.counters = tuple(dict.fromkeys(flow.name for flow in flows if flow.name is not None))
        self._notation = dict(notation or {})
        inputs = dict(inputs or {})
        totals = dict(totals or {})
        walks = dict(walks or {})
        tables = _dated_tables(tables)
        daily = _dated_tables(daily)
        self.walks = tuple(walks)
        self.tables = tuple(tables)
        self.daily = tuple(daily)

        self._check_size(flows)
        self._check_compartments(flows)
        self._check_infectors(flows)
        parts = _stage_names(self.stages)
        boxes = _stages.spread(self.compartments, parts)
        self.states = (*boxes, *walks, *totals, *self.counters)
        self._check_names([*self.states, *parts, *self.parameters, *tables, *daily, *inputs])

        vocabulary = _Vocabulary(
            known=["t", *self.parameters, *boxes, *parts, *walks, *totals, *tables, *daily],
            at_start=[*self.parameters, *tables, *daily],
            constant=list(self.parameters),
        )
        formulas = {name: vocabulary.add_input(name, formula) for name, formula in inputs.items()}
        self.flows = tuple(_parsed(flow, vocabulary.known) for flow in flows)
        requires = [requires] if isinstance(requires, str) else list(requires)
        self.requires = tuple(parse_condition(text, vocabulary.constant) for text in requires)
        starts = self._starts(initial, parts)
        steady, leaps = _parsed_walks(walks, vocabulary)
        self.system = System(
            parameters=self.parameters,
            compartments=boxes,
            infected=_stages.spread(self.infected, parts),
            flows=_stages.write_out(self.flows, parts, formulas),
            counters=self.counters,
            stages=parts,
            walks=steady,
            leaps=leaps,
            totals={k: parse(v, self.counters, f"the total {k}") for k, v in totals.items()},
            inputs=formulas,
            tables=tables | daily,
            daily=self.daily,
            initial=[
                parse(starts.get(name, 0), vocabulary.at_start, f"the initial value of {name}")
                for name in (*boxes, *walks)
            ],
            requires=self.requires,
            constant=tuple(vocabulary.constant),
            jumps=_jumps([*formulas.values(), *(flow.rate for flow in self.flows)], vocabulary),
        )
        # What `changed` starts from.
        self._arguments: dict[str, Any] = {
            "compartments": self.compartments,
            "parameters": self.parameters,
            "flows": self.flows,
            "initial": dict(initial),
            "infected": self.infected,
            "inputs": inputs,
            "totals": totals,
            "requires": self.requires,
            "notation": self._notation,
            "stages": self.stages,
            "walks": walks,
            "tables": tables,
            "daily": daily,
        }

    @property
    def inputs(self) -> Mapping[str, sympy.Basic]:
        """The named formulas that rates may use."""
        return MappingProxyType(self.system.inputs)

    def _check_names(self, names: list[str]) -> None:
        for name in names:
            check_name(name)
        for name, uses in Counter(map(spelling, names)).items():
            if uses > 1:
                raise ValueError(f"The name {name!r} is declared twice.")
        for name in self._notation:
            if name not in names:
                raise ValueError(f"`notation` names {name!r}, which is not declared.")

    def _starts(
        self, initial: Mapping[str, Formula], parts: Mapping[str, Sequence[str]]
    ) -> dict[str, Formula]:
        """The initial values by single stage. A whole compartment's goes to its first."""
        allowed = [*self.compartments, *(part for name in parts for part in parts[name])]
        for name in initial:
            if name not in allowed and name not in self.walks:
                raise _no_compartment(name, "`initial`", allowed)
            if both := [part for part in parts.get(name, ()) if part in initial]:
                raise ValueError(
                    f"`initial` gives both {name} and its stage {both[0]}. Give the whole, which "
                    "starts in the first stage, or the stages one by one."
                )
        return {parts.get(name, [name])[0]: value for name, value in initial.items()}

    def _check_compartments(self, flows: Sequence[Flow]) -> None:
        if not flows and not self.walks:
            raise ValueError("A model needs at least one flow.")
        uses = [(name, "`infected`") for name in self.infected]
        uses += [(name, "`stages`") for name in self.stages]
        uses += [(end, str(f)) for f in flows for end in (f.source, f.target) if end is not None]
        for name, where in uses:
            if name not in self.compartments:
                raise _no_compartment(name, where, self.compartments)
        for flow in flows:
            if flow.source == flow.target:
                raise ValueError(f"{flow.source!r} is both the source and the target of {flow}.")
        for name, count in self.stages.items():
            exits = [flow for flow in flows if flow.source == name]
            if not exits:
                raise ValueError(f"No flow leaves {name}, so its stay cannot have stages.")
            if count > 1 and all(flow.every_stage for flow in exits):
                raise ValueError(
                    f"Every flow out of {name} acts in every stage, so none sets the stay's length."
                )

    def _check_size(self, flows: Sequence[Flow]) -> None:
        for name, count in self.stages.items():
            check_count(f"stages[{name!r}]", count, most=MOST_COMPARTMENTS)
        boxes = sum(self.stages.get(name, 1) for name in self.compartments)
        if boxes > MOST_COMPARTMENTS or len(flows) > MOST_FLOWS:
            raise ValueError(
                f"A model may have at most {MOST_COMPARTMENTS:,} compartments, counting each "
                f"stage, and {MOST_FLOWS:,} flows. This one has {boxes:,} and {len(flows):,}. "
                "For many ages or places, use a tool with arrays, such as odin."
            )

    def _check_infectors(self, flows: Sequence[Flow]) -> None:
        for flow in flows:
            named = split(flow.infectors or ())
            for name in (*named, flow.target) if named else ():
                if name not in self.infected:
                    raise ValueError(
                        f"There are infectors for {flow}, so {name!r} must be among the `infected`."
                    )


@dataclass
class _Vocabulary:
    """The names that a formula may use, which depend on when it is worked out."""

    known: list[str]  # during a run
    at_start: list[str]  # before there is a state
    constant: list[str]  # from the parameters alone

    def add_input(self, name: str, formula: Formula) -> sympy.Basic:
        """Parse an input. Later formulas may use its name wherever they could use its formula."""
        parsed = parse(formula, self.known, f"the input {name}")
        self.known.append(name)
        for names in (self.constant, self.at_start):
            if names_in(parsed) <= set(names) and not parsed.has(since):
                names.append(name)
        return parsed


def _dated_tables(given: Mapping[str, pd.Series] | None) -> dict[str, pd.Series]:
    if given is None:
        return {}
    return {name: dated_table(f"the table {name!r}", table) for name, table in given.items()}


def _stage_names(stages: Mapping[str, int]) -> dict[str, tuple[str, ...]]:
    """`E_1`, `E_2` and so on, for each compartment that has several stages."""
    return {
        name: tuple(f"{name}_{stage}" for stage in range(1, count + 1))
        for name, count in stages.items()
        if count > 1
    }


def _jumps(formulas: Sequence[Formula], vocabulary: _Vocabulary) -> list[sympy.Basic]:
    """The times at which a `since` in these formulas turns on."""
    times = {call.args[0] for call in sympy.Tuple(*formulas).atoms(since)}
    return [parse(when, vocabulary.constant, f"since({when})") for when in sorted(times, key=str)]


def _no_compartment(name: str, where: str, compartments: Sequence[str]) -> ValueError:
    return ValueError(
        f"{name!r}, in {where}, is not a compartment. "
        f"The compartments are {', '.join(compartments)}."
    )


def _parsed_walks(
    walks: Mapping[str, Formula | Walk], vocabulary: _Vocabulary
) -> tuple[dict[str, sympy.Basic], dict[str, Leap]]:
    """Each walk's SD within a day, and a `Leap` for each that also moves as a day begins."""
    steady = {}
    leaps = {}
    for name, given in walks.items():
        walk = given if isinstance(given, Walk) else Walk(given)
        sd = parse(walk.sd, vocabulary.known, f"the SD of the walk {name}")
        start_sd = parse(
            walk.start_sd, vocabulary.at_start, f"the SD of the start of the walk {name}"
        )
        steady[name] = sympy.S.Zero if walk.daily else sd
        if walk.daily or not start_sd.is_zero:
            leaps[name] = Leap(daily=sd if walk.daily else sympy.S.Zero, start=start_sd)
    return steady, leaps


def _parsed(flow: Flow, known: Sequence[str]) -> Flow:
    noise = None if flow.noise is None else parse(flow.noise, known, f"the noise of {flow}")
    infectors = None if flow.infectors is None else split(flow.infectors)
    rate = parse(flow.rate, known, f"the rate of {flow}")
    return replace(flow, rate=rate, noise=noise, infectors=infectors)
