"""Turn the formulas of a declaration into SymPy expressions.

Text is parsed as Python but never run. Each piece of syntax that a formula may use is translated
here, so it means what it would in Python, and anything else is refused.
"""

import ast
import keyword
import math
import operator
import unicodedata
from collections.abc import Callable, Collection
from functools import lru_cache, reduce
from typing import Any

import sympy
from sympy.core.parameters import distribute
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

type Formula = str | float | sympy.Basic


class since(sympy.Function):
    """`since(when)` is 0 before the time `when` and 1 from then on."""

    nargs = 1

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return rf"\mathbf{{1}}_{{t \ge {printer._print(self.args[0])}}}"


class logistic(sympy.Function):
    """`logistic(x)` is 1 / (1 + exp(-x))."""

    nargs = 1

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return self * (1 - self)

    def _eval_evalf(self, precision: int) -> sympy.Expr | None:
        if not self.is_number:
            return None
        return (1 / (1 + sympy.exp(-self.args[0])))._eval_evalf(precision)


class table_at(sympy.Function):
    """`table_at(table, time)` is a table's value at a time other than `t`. No user writes it."""

    nargs = 2


# The parts of a formula whose value jumps as their arguments change smoothly.
JUMPING = (Relational, sympy.floor, sympy.ceiling, sympy.Mod, sympy.sign, sympy.Heaviside)
_LARGEST_EXACT_POWER = 1000  # SymPy would work out every digit of a larger one


def as_written(build: Callable[[], Any]) -> Any:
    """Build a formula without multiplying out its brackets, which would change its rounding.

    SymPy can then go round in circles, taking a minus sign out of the sum in `abs`, `sin` or `cos`.
    Such a formula is built the usual way.
    """
    try:
        with distribute(False):
            return build()
    except RecursionError:
        with distribute(True):
            return build()


def _power(base: Any, exponent: Any) -> Any:
    """base ** exponent, with a huge power of a number worked out in floating point."""
    number, _ = base.as_independent(*base.free_symbols, as_Add=False)
    if exponent.is_Rational and abs(exponent.p) > _LARGEST_EXACT_POWER and abs(number) != 1:
        exponent = sympy.Float(exponent)
    return base ** _with_inexact_logs(exponent)


def _with_inexact_logs(exponent: Any) -> Any:
    """SymPy turns exp(n log x) into x ** n, so a huge n goes into floating point here too."""
    products = [part for part in exponent.atoms(sympy.Mul) if part.has(sympy.log)]
    numbers = [part.as_coeff_Mul()[0] for part in products]
    exact = [number for number in numbers if number.is_Rational]
    if math.prod(abs(number.p) for number in exact) <= _LARGEST_EXACT_POWER:
        return exponent
    large = [number for number in exact if abs(number.p) > 1]
    return exponent.xreplace({number: sympy.Float(number) for number in large})


_FUNCTIONS: dict[str, Any] = {
    "since": since,
    "logistic": logistic,
    "exp": lambda x: sympy.exp(_with_inexact_logs(x)),
    **{name: getattr(sympy, name) for name in ("log", "sin", "cos", "Min", "Max", "Abs")},
    "sqrt": lambda x: sympy.sqrt(x),  # SymPy's own takes a second argument
    "min": sympy.Min,
    "max": sympy.Max,
}
_RESERVED = (*_FUNCTIONS, "Piecewise", "pi", "t", "date", "draw")
_FUNCTIONS |= {"abs": sympy.Abs, "floor": sympy.floor}  # these two may also name a variable
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: _power,
    ast.Mod: operator.mod,
    ast.FloorDiv: lambda a, b: sympy.floor(a / b),
}
_COMPARISONS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: sympy.Eq,
    ast.NotEq: sympy.Ne,
}
_LOGIC = {ast.And: sympy.And, ast.BitAnd: sympy.And, ast.Or: sympy.Or, ast.BitOr: sympy.Or}


