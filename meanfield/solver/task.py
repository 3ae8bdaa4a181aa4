"""A problem to solve, and how the work on it stands."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from meanfield.dynamics.flow import policy_of
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.solver.problem import Problem

_SECONDS = 45.0  # of CPU time, after which a game of a usual size is given up
_USUAL_STATES = 12
SMALL = 80  # states, and two for each decision. A Newton step costs the cube of this.
# On a singular arc, or for a planner, the regret is far larger than the error in the payoff.
_WHEN_HARD = 20
_QUIET_SECONDS = 4.0

_report: ContextVar[Callable[[], None] | None] = ContextVar("report", default=None)


class OutOfTimeError(ConvergenceError):
    """Ends the work on a task from wherever it stands."""


def effort_for(model: Model) -> float:
    """How many times the usual time the solver may spend on this game."""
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
        self.seconds = _SECONDS * effort_for(self.model)
        self._deadline = time.thread_time() + self.seconds

    @property
    def acceptable(self) -> float:
        """The largest regret of a solution, as a share of the size of the payoffs."""
        hard = self.problem.linear.any() or self.problem.joint is not None
        return self.tolerance * (_WHEN_HARD if hard else 1)

    @property
    def is_small(self) -> bool:
        return is_small(self.model)

    @property
    def is_constrained(self) -> bool:
        return bool(self.problem.derivatives.multipliers)

    @property
    def is_out_of_time(self) -> bool:
        return time.thread_time() > self._deadline

    def consider(self, mesh: Mesh, regret: float) -> None:
        """Remember the best candidate, so that a failure can say how near it came."""
        if regret < self.nearest_regret:
            self.nearest, self.nearest_regret = policy_of(self.model, mesh, mesh.crowd), regret

    def count_iteration(self) -> None:
        self.iterations += 1
        if report := _report.get():
            report()
        if self.is_out_of_time:
            raise OutOfTimeError(f"The solver gave up after {self.seconds:.0f} s.")


@contextmanager
def showing_progress(name: str) -> Iterator[None]:
    """Once the work has lasted a few seconds, count its iterations in a bar, or else in the log."""
    if _report.get() is not None:
        yield
        return
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shape = "Solving {desc}: {n:,} iterations in {elapsed}"
    bar = tqdm(desc=name, bar_format=shape, delay=_QUIET_SECONDS, leave=False, disable=not watched)
    iterations, began, due = 0, time.thread_time(), _QUIET_SECONDS

    def report() -> None:
        nonlocal iterations, due
        iterations += 1
        bar.update()
        if not watched and (spent := time.thread_time() - began) > due:
            due = spent + 2 * _QUIET_SECONDS
            logging.getLogger("epinash").info("Solving %s: %d iterations so far.", name, iterations)

    token = _report.set(report)
    try:
        yield
    finally:
        _report.reset(token)
        bar.close()
