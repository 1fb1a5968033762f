"""A model tied to counts: what the stochastic and the deterministic likelihood share."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from epikit._checks import Seed, split
from epikit._parallel import in_batches
from epikit.data import Cases
from epikit.dates import Date, as_date, day_number, span
from epikit.engine.formulas import Formula, check_name, parse, parse_condition
from epikit.engine.system import Method, System
from epikit.engine.values import Values, matrix, named
from epikit.inference.likelihood._compiled import CompiledFilter
from epikit.inference.likelihood._model_scorer import ModelScorer
from epikit.inference.likelihood._observation import Observation
from epikit.inference.likelihood._paths import draw_paths, with_r_e
from epikit.inference.likelihood._scorer import Function, FunctionScorer, Scorer
from epikit.inference.likelihood._series import Series
from epikit.model import Model

Pairs = dict[str, tuple[Observation, Cases]]


@dataclass(frozen=True, eq=False, repr=False)
class ModelLikelihood:
    """`ParticleLikelihood` documents the arguments.

    `scorer` is the same content as the methods of fitting take it, and is not public.
    """

    model: Model
    observation: Any
    cases: Any
    _: KW_ONLY
    start: Date
    fixed: Mapping[str, Any] = field(default_factory=dict)
    limit: Formula | None = None
    weight: Formula | None = None
    power: float = 1.0
    scorer: ModelScorer = field(init=False)

    def _tie(self, method: Method, particles: int) -> None:
        """Check the arguments, and make the scorer. Each kind calls this as it is made."""
        if not 0 < self.power < math.inf:
            raise ValueError(f"`power` must be above 0, not {self.power}.")
        system = self.model.system
        start = as_date(self.start)
        pairs = paired(self.observation, self.cases)
        own = _observations_parameters(system, pairs)
        names = (*system.parameters, *own)
        series = _tied_series(system, method, names, pairs, start)

        limit = weight = None
        if self.limit is not None:
            limit = parse_condition(self.limit, [*system.names, *own])
        if self.weight is not None:
            weight = parse(self.weight, [*system.constant, *own], "the weight")
        compiled = CompiledFilter(system, method, series, limit, weight, self.power)

        fixed = named(self.fixed, names)
        p, many = matrix(dict.fromkeys(names, 0.0) | fixed, names, start)
        if many:
            raise ValueError("Each fixed parameter takes one value.")
        numbers = {name: value for name, value in zip(names, p[0], strict=True) if name in fixed}
        end = max(cases.end for _, cases in pairs.values())
        scorer = ModelScorer(compiled, numbers, end, particles)
        for one in series:
            one.check_trials(p, set(fixed), scorer.tables)
            one.check_fixed_shape(p, set(fixed), scorer.tables)
        vars(self).update(start=start, fixed=fixed, scorer=scorer)  # the class is frozen

    @property
    def parameters(self) -> tuple[str, ...]:
        """The model's parameters, then the observations'."""
        return self.scorer.parameters

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters that are not fixed."""
        return self.scorer.free

    def __call__(self, values: Values, seed: Seed | None = None) -> float:
        """The log-likelihood at one value for each free parameter. A filter needs the seed."""
        scorer = self.scorer
        p = scorer.checked(values, single=True)
        streams = scorer.streams(seed, 1)
        return float(scorer.filter.log_likelihoods(p, streams, scorer.size, limited=False)[0])

    def each(
        self, values: Values, *, seed: Seed | None = None, executor: Executor | None = None
    ) -> np.ndarray:
        """The log-likelihood of each parameter set; -inf for one that `allows` would refuse."""
        scorer = self.scorer
        p = scorer.matrix(values)
        task = partial(scorer.filter.log_likelihoods, particles=scorer.size, limited=True)
        return in_batches(task, executor, (), p, scorer.streams(seed, len(p)))

    def allows(self, values: Values) -> np.ndarray:
        """For each parameter set, whether it meets the model's requirements and the limit."""
        return self.scorer.allows(values)

    def expected(self, values: Values) -> np.ndarray:
        """A deterministic model's mean for each count, by parameter set and count.

        Several series follow one another.
        """
        return np.hstack([one.mean for one in self.scorer.moments(self.scorer.matrix(values))])

    def residuals(self, values: Values) -> np.ndarray:
        """The deviance residuals of `expected`.

        With Normal, rounded Normal or beta-binomial noise they are (count - mean) / its SD.
        """
        return self.scorer.residuals(values)

    def paths(
        self,
        values: Values,
        *,
        seed: Seed,
        until: Date | None = None,
        particles: int | None = None,
        executor: Executor | None = None,
        changes: Mapping[str, Any] | None = None,
        since: Date | None = None,
    ) -> xr.Dataset:
        """One path for each parameter set, given the counts, and run on to `until` as a forecast.

        Beside the model's states by `draw` and `date`, it holds the `expected` count and a
        `reported` count drawn around it, both by the date of report. Named series have
        `expected_NAME` and `reported_NAME`. If the model names its `infected`, there is `r_e` too.

        Args:
            values: One set of the free parameters, or many.
            seed: Fixes the random numbers.
            until: The last date. By default, that of the last count.
            particles: The size of the filter that draws each path, which grows if it fails.
            executor: Where to run many sets. Threads by default.
            changes: A what-if: new values for some parameters, or formulas in the old ones, such
                as `{"beta": "beta / 2"}`.
            since: The first day of the changes. By default, the day after the last count.
        """
        rng = np.random.default_rng(seed)
        paths = draw_paths(
            self.scorer,
            values,
            rng,
            until=until,
            changes=changes,
            since=since,
            particles=particles,
            executor=executor,
        )
        data = paths.dataset(rng)
        if self.model.infected and "r_e" not in data:  # a model may use that name itself
            return with_r_e(data, partial(paths.r_e, self.model))
        return data


