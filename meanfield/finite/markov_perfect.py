"""The symmetric Markov-perfect policy of N players, who see the time, their state and the counts.

The value equation is integrated backward. At each time and vector of counts the controls are a
Nash equilibrium of the momentary game, in which each state's agent maximises its right side.
"""

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.policy import Policy
from meanfield.finite.backward import CONFORM, Backward
from meanfield.finite.lattice import Lattice
from meanfield.finite.lattice_inputs import Crowd
from meanfield.finite.stepping import integrate
from meanfield.game.model import Model

_MOST_REPLIES = 40
_SETTLED = 1e-4  # of a control's size; the exploitability that is left goes as its square


def markov_perfect(model: Model, lattice: Lattice, mean_field: Policy, times: Floats) -> Floats:
    """The controls by time, point and decision. In an empty state they are the mean field's."""
    backward, empty = Backward(model, lattice), deciders(model, lattice) == 0
    crowd = np.tile(mean_field(model.horizon), (len(lattice.counts), 1))

    def settle(time: float, values: Floats) -> None:
        np.copyto(crowd, mean_field(time), where=empty)
        own, effort = crowd.copy(), backward.effort()
        restless = np.ones(len(crowd), dtype=bool)
        stride, before = np.ones_like(crowd), np.zeros_like(crowd)
        for _ in range(_MOST_REPLIES):
            backward.slope(time, values, crowd, own, effort, restless)
            gap = (own - crowd) * restless[:, None]
            # After an overshoot the secant sets the stride. That also finds where a crowd that
            # chooses between two bounds is indifferent.
            overshot = gap * before < 0
            stride[overshot] *= before[overshot] / (before[overshot] - gap[overshot])
            step, before = stride * gap, gap
            np.add(crowd, step, out=crowd)
            restless = (np.abs(step) > _SETTLED * np.abs(crowd).max(axis=0)).any(axis=1)
            if not restless.any():
                return

    def slope(time: float, values: Floats) -> tuple[Floats, float]:
        settle(time, values)
        return backward.slope(time, values, crowd, crowd, CONFORM)

    controls = np.empty((len(times), *crowd.shape))
    inside = np.clip(times, 1e-13 * model.horizon, (1 - 1e-13) * model.horizon)
    for row, values in enumerate(integrate(slope, backward.terminal(crowd), times[::-1]), start=1):
        settle(float(inside[-row]), values)
        controls[-row] = crowd
    return controls


def deciders(model: Model, lattice: Lattice) -> Floats:
    """How many agents make each decision, by point."""
    states = [decision.states[0] for decision in model.decisions]
    return lattice.counts @ (lattice.compartments.states[:, None] == states).astype(float)


def closed_loop(times: Floats, controls: Floats) -> Crowd:
    """A crowd that sees the counts, and goes straight from each row of `controls` to the next."""

    def crowd(time: float) -> Floats:
        cell = int(np.searchsorted(times[1:-1], time, side="right"))
        part = (time - times[cell]) / (times[cell + 1] - times[cell])
        return controls[cell] + part * (controls[cell + 1] - controls[cell])

    return crowd
