"""A problem to solve, and how the work on it stands."""

from dataclasses import dataclass

import numpy as np

from meanfield.dynamics.flow import policy_of
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.work import Budget
from meanfield.solver.problem import Problem
from meanfield.solver.progress import report_iteration

_SECONDS = 75.0  # of counted work, after which a game of a usual size is given up
_USUAL_STATES = 12
SMALL = 80  # states, and two for each decision. A Newton step costs the cube of this.
# On a singular arc, or for a planner, the regret is far larger than the error in the payoff.
WHEN_HARD = 20


class OutOfBudgetError(ConvergenceError):
    """Ends the work on a task from wherever it stands."""


def effort_for(model: Model) -> float:
    """How many times the usual work the solver may spend on this game."""
    return max(1.0, len(model.space) / _USUAL_STATES)


def is_small(model: Model) -> bool:
    """Whether the game is small enough for exact Newton steps."""
    return len(model.space) + 2 * len(model.decisions) <= SMALL


@dataclass
class Task:
    """Where one instant has several solutions, the one reached from `reference` is meant."""

    model: Model
    problem: Problem
    reference: Policy
    tolerance: float
    start_given: bool = False
    iterations: int = 0
    residual: float = np.inf
    nearest: Policy | None = None  # the candidate that came nearest to a solution
    nearest_regret: float = np.inf
    least_breach: float = np.inf  # of the constraints, as a share of their size
    has_distant_gain: bool = False  # no nearby control was better, but a distant one was

    def __post_init__(self) -> None:
        self.budget = Budget(_SECONDS * effort_for(self.model))

    @property
    def acceptable(self) -> float:
        """The largest regret of a solution, as a share of the largest stake."""
        hard = self.problem.linear.any() or self.problem.joint is not None
        return self.tolerance * (WHEN_HARD if hard else 1)

    @property
    def is_small(self) -> bool:
        return is_small(self.model)

    @property
    def is_constrained(self) -> bool:
        return bool(self.problem.derivatives.multipliers)

    def consider(self, mesh: Mesh, regret: float) -> None:
        """Remember the best candidate, so that a failure can say how near it came."""
        if regret < self.nearest_regret:
            self.nearest, self.nearest_regret = policy_of(self.model, mesh, mesh.crowd), regret

    def consider_breach(self, mesh: Mesh, breach: float) -> None:
        """Until a candidate meets the constraints, the best is the one that breaks them least."""
        if breach < self.least_breach:
            self.least_breach = breach
            if self.nearest_regret == np.inf:
                self.nearest = policy_of(self.model, mesh, mesh.crowd)

    def count_iteration(self) -> None:
        self.iterations += 1
        report_iteration()
        if self.budget.is_spent:
            raise OutOfBudgetError("The solver gave up after all the work that it may do.")