def spelling(name: str) -> str:
    """A name as Python reads it: the micro sign is a Greek mu, for one."""
    return unicodedata.normalize("NFKC", name)


def check_name(name: str) -> None:
    """Refuse a name that could not be used in a formula or as a variable of a result."""
    if not isinstance(name, str) or not name.isidentifier():
        raise ValueError(f"{name!r} is not a valid name: use letters, digits and underscores.")
    if keyword.iskeyword(name) or spelling(name) in _RESERVED:
        raise ValueError(f"The name {name!r} is reserved. Choose another, such as '{name}_'.")


def parse(formula: Formula, known: Collection[str], where: str) -> Any:
    """Read a formula that may use only the `known` names. `where` says whose formula it is."""
    if isinstance(formula, str):
        return _parse_text(formula, tuple(known), where)
    return _checked(formula, known, where)


@lru_cache(1024)
def _parse_text(formula: str, known: tuple[str, ...], where: str) -> Any:
    text = " ".join(formula.replace("^", "**").split())
    try:
        with distribute(False):
            read = _Reader(text, known).read(ast.parse(text, mode="eval").body)
    except (SyntaxError, TypeError, ValueError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"Cannot read {where}, {formula!r}: {error}") from None
    return _checked(read, known, where)


def _checked(formula: Formula, known: Collection[str], where: str) -> Any:
    """Refuse what is not a real formula in the `known` names, and strip symbols' assumptions."""
    try:
        expression = sympy.sympify(formula, strict=True)
    except sympy.SympifyError:
        expression = None
    if not isinstance(expression, sympy.Expr | Boolean):
        raise ValueError(f"Cannot read {where}: {formula!r} is not a formula.")
    if expression.has(sympy.I, sympy.zoo, sympy.nan):
        raise ValueError(f"{where.capitalize()} is not a real number: {expression}.")
    if unknown := sorted(names_in(expression) - set(known)):
        raise ValueError(
            f"Unknown symbol {unknown[0]!r} in {where}. It may use: {', '.join(known)}."
        )
    plain = {symbol: sympy.Symbol(symbol.name) for symbol in expression.free_symbols}
    return expression.xreplace({old: new for old, new in plain.items() if old != new})


def parse_condition(formula: Formula, known: Collection[str]) -> sympy.Basic:
    """Read a formula that is true or false."""
    condition = parse(formula, known, f"the condition {formula!r}")
    if isinstance(condition, sympy.Expr) or not condition.free_symbols:
        raise ValueError(f"{formula!r} is not a condition. Write one like 'gamma > 0'.")
    return condition


def indicator(condition: Any) -> sympy.Basic:
    """1 where the condition holds, and 0 elsewhere."""
    return sympy.Piecewise((1, condition), (0, True))


def names_in(*expressions: sympy.Basic) -> set[str]:
    """The names of the symbols in some expressions."""
    return set().union(*map(_names, expressions))


@lru_cache(4096, typed=True)
def _names(expression: Any) -> frozenset[str]:
    return frozenset(symbol.name for symbol in expression.free_symbols)


