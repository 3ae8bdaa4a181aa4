"""Follow the likelihood along one parameter, with the others fitted anew, to an interval's ends."""

import math
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from validation.fitting.problem import Predictor
from validation.fitting.search import Summit, descended

_FIRST_SHARE = 0.55  # of the way that is expected, so that the second point lies just past the end
_LONGEST_FIRST_STEP = 0.6
_MOST_POINTS, _MOST_HALVINGS = 14, 4
_FURTHEST = math.log(300)  # above the estimate and the start; larger rates take long to follow


class Heading(NamedTuple):
    """What is known of one parameter before its profile. Pairs are for below and above."""

    number: int
    margins: Floats  # an end lies where r, the root of twice the fall, has passed its margin
    reaches: Floats  # and at least this far from the estimate
    width: float  # how far the parameter is expected to move for a unit of r
    direction: Floats  # and how all the parameters move with it


class Profile(NamedTuple):
    """The points are in the order of the parameter, and the estimate is among them."""

    points: Floats
    falls: Floats  # of the log-likelihood
    ends: Floats  # of the interval; infinite where none was found
    is_cut: bool  # whether it ended where the game was not solved


def profile(predictor: Predictor, best: Summit, heading: Heading) -> Profile:
    below, above = sides = [_Side(predictor, best, heading, sign) for sign in (-1, 1)]
    ends = best.point[heading.number] + np.array([-below.distance(), above.distance()])
    points, falls = zip(*below.solved()[:0:-1], *above.solved(), strict=True)
    return Profile(np.array(points), np.array(falls), ends, any(side.is_cut for side in sides))


class _Side:
    def __init__(self, predictor: Predictor, best: Summit, heading: Heading, sign: int) -> None:
        problem, number = predictor.problem, heading.number
        self._predictor, self._best, self._heading, self._sign = predictor, best, heading, sign
        self._margin = float(heading.margins[int(sign > 0)])
        # The noise is held, as the margins were found for it. And it hardly moves the means.
        self._free = problem.of_means[(problem.of_means != number) & (number in problem.of_means)]
        self._found = {0.0: (best.point, 0.0)}  # by distance from the estimate
        self.is_cut = False

    def solved(self) -> list[tuple[Floats, float]]:
        return [self._found[at] for at in sorted(self._found) if self._found[at][1] < math.inf]

    def distance(self) -> float:
        """From the estimate to the end of the interval."""
        axes, number, margin = self._predictor.problem.axes, self._heading.number, self._margin
        here, reach = self._best.point[number], float(self._heading.reaches[int(self._sign > 0)])
        furthest = np.maximum(np.abs(self._best.point), np.abs(axes.point(axes.start))) + _FURTHEST
        edge = np.clip(axes.box[self._sign > 0], -furthest, furthest)[number]
        room = abs(float(edge - here))
        is_open, reach = reach >= room, reach if reach < room else 0.0
        expected = max(margin * self._heading.width, reach)
        at = min(_FIRST_SHARE * expected, _LONGEST_FIRST_STEP, room)
        for _ in range(_MOST_POINTS):
            root = self._root(at)
            if at == room or root == math.inf or (root >= margin and at >= reach):
                break
            if root < margin and (np.abs(self._found[at][0]) > furthest).any():
                break  # another makes up for it, and would end it only at the limit of the search
            wanted = 1.1 * max(margin / max(root, 1e-9), reach / at)
            at = min(at * float(np.clip(wanted, 1.3, 2.2)), room)
        passed = [at for at in sorted(self._found) if self._root(at) >= margin]
        if is_open or not passed:
            return math.inf
        if passed[0] <= reach and self._root(passed[0]) < math.inf:
            return reach
        return max(
            self._crossing(max(at for at in self._found if at < passed[0]), passed[0]), reach
        )

    def _crossing(self, inside: float, outside: float) -> float:
        for _ in range(_MOST_HALVINGS):
            if self._root(outside) - self._root(inside) < 0.8 * self._margin:
                break
            middle = (inside + outside) / 2
            is_past = self._root(middle) >= self._margin
            inside, outside = (inside, middle) if is_past else (middle, outside)
        self.is_cut = self._root(outside) == math.inf
        roots = [self._root(inside), self._root(outside)]
        return math.inf if self.is_cut else float(np.interp(self._margin, roots, [inside, outside]))

    def _root(self, distance: float) -> float:
        if distance not in self._found:
            self._found[distance] = self._fitted(distance)
        return math.sqrt(2 * max(self._found[distance][1], 0.0))

    def _fitted(self, distance: float) -> tuple[Floats, float]:
        predictor, best, number = self._predictor, self._best, self._heading.number
        problem, last = predictor.problem, max(at for at in self._found if at < distance)
        before = self._found[last][0]
        heading = (before - best.point) / last if last else self._sign * self._heading.direction
        for guess in (best.point + distance * heading, before.copy()):
            guess[number] = best.point[number] + self._sign * distance
            point = np.clip(guess, *problem.axes.box)
            if predictor.log_likelihood(point) > -math.inf:
                # Far past the margin, the profile is only drawn, and needs less care.
                gain = 0.005 * max(self._margin, self._root(last)) ** 2
                point = descended(predictor, point, self._free, problem.noise(point), gain)
                return point, best.log_likelihood - predictor.log_likelihood(point)
        return point, math.inf
