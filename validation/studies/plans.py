"""The two ways to reach the verdicts: on a ladder that was set, or in rounds within a budget."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from abm.law.setup import ENGINES
from abm.populations.kind import kind_of
from meanfield.errors import InputError, one_of
from validation.populations.distances import measure
from validation.populations.gains import gain_limit_of, limits_of
from validation.populations.interface import Population
from validation.results.convergence import Convergence, convergence_of
from validation.results.gain_limit import GainLimit
from validation.studies.ladder import Rung, ladder
from validation.studies.planning.convergence import convergence_rounds, planned_convergence
from validation.studies.planning.gain import gain_rounds, planned_gain_limit
from validation.studies.planning.rounds import checked_budget, duration
from validation.studies.running import Study
from validation.verdicts.distances import Distances

_AFTER_A_FAILURE = 0.1  # of the budget, for the second verdict, as the study has failed already
_LONG = 30.0  # seconds
_WITH_GAIN = 2.25  # times the replicas of convergence: as many again, and a quarter as pilots


class FixedPlan(NamedTuple):
    """Runs `rungs` once. `settings` are the arguments that give them again."""

    rungs: Sequence[Rung]
    settings: dict[str, Any]

    def forecast(self, study: Study, *, with_gain: bool) -> None:
        """Say at once if the study will take long."""
        setups = [study.population.setup(rung.n, rung.engine) for rung in self.rungs]
        each = [kind_of(setup).seconds(setup) for setup in setups]
        work = sum(seconds * rung.replicas for seconds, rung in zip(each, self.rungs, strict=True))
        if (work := work * (_WITH_GAIN if with_gain else 1)) > _LONG:
            study.announce(f"This study will take about {duration(work)} of one core.")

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
        return gain_limit_of(population, results, limits, tolerance)


class BudgetPlan(NamedTuple):
    """Adds rounds by `engine` until a verdict is settled. If `mixed`, Mesa runs the small sizes."""

    engine: str
    budget: float
    mixed: bool
    settings: dict[str, Any]
    rungs: Sequence[Rung] = ()

    def forecast(self, study: Study, *, with_gain: bool) -> None:
        """Say at once if the study may take long, and refuse it at once if it is out of reach."""
        parts = [convergence_rounds(study, self.engine, self.budget)]
        if with_gain and study.population.starts:
            parts.append(gain_rounds(study, self.engine, self.budget))
        least = sum(rounds.work(opening) for rounds, opening in parts)
        most = sum(max(rounds.work(opening), rounds.allowance) for rounds, opening in parts)
        study.announce(
            f"The first rounds take about {duration(least)} of one core. The study stops as soon "
            f"as it is settled, and after about {duration(most)} of one core at the latest."
        )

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
