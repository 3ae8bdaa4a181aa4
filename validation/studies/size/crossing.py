"""Find the size from which an error stays within its tolerance.

Sizes go in steps of one first case. In between, the start has to be rounded, which adds an error of
its own that rises and falls like the teeth of a saw.
"""

import math
from typing import NamedTuple

from meanfield.errors import InputError
from meanfield.game.counts import MOST_AGENTS
from validation.studies.size.errors import SIMULATION, ErrorMeasure, Reading

# With fewer first cases an error need not follow its law yet, and may even change sign.
SETTLED_CASES = 16
_MOST_REFINEMENTS = 6
_NOTHING = 1e-3  # of the tolerance: where a log scale puts an error of zero


class Crossing(NamedTuple):
    """The sizes at which the error and the ends of its interval come to meet the tolerance."""

    n: int | None  # None, like `high`, if the error is not seen to fall
    low: int
    high: int | None
    readings: list[Reading]


class CrossingSearch:
    """`step` is the number of agents for each first case."""

    def __init__(self, errors: ErrorMeasure, step: float) -> None:
        self._errors, self._step, self._tolerance = (
            errors,
            step,
            errors.tolerance,
        )
        self._readings: dict[int, Reading] = {}  # by the number of first cases

    def run(self) -> Crossing:
        self._climb()
        if not self._readings or (self._unmet() and max(self._readings) < SETTLED_CASES / 2):
            raise InputError(
                "So few start infected that the sizes with enough first cases would take long to "
                "simulate. Start with more infected, or ask for a number of replicas."
            )
        if self._unmet() and self._stalls():
            return Crossing(None, self._size(self._cases("low", 1.0)), None, self._sorted())
        self._refine()
        fast, slow = self._errors.powers
        curves = (("error", math.sqrt(fast * slow)), ("low", fast), ("high", slow))
        n, low, high = (self._size(self._cases(*curve)) for curve in curves)
        return Crossing(n, low, high, self._sorted())

    def _size(self, cases: int) -> int:
        return max(2, round(cases * self._step))

    def _sorted(self) -> list[Reading]:
        return [self._readings[cases] for cases in sorted(self._readings)]

    def _unmet(self) -> bool:
        return self._sorted()[-1].high > self._tolerance

    def _read(self, cases: int) -> Reading | None:
        if reading := self._errors.read(self._size(cases)):
            self._readings[cases] = reading
        return reading

    def _climb(self) -> None:
        """Double the size until two in a row are surely within the tolerance."""
        cases, met = 1, 0
        while self._size(cases) <= MOST_AGENTS and (met < 2 or cases <= SETTLED_CASES):
            if reading := self._read(cases):
                met = met + 1 if reading.high <= self._tolerance else 0
            cases *= 2

    def _stalls(self) -> bool:
        """Whether the error is seen to fall much more slowly than any that vanishes."""
        *_, last = readings = self._sorted()
        if math.isinf(last.high):
            return True
        earlier, floor = readings[max(len(readings) - 3, 0)], self._errors.floor
        least_fall = (earlier.n / last.n) ** (self._errors.powers[1] / 3)
        return last.low - floor > max(earlier.high - floor, 0) * least_fall

    def _refine(self) -> None:
        """Read the error where it should cross. Between noisy readings, once is enough."""
        for _ in range(_MOST_REFINEMENTS):
            above, within = self._bracket("error")
            if above is None or within is None or within - above == 1:
                return
            cases = min(self._cases("error", 1.0), within - 1)
            reading = self._read(cases)
            if reading is None or (reading.method == SIMULATION and cases > SETTLED_CASES / 2):
                return

    def _bracket(self, curve: str) -> tuple[int | None, int | None]:
        """The last reading above the tolerance, and the next."""
        readings, tolerance = self._readings, self._tolerance
        above = max((k for k in readings if getattr(readings[k], curve) > tolerance), default=None)
        return above, min((k for k in readings if k > (above or 0)), default=None)

    def _cases(self, curve: str, power: float) -> int:
        """Where a curve crosses: straight on log axes, and by `power` past the last reading."""
        above, within = self._bracket(curve)
        if above is None:
            return 1 if curve == "low" else min(self._readings)
        start, floor = getattr(self._readings[above], curve), self._errors.floor
        if math.isinf(start):  # too many runs lack the outcome, so there is no curve to follow
            later = within or above + 1
            return {"low": above + 1, "high": later}.get(curve, math.ceil(math.sqrt(above * later)))
        if within is None:
            return math.ceil(above * ((start - floor) / (self._tolerance - floor)) ** (1 / power))
        end = max(getattr(self._readings[within], curve), _NOTHING * self._tolerance)
        part = math.log(start / self._tolerance) / math.log(start / end)
        return min(max(math.ceil(above * (within / above) ** part), above + 1), within)
