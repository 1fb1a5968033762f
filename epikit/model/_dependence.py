"""How a formula depends on the people in some compartments.

R_e asks three things of each part of a rate. Is it zero with nobody infected? Does it rise or fall
with them? Or does it only count heads, as N = S + I + R does? The answers look through the model's
inputs, and take every name to be positive.
"""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import sympy

from epikit.engine.formulas import indicator, logistic, names_in

_RISING = (sympy.exp, sympy.log, logistic, sympy.Min, sympy.Max, sympy.floor)


class Dependence:
    """Answers those questions about the compartments `people`.

    Args:
        people: The compartments, usually the infected ones.
        inputs: The model's named formulas.
        susceptible: A sum that adds one of these to the people, at the same weight, counts heads.
        any_weights: Whether it does so at any weight, as admissions of 0.2 S + 0.1 I do.
    """

    def __init__(
        self,
        people: Collection[str],
        inputs: Mapping[str, Any],
        susceptible: Collection[str] = (),
        any_weights: bool = False,
    ) -> None:
        self.people = frozenset(people)
        self.susceptible = frozenset(susceptible)
        self.inputs = {
            name: formula if isinstance(formula, sympy.Expr) else indicator(formula)
            for name, formula in inputs.items()
        }
        self._any_weights = any_weights
        self._affected = self._with_their_inputs(self.people)
        self._counted = self._with_their_inputs(self.people | self.susceptible)
        # Inputs may use one another many times over, so each answer is found only once.
        self.vanishes = cache(self._vanishes)
        self.blows_up = cache(self._blows_up)
        self.trend = cache(self._trend)
        self.terms = cache(self._terms)
        self.with_nobody = cache(self._with_nobody)

    def affects(self, formula: Any) -> bool:
        """Whether the formula depends on the people."""
        return not self._affected.isdisjoint(names_in(formula))

    def behind(self, formula: Any) -> set[str]:
        """The people's compartments that the formula depends on."""
        names = names_in(formula)
        for name in reversed(self.inputs):
            if name in names:
                names |= names_in(self.inputs[name])
        return names & self.people

    def is_input(self, formula: Any) -> bool:
        return formula.is_Symbol and formula.name in self.inputs

    def counts_heads(self, formula: Any) -> bool:
        """Whether it is a sum of compartments that takes in the susceptible beside the people."""
        weights = self._weights(formula)
        theirs = {weights[name] for name in self.people.intersection(weights)}
        others = {weights[name] for name in self.susceptible.intersection(weights)}
        if self._any_weights:
            return bool(theirs) and any(sign_of(weight) > 0 for weight in others)
        return not theirs.isdisjoint(others)

    def _vanishes(self, formula: Any) -> bool:
        """Whether the formula is zero when there are none of the people."""
        if not self.affects(formula):
            return formula == 0
        if formula.is_Symbol:
            return formula.name in self.people or self.vanishes(self.inputs[formula.name])
        if formula.is_Mul:
            return any(map(self.vanishes, formula.args))
        if formula.is_Pow and sign_of(formula.exp) < 0:
            return self.blows_up(formula.base)
        if formula.is_Pow:
            return self.vanishes(formula.base)
        if formula.is_Add and all(map(self.vanishes, formula.args)):
            return True
        if isinstance(formula, sympy.Piecewise):
            return all(self.vanishes(value) for value, _ in self.cases_with_nobody(formula))
        if isinstance(formula, sympy.Min) and any(map(self.vanishes, formula.args)):
            return True
        value = self.with_nobody(formula)
        if value.is_Add and any(sign_of(term) < 0 for term in value.args):
            value = sympy.together(value)  # such as 1 - S / (S + R) - R / (S + R)
        return bool(value.is_zero)

    def _blows_up(self, formula: Any) -> bool:
        """Whether the formula is infinite when there are none of the people, as 1000 / I is."""
        if not self.affects(formula):
            return False
        if self.is_input(formula):
            return self.blows_up(self.inputs[formula.name])
        if formula.is_Pow and sign_of(formula.exp) < 0:
            return self.vanishes(formula.base)
        if formula.is_Pow:
            return self.blows_up(formula.base)
        if formula.is_Add or formula.is_Mul:
            return any(map(self.blows_up, formula.args)) and not self.vanishes(formula)
        return False

    def _trend(self, formula: Any) -> frozenset[int]:
        """Which ways more people may move a formula: 1 for up, and -1 for down.

        A count of heads and the test of an `if` move it neither way.
        """
        if not self.affects(formula) or self.counts_heads(formula):
            return frozenset()
        if self.is_input(formula):
            return self.trend(self.inputs[formula.name])
        if formula.is_Symbol:
            return frozenset({1})
        if formula.is_Add:
            return self._trend_of(self.terms(formula))
        if formula.is_Mul:  # a factor that is zero with nobody carries them, as I does in I / N
            carriers = [x for x in formula.args if self.vanishes(x) and self.trend(x)]
            return self._trend_of(carriers or formula.args, sign_of(formula))
        if formula.is_Pow and not self.affects(formula.exp):
            trend = self._trend_of([formula.base], sign_of(formula.exp))
            if sign_of(formula.exp) < 0 and self._weights(formula.base):
                return trend - {1}  # to divide by N - Q is to count those who are left
            return trend
        if isinstance(formula, sympy.Piecewise):
            return self._trend_of([value for value, _ in formula.args])
        if isinstance(formula, _RISING):
            return self._trend_of(formula.args)
        return frozenset({1, -1}) if self._trend_of(formula.args) else frozenset()

    def _trend_of(self, parts: Collection[Any], sign: int = 1) -> frozenset[int]:
        return frozenset(sign * way for part in parts for way in self.trend(part))

    def _terms(self, formula: Any) -> tuple[Any, ...]:
        """A sum's terms, with the sums in it opened. If N is S + I + R, N - I - R has only S."""
        if self.is_input(formula) and formula.name in self._counted:
            return self.terms(self.inputs[formula.name])
        if formula.is_Mul and len(formula.args) == 2 and formula.args[0] == -1:
            return tuple(-term for term in self.terms(formula.args[1]))
        if formula.is_Add:
            opened = [term for part in formula.args for term in self.terms(part)]
            return sympy.Add.make_args(sympy.Add(*opened))
        return (formula,)

    def _weights(self, formula: Any) -> dict[str, Any]:
        """For a sum of multiples of compartments, the multiples. For other formulas, none."""
        if not formula.is_Add and not formula.is_Symbol:
            return {}
        weights = {}
        for term in self.terms(formula):
            factors = sympy.Mul.make_args(term)
            counted = [x for x in factors if not self._counted.isdisjoint(names_in(x))]
            if len(counted) == 1 and counted[0].is_Symbol and not self.is_input(counted[0]):
                weights[counted[0].name] = term / counted[0]
            elif self.trend(term):
                return {}
        return weights

    def cases_with_nobody(self, cases: Any) -> list[tuple[Any, Any]]:
        """The values and tests of those branches of an `if` that may hold with nobody there."""
        possible = []
        for value, test in cases.args:
            test = self._test_with_nobody(test)
            if test != sympy.false:
                possible.append((value, test))
            if test == sympy.true:
                break
        return possible

    def _test_with_nobody(self, test: Any) -> Any:
        if not self.affects(test):
            return test
        if test.is_Symbol:
            return self._test_with_nobody(sympy.Ne(test, 0))
        if not test.is_Relational:  # and, or, not
            return test.func(*map(self._test_with_nobody, test.args))
        gap = self.with_nobody(test.lhs - test.rhs)
        if gap.has(sympy.nan, sympy.zoo):
            return test
        positive = {name: sympy.Dummy(positive=True) for name in gap.free_symbols}
        outcome = test.func(gap.xreplace(positive), 0)
        return test.func(gap, 0) if outcome.free_symbols else outcome

    def _with_nobody(self, formula: Any) -> Any:
        """The formula with none of the people, or NaN if it then has no value."""
        if not self.affects(formula):
            return formula
        if self.is_input(formula):
            return self.with_nobody(self.inputs[formula.name])
        if formula.is_Symbol or (formula.is_Pow and self.vanishes(formula)):
            return sympy.S.Zero
        try:
            if isinstance(formula, sympy.Piecewise):
                cases = self.cases_with_nobody(formula)
                return sympy.Piecewise(*((self.with_nobody(x), test) for x, test in cases))
            return formula.func(*map(self.with_nobody, formula.args))
        except TypeError, ValueError:  # a comparison with 0 / 0
            return sympy.nan

    def _with_their_inputs(self, compartments: Collection[str]) -> set[str]:
        names = set(compartments)
        for name, formula in self.inputs.items():
            if not names.isdisjoint(names_in(formula)):
                names.add(name)
        return names


def sign_of(formula: Any) -> int:
    """-1 for a formula that is written with a minus in front, and otherwise 1."""
    return -1 if formula.as_coeff_Mul()[0].is_negative else 1
