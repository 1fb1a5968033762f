"""Share a flow's rate among the people who drive it.

R_e asks what one infected person does, so it needs each rate as

    rate = c_1 X_1 + c_2 X_2 + ... + rest,

where X_j is the number in an infected compartment, c_j is the rate *per person* there, and the
rest would go on with nobody infected. A slope is not the same. In `beta * (N - I - R) * I / N`
the first I only counts who is left to infect, yet it is part of the slope.

Three rules find the c_j:

- A sum is shared term by term.
- In a product, one factor carries the people and the others are that day's conditions. The carrier
  is the factor that is zero with nobody infected or, failing that, the one that rises with them.
- In a curve, such as a power or a cap, the people share its rise above its value with nobody.
"""

from contextlib import suppress
from functools import cache, cached_property
from typing import Any, NamedTuple

import sympy

from epikit.model._dependence import Dependence, sign_of

TRACE = 1e-100  # stands for an empty compartment, so that 0 / 0 takes its limit
_EMPTY = TRACE**0.5  # a multiple of a trace is still below this
_SMALL = 1e-7  # for an argument below this, rounding would swamp a function's change


class Shares(NamedTuple):
    """A formula as the sum of `each[name] * name`, and the `rest`."""

    each: dict[str, Any]
    rest: Any

    def times(self, factor: Any) -> Shares:
        return Shares({name: x * factor for name, x in self.each.items()}, self.rest * factor)


class Unclear(ValueError):
    """A formula could be shared among the people in more than one way."""


