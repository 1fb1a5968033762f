"""Turn a kernel's Python source straight into machine code.

Numba could compile the same source, but would spend most of a second on each kernel working out
types and control flow. A kernel is only arithmetic in a loop, so its syntax tree is translated here
in one pass. Each operator and function is still Numba's own.
"""

import ast
import builtins
import hashlib
import math
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from epikit.engine import maths
from epikit.engine.compiler import address, compiled_leaf

Typed = tuple[Any, Any]  # an LLVM value and its Numba type
_ARGUMENTS = ("t", "clock", "p", "tables", "x", "out")
_NAMES = vars(builtins) | vars(maths) | {"math": math, "numpy": np}  # what a kernel may call
_LONGEST_PRODUCT = 8  # up to here, x ** n is written as x * x * ...
_OPERATORS: dict[Any, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.And: operator.and_,
    ast.Or: operator.or_,
    ast.Not: operator.not_,
}


@cache
def load(source: str) -> int:
    """Compile the body of a `kernel(t, clock, p, tables, x, out)`, and give its address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(values, signature.args, strict=True)
        names = dict(zip(_ARGUMENTS, given, strict=True))
        _Writer(context, builder, names).run(ast.parse(source).body)
        return context.get_constant(types.float64, 0.0)

    @intrinsic
    def body(_: Any, t: Any, clock: Any, p: Any, tables: Any, x: Any, out: Any) -> Any:
        return types.float64(t, clock, p, tables, x, out), generate

    def kernel(t: float, clock: float, p: Any, tables: Any, x: Any, out: Any) -> float:
        return body(t, clock, p, tables, x, out)  # type: ignore[call-arg]

    digest = hashlib.sha256(source.encode()).hexdigest()[:24]
    kernel.__name__ = kernel.__qualname__ = f"kernel_{digest}"  # the cache files it by this name
    vector = np.zeros(1)
    table = np.zeros((1, 1))
    try:
        return address(compiled_leaf(kernel), 0.0, 0.0, vector, table, table, table)
    except RecursionError:
        raise ValueError(
            "A formula has too many pieces to compile. Split it among several inputs, or give "
            "values by date with Model(..., tables=)."
        ) from None


@cache
def _resolve(typing: Any, function: Any, kinds: tuple) -> tuple[Any, Any]:
    """Numba's type for a function, and its signature for arguments of these types."""
    kind = typing.resolve_value_type(function)
    return kind, typing.resolve_function_type(kind, kinds, {})


class _Array(NamedTuple):
    """The LLVM values that describe one of a kernel's arrays."""

    data: Any
    shape: list


