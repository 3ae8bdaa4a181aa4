"""The search for the regulator's best schedule.

Constants and single pulses are tried first. From the best of them, sequential quadratic
programming climbs on a rough equilibrium, and from the best of those on an accurate one. A free
path starts with few knots, and gets more where the epidemic or the agents' choices change most.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from meanfield.arrays import Floats
from meanfield.errors import ConvergenceError
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.work import Budget
from meanfield.solver.regulator.figures import WINDOWS
from meanfield.solver.regulator.schedule import Schedule
from meanfield.solver.sensitivity import Response

FEW_KNOTS, _MANY_KNOTS = 10, 48
_CLIMBS = 2  # from constants, and as many from pulses
_MOST_PULSES, _PULSE_LEVELS = 30, (0.1, 0.3, 0.5, 0.7, 0.9)
_MOST_STEPS = 120
_SECONDS = 65.0  # of counted work for one climb, after which its best schedule so far is kept
_ROUGH = 3e-4
_SHARP = 1e-5
_PENALTY = 1e3  # ranks a schedule that breaks a constraint below those that do not
_SLACK = 1e-3  # of a constraint's size: within it, a rough schedule meets the constraint, or binds
_LARGE_BREACH, _HOPELESS_BREACH = 2e-2, 0.1  # which a sharper climb, and more knots, will not mend
_SAME_MERIT = 4  # decimal places
_FINER_GAIN = 30  # how many times smaller than its accuracy a gain is that ends a climb
_AT_BOUND = 1e-6
_OUT_OF_STEPS = 9  # the status with which SciPy's SLSQP says so


class Trial(NamedTuple):
    schedule: Schedule
    theta: Floats
    figures: Floats
    mesh: Mesh
    prices: Floats | None = None  # of the constraints, at the top of a climb
    is_top: bool = False


@dataclass
class ScheduleSearch:
    """`respond` gives the response near θ, under a barrier. `sizes` are the constraints'."""

    respond: Callable[[Schedule, Floats, float], Response]
    sizes: Floats
    tolerance: float
    scale: float = 1.0  # of the payoffs

    def breach(self, figures: Floats) -> float:
        return float((figures[1:] / self.sizes.repeat(WINDOWS)).max(initial=0.0))

    def _merit(self, figures: Floats, slack: float = _SLACK) -> float:
        return figures[0] / self.scale - _PENALTY * max(self.breach(figures) - slack, 0.0)

    def best(self, schedule: Schedule, neutral: Floats) -> Trial:
        """`neutral` has a number for each parameter. Among equals, the nearest to it is chosen."""
        trials = self._constants(schedule, neutral)
        payoffs = [trial.figures[0] for trial in trials]
        self.scale = max(float(np.median(np.abs(payoffs))), np.ptp(payoffs) / 10) or 1.0
        kinds = (trials, self._pulses(trials[0], neutral))
        starts = [start for kind in kinds for start in self._highest(kind)]
        climbed = [self._climbed(start, _ROUGH) for start in starts[: 2 * len(trials[0].theta)]]
        top = max(climbed, key=lambda trial: self._merit(trial.figures))
        for knots in (_MANY_KNOTS // 2, _MANY_KNOTS) if schedule.is_free else (0,):
            if self.breach(top.figures) > _HOPELESS_BREACH and knots == _MANY_KNOTS:
                break
            top = self._climbed(_with_knots(top, knots) if knots else top, self.tolerance)
        if self.breach(top.figures) > _LARGE_BREACH:
            return top
        # The top may need another mesh than the foot did. And a barrier ε moves a control that
        # rests lightly on a bound by √ε, which a constraint would feel.
        return self._climbed(top, self.tolerance * _SHARP)

    def _constants(self, schedule: Schedule, neutral: Floats) -> list[Trial]:
        count = len(neutral)
        grid = scipy.stats.qmc.Sobol(count, scramble=False).random_base2(min(count + 3, 6))
        points = np.unique(np.vstack([neutral, grid, np.ones(count)]), axis=0)
        trials, reason = [], ConvergenceError()
        for point in points[np.argsort(np.abs(points - neutral).sum(axis=1), kind="stable")]:
            theta = point.repeat(schedule.sizes)
            try:
                response = self.respond(schedule, theta, _ROUGH)
                trials.append(Trial(schedule, theta, response.figures(theta), response.mesh))
            except ConvergenceError as error:
                reason = error
        if not trials:
            reason.args = (f"No constant choice of the regulator's could be tried. {reason}",)
            raise reason
        return trials

    def _pulses(self, near: Trial, neutral: Floats) -> list[Trial]:
        """Schedules that leave `neutral` once. A bound that does not bind has no slope to climb."""
        schedule, trials = near.schedule, []
        response = self.respond(schedule, near.theta, _ROUGH)
        usual, counts = neutral.repeat(schedule.sizes), np.repeat(schedule.sizes, schedule.sizes)
        for number in np.flatnonzero(counts > 1)[:_MOST_PULSES]:
            for level in _PULSE_LEVELS:
                theta = usual.copy()
                theta[number] = level
                with suppress(ConvergenceError):
                    trials.append(Trial(schedule, theta, response.figures(theta), near.mesh))
        return trials

    def _highest(self, trials: list[Trial]) -> list[Trial]:
        """The best few, and of those that are equally good only the first."""
        by_merit: dict[float, Trial] = {}
        for trial in trials:
            by_merit.setdefault(round(self._merit(trial.figures), _SAME_MERIT), trial)
        return [by_merit[merit] for merit in sorted(by_merit, reverse=True)[:_CLIMBS]]

    def _climbed(self, start: Trial, barrier: float) -> Trial:
        schedule, budget = start.schedule, Budget(_SECONDS)
        enough = max(barrier, self.tolerance)
        scales = np.append(-self.scale, -self.sizes.repeat(WINDOWS))
        known: dict[bytes, Floats] = {}
        sloped: dict[bytes, Floats] = {}
        trials: list[Trial] = []

        def figures(theta: Floats) -> Floats:
            if budget.is_spent:
                raise ConvergenceError
            if (key := theta.tobytes()) not in known:
                try:
                    found = response.figures(theta := theta.clip(0, 1))
                    trials.append(Trial(schedule, theta, found, response.mesh.copy()))
                    trials[:] = [max(trials, key=lambda t: self._merit(t.figures, 10 * enough))]
                    known[key] = found / scales
                except ConvergenceError:  # as bad as can be, so that the line search steps back
                    known[key] = np.append(1e6, -np.ones(len(scales) - 1))
            return known[key]

        def slopes(theta: Floats) -> Floats:
            if (key := theta.tobytes()) not in sloped:
                sloped[key] = response.slopes(theta.clip(0, 1)) / scales[:, None]
            return sloped[key]

        limits = {"type": "ineq", "fun": lambda x: figures(x)[1:], "jac": lambda x: slopes(x)[1:]}
        with suppress(ConvergenceError):
            response = self.respond(schedule, start.theta, barrier)
            result = scipy.optimize.minimize(
                lambda theta: figures(theta)[0],
                start.theta,
                jac=lambda theta: slopes(theta)[0].copy(),
                method="SLSQP",
                bounds=[(0, 1)] * len(start.theta),
                constraints=[limits] if len(self.sizes) else [],
                options={"maxiter": _MOST_STEPS, "ftol": enough / _FINER_GAIN},
            )
            if trials:
                theta = trials[0].theta
                prices = self._prices(theta, figures(theta), slopes(theta))
                return trials[0]._replace(prices=prices, is_top=result.status != _OUT_OF_STEPS)
        return trials[0] if trials else start

    def _prices(self, theta: Floats, figures: Floats, slopes: Floats) -> Floats:
        """The multipliers that balance the payoff's slopes, summed over time by constraint."""
        tight, free = figures[1:] < _SLACK, (theta > _AT_BOUND) & (theta < 1 - _AT_BOUND)
        multipliers = np.zeros(len(tight))
        if tight.any() and free.any():
            binding = slopes[1:][tight][:, free].T
            multipliers[tight] = scipy.optimize.nnls(binding, slopes[0, free])[0]
        return multipliers.reshape(-1, WINDOWS).sum(axis=1) * self.scale / self.sizes


def _with_knots(trial: Trial, count: int) -> Trial:
    """The same schedule on `count` knots, which lie closer where more happens."""
    mesh, horizon = trial.mesh, trial.mesh.edges[-1]
    density = mesh.widths / horizon
    for block in (mesh.shares, mesh.crowd):
        sizes = np.maximum(
            np.ptp(block, axis=(0, 1)), 1e-3 * np.abs(block).max(axis=(0, 1)) + 1e-12
        )
        moves = np.sqrt((np.abs(block[:, 2] - block[:, 0]) / sizes).sum(axis=-1) * mesh.widths)
        density = density + 2 * moves / (moves.sum() or 1.0)
    reached = np.append(0, np.cumsum(density))
    inner = np.interp(np.linspace(0, reached[-1], count)[1:-1], reached, mesh.edges)
    rounded = [float(f"{time:.4g}") for time in inner]
    knots = np.unique(np.clip([0.0, *rounded, horizon], 0, horizon))
    theta = trial.schedule.on_knots(trial.theta, knots)
    return trial._replace(schedule=replace(trial.schedule, knots=knots), theta=theta)