class _Reader:
    """Translates the syntax tree of one formula."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self.text = text
        self.names = {spelling(name): name for name in known}

    def read(self, node: ast.expr) -> Any:
        """A number or a condition, whichever the node is."""
        match node:
            case ast.Constant(bool() | int() as whole):
                return sympy.sympify(whole)
            case ast.Constant(float() as rounded):
                return self.decimal(node, rounded)
            case ast.Name("pi"):
                return sympy.pi
            case ast.Name(name):
                return sympy.Symbol(self.names.get(name, name))
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.number(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return -self.number(operand)
            case ast.UnaryOp(ast.Not(), operand):
                return sympy.Not(self.truth(operand))
            case ast.UnaryOp(ast.Invert(), operand):
                return sympy.Not(self.condition(operand))
            case ast.BinOp(left, op, right) if type(op) in _LOGIC:
                return _LOGIC[type(op)](self.condition(left), self.condition(right))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                value = _ARITHMETIC[type(op)](self.number(left), self.number(right))
                return self.in_range(node, value)
            case ast.BoolOp(logic, values):
                return _LOGIC[type(logic)](*(self.condition(v, names=False) for v in values))
            case ast.Compare(left, ops, rest) if all(type(op) in _COMPARISONS for op in ops):
                return self.chain([left, *rest], ops)
            case ast.IfExp(test, yes, no):
                return sympy.Piecewise(
                    (self.number(yes), self.truth(test)), (self.number(no), True)
                )
            case ast.Call(ast.Name("Piecewise"), [_, *_] as pieces, []):
                return sympy.Piecewise(*map(self.piece, pieces))
            case ast.Call(ast.Name(name), [_, *_] as arguments, []) if name in _FUNCTIONS:
                numbers = [self.number(argument) for argument in arguments]
                return self.in_range(node, as_written(lambda: _FUNCTIONS[name](*numbers)))
            case ast.Call(ast.Name(name)) if name not in (*_FUNCTIONS, "Piecewise"):
                raise ValueError(f"{name!r} is not one of {', '.join(_FUNCTIONS)} or Piecewise.")
        raise ValueError(f"a formula cannot contain {self.quote(node)}")

    def decimal(self, node: ast.expr, rounded: float) -> Any:
        """A number with its digits as they were typed, unless it is beyond floating point."""
        if math.isinf(rounded):
            raise ValueError(f"{self.quote(node)} is a number too large to compute with.")
        if rounded == 0:  # SymPy would work out every digit of 1e-99999999
            return sympy.Float(0)
        return sympy.Float(self.quote(node).replace("_", ""))

    def chain(self, operands: list[ast.expr], ops: list[ast.cmpop]) -> Any:
        """One comparison, or a chain such as `a < t <= b`."""
        for side in operands:
            # Python reads `t > 1 & t < 5` as `t > (1 & t) < 5`.
            if isinstance(side, ast.BinOp | ast.BoolOp) and type(side.op) in _LOGIC:
                raise ValueError("put each comparison beside & or | in brackets.")
        sides = [self.number(side) for side in operands]
        tests = [_COMPARISONS[type(op)](sides[i], sides[i + 1]) for i, op in enumerate(ops)]
        return reduce(sympy.And, tests)

    def in_range(self, node: ast.expr, value: Any) -> Any:
        """Refuse a number beyond floating point at once, before a power of it takes for ever."""
        number = value if value.is_number else value.as_coeff_Mul()[0]
        parts = number.as_numer_denom() if number.is_Rational else [number]
        if any(part.is_real and math.isinf(part) for part in parts):
            raise ValueError(f"{self.quote(node)} holds a number too large to compute with.")
        return value

    def number(self, node: ast.expr) -> Any:
        """The node as a number: a condition counts as 1 or 0."""
        value = self.read(node)
        return value if isinstance(value, sympy.Expr) else indicator(value)

    def truth(self, node: ast.expr) -> Any:
        """The node as a condition: a number is true unless it is 0."""
        value = self.read(node)
        return value if isinstance(value, Boolean) else sympy.Ne(value, 0)

    def condition(self, node: ast.expr, names: bool = True) -> Any:
        """A node that must be a condition, or with `names` a bare name that may stand for one."""
        value = self.read(node)
        if isinstance(value, sympy.Expr) and not (names and value.is_Symbol):
            raise ValueError(f"{self.quote(node)} is not a condition, such as t > 5.")
        return value

    def piece(self, node: ast.expr) -> tuple[Any, Any]:
        match node:
            case ast.Tuple([value, test]) | ast.List([value, test]):
                return self.number(value), self.truth(test)
        raise ValueError(f"Piecewise takes pairs (value, condition), not {self.quote(node)}")

    def quote(self, node: ast.expr) -> str:
        return ast.get_source_segment(self.text, node) or ""