class PerPerson(Dependence):
    """Shares formulas among the compartments `people`."""

    def shares(self, formula: Any, sign: int = 1) -> Shares:
        """`sign` is -1 within a term that is subtracted, such as the exp in 1 - exp(-I)."""
        return self._remembered(formula, sign)

    def drivers(self, formula: Any) -> set[str]:
        """The compartments that have a share in the formula or, if that is unclear, may have."""
        try:
            return set(self.shares(formula).each)
        except Unclear:
            return self.behind(formula)

    @cached_property
    def _remembered(self) -> Any:
        return cache(self._shares)

    def _shares(self, formula: Any, sign: int) -> Shares:
        if not self._carries(formula, sign):
            return Shares({}, formula)
        if self.is_input(formula):
            return self.shares(self.inputs[formula.name], sign)
        if formula.is_Symbol:
            return Shares({formula.name: sympy.S.One}, sympy.S.Zero)
        if formula.is_Add:
            return self._of_sum(formula, sign)
        if formula.is_Mul:
            return self._of_product(formula, sign)
        if isinstance(formula, sympy.Piecewise):
            return self._of_cases(formula, sign)
        if formula.is_Pow and self.affects(formula.exp):
            exponent = formula.exp * sympy.log(formula.base)
            return self._of_function(sympy.exp(exponent, evaluate=False), sign)
        if self.blows_up(formula):
            raise Unclear(f"{formula} has no value when nobody is infected")
        if formula.is_Pow and self.blows_up(formula.base):
            return self._of_double_fraction(formula, sign)
        if formula.is_Pow:
            return self._of_power(formula, sign)
        return self._of_function(formula, sign)

    def _carries(self, formula: Any, sign: int) -> bool:
        """Whether more people may make for a higher rate through this formula."""
        return self.affects(formula) and (sign in self.trend(formula) or self.vanishes(formula))

    def _of_sum(self, total: Any, sign: int) -> Shares:
        try:
            return self._term_by_term(total, sign)
        except Unclear:  # it may be a product that was multiplied out
            product = sympy.factor(total)
            if not product.is_Mul or product.as_coeff_Mul()[1].is_Add:
                raise
            return self.shares(product, sign)

    def _term_by_term(self, total: Any, sign: int) -> Shares:
        each, rest = _added([self.shares(term, sign) for term in self.terms(total)])
        if not self.vanishes(total):
            return Shares(each, rest)
        if not self.affects(rest) or sympy.together(rest) == 0:
            return Shares(each, sympy.S.Zero)
        if self.susceptible:  # in 1 - S / N the infected are found within the count of heads
            return PerPerson(self.people, self.inputs).shares(total, sign)
        raise Unclear(f"{total} does not say which people it counts")

    def _of_product(self, product: Any, sign: int) -> Shares:
        sign *= sign_of(product)
        vanishing = [factor for factor in product.args if self.vanishes(factor)]
        multiples = [factor for factor in vanishing if self.trend(factor)]
        rising = [factor for factor in product.args if sign in self.trend(factor)]
        carriers = multiples or rising or vanishing  # a switch, such as I > 0, comes last
        conditions = sympy.Mul(*(x for x in product.args if x not in carriers))
        if sign < 0 and not multiples and len(rising) > 1:
            # Chances to escape infection multiply, as in 1 - exp(-I) exp(-A), so their logs add.
            logs = sympy.Add(*map(sympy.log, rising))
            return self._of_function(sympy.exp(logs, evaluate=False), sign).times(conditions)
        return self._of_carriers(carriers, sign).times(conditions)

    def _of_carriers(self, carriers: list[Any], sign: int) -> Shares:
        """A product of factors that must all count the same people, as in I * (1 - exp(-I))."""
        first = self.shares(carriers[0], sign)
        shares = first
        for factor in carriers[1:]:
            other = self.shares(factor, sign)
            if _proportions(other) != _proportions(first):
                raise Unclear(f"both {carriers[0]} and {factor} grow with the number infected")
            # (u + a) (v + b) is u (v + b) + a (v + b), and only a b goes on with nobody infected.
            terms = [Shares(shares.each, sympy.S.Zero).times(factor)]
            if shares.rest != 0:
                terms.append(other.times(shares.rest))
            shares = _added(terms)
        return shares

    def _of_cases(self, cases: Any, sign: int) -> Shares:
        """An `if`. Where it tests the people, they share a branch's rise above that for nobody."""
        branches = {value: self.shares(value, sign) for value, _ in cases.args}
        tests = [test for _, test in cases.args]
        tested = self.behind(sympy.Tuple(*tests))
        weights = next((x.each for x in branches.values() if x.each), None)
        weights = weights or self._compared(tests)
        if not weights:
            raise Unclear(f"{cases} does not say which people it counts")

        if not tested.isdisjoint(weights):
            with_nobody = self.cases_with_nobody(cases)
            level = sympy.Piecewise(*((branches[x].rest, test) for x, test in with_nobody))
            for value, shares in branches.items():
                rise = _above(shares.rest, level, sign)
                spread = _spread(rise, shares.each or weights)
                branches[value] = _added([Shares(shares.each, shares.rest - rise), spread])

        pieces = [(branches[value], test) for value, test in cases.args]
        names = dict.fromkeys(name for shares, _ in pieces for name in shares.each)
        each = {
            name: sympy.Piecewise(*((shares.each.get(name, 0), test) for shares, test in pieces))
            for name in names
        }
        return Shares(each, sympy.Piecewise(*((shares.rest, test) for shares, test in pieces)))

    def _compared(self, tests: list[Any]) -> dict[str, Any]:
        """The weights of the people in the first quantity that these tests compare."""
        for part in sympy.preorder_traversal(sympy.Tuple(*tests)):
            if isinstance(part, sympy.Expr) and (each := self.shares(part).each):
                return each
        return {}

    def _of_double_fraction(self, power: Any, sign: int) -> Shares:
        """1 / (a + K / I) is I / K times 1 / (a I / K + 1), which has a value with nobody."""
        terms = self.terms(power.base)
        infinite = [term for term in terms if self.blows_up(term)]
        if len(infinite) > 1:
            raise Unclear(f"{power} does not say which people it counts")
        finite = sympy.Add(*(term for term in terms if term not in infinite))
        inverse = self._inverse(infinite[0])
        return self.shares(inverse**-power.exp, sign).times((finite * inverse + 1) ** power.exp)

    def _inverse(self, formula: Any) -> Any:
        """1 / formula, with the people brought up from under the line."""
        if self.blows_up(formula) and self.is_input(formula):
            return self._inverse(self.inputs[formula.name])
        if formula.is_Mul:
            return sympy.Mul(*map(self._inverse, formula.args))
        if formula.is_Pow and self.blows_up(formula.base):
            return self._inverse(formula.base) ** formula.exp
        return 1 / formula

    def _of_power(self, power: Any, sign: int) -> Shares:
        """(u + rest) ** a, where u is what the people add. They share the rise from rest ** a."""
        base, a = power.args
        inner = self.shares(base, sign * sign_of(a))
        if inner.rest == 0 and a.is_number and a >= 1:
            return inner.times(base ** (a - 1))
        u = _total(inner.each)
        rest = inner.rest
        if rest == 0:
            per_unit = base ** (a - 1)
        else:
            chord = (power - rest**a) / u
            per_unit = sympy.Piecewise((chord, abs(u) > _SMALL * rest), (a * rest ** (a - 1), True))
        # I**0.9 / I has no limit at 0, so with nobody infected we ask what one person would do.
        each = {
            name: sympy.Piecewise((rate**a, abs(base) < _EMPTY), (rate * per_unit, True))
            for name, rate in inner.each.items()
        }
        return Shares(each, rest**a if rest != 0 else rest)

    def _of_function(self, call: Any, sign: int) -> Shares:
        """f(u + rest), where u is what the people add. They share the rise from f(rest)."""
        carriers = [x for x in call.args if self.affects(x) and self.vanishes(x)]
        carriers = carriers or [x for x in call.args if self._carries(x, sign)]
        if len(carriers) != 1:
            raise Unclear(f"{call} does not say which people it counts")
        (argument,) = carriers
        inner = self.shares(argument, sign)

        def at(value: Any) -> Any:
            return call.func(*(value if x == argument else x for x in call.args))

        without = at(inner.rest)
        if without.has(sympy.zoo, sympy.nan):
            raise Unclear(f"{call} has no value when nobody is infected")
        if self.vanishes(call):  # SymPy does not know that min(0, cap) is 0
            without = sympy.S.Zero
        least = -_SMALL if self.trend(argument) == {-1} else _SMALL
        u = _total(inner.each)
        u = sympy.Piecewise((u, abs(u) > _SMALL), (least, True))
        per_unit = (at(inner.rest + u) - without) / u
        return Shares(inner.times(per_unit).each, without)


