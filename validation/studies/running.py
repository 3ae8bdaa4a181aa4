"""Run the parts of a study, in its folder if it has one."""

import logging
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from abm.law.streams import checked_seed
from abm.running.runner import Runner
from meanfield.game.counts import first_cases, infected_share
from validation.deviations.focal import seat_of
from validation.findings.confirmation import MORE, confirmed
from validation.findings.cross_check import cross_check
from validation.findings.real_deviator import real_deviator_section
from validation.populations.distances import measure
from validation.populations.interface import Population
from validation.results.section import Section
from validation.sampling.draw import Draw
from validation.storage.folder import PathLike, claimed
from validation.storage.manifest import manifest_for
from validation.studies.ladder import MOST_REPLICAS, Rung
from validation.verdicts.distances import Distances

Result = TypeVar("Result")

_CROSS_CHECK, _CROSS_CHECK_CASES = Rung(400, "mesa", 200), 8  # where the ladder has no small size
_CROSS_CHECK_FACTOR = 5  # compiled replicas are cheap
_FEW_AGENTS, _DEVIATOR_SECONDS = 20, 6.0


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
    manifest: dict[str, Any]

    def draw(self, rung: Rung, purpose: str) -> Draw:
        # Each engine has its own streams, so that the cross-check compares independent samples.
        purpose = purpose if rung.engine == "compiled" else f"{purpose} by {rung.engine}"
        return Draw(rung.n, rung.replicas, rung.engine, self.seed, purpose, self.runner)

    def cross_check(self, samples: Sequence[Distances]) -> Section | None:
        """Both engines at Mesa's largest size, or at a small one with more first cases."""
        population, cases, remark = self.population, None, ""
        if by_mesa := [sample for sample in samples if sample.engine == "mesa"]:
            mesa = by_mesa[-1]
        elif population.fixed_size:
            return None
        else:
            rung = _CROSS_CHECK
            if 0 < rung.n * infected_share(population.model) < _CROSS_CHECK_CASES:
                cases = _CROSS_CHECK_CASES
                remark = (
                    "No size of this study is small enough for Mesa, so this is the same game with "
                    f"{cases} first cases, which is more than its own share."
                )
            self.announce(f"Cross-check: {rung.replicas} replicas of N = {rung.n:,} Mesa agents.")
            mesa = measure(population, self.draw(rung, "cross-check"), cases)

        def against(mesa: Distances, purpose: str) -> Section:
            rung = Rung(mesa.n, "compiled", _CROSS_CHECK_FACTOR * len(mesa.squared))
            return cross_check(mesa, measure(population, self.draw(rung, purpose), cases), remark)

        def again() -> Section:
            rung, purpose = Rung(mesa.n, "mesa", MORE * len(mesa.squared)), "cross-check again"
            self.announce(f"The cross-check failed, and is repeated on {rung.replicas} replicas.")
            return against(measure(population, self.draw(rung, purpose), cases), purpose)

        return confirmed(against(mesa, "cross-check"), again)

    def real_deviator(self, mixed: bool, budget: float | None, most: int | None) -> Section | None:
        """One of a few Mesa agents deviates in earnest, in at most `most` pairs of runs."""
        population = self.population
        if not population.starts or population.stays_random or not population.has_real_deviator:
            return None
        occupied = int(np.count_nonzero(population.model.initial))
        n = max(_FEW_AGENTS, min(2 * occupied, 10 * _FEW_AGENTS))
        cases = max(first_cases(population.model, n), int(infected_share(population.model) > 0))
        setup = population.setup(n, "compiled" if mixed else "mesa", cases)
        if set(population.starts).isdisjoint(population.model.alike[seat_of(setup)]):
            return None
        self.announce(f"A real deviator among N = {n} Mesa agents.")
        draw = self.draw(Rung(n, setup.engine, most or MOST_REPLICAS), "real deviator")
        seconds = _DEVIATOR_SECONDS * (budget or 1.0)
        agent, equilibrium = population.focal_agent, population.equilibrium
        return real_deviator_section(equilibrium, agent, setup, draw, seconds)

    def announce(self, text: str) -> None:
        """Tell of progress: in the log if that is read, or else wherever a bar would be shown."""
        if (log := logging.getLogger("epinash")).isEnabledFor(logging.INFO):
            log.info(text)
        elif self.runner.progress:
            print(text, file=sys.stderr)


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
