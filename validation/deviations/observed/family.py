"""The deviations that the focal agent tries."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.certificate.best_response import best_response
from meanfield.dynamics.arrivals import arrivals_ahead
from meanfield.dynamics.equations import bounds_at
from meanfield.dynamics.flow import shares_at, trace
from meanfield.dynamics.policy import Policy
from meanfield.game import model_of
from meanfield.numerics.times import merged
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.symbolic.layout import pack
from validation.deviations import anticipation
from validation.deviations.focal import BEST_RESPONSE, fixed_plans
from validation.deviations.observed.values import (
    Schedule,
    ValueEquation,
    follow,
    react,
    value_equation,
)

# Each reacts to the realised counts, with this much of the first-order change in its values.
_REACTIONS = {"reacts to the counts": 0.0, "reacts and half anticipates": 0.5}
_REACTIONS |= {"reacts and anticipates": 1.0}

_CELLS = 200
_ACCURACY = np.array([1e-6, 1e-7])  # of a value and of a gain, as shares of what is at stake
_MOST_HALVINGS = 3


class Newcomers(NamedTuple):
    """What turns the value of the `source`, which is that of all newcomers, into that of one."""

    source: int | None
    arrivals: float = 1.0  # per head, discounted
    last_weight: float = 0.0  # the discount of the horizon

    def each(self, values: Floats, final: Floats) -> Floats:
        """`values` at time 0, along a last axis of states. `final` are those at the horizon."""
        if self.source is None:
            return values
        values = values.copy()
        values[..., self.source] -= self.last_weight * final[self.source]
        values[..., self.source] /= self.arrivals or np.inf
        return values


class Family(NamedTuple):
    """The deviations on one mesh. Rows of `times`, `shares` and `values` are edges and middles."""

    times: Floats
    schedule: Schedule
    shares: Floats
    values: Floats  # of the mean-field best response
    sensitivities: Floats | None
    plans: dict[str, Floats]
    reactions: dict[str, float]
    newcomers: Newcomers

    def reaction(self, name: str, equation: ValueEquation, shares: Floats, n: int) -> Floats:
        """The plan of the reaction `name`, where the others among `n` have these `shares`."""
        values = self.values
        if self.sensitivities is not None:
            # Twice the cases put an outbreak ahead by as much as half of them put it behind.
            expected, realised = (np.maximum(x, 0) + 0.5 / n for x in (self.shares, shares))
            displacement = expected * np.log(realised / expected)
            change = np.einsum("tvs,ts->tv", self.sensitivities, displacement)
            values = values + self.reactions[name] * change
        return react(equation, self.schedule, shares, values, self.plans[BEST_RESPONSE])

    def within(self, first: int, last: int) -> Family:
        """The same from the cell `first` up to `last`."""
        cells, rows = slice(first, last), slice(2 * first, 2 * last + 1)
        return Family(
            self.times[rows],
            Schedule(self.schedule.times[cells], self.schedule.crowd[cells]),
            self.shares[rows],
            self.values[rows],
            None if self.sensitivities is None else self.sensitivities[rows],
            {name: plan[cells] for name, plan in self.plans.items()},
            self.reactions,
            self.newcomers,
        )


def family_for(equilibrium: Equilibrium) -> Family:
    model = model_of(equilibrium.game)
    newcomers = _newcomers(equilibrium)
    times, schedule, shares, values, response = _resolved_mesh(equilibrium, newcomers)
    bounds = bounds_at(model, schedule.times)
    plans = fixed_plans(equilibrium, schedule.times, schedule.crowd, response, bounds)
    sensitivities = None
    if model.layout.states <= anticipation.MOST_STATES:
        inputs = pack(model.layout, times, shares, _by_row(schedule.crowd), values)
        inputs[:, model.layout.own :] = _by_row(response)
        sensitivities = anticipation.sensitivities(model, inputs)
    reactions = {name: w for name, w in _REACTIONS.items() if sensitivities is not None or not w}
    return Family(times, schedule, shares, values, sensitivities, plans, reactions, newcomers)


def _newcomers(equilibrium: Equilibrium) -> Newcomers:
    model = model_of(equilibrium.game)
    if model.space.source is None:
        return Newcomers(None)
    count = arrivals_ahead(model, trace(model, equilibrium.policy, tolerance=1e-7))[0]
    return Newcomers(model.space.source, count, np.exp(-model.discount * model.horizon))


def _resolved_mesh(
    equilibrium: Equilibrium, newcomers: Newcomers
) -> tuple[Floats, Schedule, Floats, Floats, Floats]:
    """The first mesh on which, along the ODE itself, values and gains agree with the solver's."""
    game, policy = equilibrium.game, equilibrium.policy
    model, response = model_of(game), best_response(game, policy)
    values = full(equilibrium).values.to_numpy()
    solved = np.stack([newcomers.each(values[0], values[-1]), full(equilibrium).gains])
    for edges in _meshes(model.breakpoints, policy, response):
        times = _with_middles(edges)
        # Just inside each cell, so that a jump at its edge is met from the right side.
        inside = edges[:-1, None] + np.diff(edges)[:, None] * np.array([1e-9, 0.5, 1 - 1e-9])
        schedule, plan = Schedule(inside, policy(inside)), response(inside)
        shares = np.array(shares_at(game, policy, times), order="C")
        (kept,), best = follow(value_equation(model), schedule, shares, [schedule.crowd], plan)
        kept, bettered = newcomers.each(np.stack([kept, best[0]]), best[-1])
        errors = np.abs([kept, bettered - kept] - solved)[:, model.initial > 0].max(axis=1)
        if (errors <= _ACCURACY * max(equilibrium.stake, np.ptp(best, axis=1).max())).all():
            break
    return times, schedule, shares, _with_middles(best), plan


def _meshes(breakpoints: Floats, policy: Policy, response: Policy) -> Iterator[Floats]:
    """Ever finer edges, since every replica pays for every cell. All have the jumps among them."""
    even = np.linspace(0, policy.times[-1], _CELLS + 1)
    jumps = merged(breakpoints, np.concatenate([_jumps(policy), _jumps(response), even[-1:]]))
    for stride in (16, 4, 1):
        edges = merged(jumps, merged(policy.times[::stride], even))
        yield edges
    for _ in range(_MOST_HALVINGS):
        edges = _with_middles(edges)
        yield edges


def _jumps(policy: Policy) -> Floats:
    steps = np.abs(policy.points[1:, 0] - policy.points[:-1, -1])
    return policy.times[1:-1][(steps > 1e-4 * np.ptp(policy.points, axis=(0, 1))).any(axis=1)]


def _with_middles(rows: Floats) -> Floats:
    return np.insert(rows, np.arange(1, len(rows)), (rows[:-1] + rows[1:]) / 2, axis=0)


def _by_row(plan: Floats) -> Floats:
    return np.concatenate([plan[:, :2].reshape(2 * len(plan), -1), plan[-1, 2:]])