def leaving(rate: Any, source: str, inputs: Any) -> Any:
    """rate / source, written so that it has a value when the source is empty, if it can."""
    people = PerPerson([source], inputs)
    if people.vanishes(rate):
        with suppress(Unclear):
            each, rest = people.shares(rate)
            if rest == 0:
                return each.get(source, sympy.S.Zero)
    return rate / sympy.Symbol(source)


def _added(terms: list[Shares]) -> Shares:
    parts: dict[str, list] = {}
    for term in terms:
        for name, rate in term.each.items():
            parts.setdefault(name, []).append(rate)
    each = {name: sympy.Add(*rates) for name, rates in parts.items()}
    return Shares(each, sympy.Add(*(term.rest for term in terms)))


def _above(value: Any, level: Any, sign: int) -> Any:
    """How far a value lies above a level, or below it if `sign` is -1. Else 0."""
    if level == 0 or value == level:
        return value - level
    further = sympy.Max if sign > 0 else sympy.Min
    return further(value - level, 0)


def _spread(amount: Any, weights: dict[str, Any]) -> Shares:
    """An amount, divided among the people by weight. With nobody there, one person has it all."""
    if amount == 0:
        return Shares({}, sympy.S.Zero)
    total = _total(weights)
    each = {
        name: sympy.Piecewise((amount * weight / total, abs(total) > _EMPTY), (amount, True))
        for name, weight in weights.items()
    }
    return Shares(each, sympy.S.Zero)


def _total(each: dict[str, Any]) -> Any:
    """What the people add."""
    return sympy.Add(*(rate * sympy.Symbol(name) for name, rate in each.items()))


def _proportions(shares: Shares) -> dict[str, Any]:
    """The rates per person, relative to one of them."""
    if not shares.each:
        return {}
    unit = shares.each[min(shares.each)]
    return {name: rate / unit for name, rate in shares.each.items()}
