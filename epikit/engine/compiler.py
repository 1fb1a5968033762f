"""Compile with Numba, and keep the machine code so that only the first use pays.

Numba pastes each function into its callers and compiles it again there. So the large parts of the
engine `call` one another by `address`: each is compiled once, and only if a model needs it.

This module and `lowering` hold all use of Numba and LLVM, including Numba's private API.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.extending import intrinsic

from epikit._cache import atomic, cache_folder, turn
from epikit._parallel import notice

_CHECKSUM_BYTES = 32  # a cached file starts with the SHA-256 of the rest


@cache
def _version() -> str:
    """A hash of the whole engine, since an edit to one function changes all that call it."""
    engine = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(engine + f"{numba.__version__}{sys.version}".encode()).hexdigest()[:16]


@cache
def _announce() -> None:
    """Say once in a process why it is about to go quiet."""
    notice("Compiling epikit's engine. This can take half a minute, and is kept for next time.")


class _Cache(NullCache):
    """One file for each compiled function. One that is missing or damaged is compiled again."""

    def __init__(self, name: str) -> None:
        self.name = name

    def _path(self, signature: Any, processor: Any) -> Path:
        key = hashlib.sha256(f"{signature}{processor.magic_tuple()}".encode()).hexdigest()[:16]
        return cache_folder() / "compiled" / _version() / f"{self.name}-{key}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with suppress(OSError):
            stored = self._path(sig, target_context.codegen()).read_bytes()
            checksum = stored[:_CHECKSUM_BYTES]
            code = stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(code).digest():
                return CompileResult._rebuild(target_context, *pickle.loads(code))
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # it holds addresses that only this process can use
            return
        path = self._path(sig, cres.codegen)
        code = dumps(cres._reduce())
        with suppress(OSError):  # where nothing can be written, every process compiles
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic(path) as scratch:
                scratch.write_bytes(hashlib.sha256(code).digest() + code)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    common = {
        "error_model": "numpy",  # dividing by zero gives inf or NaN, and raises nothing
        "fastmath": {"contract"},  # a * b + c may be one instruction; nothing is reordered
        "no_cfunc_wrapper": True,  # C never calls these, and a wrapper takes time to compile
    }
    dispatcher: Any = numba.njit(**common | options)(function)  # type: ignore[call-overload]
    dispatcher._cache = _Cache(f"{function.__module__}.{function.__name__}")
    return dispatcher


# For a function that Python calls. Only compiled code may call those of the other kinds.
compiled = partial(_compile, nogil=True)
# For a function that makes arrays.
compiled_inner = partial(_compile, no_cpython_wrapper=True)
# For a function that makes no array. It need not count references, so its slices cost nothing.
compiled_leaf = partial(compiled_inner, _nrt=False)
# For a leaf that is a step of a larger function: it is pasted in, so the call costs nothing.
compiled_inline = partial(compiled_leaf, forceinline=True)
# For a function that is pasted in before its types are known, and never compiled alone.
compiled_template = partial(compiled_inner, inline="always")

# An address points to an entry of two numbers: where the code is, and which types it takes.
_CODE = 0
_TYPES = 1
_ENTRIES: dict[Any, np.ndarray] = {}


class PointerTo:
    """Among the examples given to `address`, this stands for `pointer(example)`."""

    def __init__(self, example: Any) -> None:
        self.example = example


def address(function: Any, *examples: Any) -> int:
    """Compile a function that returns a float, for arguments like these, and say where it is."""
    if function not in _ENTRIES:
        types = tuple(map(_type_of, examples))
        with turn(function.__qualname__):
            function.compile(types)
        result = function.overloads[types]
        assert result.signature.return_type == numba.float64
        entry = np.zeros(2, np.int64)
        entry[_CODE] = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        entry[_TYPES] = _fingerprint(types)
        _ENTRIES.setdefault(function, entry)  # never free an entry that another thread has stored
    return _ENTRIES[function].ctypes.data


def _type_of(example: Any) -> Any:
    if isinstance(example, PointerTo):
        return numba.types.CPointer(numba.typeof(example.example))
    return numba.typeof(example)


def _fingerprint(types: Iterable[Any]) -> int:
    """A number that stands for some argument types, and is the same in every process.

    A read-only array is passed just as a writable one is, so the two count as the same.
    """
    names = ", ".join(map(str, types)).replace("readonly ", "")
    return int.from_bytes(hashlib.sha256(names.encode()).digest()[:7], "big")


def _pointer(typing: Any, kind: Any) -> Any:
    """In compiled code, `pointer(value)[0]` is the value. A large tuple is quicker to pass so.

    The pointer is valid until the function that made it returns. It keeps no array alive, so point
    only to the arguments of a leaf. By convention, a pointer's name ends in `_at`.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, context.get_value_as_data(builder, kind, *values))

    return numba.types.CPointer(kind)(kind), generate


def _call(typing: Any, where: Any, arguments: Any) -> Any:
    """In compiled code, `call(where, (a, b))` runs the function at an `address`.

    Numba cannot know which function that will be. So each call compares its own argument types
    with those in the entry, and raises a TypeError if they differ. That takes one comparison.
    """
    types = [numba.types.unliteral(kind) for kind in arguments]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        entry = builder.inttoptr(values[0], values[0].type.as_pointer())
        expected = builder.load(cgutils.gep_inbounds(builder, entry, _TYPES))
        given = context.get_constant(numba.int64, _fingerprint(types))
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", expected, given)):
            message = f"The function at this address was not compiled for the types {types}."
            convention.return_user_exc(builder, TypeError, (message,))

        code = builder.load(cgutils.gep_inbounds(builder, entry, _CODE))
        function_type = convention.get_function_type(numba.float64, types)
        function = builder.inttoptr(code, function_type.as_pointer())
        unpacked = cgutils.unpack_tuple(builder, values[1])
        status, result = convention.call_function(builder, function, numba.float64, types, unpacked)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return numba.float64(numba.int64, arguments), generate


call: Any = intrinsic(_call)
pointer: Any = intrinsic(_pointer)
