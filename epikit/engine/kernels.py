"""Write the body of a function that evaluates some of a model's formulas.

Every kernel has the form `kernel(t, clock, p, tables, x, out)`. `p` holds the parameters, each
column of `x` is one state (a particle, say), and each row of `out` receives one formula. `since`
looks at `clock`, a moment inside the current step, so a step that ends at a jump never sees
beyond it. A pass of a loop touches no column but its own, which `lowering` relies on. For an SIR
model's two rates, the body is, apart from some brackets:

    v0 = p[0]
    v1 = p[1]
    for i in range(out.shape[1]):
        v2 = x[0, i]
        v3 = x[1, i]
        out[0, i] = v0 * v2 * v3
        out[1, i] = v1 * v3
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from sympy.printing.pycode import PythonCodePrinter

from epikit.engine.compiler import call, compiled
from epikit.engine.formulas import JUMPING, names_in, since
from epikit.engine.lowering import load

INSTANT = 1e-9  # days: far above the rounding error in a time, and far below any real interval
# The compiler's time grows with the square of a loop's length, so a large model gets several loops.
_OUTPUTS_IN_A_LOOP = 96
_CLOCK = "the clock"  # it has a space, so that no name in a model can be the same


@dataclass(frozen=True)
class Scope:
    """Where a kernel finds each name. A row of `x` hides a parameter of the same name."""

    parameters: Sequence[str]
    rows: Mapping[str, int]
    tables: Sequence[str]
    definitions: Mapping[str, sympy.Basic]  # each may use those before it
    daily: Sequence[str] = ()  # the tables whose values hold for a whole date

    def behind(self, *formulas: sympy.Basic) -> set[str]:
        """The names in some formulas, and in the definitions that they use."""
        needed = names_in(*formulas)
        for name in reversed(list(self.definitions)):
            if name in needed:
                needed |= names_in(self.definitions[name])
        return needed

    def write(self, outputs: Sequence[sympy.Basic], exact: bool = False) -> str:
        """The source of a kernel. What is the same in every column is worked out once.

        With `exact`, the outputs are rounded as Python would round them, at some cost in speed.
        """
        hashable = (
            tuple(self.parameters),
            tuple(self.rows.items()),
            tuple(self.tables),
            tuple(self.definitions.items()),
            tuple(self.daily),
        )
        return _remembered(hashable, tuple(outputs), exact)

    def _write(self, outputs: Sequence[sympy.Basic], exact: bool) -> str:
        needed = self.behind(*outputs)
        code = _Printer(self, needed if exact else self._tested(outputs))

        # The code for each name: `once` before the loop over the columns, and `each` inside it.
        once = {name: f"p[{i}]" for i, name in enumerate(self.parameters) if name not in self.rows}
        once |= self._lookups()
        each = {name: f"x[{row}, i]" for name, row in self.rows.items()}
        for name, formula in self.definitions.items():
            if name not in needed:
                continue
            if names_in(formula).isdisjoint(each):
                once[name] = code.define(name, formula, vectorised=False)
            else:
                each[name] = code.define(name, formula)

        lines = code.assign(once, needed)
        for group in _groups(outputs):
            body = code.assign(each, self.behind(*group.values()))
            body += [f"out[{row}, i] = {code.text(f, exact=exact)}" for row, f in group.items()]
            lines += _loop("out.shape[1]", body)
        return "\n".join(lines)

    def write_lanes(self, outputs: Sequence[sympy.Basic], lanes: int, rough: bool) -> str:
        """The source of a kernel for the solver, whose columns have their own parameters and time.

        It gives its arguments other meanings than `write` does:

        - `x` has rows for the states, the parameters, the definitions, the time and the clock.
        - `x` and `out` are flattened into one row, so that the compiler knows their layout.
        - `t` is the number of columns in use, and `p` is not read.
        - A negative `clock` asks only that the constant definitions be worked out and kept in `x`.

        With `rough`, the time is moved a little towards the clock. A rate that jumps at midnight is
        then read on the side where the step lies.
        """
        needed = self.behind(*outputs)
        code = _Printer(self, self._tested(outputs), vectorised=lanes > 1)
        stored = [*self.rows, *self.parameters, *self.definitions, "t", _CLOCK]
        place = {name: f"x[0, {row * lanes} + i]" for row, name in enumerate(stored)}
        constants = {name: place[name] for name in self.parameters}
        changing = self._lookups()
        for name, formula in self.definitions.items():
            text = code.define(name, formula) if name in needed else ""
            if names_in(formula) <= constants.keys() and not formula.has(since):
                constants[name] = text
            else:
                changing[name] = text

        count = "t" if lanes > 1 else "1"
        kept = [name for name in self.definitions if name in constants and name in needed]
        keep = [f"{place[name]} = {code.names[name]}" for name in kept]
        prepare = _loop(count, code.assign(constants, needed) + keep)

        times = [f"t = {place['t']}", f"clock = {place[_CLOCK]}"]
        if rough:
            times.append(f"t = t + {INSTANT} * (clock - t)")
        sources = {name: place[name] for name in (*self.rows, *constants)} | changing
        evaluate = []
        for group in _groups(outputs):
            body = times + code.assign(sources, self.behind(*group.values()))
            body += [f"out[0, {row * lanes} + i] = {code.text(f)}" for row, f in group.items()]
            evaluate += _loop(count, body)
        return "\n".join(["if clock < 0:", *_indented(prepare), "else:", *_indented(evaluate)])

    def _lookups(self) -> dict[str, str]:
        """The code that reads each table."""
        lookups = {}
        for row, name in enumerate(self.tables):
            if name in self.daily:
                lookups[name] = f"on_date(tables, {row}, clock)"
            else:
                lookups[name] = f"interpolate(tables, {row}, t)"
        return lookups

    def _tested(self, outputs: Sequence[sympy.Basic]) -> set[str]:
        """The names that a test or a `floor` looks at, where the last digit can decide."""
        needed = self.behind(*outputs)
        inputs = [formula for name, formula in self.definitions.items() if name in needed]
        return self.behind(*sympy.Tuple(*outputs, *inputs).atoms(*JUMPING))


@lru_cache(256)
def _remembered(key: tuple, outputs: tuple, exact: bool) -> str:
    """A bootstrap or a profile asks for the same kernels many times."""
    parameters, rows, tables, definitions, daily = key
    return Scope(parameters, dict(rows), tables, dict(definitions), daily)._write(outputs, exact)


def _groups(outputs: Sequence[sympy.Basic]) -> list[dict[int, sympy.Basic]]:
    """The outputs by their row, in as few loops as will compile quickly."""
    size = _OUTPUTS_IN_A_LOOP
    if len(outputs) > size:
        size //= 3
    starts = range(0, len(outputs), size)
    return [dict(enumerate(outputs[first : first + size], first)) for first in starts]


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines or ["pass"]]


def _loop(count: str, body: list[str]) -> list[str]:
    return [f"for i in range({count}):", *_indented(body)]


class _Printer(PythonCodePrinter):
    """Prints a formula as Python. Variables are numbered, so no name of a user's reaches the code.

    The quick ways to take a power or to divide by a constant can be out in the last digit, which
    would make floor(10**3) 999. So whatever is tested or rounded is worked out the `exact` way.
    """

    def __init__(self, scope: Scope, tested: set[str], vectorised: bool = True) -> None:
        super().__init__()
        self.tables = list(scope.tables)
        self.tested = tested
        self.may_vectorise = vectorised
        self.vectorised = vectorised
        self.exact = False
        names = dict.fromkeys([*scope.parameters, *scope.rows, *scope.tables, *scope.definitions])
        self.names = {"t": "t"} | {name: f"v{i}" for i, name in enumerate(names)}

    def assign(self, values: Mapping[str, str], needed: set[str]) -> list[str]:
        """A line that sets each needed name to its code."""
        return [f"{self.names[name]} = {text}" for name, text in values.items() if name in needed]

    def define(self, name: str, formula: Any, vectorised: bool = True) -> str:
        """The code for a definition, which is exact if a test looks at it."""
        return self.text(formula, vectorised=vectorised, exact=name in self.tested)

    def text(self, formula: Any, *, vectorised: bool = True, exact: bool = False) -> str:
        """The code for a formula. If `vectorised`, it calls `maths` and not the C library."""
        was_vectorised = self.vectorised
        was_exact = self.exact
        self.vectorised = self.may_vectorise and vectorised and not exact
        self.exact = exact
        text = self._print(formula)
        self.vectorised = was_vectorised
        self.exact = was_exact
        return text

    def _print(self, formula: Any, **settings: Any) -> str:
        """Every compound is bracketed, so no rule of precedence can change its meaning."""
        if not isinstance(formula, sympy.Basic):
            return super()._print(formula, **settings)
        if formula.is_Symbol:
            return self.names[formula.name]
        if formula.is_Number:  # as a float, which cannot wrap around
            return f"({float(formula)!r})".replace("inf", "math.inf").replace("nan", "math.nan")
        if isinstance(formula, JUMPING) and not self.exact:
            return self.text(formula, exact=True)
        return f"({super()._print(formula, **settings)})"

    def _print_Mul(self, product: sympy.Mul) -> str:
        """SymPy stores x / 49 as x times 1/49. The exact way turns that back into a division."""
        number, rest = product.as_coeff_Mul()
        if self.exact and number.is_finite:
            ratio = Fraction(float(number)).limit_denominator(10**6)
            # A short decimal such as 0.1 was typed as a factor, and must stay one.
            typed = number.is_Float and float(f"{float(number):.12g}") == float(number)
            if ratio.denominator > 1 and not typed and math.isclose(ratio, number, rel_tol=1e-15):
                return f"{ratio.numerator}.0 * {self._print(rest)} / {ratio.denominator}.0"
        return super()._print_Mul(product)

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        base = self._print(power.base)
        exponent = power.exp
        if exponent.is_Integer and abs(exponent) < 2**62:
            if exponent > 0:
                return f"{base} ** {exponent}"
            return f"1.0 / {base} ** {-exponent}"  # Numba raises an error for 0.0 ** -1
        if abs(exponent) == sympy.S.Half or not self.vectorised:
            return super()._print_Pow(power)
        return f"power({base}, {self._print(exponent)})"

    def _print_exp(self, call: sympy.Function) -> str:
        name = type(call).__name__
        function = f"any_{name}" if self.vectorised else f"math.{name}"
        return f"{function}({self._print(call.args[0])})"

    _print_log = _print_exp

    def _print_since(self, call: sympy.Function) -> str:
        return f"1.0 if clock >= {self._print(call.args[0])} else 0.0"

    def _print_table_at(self, call: sympy.Function) -> str:
        table, time = call.args
        return f"interpolate(tables, {self.tables.index(str(table))}, {self._print(time)})"

    def _print_logistic(self, call: sympy.Function) -> str:
        return f"logistic({self._print(call.args[0])})"

    def _print_floor(self, call: sympy.Function) -> str:
        return f"numpy.floor({self._print(call.args[0])})"

    def _print_re(self, call: sympy.Function) -> str:  # SymPy allows for complex numbers
        return self._print(call.args[0])

    def _print_im(self, call: sympy.Function) -> str:
        return "0.0"

    def _print_Piecewise(self, cases: sympy.Piecewise) -> str:
        parts = [f"{self._print(value)} if {self._print(test)} else " for value, test in cases.args]
        return f"{''.join(parts)}math.nan"


def evaluate(
    source: str,
    rows: int,
    p: np.ndarray,
    tables: np.ndarray,
    t: np.ndarray,
    x: np.ndarray,
    before: float = INSTANT,
) -> np.ndarray:
    """Run a kernel on `x[set, time, state]`, giving `[set, time, row]`.

    A day's value is the one in force just `before` its end.
    """
    out = np.empty((*x.shape[:2], rows, 1))
    p = np.require(p, float, ["C", "W"])
    tables = np.require(tables, float, ["C", "W"])
    t = np.require(t, float, ["C", "W"])
    x = np.require(x, float, ["C", "W"])
    _evaluate(load(source), p, tables, t, before, x.reshape(*x.shape, 1), out)
    return out[..., 0]


@compiled
def _evaluate(
    kernel: int,
    p: np.ndarray,
    tables: np.ndarray,
    t: np.ndarray,
    before: float,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            call(kernel, (t[j], t[j] - before, p[i], tables, x[i, j], out[i, j]))
