"""Let one compiled function call another by its address, so that each is compiled once.

When it is called by name, Numba copies a function into its caller, and there optimises it and
makes its machine code all over again. For a large function that doubles the time to compile. A
routine also need not be compiled at all for a game that never calls it.
"""

import zlib
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types

from meanfield.symbolic.jit import direct, intrinsic
from meanfield.symbolic.pinned import Pinned


class Routine(NamedTuple):
    """Machine code for arguments of certain types. Valid in this process only."""

    address: Any
    checksum: int  # of those types


NEVER_CALLED = Routine(0, -1)

_routines: dict[Hashable, Routine] = {}
_entries: dict[Hashable, Callable[..., Any]] = {}


def routine(function: Callable[..., Any], *arguments: Any) -> Routine:
    """Compile a `jit_routine` for arguments of exactly the types of these."""
    if not hasattr(function, "compile"):  # nothing is compiled
        return Routine(function, 0)
    key = function, outline(arguments)
    if key not in _routines:  # even finding the types of nested tuples takes a millisecond
        dispatcher: Any = function
        kinds = tuple(map(numba.typeof, arguments))
        dispatcher.compile(kinds)
        address = types.CompileResultWAP(dispatcher.overloads[kinds]).__wrapper_address__()
        _routines[key] = Routine(address, _checksum(kinds))
    return _routines[key]


def entry(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """`direct`, for a call from Python, without finding the same types twice."""
    key = function, outline(arguments)
    if key not in _entries:
        _entries[key] = direct(function, *arguments)
    return _entries[key]


def outline(value: Any) -> tuple:
    """All that decides Numba's type for nested tuples of arrays and numbers, quickly."""
    if isinstance(value, tuple):
        return type(value), *map(outline, value)
    if isinstance(value, Pinned):
        return Pinned, outline(value.record)
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return (type(value),)


def _checksum(kinds: Iterable[Any]) -> int:
    return zlib.crc32(" ".join(map(str, kinds)).encode())


def _invoke_in_python(callee: Routine, arguments: tuple) -> Any:
    return callee.address(*arguments)


@intrinsic(_invoke_in_python)
def invoke(typing_context: Any, callee: Any, arguments: Any) -> Any:
    """Call a routine with a tuple of arguments. The result counts only if it returns an integer."""
    kinds = [types.unliteral(kind) for kind in arguments]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, checksum = (builder.extract_value(args[0], field) for field in range(2))
        with builder.if_then(builder.icmp_signed("!=", checksum, checksum.type(_checksum(kinds)))):
            message = "A routine was called with other types than it was compiled for."
            context.call_conv.return_user_exc(builder, TypeError, (message,))
        values = [builder.extract_value(args[1], place) for place in range(len(kinds))]
        prototype = ir.FunctionType(ir.IntType(64), [value.type for value in values])
        return builder.call(builder.inttoptr(address, prototype.as_pointer()), values)

    return types.int64(callee, arguments), generate
