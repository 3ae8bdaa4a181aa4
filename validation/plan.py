"""Run the parts of a study, in its folder if it has one."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from abm.law.streams import checked_seed
from abm.running.runner import Runner
from validation.arena import Arena, Draw
from validation.convergence.distances import Distances, measure
from validation.convergence.result import Convergence, convergence_of
from validation.cross_check import cross_check
from validation.deviation.limit import GainLimit, gain_limit
from validation.deviation.result import deviations_from
from validation.ladder import Rung
from validation.sections import Section
from validation.storage.folder import PathLike, claimed
from validation.storage.manifest import manifest_for

Result = TypeVar("Result")

_CROSS_CHECK_FACTOR = 5  # compiled replicas are cheap


class Where(NamedTuple):
    """Where a study runs and is kept. None of this changes its result."""

    jobs: int | None
    scheduler: str | None
    progress: bool | None
    out: PathLike | None
    overwrite: bool


class Plan(NamedTuple):
    arena: Arena
    seed: int
    runner: Runner
    manifest: Mapping[str, Any]

    def draw(self, rung: Rung, purpose: str) -> Draw:
        # Each engine has its own streams, so that the cross-check compares independent samples.
        purpose = purpose if rung.engine == "compiled" else f"{purpose} by {rung.engine}"
        return Draw(rung.n, rung.replicas, rung.engine, self.seed, purpose, self.runner)

    def distances(self, rungs: Sequence[Rung]) -> list[Distances]:
        return [measure(self.arena, self.draw(rung, "convergence")) for rung in rungs]

    def convergence(self, rungs: Sequence[Rung], samples: Sequence[Distances]) -> Convergence:
        found = convergence_of(samples, self.arena.limit_name, self.seed)
        return self.arena.judged(found, [self.draw(rung, "convergence") for rung in rungs])

    def cross_check(self, by_mesa: Distances) -> Section:
        rung = Rung(by_mesa.n, "compiled", _CROSS_CHECK_FACTOR * len(by_mesa.squared))
        return cross_check(by_mesa, measure(self.arena, self.draw(rung, "cross-check")))

    def gain_limit(self, rungs: Sequence[Rung], tolerance: float) -> GainLimit:
        starts = self.arena.starts
        draws = [self.draw(rung, "deviation") for rung in rungs] if starts else []
        results = [one for draw in draws for one in deviations_from(self.arena, draw, starts)]
        return self.arena.qualified(gain_limit(self.arena, results, tolerance))


def run_study(
    command: str,
    arena: Arena,
    rungs: Sequence[Rung],
    seed: int,
    settings: Mapping[str, Any],
    where: Where,
    work: Callable[[Plan], Result],
) -> Result:
    seed = checked_seed(seed)
    settings = {**settings, "seed": seed, **arena.describe()}
    replicas = sum(rung.replicas for rung in rungs)
    manifest = manifest_for(command, arena.equilibrium, settings, replicas)
    runner_for = partial(Runner, where.jobs, where.progress, scheduler=where.scheduler)
    unsaved = runner_for()  # checks the options before any folder is touched
    if where.out is None:
        with unsaved as runner:
            return work(Plan(arena, seed, runner, manifest))
    with claimed(where.out, manifest, where.overwrite) as folder:
        with runner_for(checkpoint=folder.batches) as runner:
            result = work(Plan(arena, seed, runner, manifest))
        folder.save(result)
    return result
