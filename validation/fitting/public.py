"""The entry points of fitting."""

import logging
import math
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from abm.law.streams import checked_seed
from abm.running.runner import Runner
from meanfield.errors import InputError, whole_number
from meanfield.game import Game, model_of
from meanfield.game.combinations import check_combines
from meanfield.game.counts import MOST_AGENTS, initial_counts
from meanfield.game.parts import checked_text
from meanfield.solver.concepts import USUAL_TOLERANCE, check_tolerance, checked_concept
from meanfield.solver.regulator.solution import check_not_regulated
from meanfield.solver.sweeps import planned_sweep
from validation.fitting import assembly, remarks
from validation.fitting.adequacy import checks_of
from validation.fitting.agents import with_whole_cases
from validation.fitting.axes import checked_names
from validation.fitting.draws import draws_of, outcomes_under, policy_under
from validation.fitting.estimation import Estimate, doubted, estimated, rescaled
from validation.fitting.folder import manifest_of
from validation.fitting.likelihood import LogLikelihood
from validation.fitting.problem import UNSOLVED, Predictor, Problem, posed
from validation.fitting.result import Fit
from validation.fitting.rows import Source, read_rows
from validation.fitting.steps import Steps
from validation.storage.folder import PathLike, claimed
from validation.storage.sweeps import resumed

USUAL_REPLICAS = 200
_FEWEST_REPLICAS, _MOST_REPLICAS = 40, 10_000  # fewer have no tail of 2.5 %