class _Writer:
    """Writes the LLVM instructions for each piece of a kernel's syntax.

    A name stands for its latest value, so none may be read outside the block that set it.
    """

    def __init__(self, context: Any, builder: Any, names: dict[str, Typed]) -> None:
        self.context = context
        self.builder = builder
        self.names = names
        self.arrays = {}
        for name, (value, kind) in names.items():
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                self.arrays[name] = _Array(array.data, cgutils.unpack_tuple(builder, array.shape))

    def run(self, statements: list[ast.stmt]) -> None:
        """Write a block of statements."""
        outer = dict(self.names)
        builder = self.builder
        for statement in statements:
            match statement:
                case ast.Assign([ast.Name(name)], value):
                    self.names[name] = self.read(value)
                case ast.Assign([ast.Subscript() as place], value):
                    builder.store(self.cast(value, types.float64), self.element(place))
                case ast.For(ast.Name(name), ast.Call(_, [count]), body):
                    with _independent_passes(builder, self.cast(count, types.intp)) as index:
                        self.names[name] = index, types.intp
                        self.run(body)
                case ast.If(test, yes, no):
                    for block in self.branches(test, yes, no):
                        self.run(block)
        self.names = outer

    def read(self, node: ast.expr) -> Typed:
        """Write an expression, and give its value."""
        match node:
            case ast.Name(name):
                return self.names[name]
            case ast.Subscript(ast.Attribute(ast.Name(name), "shape"), ast.Constant(int(axis))):
                return self.arrays[name].shape[axis], types.intp
            case ast.Subscript():
                return self.builder.load(self.element(node)), types.float64
            case ast.BinOp(base, ast.Pow(), ast.Constant(int(n))) if 0 < n <= _LONGEST_PRODUCT:
                return reduce(partial(self.apply, operator.mul), [self.read(base)] * n)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return self.apply(_OPERATORS[type(op)], self.read(left), self.read(right))
            case ast.UnaryOp(sign, operand):
                return self.apply(_OPERATORS[type(sign)], self.read(operand))
            case ast.BoolOp(logic, [first, *rest]):
                others = ast.BoolOp(logic, rest) if rest[1:] else rest[0]
                both = [(self.cast(x, types.boolean), types.boolean) for x in (first, others)]
                return self.apply(_OPERATORS[type(logic)], *both)
            case ast.IfExp(test, yes, no):
                return self.choose(test, yes, no)
            case ast.Call(function, arguments):
                return self.apply(_look_up(function), *map(self.read, arguments))
            case ast.Constant(value):
                return self.constant(value)
        return self.constant(_look_up(node))  # such as math.inf

    def constant(self, value: Any) -> Typed:
        kind = self.context.typing_context.resolve_value_type(value)
        return self.context.get_constant(kind, value), kind

    def choose(self, test: ast.expr, yes: ast.expr, no: ast.expr) -> Typed:
        """Write `yes if test else no`."""
        chosen = cgutils.alloca_once(self.builder, self.context.get_value_type(types.float64))
        for value in self.branches(test, yes, no):
            self.builder.store(self.cast(value, types.float64), chosen)
        return self.builder.load(chosen), types.float64

    def apply(self, function: Any, *given: Typed) -> Typed:
        """Write a call to Numba's own version of a function or operator."""
        context = self.context
        kinds = tuple(kind for _, kind in given)
        kind, signature = _resolve(context.typing_context, function, kinds)
        first = signature.args[0]
        if isinstance(first, types.BaseTuple):  # `min` and `max` take their arguments as one tuple
            packed = context.make_tuple(self.builder, first, [value for value, _ in given])
            given = ((packed, first),)
        pairs = zip(given, signature.args, strict=False)
        values = [context.cast(self.builder, *typed, wanted) for typed, wanted in pairs]
        return context.get_function(kind, signature)(self.builder, values), signature.return_type

    def cast(self, node: ast.expr, kind: Any) -> Any:
        """Write an expression, and convert its value to this type."""
        return self.context.cast(self.builder, *self.read(node), kind)

    def branches(self, test: ast.expr, yes: Any, no: Any) -> Iterator[Any]:
        """Yield `yes` and then `no`. What the caller writes meanwhile goes into that branch."""
        with self.builder.if_else(self.cast(test, types.boolean)) as (then, otherwise):
            with then:
                yield yes
            with otherwise:
                yield no

    def element(self, node: Any) -> Any:
        """A pointer to `array[i]` or `array[row, i]`. No index is checked against the bounds."""
        array = self.arrays[node.value.id]
        if isinstance(node.slice, ast.Tuple):
            row, column = (self.cast(index, types.intp) for index in node.slice.elts)
            place = self.builder.add(self.builder.mul(row, array.shape[1]), column)
        else:
            place = self.cast(node.slice, types.intp)
        return self.builder.gep(array.data, [place], inbounds=True)


@contextmanager
def _independent_passes(builder: Any, count: Any) -> Iterator[Any]:
    """Write a loop, and promise LLVM that no pass reads or writes what another writes.

    That holds because each pass keeps to its own column. Without the promise, LLVM would have to
    test each pair of rows for overlap, and with more than a few it does not vectorise the loop.
    The slot that `choose` fills is shared by the passes, but LLVM first turns it into a register.
    """
    blocks = builder.function.blocks
    with cgutils.for_range(builder, count) as loop:
        body = [builder.block]
        earlier = len(blocks)
        yield loop.index
        body += blocks[earlier:]
        last_block = builder.block

    module = builder.module
    accesses = _Distinct(module, [], name=str(len(module.metadata)))
    for block in body:
        for instruction in block.instructions:
            if instruction.opname in ("load", "store", "call"):
                instruction.set_metadata("llvm.access.group", accesses)
    promise = module.add_metadata(["llvm.loop.parallel_accesses", accesses])
    label = _Distinct(module, [], name=str(len(module.metadata)))
    label.operands = (label, promise)  # LLVM asks that a loop's label begin with itself
    last_block.terminator.set_metadata("llvm.loop", label)


class _Distinct(ir.MDValue):
    """A piece of LLVM's metadata that is never merged with an equal one. llvmlite has none."""

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def descr(self, buf: list[str]) -> None:
        buf.append("distinct ")
        super().descr(buf)


def _look_up(node: ast.expr) -> Any:
    """The function or constant that a name such as `math.exp` stands for."""
    return eval(ast.unparse(node), _NAMES)
