"""How the agents' equilibrium, and with it the regulator's payoff, responds to a schedule."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.constraints import excesses
from meanfield.dynamics.flow import base_edges, myopic_reply, trace
from meanfield.dynamics.net import baseline, net_model
from meanfield.errors import ConvergenceError, InputError
from meanfield.files.policies import PolicyLike
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.times import merged
from meanfield.solver import problem
from meanfield.solver.barrier.path import EquilibriumPath
from meanfield.solver.methods.interior_point import stages
from meanfield.solver.regulator.schedule import Schedule
from meanfield.solver.task import Task, is_small
from meanfield.solver.with_horizon import solve_with_horizon
from meanfield.symbolic.graph import Node, ordered, slots_read
from meanfield.symbolic.native import evaluate

WINDOWS = 100  # stretches of time, in each of which only a constraint's largest excess is kept
_ACCEPTED = 2e-5  # a regret below which a mesh is good enough, if the stages get no further
_NUDGE = 1e-7  # about the root of the rounding error, which suits a one-sided difference
_SOLVED_STEP = 1e-3  # long enough to rise above the solver's errors


class Response(Protocol):
    """`figures` are the regulator's payoff, and then each constraint's excess in each window.

    The agents' welfare counts net of its baseline, which no schedule changes.
    """

    @property
    def mesh(self) -> Mesh:
        """The equilibrium under the numbers last tried."""

    def figures(self, theta: Floats) -> Floats: ...

    def slopes(self, theta: Floats) -> Floats:
        """Those of the figures, along the first axis, by each of the numbers."""


def figures_on(model: Model, mesh: Mesh) -> Floats:
    assert model.game.regulator is not None
    weight = model.expander.number("regulator.welfare", model.game.regulator.welfare)
    found = evaluate(model.kernel(_reward_and_excesses), mesh.rows)
    own = mesh.by_cell(found[..., 0] * np.exp(-model.discount * mesh.times)).sum()
    payoff = weight * mesh.values[0, 0] @ model.initial + own
    starts = np.searchsorted(mesh.times[:, 1], np.arange(WINDOWS) * model.horizon / WINDOWS)
    worst = np.maximum.reduceat(found[..., 1:].max(axis=1), starts)
    return np.append(payoff, worst.T)


def _reward_and_excesses(model: Model) -> list[Node]:
    return [model.regulator_reward, *excesses(model)]


def opened_model(game: Game, names: Sequence[str]) -> Model | None:
    """The game with these parameters left open, if its equations have slopes by them."""
    try:
        model = Model(game, names)
        _ = model.initial
    except InputError:  # one stands where only a number may, as in a starting share
        return None
    nodes = ordered([*model.running_formulas(), *model.formulas.terminal])
    in_steps = slots_read(node for node in nodes if node.op in ("lt", "le", "floor"))
    suits = model.decisions and is_small(model) and in_steps.isdisjoint(model.open_slots)
    return net_model(model) if suits else None


class LinearisedResponse:
    """The equilibrium under a small barrier, on a mesh that suits it at the first `theta`.

    One linear solve gives the change of the equilibrium with every number at once.
    """

    def __init__(
        self,
        game: Game,
        model: Model,
        schedule: Schedule,
        theta: Floats,
        barrier: float,
        tolerance: float,
    ) -> None:
        self.model, self.schedule = model, schedule
        accuracy = max(barrier, tolerance)
        if problem.nash(model).linear.any():  # whose path is easily lost under a lower one
            barrier = max(accuracy, _ACCEPTED / 4)
        spare = model.open_slots.stop - model.layout.size
        self.task = Task(model, problem.nash(model), myopic_reply(model_of(game)), accuracy)
        opening = Mesh(model.layout, merged(schedule.times, base_edges(model)), spare)
        self._write(opening, theta)
        for follower, regret, gap in stages(self.task, opening, accuracy):
            if regret < max(accuracy, _ACCEPTED) and gap < barrier:
                assert isinstance(follower, EquilibriumPath)
                self.path, self.level = follower, follower.level
                break
        else:
            raise ConvergenceError("The agents' equilibrium was not found.")
        self.figures(theta)

    @property
    def mesh(self) -> Mesh:
        return self.path.conditions.mesh

    def _write(self, mesh: Mesh, theta: Floats) -> None:
        slots, times = self.model.open_slots, mesh.rows[..., self.model.layout.time]
        mesh.rows[..., slots.start : slots.stop] = self.schedule.at(theta, times)

    def _set(self, theta: Floats) -> None:
        self._write(self.mesh, theta)
        self.path.conditions.read_bounds()

    def figures(self, theta: Floats) -> Floats:
        self._set(theta)
        self.path.forget_place()
        if not self.path.reach(self.level):
            raise ConvergenceError("The agents' equilibrium was not found.")
        self._theta = theta.copy()
        return figures_on(self.model, self.mesh)

    def slopes(self, theta: Floats) -> Floats:
        if not np.array_equal(theta, self._theta):
            self.figures(theta)
        conditions, logits = self.path.conditions, self.path.logits
        nudges = np.where(theta > 0.5, -_NUDGE, _NUDGE)

        def play(nudged: Floats, at: Floats) -> None:
            self._set(nudged)
            conditions.play(at)

        margins, nearby = [], theta + np.diag(nudges)
        for nudged in [*nearby, theta]:
            play(nudged, logits)
            margins.append(conditions.margins())
        sides = margins[-1][..., None] - np.stack(margins[:-1], axis=-1)
        changes = conditions.solve(logits, np.exp(self.path.level), sides)[0]
        here, there = figures_on(self.model, self.mesh), []
        for number, nudged in enumerate(nearby):
            play(nudged, logits + changes[..., number])
            there.append(figures_on(self.model, self.mesh))
        play(theta, logits)
        return (np.array(there) - here).T / nudges


class SolvedResponse:
    """The equilibrium from a solve of its own for each schedule: slow, but fit for any game."""

    def __init__(
        self, game: Game, schedule: Schedule, start: PolicyLike | None, tolerance: float
    ) -> None:
        self.game, self.schedule, self.start, self.tolerance = game, schedule, start, tolerance
        self.mesh: Mesh

    def figures(self, theta: Floats) -> Floats:
        game = self.game.with_parameters(**self.schedule.formulas(theta))
        found = solve_with_horizon(game, "nash", None, self.start, self.tolerance)
        self.mesh = trace(model_of(game), found.policy)
        self.mesh.values -= baseline(model_of(self.game), self.mesh.times)  # one for all schedules
        return figures_on(model_of(game), self.mesh)

    def slopes(self, theta: Floats) -> Floats:
        steps = _SOLVED_STEP * np.eye(len(theta))
        above, below = (theta + steps).clip(0, 1), (theta - steps).clip(0, 1)
        rises = [self.figures(a) - self.figures(b) for a, b in zip(above, below, strict=True)]
        return np.array(rises).T / (above - below).diagonal()
