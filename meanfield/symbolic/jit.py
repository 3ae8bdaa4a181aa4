"""Compile numerical loops with Numba.

Some of what makes these loops fast is not in Numba's manual. Each such part is looked for before
it is used, and a documented, slower way is taken where it is missing. With NUMBA_DISABLE_JIT=1
every function stays Python, so that a debugger can step through it.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending

from meanfield.symbolic.cache import cached, note_compiled
from meanfield.symbolic.numba_internals import effort, if_known

Function = TypeVar("Function", bound=Callable[..., Any])

DISABLED = not extending.is_jitted(numba.njit(lambda: None))

_COMMON = {"error_model": "numpy", **if_known(no_cfunc_wrapper=True)}
_OUTER = {**_COMMON, "nogil": True}
_IN_PLACE = {**_OUTER, **if_known(_nrt=False)}
_ROUTINE = {**_IN_PLACE, **dict.fromkeys(if_known(no_cfunc_wrapper=True), False)}
_INLINE = {**_COMMON, "forceinline": True, **if_known(no_cpython_wrapper=True)}
_FULLY, _LIGHTLY = effort(lightly=False), effort(lightly=True)


def jit(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL and divides as NumPy does."""
    return _compiled(function, _OUTER)


def jit_in_place(function: Function) -> Function:
    """As `jit`, for a function that allocates nothing and returns no array.

    Numba otherwise counts the references to every array in a tuple at every call, atomically,
    which costs more than an event does and makes threads wait for one another.
    """
    return _compiled(function, _IN_PLACE)


def jit_routine(function: Function) -> Function:
    """As `jit_in_place`, for a large function that compiled code calls through `routines`."""
    return _compiled(function, _ROUTINE)


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    if DISABLED:  # machine code overflows without a warning, as the random generator must
        return np.errstate(all="ignore")(function)
    note_compiled(function)
    njit = partial(numba.njit, **options, **(_FULLY if options is _OUTER else _LIGHTLY))
    return cast(Function, cached(function, njit, [options, _INLINE, _OUTER, _IN_PLACE]))


def inline(function: Function) -> Function:
    """Compile a small helper into each of its compiled callers. From Python it stays Python.

    The wrappers by which Python would call its machine code take a fifth of the time to compile.
    """
    if DISABLED:
        return function
    note_compiled(function)
    compiled = numba.njit(**_INLINE, **_LIGHTLY)(function)
    vars(function).update(_numba_type_=numba.typeof(compiled), _compiled=compiled)
    with suppress(ValueError):  # raised by a Numba that no longer looks for `_numba_type_`
        if numba.typeof(function) == numba.typeof(compiled):
            return function
    return cast(Function, extending.register_jitable(**_COMMON, forceinline=True)(function))


def intrinsic(in_python: Function) -> Callable[[Callable[..., Any]], Function]:
    """Numba's `intrinsic`, with the function that stands in for it when nothing is compiled."""

    def decorate(definition: Callable[..., Any]) -> Function:
        if DISABLED:
            return in_python
        note_compiled(definition)
        return cast(Function, extending.intrinsic(definition))

    return decorate


def direct(function: Function, *arguments: Any) -> Function:
    """The machine code of `function`, for arguments of exactly the types of these.

    Working out the types of nested tuples takes Numba many microseconds at each call.
    """
    if not hasattr(function, "compile"):
        return function
    entry = function.compile(tuple(map(numba.typeof, arguments)))
    return cast(Function, entry) if callable(entry) else function
