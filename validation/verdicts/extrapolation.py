"""The limit of a gain as N → ∞, with an interval that includes the error of extrapolating.

The excess of a gain over its limit falls as 1/N where controls are smooth, and as slowly as
N^(−1/2) where agents may be indifferent. At the sizes that are run the next term still shows, so no
one power is right. The interval therefore spans the Richardson extrapolations of a range of powers.
A third size tests that range, and if it rejects them all, the range is opened much wider.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from validation.verdicts.statistics import Estimate, richardson, standard_errors

_SMOOTH, _LINEAR = (0.8, 1.5), (0.45, 1.5)  # the slowest and the fastest power
_OPENED = (0.15, math.inf)
_USUAL_POWERS = {False: 1.0, True: 0.7}  # for the estimate itself, by whether a control is linear
_REJECTION = 0.2  # a share of the usual error rate


class Point(NamedTuple):
    n: int
    estimate: Estimate
    settled: bool  # it has so many cases that it follows the law of its limit


class Extrapolation(NamedTuple):
    """A gain is never negative in the limit, so neither is anything here."""

    mean: float
    below: tuple[Estimate, ...]  # the interval begins where the first of these does
    above: tuple[Estimate, ...]  # and ends where the last of these does

    @property
    def interval(self) -> tuple[float, float]:
        return self.bounds(1.0)

    def bounds(self, share: float) -> tuple[float, float]:
        """The interval that errs only `share` times as often as the usual one."""
        low = np.min([fit.bounds(share)[0] for fit in self.below])
        high = np.max([fit.bounds(share)[1] for fit in self.above])
        return float(np.maximum(low, 0.0)), float(np.maximum(high, 0.0))


def exactly(gain: float) -> Extrapolation:
    fits = (Estimate(gain, 0.0, 1),)
    return Extrapolation(gain, fits, fits)


def extrapolate(points: Sequence[Point], linear: bool) -> Extrapolation:
    """From two or three `points`, in order of size."""
    *_, before, last = points
    if len(points) > 2 and points[0].settled and 2 * before.n > last.n:
        before = points[0]  # two sizes that are close together would magnify the noise
    slowest, fastest = _LINEAR if linear else _SMOOTH
    is_rejected = len(points) > 2 and _is_rejected(points, slowest, fastest)
    if is_rejected and points[0].settled:
        slowest = _OPENED[0]
    is_negative = at_power(before, last, fastest).interval[1] < 0
    if is_rejected or is_negative or len(points) == 2:
        fastest = _OPENED[1]
    fits = tuple(at_power(before, last, power) for power in (slowest, fastest))
    mean = at_power(before, last, _USUAL_POWERS[linear]).mean
    return Extrapolation(float(np.maximum(mean, 0.0)), fits, fits)


def at_power(before: Point, last: Point, power: float) -> Estimate:
    return _sum(richardson(last.n / before.n, power), [before, last])


def _is_rejected(points: Sequence[Point], slowest: float, fastest: float) -> bool:
    """Whether three sizes reject every power in the range."""
    scores = []
    for power in (slowest, fastest):
        first, second, third = ((point.n / points[0].n) ** -power for point in points)
        ratio = (first - second) / (second - third)
        contrast = _sum(np.array([1, -1 - ratio, ratio]), points)
        scores.append(contrast.mean / contrast.se / standard_errors(_REJECTION, contrast.freedom))
    return min(scores) > 1 or max(scores) < -1


def _sum(weights: np.ndarray, points: Sequence[Point]) -> Estimate:
    means, errors, freedoms = np.array([point.estimate for point in points]).T
    return Estimate(float(weights @ means), float(np.linalg.norm(weights * errors)), freedoms.min())
