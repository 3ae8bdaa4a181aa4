"""Spend less time in Numba's compiler, where that costs no speed afterwards.

Python's garbage collector is paused, because compiling makes millions of objects and frees few.
And LLVM's slower passes and its vectoriser are left out for functions that ask for it: samplers,
whose loops run over a handful of states, and helpers that are optimised again in their callers.
"""

import gc
import os
from collections.abc import Callable
from typing import Any

from numba import config
from numba.core import event

_lightly: dict[Callable[..., Any], bool] = {}


def note_effort(function: Callable[..., Any], *, lightly: bool) -> None:
    """Say that `function` is ours, and whether to optimise it only lightly."""
    _lightly[function] = lightly


def _settings() -> dict[str, Any]:
    """Those of Numba's settings that we may change: it has them, and the user did not set them."""
    names = [name for name in ("OPT", "LOOP_VECTORIZE") if f"NUMBA_{name}" not in os.environ]
    return {name: getattr(config, name) for name in names if hasattr(config, name)}


class _Listener(event.Listener):
    """Numba compiles under one lock, and nests the compilation of whatever a function calls."""

    def __init__(self) -> None:
        self._outer: list[tuple[dict[str, Any], bool]] = []

    def on_start(self, compiling: Any) -> None:
        self._outer.append((_settings(), gc.isenabled()))
        function = getattr(compiling.data.get("dispatcher"), "py_func", None)
        if function in _lightly:
            gc.disable()
            usual, light = self._outer[0][0], {"OPT": 1, "LOOP_VECTORIZE": 0}
            for name, value in usual.items():
                setattr(config, name, type(value)(light[name]) if _lightly[function] else value)

    def on_end(self, compiling: Any) -> None:
        settings, collecting = self._outer.pop()
        for name, value in settings.items():
            setattr(config, name, value)
        if collecting:
            gc.enable()


event.register("numba:compile", _Listener())
