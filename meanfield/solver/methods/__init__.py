"""The methods that solve a problem, and the order in which they are tried.

A new method is a module with the two functions of `Method`, and a line in `METHODS`.
"""

from contextlib import suppress
from typing import Protocol

from meanfield.errors import ConvergenceError
from meanfield.numerics.mesh import Mesh
from meanfield.solver.methods import fixed_point, foresight, interior_point, proximal, time_sharing
from meanfield.solver.task import Task


class Method(Protocol):
    def suits(self, task: Task) -> bool:
        """Whether the method is worth trying on this task."""

    def solve(self, task: Task, opening: Mesh) -> Mesh | None:
        """A mesh that holds a solution, found from the controls on `opening`, or None.

        It leaves `opening` as it is, and counts its iterations and its residual on the task.
        """


METHODS: tuple[Method, ...] = (
    fixed_point,
    interior_point,
    time_sharing,
    proximal,
    foresight,
)


def solution(task: Task, opening: Mesh) -> Mesh | None:
    """What the first method to succeed finds from `opening`, or None."""
    first: list[Method] = [proximal] if proximal.comes_first(task) else []
    for method in dict.fromkeys([*first, *METHODS]):
        # A method that strays may run out of cells or of budget, which is no fault of the game's.
        with suppress(ConvergenceError):
            if method.suits(task) and (mesh := method.solve(task, opening)):
                return mesh
    return None
