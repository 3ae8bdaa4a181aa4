"""The three studies: convergence, deviation, and both together."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

from meanfield.errors import InputError, quoted
from meanfield.game import Game
from meanfield.game.syntax import located
from meanfield.results.equilibrium import Equilibrium
from validation.arena import Arena
from validation.arenas import arena_for
from validation.convergence.result import Convergence
from validation.deviation.result import Deviation, deviations_from
from validation.ladder import ladder, ladder_settings, rung
from validation.networks.findings import group_sections
from validation.plan import Plan, Where, run_study
from validation.storage.folder import PathLike
from validation.study import Validation

_DEVIATION_REPLICAS = 1_000


def validate(
    equilibrium: Equilibrium,
    sizes: Iterable[int] | None = None,
    replicas: int | None = None,
    *,
    tolerance: float | None = None,
    engine: str | None = None,
    seed: int = 0,
    game: Game | None = None,
    agent: type | None = None,
    graph: Any = None,
    filter: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Validation:
    """Play a policy among ever more agents, and judge both convergence and equilibrium.

    Parameters
    ----------
    sizes
        The populations. By default five, from about one first case to 320.
    replicas
        At each size. By default 400, or 200 where Mesa runs.
    tolerance
        The largest gain as N → ∞ that an equilibrium may leave; by default 10⁻⁴ × |value|.
    engine
        "mesa" or "compiled". By default Mesa runs the small sizes and the compiled engine the
        large, and one size is run by both as a cross-check.
    game
        The agents' game, if its parameters should differ from those that were solved for.
    agent
        A subclass of `abm.Person`. Mesa then runs every size.
    graph
        For a game on a network: "annealed" (the default), "static", or a graph.
    filter
        For a game with hidden states: the infection pressure that agents feed their belief
        filters, "forecast" (the default) or "realised".
    jobs, scheduler
        The number of workers (by default all cores), or the address of a Dask scheduler. Neither
        changes the result.
    out, overwrite
        A folder for the results. An interrupted study resumes from it. If it holds another study
        it is refused, unless `overwrite` is set.
    """
    arena = arena_for(equilibrium, game, agent, graph, filter)
    mixed = engine is None and agent is None
    rungs = ladder(arena, sizes, replicas, engine, mixed=mixed)
    settings = ladder_settings(rungs, replicas, engine)
    allowed = _tolerance(arena, tolerance)
    settings["tolerance"] = None if tolerance is None else allowed

    def work(plan: Plan) -> Validation:
        samples = plan.distances(rungs)
        by_mesa = [sample for sample in samples if sample.engine == "mesa"]
        sections = [plan.cross_check(by_mesa[-1])] if mixed and by_mesa else []
        notes = ["No size is small enough for Mesa, so the engines were not compared."]
        study = Validation(
            equilibrium=equilibrium,
            convergence=plan.convergence(rungs, samples),
            deviation=plan.gain_limit(rungs, allowed),
            sections={section.name: section for section in sections},
            predicted_sd=(sd := arena.predicted_sd()),
            predicted_from=math.inf if sd is None else arena.predicted_from(),
            seed=plan.seed,
            notes=(*arena.notes(), *(notes if mixed and not by_mesa else [])),
            manifest=plan.manifest,
        )
        sections += arena.sections(study, plan.runner) + group_sections(equilibrium)
        return replace(study, sections={section.name: section for section in sections})

    where = Where(jobs, scheduler, progress, out, overwrite)
    return run_study("validate", arena, rungs, seed, settings, where, work)


def converge(
    equilibrium: Equilibrium,
    sizes: Iterable[int] | None = None,
    replicas: int | None = None,
    *,
    engine: str | None = None,
    seed: int = 0,
    game: Game | None = None,
    agent: type | None = None,
    graph: Any = None,
    filter: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Convergence:
    """Judge whether agents who play a policy approach its ODE as N grows.

    The arguments are those of `validate`, but the compiled engine runs every size by default.
    """
    arena = arena_for(equilibrium, game, agent, graph, filter)
    rungs = ladder(arena, sizes, replicas, engine)
    settings = ladder_settings(rungs, replicas, engine)

    def work(plan: Plan) -> Convergence:
        return plan.convergence(rungs, plan.distances(rungs))

    where = Where(jobs, scheduler, progress, out, overwrite)
    return run_study("converge", arena, rungs, seed, settings, where, work)


def deviate(
    equilibrium: Equilibrium,
    n: int | None = None,
    replicas: int | None = None,
    *,
    start: str | None = None,
    engine: str | None = None,
    seed: int = 0,
    game: Game | None = None,
    agent: type | None = None,
    graph: Any = None,
    filter: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Deviation:
    """Bound what one agent among `n` gains by leaving the policy that the others keep.

    `start` names the state in which it starts; by default the game's focal state. There are
    1,000 replicas by default, and a quarter as many pilots. The rest is as in `validate`.
    """
    arena = arena_for(equilibrium, game, agent, graph, filter)
    if not arena.model.decisions:
        raise InputError("Nobody in this game has a choice, so nobody can deviate. Add a control.")
    with located("start"):
        state = arena.model.focal if start is None else arena.model.space.one(str(start))
    if n is None:
        n = arena.fixed_size or 5 * arena.smallest_size()
    size = rung(arena, n, _DEVIATION_REPLICAS if replicas is None else replicas, engine)
    settings = {"n": size.n, "replicas": size.replicas, "engine": engine, "start": start}

    def work(plan: Plan) -> Deviation:
        return deviations_from(arena, plan.draw(size, "deviation"), [state])[0]

    where = Where(jobs, scheduler, progress, out, overwrite)
    return run_study("deviate", arena, [size], seed, settings, where, work)


def _tolerance(arena: Arena, tolerance: object) -> float:
    if tolerance is None:
        equilibrium = arena.equilibrium
        largest = float(equilibrium.values.abs().max(axis=None))
        # A value that happens to be zero says nothing of the size of the payoffs.
        scale = max(abs(equilibrium.outcomes["value"]), 1e-3 * largest, sys.float_info.epsilon)
        return arena.default_tolerance(scale)
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < math.inf:
        raise InputError(f"The tolerance must be a positive number, not {quoted(tolerance)}.")
    return float(tolerance)
