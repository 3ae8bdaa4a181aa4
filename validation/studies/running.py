"""Run the parts of a study, in its folder if it has one."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from abm.law.streams import checked_seed
from abm.running.runner import Runner
from validation.findings.cross_check import cross_check
from validation.populations.distances import measure
from validation.populations.interface import Population
from validation.results.convergence import Convergence, convergence_of
from validation.results.gain_limit import GainLimit, gain_limit
from validation.results.section import Section
from validation.sampling.draw import Draw
from validation.storage.folder import PathLike, claimed
from validation.storage.manifest import manifest_for
from validation.studies.ladder import Rung
from validation.verdicts.distances import Distances

Result = TypeVar("Result")

_CROSS_CHECK_FACTOR = 5  # compiled replicas are cheap


class RunOptions(NamedTuple):
    """Where a study runs and is kept. None of this changes its result."""

    jobs: int | None
    scheduler: str | None
    progress: bool | None
    out: PathLike | None
    overwrite: bool


class Study(NamedTuple):
    population: Population
    seed: int
    runner: Runner
    manifest: Mapping[str, Any]

    def draw(self, rung: Rung, purpose: str) -> Draw:
        # Each engine has its own streams, so that the cross-check compares independent samples.
        purpose = purpose if rung.engine == "compiled" else f"{purpose} by {rung.engine}"
        return Draw(rung.n, rung.replicas, rung.engine, self.seed, purpose, self.runner)

    def distances(self, rungs: Sequence[Rung]) -> list[Distances]:
        return [measure(self.population, self.draw(rung, "convergence")) for rung in rungs]

    def convergence(self, rungs: Sequence[Rung], samples: Sequence[Distances]) -> Convergence:
        found = convergence_of(samples, self.population.limit_name, self.seed)
        return self.population.judged(found, [self.draw(rung, "convergence") for rung in rungs])

    def cross_check(self, by_mesa: Distances) -> Section:
        rung = Rung(by_mesa.n, "compiled", _CROSS_CHECK_FACTOR * len(by_mesa.squared))
        return cross_check(by_mesa, measure(self.population, self.draw(rung, "cross-check")))

    def gain_limit(self, rungs: Sequence[Rung], tolerance: float) -> GainLimit:
        starts = self.population.starts
        draws = [self.draw(rung, "deviation") for rung in rungs] if starts else []
        results = [one for draw in draws for one in self.population.deviations(draw, starts)]
        population = self.population
        limit = gain_limit(
            population.equilibrium, results, population.first_cases, tolerance, population.linear
        )
        return population.qualified(limit)


def run_study(
    command: str,
    population: Population,
    rungs: Sequence[Rung],
    seed: int,
    settings: Mapping[str, Any],
    options: RunOptions,
    work: Callable[[Study], Result],
) -> Result:
    seed = checked_seed(seed)
    settings = {**settings, "seed": seed, **population.describe()}
    replicas = sum(rung.replicas for rung in rungs)
    manifest = manifest_for(command, population.equilibrium, settings, replicas)
    runner_for = partial(Runner, options.jobs, options.progress, scheduler=options.scheduler)
    unsaved = runner_for()  # checks the options before any folder is touched
    if options.out is None:
        with unsaved as runner:
            return work(Study(population, seed, runner, manifest))
    with claimed(options.out, manifest, options.overwrite) as folder:
        with runner_for(checkpoint=folder.batches) as runner:
            result = work(Study(population, seed, runner, manifest))
        folder.save(result)
    return result