def fit(
    game: Game,
    data: Source,
    n: int,
    estimate: Sequence[str] | str,
    concept: Sequence[str] | str = "nash",
    *,
    day_zero: str | date | float | None = None,
    dates: str | None = None,
    time_unit: str | None = None,
    replicas: int = USUAL_REPLICAS,
    seed: int = 0,
    solver_tolerance: float = USUAL_TOLERANCE,
    jobs: int | None = None,
    progress: bool | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Fit:
    """Estimate some parameters of a game from data on a population of `n`.

    The estimate maximises the likelihood around the mean field. The intervals include the
    population's own chance.

    Parameters
    ----------
    game
        Its `observations` say how the data arise, and its values are where the search starts.
    data
        A case file, a DataFrame that looks like one, or a Series with the times as its index.
    estimate
        The names of the parameters. Each stays within its own bounds.
    concept
        As for `meanfield.solve`. Several are compared by AIC, and the result is that of the best.
    day_zero, dates, time_unit
        The date of time 0; how to read dates that have two readings, such as "day-first"; and what
        the game's rates are per, by default "days".
    replicas
        How many outbreaks agents play for the intervals, and how many draws there are.
    seed
        It bears on the intervals alone. The result is the same whatever `jobs` is.
    jobs, progress
        As for `abm.simulate`.
    out, overwrite
        A folder for the fitted scenario, the tables and the report. A fit that is interrupted
        resumes from it. Another study there is replaced only with `overwrite`.

    Raises
    ------
    InputError
        If an argument is wrong, or if a row has no likelihood. The message names that row.
    ConvergenceError
        If the game was solved at none of the starting points.
    """
    concepts = _checked_concepts(concept)
    n, names = _checked(game, n, estimate, concepts, solver_tolerance)
    replicas = whole_number("The number of replicas", replicas, _FEWEST_REPLICAS, _MOST_REPLICAS)
    seed, watched = checked_seed(seed), Runner(jobs, progress).progress
    rows, notes, zero = read_rows(game, data, day_zero, dates, time_unit)
    problems = [posed(game, one, solver_tolerance, rows, n, names) for one in concepts]
    first = problems[0]
    # What would otherwise be refused only at the end.
    initial_counts(
        model_of(first.game_at(with_whole_cases(first, first.axes.point(first.axes.start)))), n
    )
    planned_sweep(game, dict(zip(names, first.axes.start.tolist(), strict=True)), concepts[0], ())
    if out is None:
        return _fitted(problems, notes, zero, replicas, seed, jobs, watched, None)
    options = {"n": n, "estimate": ",".join(names), "concept": ",".join(concepts)}
    options |= {"day_zero": None if day_zero is None else str(zero or day_zero), "dates": dates}
    options |= {"time_unit": time_unit, "replicas": replicas, "seed": seed}
    options["solver_tolerance"] = None if solver_tolerance == USUAL_TOLERANCE else solver_tolerance
    manifest = manifest_of(game, data, rows, options)
    with claimed(out, manifest, overwrite) as folder:
        result = _fitted(problems, notes, zero, replicas, seed, jobs, watched, folder.batches)
        manifest["attachments"]["scenario.toml"] = result.game.to_toml()
        folder.save(result)
    return result


def log_likelihood(
    game: Game,
    data: Source,
    n: int,
    estimate: Sequence[str] | str,
    concept: str = "nash",
    *,
    day_zero: str | date | float | None = None,
    dates: str | None = None,
    time_unit: str | None = None,
    solver_tolerance: float = USUAL_TOLERANCE,
) -> LogLikelihood:
    """The function that `fit` maximises, from values of the parameters in `estimate` to a float.

    It is −∞ outside their bounds, where the game is not solved, and where the data are impossible.
    It takes the mean field for the truth, so it leaves out the population's own chance. The
    arguments are those of `fit`.
    """
    concept = checked_concept(concept)
    n, names = _checked(game, n, estimate, [concept], solver_tolerance)
    rows, notes, _ = read_rows(game, data, day_zero, dates, time_unit)
    for note in notes:
        logging.getLogger("epinash").warning(note)
    return LogLikelihood(posed(game, concept, solver_tolerance, rows, n, names))


def _checked_concepts(concept: Sequence[str] | str) -> list[str]:
    given = concept.split(",") if isinstance(concept, str) else concept
    if not isinstance(given, Sequence) or not given:
        raise InputError('Name a concept or several, such as "nash" or ["nash", "myopic"].')
    return list(dict.fromkeys(checked_concept(checked_text(one).strip()) for one in given))


def _checked(
    game: Game, n: int, estimate: Sequence[str] | str, concepts: list[str], tolerance: float
) -> tuple[int, tuple[str, ...]]:
    model_of(game)
    check_tolerance(tolerance)
    names = checked_names(game, estimate)
    for concept in concepts:
        check_combines(game, "data", "annealed", concept)
        check_not_regulated(game, concept, names)
    return whole_number("The number of agents", n, 1, MOST_AGENTS), names


def _fitted(
    problems: list[Problem],
    read: tuple[str, ...],
    day_zero: date | None,
    replicas: int,
    seed: int,
    jobs: int | None,
    progress: bool,
    folder: Path | None,
) -> Fit:
    steps = Steps(folder, jobs, progress)
    with Runner(jobs, progress, checkpoint=folder) as runner:
        found, lost = _estimates(problems, steps)
        problem = max(found, key=lambda one: found[one].best.log_likelihood)
        doubt = doubted(problem, found[problem].best, replicas, seed, steps, runner)
    steps.tell_of_reuse()
    point, top = doubt.best
    game, equilibrium = problem.game_at(point), problem.equilibrium(point)
    draws = draws_of(problem, doubt, replicas, seed)
    plan = planned_sweep(game, draws, problem.concept, (), problem.tolerance)
    alone = plan._replace(axes={name: [x] for name, x in problem.axes.named(point).items()})
    solved = plan.run(jobs, progress) if folder is None else resumed(plan, folder, jobs)

    estimates = assembly.estimates_table(problem, doubt)
    series = assembly.series_table(problem, doubt, Predictor(problem).means(point))
    residuals = series.residual.to_numpy()
    checks = checks_of(problem.rows, residuals, doubt.bootstrap.residuals)
    reached = {one.concept: math.nan for one in problems}
    reached |= {one.concept: estimate.best.log_likelihood for one, estimate in found.items()}
    comparison = assembly.comparison_table(reached | {problem.concept: top}, len(point))
    notes = (
        *remarks.misfit_notes(problem, checks, residuals),
        *remarks.parameter_notes(problem, doubt, estimates),
        *remarks.comparison_notes(comparison),
        *lost,
        *remarks.search_notes(found[problem], doubt, steps),
        *remarks.chance_notes(problem, doubt, equilibrium),
        *remarks.draw_notes(problem, solved, estimates),
        *read,
        *equilibrium.notes,
    )
    return Fit(
        game=game,
        equilibrium=equilibrium,
        n=problem.n,
        replicas=replicas,
        seed=seed,
        estimates=estimates,
        log_likelihood=top,
        aic=2 * len(point) - 2 * top,
        outcomes=outcomes_under(equilibrium, solved),
        policy=policy_under(alone.run(1, False), solved),
        draws=draws,
        series=series,
        profiles=assembly.profiles_table(problem, doubt),
        checks=checks,
        comparison=comparison,
        solves=steps.paths,
        failures=len(steps.failures),
        day_zero=None if day_zero is None else day_zero.isoformat(),
        notes=notes,
    )


def _estimates(problems: list[Problem], steps: Steps) -> tuple[dict[Problem, Estimate], list[str]]:
    """The estimate under each concept, and a note on each that has none while another does."""
    found, errors = {}, {}
    for problem in problems:
        try:
            estimate = estimated(problem, steps)
            if (scaled := rescaled(problem, estimate.best)) is not None:
                problem, estimate = scaled, estimated(scaled, steps)
            found[problem] = estimate
        except UNSOLVED as error:
            errors[problem.concept] = error
            continue
        values = problem.axes.named(estimate.best.point).items()
        logging.getLogger("epinash").info(
            f"Under {problem.concept}, the log-likelihood is {estimate.best.log_likelihood:.3f} at "
            f"{', '.join(f'{name} = {value:.5g}' for name, value in values)}."
        )
    if not found:
        raise next(iter(errors.values()))
    return found, [f"There is no fit under {name}. {error}" for name, error in errors.items()]