@dataclass(frozen=True, eq=False, repr=False)
class OdeLikelihood(ModelLikelihood):
    """The differential equations tied to counts. `likelihood(values)` is the exact log-likelihood.

    It takes the arguments of `ParticleLikelihood` that do not concern particles or steps, and
    the solver's `tolerance`. A sampler is about twice as quick with 1e-6.
    """

    _: KW_ONLY
    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        self._tie(Method(tolerance=float(self.tolerance), lanes=1), particles=0)
        other = "Use a ParticleLikelihood; draws='mean' keeps its flows smooth."
        if self.model.walks:
            raise ValueError(
                f"An ODE has no random walk, so {self.model.walks[0]} cannot move. {other}"
            )
        system, scope = self.scorer.system, self.scorer.scope
        rates = [flow.rate for flow in system.flows]
        noises = [flow.noise for flow in system.flows if flow.noise is not None]
        seen = [formula for series in self.scorer.series for formula in series.formulas]
        used = scope.behind(*rates, *system.initial, *seen)
        if idle := sorted(scope.behind(*noises) & set(self.free) - used):
            raise ValueError(f"An ODE has no noise on its flows, so fix {idle[0]!r}. Or: {other}")

    def __repr__(self) -> str:
        return f"OdeLikelihood({self.cases!r}; free: {', '.join(self.free)})"


Likelihood = ModelLikelihood | Function


def with_model(likelihood: Likelihood) -> ModelLikelihood | None:
    """The likelihood, if it has a model that can predict; None if it is a plain function."""
    return likelihood if isinstance(likelihood, ModelLikelihood) else None


def scorer_of(likelihood: Likelihood) -> Scorer:
    """What a sampler or an optimiser needs of any likelihood."""
    tied = with_model(likelihood)
    return FunctionScorer(likelihood) if tied is None else tied.scorer


def paired(observation: Any, cases: Any) -> Pairs:
    """Each series by name, which is empty for a lone one."""
    several = [isinstance(given, Mapping) for given in (observation, cases)]
    if not any(several):
        observation, cases = {"": observation}, {"": cases}
    elif not all(several):
        raise ValueError("For several series, give both the observations and the counts by name.")
    elif set(observation) != set(cases) or not cases:
        raise ValueError(
            f"The observations are named {list(observation)} but the counts {list(cases)}. "
            "Each series needs both, under one name."
        )
    for name, seen in observation.items():
        if not isinstance(seen, Observation):
            raise ValueError(f"An observation must be an Observation(...), not {seen!r}.")
        if not isinstance(cases[name], Cases):
            raise ValueError(
                f"The counts must be Cases, not a {type(cases[name]).__name__}. Use "
                "Cases.from_daily(series), Cases.from_cumulative(series) or read_cases(file)."
            )
    return {name: (observation[name], cases[name]) for name in observation}


def _observations_parameters(system: System, pairs: Pairs) -> list[str]:
    """Their names, once it is known that no name of the model's clashes with the observations'."""
    own = [name for seen, _ in pairs.values() for name in split(seen.parameters)]
    for name in own:
        check_name(name)
        if name in system.names:
            raise ValueError(f"The observation's parameter {name!r} is already in the model.")
    suffixes = [f"_{name}" if name else "" for name in pairs]
    outputs = {kind + suffix for kind in ("expected", "reported") for suffix in suffixes}
    if taken := outputs & {*system.states, *system.stages}:
        raise ValueError(f"Paths use the name {min(taken)!r} for counts. Rename it in the model.")
    return list(dict.fromkeys(own))


def _tied_series(
    system: System, method: Method, parameters: tuple[str, ...], pairs: Pairs, start: pd.Timestamp
) -> list[Series]:
    inputs = system.at_day_end(method.steps).definitions
    scope = replace(system.scope, parameters=parameters, definitions=inputs)
    series = []
    for name, (observation, cases) in pairs.items():
        if day_number(cases.end, start) > 0:
            span(start, cases.end)  # which refuses a mistyped year
        series.append(Series(name, observation, cases, system, scope, start))
        scope = series[-1].scope  # with the tables of any trials by date
    return series
