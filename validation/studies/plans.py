"""The two ways to reach the verdicts: on a ladder that was set, or in rounds within a budget."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from abm.law.setup import ENGINES
from meanfield.errors import InputError, one_of
from validation.populations.distances import measure
from validation.populations.gains import limits_of
from validation.populations.interface import Population
from validation.results.convergence import Convergence, convergence_of
from validation.results.gain_limit import GainLimit, gain_limit
from validation.studies.ladder import Rung, ladder
from validation.studies.planning.convergence import planned_convergence
from validation.studies.planning.gain import planned_gain_limit
from validation.studies.planning.rounds import checked_budget
from validation.studies.running import Study
from validation.verdicts.distances import Distances

_AFTER_A_FAILURE = 0.1  # of the budget, for the second verdict, as the study has failed already


class FixedPlan(NamedTuple):
    """Runs `rungs` once. `settings` are the arguments that give them again."""

    rungs: Sequence[Rung]
    settings: dict[str, Any]

    def convergence(self, study: Study) -> tuple[Convergence, list[Distances]]:
        population, draws = study.population, [study.draw(r, "convergence") for r in self.rungs]
        samples = [measure(population, draw) for draw in draws]
        found = convergence_of(samples, population.limit_name, study.seed)
        return population.judged(found, draws), samples

    def gain_limit(self, study: Study, tolerance: float, convergence: str) -> GainLimit:
        population, starts = study.population, study.population.starts
        draws = [study.draw(rung, "deviation") for rung in self.rungs] if starts else []
        results = [one for draw in draws for one in population.deviations(draw, starts)]
        limits = limits_of(population, results, tolerance, convergence == "pass")
        return population.qualified(gain_limit(population.equilibrium, results, limits, tolerance))


class BudgetPlan(NamedTuple):
    """Adds rounds by `engine` until a verdict is settled. If `mixed`, Mesa runs the small sizes."""

    engine: str
    budget: float
    mixed: bool
    settings: dict[str, Any]
    rungs: Sequence[Rung] = ()

    def convergence(self, study: Study) -> tuple[Convergence, list[Distances]]:
        return planned_convergence(study, self.engine, self.budget, self.mixed)

    def gain_limit(self, study: Study, tolerance: float, convergence: str) -> GainLimit:
        part = _AFTER_A_FAILURE if convergence == "fail" else 1.0
        return planned_gain_limit(study, self.engine, self.budget, part, tolerance, convergence)


def plan_for(
    population: Population,
    sizes: Iterable[int] | None,
    replicas: int | None,
    engine: str | None,
    budget: float | None,
    *,
    mixed: bool = False,
) -> FixedPlan | BudgetPlan:
    if sizes is None and replicas is None and not population.fixed_size:
        usual = "compiled" if population.agent is None else "mesa"
        chosen = usual if engine is None else one_of("engine", engine, ENGINES)
        budget = checked_budget(budget)
        return BudgetPlan(chosen, budget, mixed, {"engine": engine, "budget": budget})
    if budget is not None:
        raise InputError(
            "A budget is for a study that chooses its own sizes and replicas. Leave it out, or "
            "leave out the sizes, the replicas and any graph of your own."
        )
    rungs = ladder(population, sizes, replicas, engine, mixed=mixed)
    asked = None if replicas is None else rungs[0].replicas
    return FixedPlan(rungs, {"sizes": [r.n for r in rungs], "replicas": asked, "engine": engine})
