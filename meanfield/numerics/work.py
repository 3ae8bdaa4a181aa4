"""The solver's work, counted by formulas and never by the clock.

So a slow or busy machine gives the same answer as a fast one, and gives up at the same place. The
unit is a second of one ordinary core. The prices are round figures from the CPU time of built-in,
published and drawn games of 3 to 27 states, with the array work that goes with each step.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# In nanoseconds. Whole numbers add up exactly, whatever was counted before.
_SWEEP, _SWEEP_ENTRY = 30_000, 12  # one equation over a mesh, and each slot of each of its cells
_NEWTON_ENTRY = 45  # for each cell, times the square of its unknowns
CLIMB, SCAN, AGREEMENT = 12, 100, 400  # for each input of the three ways to choose controls


class _Meter(threading.local):
    nanoseconds = 0
    cap = math.inf


class CapError(Exception):
    """No method takes this for a failure of its own, so no half-done result comes of it."""


_meter = _Meter()


def _count(nanoseconds: int) -> None:
    _meter.nanoseconds += nanoseconds
    if _meter.nanoseconds > _meter.cap:
        raise CapError


@contextmanager
def capped(seconds: float) -> Iterator[None]:
    """Raise `CapError` once the work within has taken so many seconds. Caps do not nest."""
    before, _meter.cap = _meter.cap, _meter.nanoseconds + 1e9 * seconds
    try:
        yield
    finally:
        _meter.cap = before


def count_sweep(cells: int, slots: int) -> None:
    _count(_SWEEP + _SWEEP_ENTRY * cells * slots)


def count_newton_step(cells: int, unknowns: int) -> None:
    _count(_NEWTON_ENTRY * cells * unknowns**2)


def count_choices(inputs: int, price: int) -> None:
    _count(price * inputs)


class Budget:
    """So many `seconds` of this thread's work, from now on."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._before = seconds, _meter.nanoseconds

    @property
    def spent(self) -> float:
        return (_meter.nanoseconds - self._before) / 1e9

    @property
    def is_spent(self) -> bool:
        return self.spent > self.seconds
