"""The three studies: convergence, deviation, and both together."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

from meanfield.errors import InputError, quoted
from meanfield.game import Game
from meanfield.game.syntax import located
from meanfield.results.equilibrium import Equilibrium
from validation.findings.networks import group_sections
from validation.findings.types import type_sections
from validation.populations.interface import Population
from validation.results.convergence import Convergence
from validation.results.deviation import Deviation
from validation.results.gain_limit import with_stake
from validation.storage.folder import PathLike
from validation.studies.ladder import rung
from validation.studies.options import StudyOptions
from validation.studies.plans import plan_for
from validation.studies.result import Validation
from validation.studies.running import Study

_DEVIATION_REPLICAS = 1_000


def validate(
    equilibrium: Equilibrium,
    sizes: Iterable[int] | None = None,
    replicas: int | None = None,
    *,
    tolerance: float | None = None,
    budget: float | None = None,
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
    sizes, replicas
        The populations, and how many runs of each. With neither, the study plans itself: it adds
        larger sizes until both verdicts are settled or its budget is spent. With sizes alone there
        are 400 replicas, or 200 where Mesa runs; with replicas alone, five sizes from about one
        first case to 320.
    budget
        How many times the usual effort a study that plans itself may take. A larger one in the same
        folder goes on from what is there.
    tolerance
        The largest gain as N → ∞ that an equilibrium may leave; by default 10⁻⁴ × the
        equilibrium's `stake`.
    engine
        "mesa" or "compiled". By default Mesa runs the small sizes and the compiled engine the
        large, and one size is run by both as a cross-check. With Mesa, one agent of a small
        population also deviates in earnest, as a check of the gains.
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
    options = StudyOptions.among(locals())
    population = _affordable(options.population(equilibrium), sizes, replicas)
    mixed = engine is None and agent is None
    plan = plan_for(population, sizes, replicas, engine, budget, mixed=mixed)
    allowed = _tolerance(population, tolerance)
    settings = plan.settings | {"tolerance": None if tolerance is None else allowed}

    def work(study: Study) -> Validation:
        plan.forecast(study, with_gain=True)
        convergence, samples = plan.convergence(study)
        why_not = population.why_no_cross_check
        compared = study.cross_check(samples) if mixed and not why_not else None
        sections = [compared] if compared else []
        notes = [why_not or "The graph is too large for Mesa, so the engines were not compared."]
        deviation = plan.gain_limit(study, allowed, convergence.verdict)
        predicted_sd, predicted_from = population.predicted_noise()
        found = Validation(
            equilibrium=equilibrium,
            convergence=convergence,
            deviation=deviation if tolerance else with_stake(deviation, equilibrium.stake),
            sections={section.name: section for section in sections},
            predicted_sd=predicted_sd,
            predicted_from=predicted_from,
            seed=study.seed,
            notes=(*population.notes(), *(notes if mixed and not compared else [])),
            manifest=study.manifest,
        )
        if engine != "compiled" and (deviator := study.real_deviator(mixed, budget, replicas)):
            sections.append(deviator)
        sections += population.sections(found, study.runner) + group_sections(equilibrium)
        sections += type_sections(equilibrium)
        return replace(found, sections={section.name: section for section in sections})

    return options.run("validate", population, plan.rungs, settings, work)


def converge(
    equilibrium: Equilibrium,
    sizes: Iterable[int] | None = None,
    replicas: int | None = None,
    *,
    budget: float | None = None,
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
    options = StudyOptions.among(locals())
    population = _affordable(options.population(equilibrium), sizes, replicas)
    plan = plan_for(population, sizes, replicas, engine, budget)

    def work(study: Study) -> Convergence:
        plan.forecast(study, with_gain=False)
        return plan.convergence(study)[0]

    return options.run("converge", population, plan.rungs, plan.settings, work)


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
    options = StudyOptions.among(locals())
    population = options.population(equilibrium)
    if not population.model.decisions:
        raise InputError("Nobody in this game has a choice, so nobody can deviate. Add a control.")
    with located("start"):
        state = _start(population, start)
    if n is None:
        n = population.fixed_size or 5 * population.smallest_size()
    size = rung(population, n, _DEVIATION_REPLICAS if replicas is None else replicas, engine)
    settings = {"n": size.n, "replicas": size.replicas, "engine": engine, "start": start}

    def work(study: Study) -> Deviation:
        return population.deviations(study.draw(size, "deviation"), [state])[0]

    return options.run("deviate", population, [size], settings, work)


def _start(population: Population, named: str | None) -> int:
    """By default the focal state, or the newcomers if they alone have a choice."""
    space = population.model.space
    if named is not None:
        space.select_people(str(named), newcomers=True)
        return space.one(str(named))
    return population.starts[0] if population.starts == [space.source] else population.model.focal


def _affordable(population: Population, sizes: object, replicas: object) -> Population:
    return population.affordable() if sizes is None and replicas is None else population


def _tolerance(population: Population, tolerance: object) -> float:
    if tolerance is None:
        return population.default_tolerance(population.equilibrium.stake)
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < math.inf:
        raise InputError(f"The tolerance must be a positive number, not {quoted(tolerance)}.")
    return float(tolerance)
