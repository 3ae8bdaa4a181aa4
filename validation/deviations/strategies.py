"""Deviations in the form in which a real agent plays them: as controls that it holds for a while.

A plan is held at its mean through each stretch of time in which it changes little, which errs to
second order in that change.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from abm.law.deviator import Strategy, View
from meanfield.arrays import Floats

CHOICE_SECONDS = 6e-5  # roughly, for an agent to choose and to set its controls

_LEVELS = 32  # a stretch ends once a control has moved by its spread over this
_SIMPSON = np.array([1, 4, 1]) / 6


def steps_for(*plans: Floats) -> Floats:
    """By decision, the change that ends a stretch in plans like these."""
    values = np.concatenate([plan.reshape(-1, plan.shape[-1]) for plan in plans])
    return np.ptp(values, axis=0) / _LEVELS + 1e-9 * np.abs(values).max(axis=0)


def cell_at(edges: Floats, time: float) -> int:
    return int(edges[1:-1].searchsorted(time, "right"))


def first_stretch(edges: Floats, plan: Floats, steps: Floats) -> tuple[Floats, float]:
    """The mean and the end of the first stretch of a plan by cell, point and decision."""
    means = _SIMPSON @ plan
    moved = (np.abs(means - means[0]) > steps).any(axis=1)
    cells = int(moved.argmax()) or len(plan)
    widths = edges[1 : cells + 1] - edges[:cells]
    return widths @ means[:cells] / widths.sum(), float(edges[cells])


@dataclass(frozen=True, eq=False)
class ByTheClock:
    """A plan by cell, point (start, middle, end) and decision."""

    edges: Floats
    plan: Floats
    steps: Floats

    reacts: ClassVar[bool] = False

    def choose(self, view: View) -> tuple[Floats, float]:
        cell, decisions = cell_at(self.edges, view.time), view.decisions
        plan = self.plan[cell:, :, decisions]
        return first_stretch(self.edges[cell:], plan, self.steps[decisions])

    def seconds(self, events: float) -> float:
        return _LEVELS * CHOICE_SECONDS


def by_the_clock(edges: Floats, plans: dict[str, Floats]) -> dict[str, Strategy]:
    steps = steps_for(*plans.values())
    return {name: ByTheClock(edges, plan, steps) for name, plan in plans.items()}
