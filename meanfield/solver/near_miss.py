"""How the solver gives up: with the cause, its best candidate, and the option that accepts that."""

import math
from dataclasses import replace

from meanfield.errors import ConvergenceError
from meanfield.game import Game
from meanfield.results.equilibrium import Equilibrium

LOOSEST_TOLERANCE = 1e-3
_ROOM = 1.1  # times the tolerance that would just do, since another solve is not quite the same


class NearMissError(ConvergenceError):
    """The `candidate` is no solution, but would count as one at a tolerance of `enough`."""

    candidate: Equilibrium

    def __init__(self, cause: str, candidate: Equilibrium, enough: float = math.inf) -> None:
        super().__init__(cause, candidate=candidate)
        self.enough = enough

    def for_user(self, game: Game, concept: str, iterations: int) -> ConvergenceError:
        """The error of the whole solve, in which this was the last of perhaps many problems."""
        found = self.candidate
        warning = f"This is no solution, but the solver's best candidate when it gave up. {self}"
        candidate = replace(
            found,
            converged=False,
            iterations=iterations,
            notes=(warning, *found.notes),
            original_game=None if found.game is game else game,
        )
        return ConvergenceError(
            f"{game.name} was not solved under {concept} in {iterations:,} iterations. The best "
            f"candidate has an exploitability of {found.exploitability:.3g}. {self}"
            f"{self._remedy()} In Python, the error holds that candidate as error.candidate.",
            candidate=candidate,
        )

    def _remedy(self) -> str:
        if not self.enough <= LOOSEST_TOLERANCE:
            return ""
        enough = f"{min(_ROOM * self.enough, LOOSEST_TOLERANCE):.1e}"
        return (
            f" To accept a solution this near, pass --solver-tolerance {enough} (Python: "
            f"tolerance={enough})."
        )
