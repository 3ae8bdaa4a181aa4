"""The arguments that `validate`, `converge` and `deviate` share, and what is done with them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from meanfield.game import Game
from meanfield.results.equilibrium import Equilibrium
from validation.populations.choice import population_for
from validation.populations.interface import Population
from validation.studies.ladder import Rung
from validation.studies.running import RunOptions, Study, run_study

Result = TypeVar("Result")


class StudyOptions(NamedTuple):
    """Who plays, with which random numbers, and where. `validate` documents each."""

    game: Game | None
    agent: type | None
    graph: Any
    filter: str | None
    seed: int
    running: RunOptions

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> StudyOptions:
        """Those of a study's `arguments` that are these."""
        given = {
            **arguments,
            "running": RunOptions(*map(arguments.__getitem__, RunOptions._fields)),
        }
        return cls(*(given[name] for name in cls._fields))

    def population(self, equilibrium: Equilibrium) -> Population:
        return population_for(equilibrium, self.game, self.agent, self.graph, self.filter)

    def run(
        self,
        command: str,
        population: Population,
        rungs: Sequence[Rung],
        settings: Mapping[str, Any],
        work: Callable[[Study], Result],
    ) -> Result:
        return run_study(command, population, rungs, self.seed, settings, self.running, work)
