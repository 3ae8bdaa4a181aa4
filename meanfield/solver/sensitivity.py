"""How a Nash equilibrium, and any figures of it, respond to some numbers θ between 0 and 1.

The numbers may set constant parameters, their paths in time, or the starting shares. Where the
equations have slopes by them, one linear solve gives the response to all at once. Elsewhere each
slope costs two solves.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from meanfield.arrays import Floats
from meanfield.dynamics.flow import base_edges, myopic_reply, trace
from meanfield.dynamics.net import baseline, net_model
from meanfield.errors import ConvergenceError, InputError
from meanfield.files.policies import PolicyLike
from meanfield.game import Game, game_of, model_of
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.times import merged
from meanfield.solver import problem
from meanfield.solver.barrier.path import EquilibriumPath
from meanfield.solver.methods.interior_point import stages
from meanfield.solver.task import Task, is_small
from meanfield.solver.with_horizon import solve_with_horizon
from meanfield.symbolic.graph import ordered, slots_read

_ACCEPTED = 2e-5  # a regret below which a mesh is good enough, if the stages get no further
_NUDGE = 1e-7  # about the root of the rounding error, which suits a one-sided difference
_SHARP = 1e-3  # times the tolerance: a barrier that is too low to show in the slopes
_SOLVED_STEP = 1e-3  # long enough to rise above the solver's errors

# Figures of an equilibrium. Its values count net of a baseline that is the same for every θ.
Figures = Callable[[Model, Mesh], Floats]


class Setting(NamedTuple):
    """What the numbers set in a model with open parameters."""

    paths: Callable[[Floats, Floats], Floats]  # those parameters, by θ and at some times
    times: Floats  # from 0 to the horizon, with each time at which a path jumps or bends
    start: Callable[[Floats], Floats] | None = None  # the starting shares, if θ bears on them


class Response(Protocol):
    @property
    def mesh(self) -> Mesh:
        """The equilibrium under the numbers last tried."""

    def figures(self, theta: Floats) -> Floats: ...

    def slopes(self, theta: Floats) -> Floats:
        """Those of the figures, along the first axis, by each of the numbers."""


def slopes_by_parameters(
    game: Game, names: Sequence[str], figures: Figures, tolerance: float
) -> Floats:
    """The slope of each of the `figures`, along the first axis, by each parameter in `names`."""
    if (slopes := linearised_slopes(game, names, figures, tolerance)) is not None:
        return slopes
    near = _Neighbourhood(game, names)
    response = SolvedResponse(game, near.game_at, figures, None, tolerance)
    return response.slopes(near.theta) / near.units


def linearised_slopes(
    game: Game, names: Sequence[str], figures: Figures, tolerance: float, times: ArrayLike = ()
) -> Floats | None:
    """Those slopes from one linear solve, on a mesh with `times` among its edges.

    It is None if the equations have no slopes by these parameters.
    """
    is_plain = not (game.hidden or game.is_endless or game.events or game.start == "stationary")
    if not is_plain or (model := opened_model(game, names, in_start=True)) is None:
        return None
    near = _Neighbourhood(game, names)
    # A slope needs narrow cells where a control leaves a bound, which a finished solution has.
    edges = merged(times, solve_with_horizon(game, "nash", None, None, tolerance).policy.times)
    setting = Setting(
        lambda at, _: near.numbers(at), edges, lambda at: model_of(near.game_at(at)).initial
    )
    barrier = _SHARP * tolerance
    response = LinearisedResponse(model, setting, figures, near.theta, barrier, tolerance)
    return response.slopes(near.theta) / near.units


class _Neighbourhood:
    """The games around one, in which each θ moves a parameter by its own size."""

    def __init__(self, game: Game, names: Sequence[str]) -> None:
        self._game, self._names, number = game, names, model_of(game).expander.number
        self._here = here = np.array([number(f"parameters.{name}", name) for name in names])
        self.units = np.where(here == 0, 1.0, np.abs(here))
        steps = zip(names, here, _SOLVED_STEP * self.units, strict=True)
        self.theta = np.array([_place(game, *step) for step in steps])

    def numbers(self, theta: Floats) -> Floats:
        return self._here + (theta - self.theta) * self.units

    def game_at(self, theta: Floats) -> Game:
        values = zip(self._names, self.numbers(theta).tolist(), strict=True)
        return self._game.with_parameters(**dict(values))


def _place(game: Game, name: str, number: float, step: float) -> float:
    """The θ of a parameter: 0 where it cannot fall, 1 where it cannot rise, and else ½."""
    for place, moved in ((0.0, number - step), (1.0, number + step)):
        try:
            game.with_parameters(**{name: moved})
        except InputError:
            return place
    return 0.5 if number else 0.0


def opened_model(game: Game, names: Sequence[str], *, in_start: bool = False) -> Model | None:
    """The game with these parameters left open, if its equations have slopes by them.

    They may stand `in_start`, the starting shares, only if a `Setting` will give those.
    """
    try:
        model = Model(game, names)
        model.initial = model_of(game).initial if in_start else model.initial
    except InputError:  # one stands where only a number may, as in the discount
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
        model: Model,
        setting: Setting,
        figures: Figures,
        theta: Floats,
        barrier: float,
        tolerance: float,
    ) -> None:
        self.model, self.setting, self._figures = model, setting, figures
        accuracy = max(barrier, tolerance)
        if problem.nash(model).linear.any():  # whose path is easily lost under a lower one
            barrier = max(accuracy, _ACCEPTED / 4)
        spare = model.open_slots.stop - model.layout.size
        self.task = Task(
            model, problem.nash(model), myopic_reply(model_of(game_of(model))), accuracy
        )
        opening = Mesh(model.layout, merged(setting.times, base_edges(model)), spare)
        self._write(opening, theta)
        self._start_from(theta)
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
        mesh.rows[..., slots.start : slots.stop] = self.setting.paths(theta, times)

    def _start_from(self, theta: Floats) -> None:
        if self.setting.start is not None:
            flow = self.task.problem.flow._replace(start=self.setting.start(theta))
            self.task.problem = self.task.problem._replace(flow=flow)

    def _set(self, theta: Floats) -> None:
        self._start_from(theta)
        self.path.conditions.problem = self.task.problem
        self._write(self.mesh, theta)
        self.path.conditions.read_bounds()

    def figures(self, theta: Floats) -> Floats:
        self._set(theta)
        self.path.forget_place()
        if not self.path.reach(self.level):
            raise ConvergenceError("The agents' equilibrium was not found.")
        self._theta = theta.copy()
        return self._figures(self.model, self.mesh)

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
        here, there = self._figures(self.model, self.mesh), []
        for number, nudged in enumerate(nearby):
            play(nudged, logits + changes[..., number])
            there.append(self._figures(self.model, self.mesh))
        play(theta, logits)
        return (np.array(there) - here).T / nudges


class SolvedResponse:
    """The equilibrium from a solve of its own for each θ: slow, but fit for any game."""

    def __init__(
        self,
        game: Game,
        game_at: Callable[[Floats], Game],
        figures: Figures,
        start: PolicyLike | None,
        tolerance: float,
    ) -> None:
        self.game, self.start, self.tolerance = game, start, tolerance
        self._game_at, self._figures = game_at, figures
        self.mesh: Mesh

    def figures(self, theta: Floats) -> Floats:
        game = self._game_at(theta)
        found = solve_with_horizon(game, "nash", None, self.start, self.tolerance)
        self.mesh = trace(model_of(game), found.policy)
        self.mesh.values -= baseline(model_of(self.game), self.mesh.times)
        return self._figures(model_of(game), self.mesh)

    def slopes(self, theta: Floats) -> Floats:
        steps = _SOLVED_STEP * np.eye(len(theta))
        above, below = (theta + steps).clip(0, 1), (theta - steps).clip(0, 1)
        rises = [self.figures(a) - self.figures(b) for a, b in zip(above, below, strict=True)]
        return np.array(rises).T / (above - below).diagonal()
