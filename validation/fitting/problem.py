"""What is to be fitted, and the means of its rows at any point, for which the game is solved."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from meanfield.arrays import Bools, Floats, Ints
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError, InputError
from meanfield.game import Game, model_of
from meanfield.game.mentions import names_used
from meanfield.game.model import Model
from meanfield.game.type_classes import class_counts, with_class_counts
from meanfield.numerics.mesh import Mesh
from meanfield.results.equilibrium import Equilibrium
from meanfield.solver.concepts import solve_near
from meanfield.solver.sensitivity import linearised_slopes
from validation.fitting.axes import Axes, axes_of
from validation.fitting.gauge import Gauge
from validation.fitting.noise import Noise
from validation.fitting.readings import along, on_mesh
from validation.fitting.rows import Rows

# Steps for differences, each about the root of the error in what is differenced.
_SOLVED_STEP, _EXACT_STEP = 5e-4, 1e-5
_WORTH_LINEARISING = 6  # parameters; the solver's sensitivities cost about five solves in all
_MOST_REMEMBERED = 64

UNSOLVED = (InputError, ConvergenceError)


@dataclass(frozen=True, eq=False)
class Problem:
    """`solved` says of each estimated parameter whether a change in it needs a new path."""

    game: Game
    concept: str
    tolerance: float
    rows: Rows
    n: int
    axes: Axes
    solved: Bools

    @cached_property
    def gauge(self) -> Gauge:
        return Gauge(self.game, self.axes.names, self.rows)

    @cached_property
    def of_noise(self) -> Ints:
        """The parameters that bear on the noise alone."""
        return np.flatnonzero(self.gauge.spreads & ~self.gauge.scales & ~self.solved)

    @cached_property
    def of_means(self) -> Ints:
        """All the others."""
        return np.setdiff1d(np.arange(len(self.solved)), self.of_noise)

    @cached_property
    def needs_solver(self) -> bool:
        game = self.game
        return (
            bool(model_of(game).decisions)
            or game.is_endless
            or game.start == "stationary"
            or (self.concept == "regulated")
        )

    def game_at(self, point: Floats) -> Game:
        return self.game.with_parameters(**self.axes.named(point))

    def equilibrium(self, point: Floats) -> Equilibrium:
        """From the solver's usual start, so that it is the one that `solve` gives."""
        return solve_near(self.game_at(point), self.concept, None, tolerance=self.tolerance)

    def seen(self, point: Floats) -> tuple[Floats, Noise]:
        return self.gauge(self.axes.values(point))

    def noise(self, point: Floats) -> Noise:
        return self.seen(point)[1]


def posed(
    game: Game, concept: str, tolerance: float, rows: Rows, n: int, names: Sequence[str]
) -> Problem:
    if any(one.classes is None for one in game.types.values()):
        # Chosen anew in each solve, their number would make the likelihood jump.
        solved_once = solve_near(game, concept, None, tolerance=tolerance).game
        game = with_class_counts(game, class_counts(solved_once))
    gauge = Gauge(game, names, rows)

    def check(values: Floats) -> None:
        game.with_parameters(**dict(zip(names, values.tolist(), strict=True)))
        gauge(values)

    start = np.array([model_of(game).parameters[name].value for name in names])
    gauge.check_spread(start)
    ungauged = {
        name: replace(one, reported=1.0, noise="normal", size=None, sd=1.0)
        for name, one in game.observations.items()
    }
    on_path = np.isin(names, list(names_used(replace(game, observations=ungauged))))
    # A parameter that no formula mentions may still be read by its name, as a planner's cost is.
    solved = on_path | ~(gauge.scales | gauge.spreads)
    return Problem(game, concept, tolerance, rows, n, axes_of(game, names, check), solved)


class Predictor:
    """The means at any point. It counts its paths, and keeps the reason of each that failed.

    Its methods raise one of `UNSOLVED` where the game has no solution or makes no sense.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.paths = problem, 0
        self.failures: list[str] = []
        self._known: dict[bytes, Floats | Exception] = {}

    def readings(self, point: Floats) -> Floats:
        key = point[self.problem.solved].tobytes()
        if key not in self._known:
            if len(self._known) >= _MOST_REMEMBERED:
                del self._known[next(iter(self._known))]
            self.paths += 1
            try:
                with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                    self._known[key] = self._followed(point)
            except UNSOLVED as error:
                self._known[key] = error
                values = self.problem.axes.named(point).items()
                where = ", ".join(f"{name} = {value:.4g}" for name, value in values)
                self.failures.append(f"At {where}: {error}")
        if isinstance(found := self._known[key], Exception):
            raise found
        return found

    def _followed(self, point: Floats) -> Floats:
        problem, rows = self.problem, self.problem.rows
        if problem.needs_solver:
            found = problem.equilibrium(point)
            game, policy = found.game, found.policy
        else:
            game = problem.game_at(point)
            policy = Policy((), np.array([0.0, game.horizon]), np.zeros((1, 3, 0)))
        readings = along(model_of(game), policy, rows, problem.n)
        for row in np.flatnonzero(~np.isfinite(readings))[:1]:
            raise InputError(
                f"{rows.place(row)}: The likelihood is undefined, as what is seen is "
                f"{readings[row]} at t = {rows.ends[row]:g}. Look in its formula for a division "
                "by zero, or a root or log of a number that is not positive."
            )
        return readings

    def means(self, point: Floats) -> Floats:
        return self.problem.seen(point)[0] * self.readings(point)

    def log_likelihood(self, point: Floats) -> float:
        """It is −∞ where the game is not solved."""
        try:
            means, noise = self.means(point), self.problem.noise(point)
        except UNSOLVED:
            return -np.inf
        return float(noise.log_densities(self.problem.rows.values, means).sum())

    def slopes(self, point: Floats, by: Ints) -> Floats:
        """Of the means, by row and by each of the coordinates `by`."""
        problem, here = self.problem, self.means(point)
        linearised = self._linearised(point, by[problem.solved[by]])
        slopes = np.zeros((len(here), len(by)))
        for column, number in enumerate(by.tolist()):
            is_rough = problem.solved[number] and problem.needs_solver and not linearised
            size = _SOLVED_STEP if is_rough else _EXACT_STEP
            for step in (size, -size):
                near = point.copy()
                near[number] += step
                if not problem.axes.box[0][number] <= near[number] <= problem.axes.box[1][number]:
                    continue
                try:
                    if number in linearised:
                        rise = (problem.axes.values(near) - problem.axes.values(point))[number]
                        there = self.readings(point) + rise * linearised[number]
                    else:
                        there = self.readings(near)
                    slopes[:, column] = (problem.seen(near)[0] * there - here) / step
                    break
                except UNSOLVED:
                    continue
        return slopes

    def _linearised(self, point: Floats, by: Ints) -> dict[int, Floats]:
        """The slopes of the readings by each value, where one linear solve is the cheaper way."""
        problem = self.problem
        if len(by) < _WORTH_LINEARISING or problem.concept != "nash" or not problem.needs_solver:
            return {}

        def figures(model: Model, mesh: Mesh) -> Floats:
            return on_mesh(model, mesh, problem.rows, problem.n)

        names, times = [problem.axes.names[number] for number in by], problem.rows.times
        try:
            with np.errstate(all="ignore"):
                game = problem.game_at(point)
                slopes = linearised_slopes(game, names, figures, problem.tolerance, times)
        except UNSOLVED:  # differences will do
            return {}
        return {} if slopes is None else dict(zip(by.tolist(), slopes.T, strict=True))
