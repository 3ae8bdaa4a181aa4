"""What each command does. The keys of each reply are a promise to users' programs.

The engines and the storage are imported where they are used, so that `solve` need not wait.
"""

import os
import shlex
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import meanfield
import validation
from meanfield import InputError
from meanfield.results.display import shown
from meanfield.results.recording import times_every
from meanfield.solver.sweeps import planned_sweep
from validation.cli.course import copy_course
from validation.cli.fit import fitted, made_up
from validation.cli.grids import draws_from, grid_from
from validation.cli.inputs import (
    accuracy_from,
    equilibrium_from,
    game_from,
    playing_from,
    size_from,
)
from validation.cli.mixing import findings
from validation.cli.status import NOT_CONVERGED

_CERTIFICATE = "exploitability stake largest_gain largest_gain_state largest_gain_time"
_SOLUTION = f"converged {_CERTIFICATE} residual iterations outcomes notes"
_CONVERGENCE = (
    "verdict reason rms_slope rms_slope_ci floor floor_noise floor_bound bias_slope "
    "replicas_needed budget_needed quantities"
)
_LIMIT = (
    "verdict reason start limit_gain limit_gain_ci limit_upper_bound limit_upper_bound_ci "
    "tolerance gain_slope replicas_needed budget_needed notes starts certified_gain stake"
)
_DEVIATION = (
    "n start engine replicas deviation gain gain_ci upper_bound upper_bound_ci value value_ci "
    "exact notes"
)
_EXACT = "n value best_gain exploitability final_size_mean final_size_sd final_size_pmf notes"
_N_PLAYERS = "n value value_gap policy_distance exploitability"


class Reply(NamedTuple):
    data: dict[str, Any]
    text: str
    status: int = 0


def _list(options: Namespace) -> Reply:
    about = {name: meanfield.scenario(name).description for name in meanfield.scenario_names()}
    width = max(map(len, about))
    text = "\n".join(f"{name:<{width}}  {description}" for name, description in about.items())
    return Reply({"scenarios": about}, text)


def _show(options: Namespace) -> Reply:
    game = game_from(options)
    if options.equations:
        printed = meanfield.equations(game, options.equations)
        return Reply({"scenario": game.name, "equations": printed}, printed.rstrip("\n"))
    return Reply({"scenario": game.name, "toml": game.to_toml()}, game.to_toml().rstrip("\n"))


def _solve(options: Namespace) -> Reply:
    if options.starts is not None:
        return _solve_from_starts(options)
    equilibrium = equilibrium_from(options)
    data, text = findings(options, equilibrium)
    tables = {}
    if options.every is not None:
        if options.out is None:
            raise InputError("--every sets the times of the saved tables. Add --out DIR.")
        times = times_every(options.every, equilibrium.game.horizon)
        tables = {"mean_field": equilibrium.to_frame(times), "moves": equilibrium.moves(times)}
    _saved(options, equilibrium, _fields(options, "every"), lambda _: equilibrium, tables)
    data = _heading(equilibrium) | _fields(equilibrium, _SOLUTION) | data
    if isinstance(equilibrium, meanfield.EquilibriumWithEvent):
        data["by_date"] = equilibrium.by_date.reset_index()
    return Reply(data, repr(equilibrium) + text)


def _solve_from_starts(options: Namespace) -> Reply:
    if options.every is not None:
        raise InputError("--every records one solution, and --starts looks for several. Drop one.")
    if options.policy is not None:
        raise InputError("A policy is either solved for (--starts) or given (--policy). Drop one.")
    game, concept = game_from(options), options.concept or "nash"
    result = meanfield.equilibria(game, concept, starts=options.starts, **accuracy_from(options))
    settings = {"concept": concept} | _fields(options, "solver_tolerance starts")
    _saved(options, game, settings, lambda _: result)
    data = _heading(result.found[0]) | _fields(result.found[0], _SOLUTION)
    data["solutions"] = [_fields(found, _SOLUTION) for found in result.found]
    return Reply(data, repr(result))


def _sweep(options: Namespace) -> Reply:
    from abm.running.digest import digest
    from validation.storage.sweeps import resumed

    game, concept = game_from(options), options.concept or "nash"
    draws = None if options.draws is None else draws_from(game, options.draws, options.vary)
    grid, curves = grid_from(game, options.vary) if draws is None else draws, options.curve or []
    plan = planned_sweep(game, grid, concept, curves, **accuracy_from(options))
    points = {"vary": grid} if draws is None else {"draws": digest(draws)}
    result = _saved(
        options,
        game,
        {"concept": concept, **points, "curves": curves} | _fields(options, "solver_tolerance"),
        lambda batches: resumed(plan, batches, options.jobs),
        None if draws is None else {"draws": draws},
    )
    solved = int(result.table.converged.sum())
    data = {"scenario": game.name, "concept": concept, "parameters": result.parameters}
    data |= {"solved": solved, "failed": len(result.table) - solved, "points": result.table}
    return Reply(data, repr(result), 0 if solved else NOT_CONVERGED)


def _simulate(options: Namespace) -> Reply:
    import abm
    from abm.simulation.simulate import USUAL_REPLICAS
    from validation.storage.manifest import agents_settings

    equilibrium, n = equilibrium_from(options), size_from(options)
    playing = playing_from(options, equilibrium)
    if options.every is not None:
        playing["times"] = times_every(options.every, equilibrium.game.horizon)
    texts = {}  # by file, and written only once all else has been accepted
    for path, text in ((options.tree, _tree), (options.data, made_up)):
        if path is not None:
            _check_writable(path, options)
            texts[path] = text(equilibrium, n, playing)
    settings = {"n": n} | _fields(options, "replicas engine seed graph filter every")
    settings["replicas"] = playing.get("replicas", USUAL_REPLICAS)
    settings |= agents_settings(equilibrium.game, playing.get("game", equilibrium.game))
    runs = _saved(
        options,
        equilibrium,
        settings,
        lambda batches: abm.simulate(equilibrium, n, checkpoint=batches, **playing),
    )
    for path, content in texts.items():
        try:
            Path(path).write_text(content, encoding="utf-8")
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Name another file.") from None
    data = _fields(runs, "n replicas engine seed events notes")
    data["outcomes"] = runs.summary.to_dict(orient="index")
    return Reply(_heading(equilibrium) | data, repr(runs))


def _check_writable(name: str, options: Namespace) -> None:
    path = Path(name).absolute()
    in_out = options.out is not None and path.parent == Path(options.out).absolute()
    if os.path.isdir(path) or not (in_out or os.path.isdir(path.parent)):
        raise InputError(f"Cannot write {name}. Name a file in a folder that exists.")


def _tree(equilibrium: meanfield.Equilibrium, n: int, playing: dict[str, Any]) -> str:
    """The text of the transmission tree."""
    import abm
    from validation.storage.tables import to_csv

    shared = {name: playing[name] for name in ("engine", "seed", "game") if name in playing}
    return to_csv(abm.transmission_tree(equilibrium, n, graph=playing.get("graph"), **shared))


def _converge(options: Namespace) -> Reply:
    equilibrium = equilibrium_from(options)
    study = _study(options, equilibrium)
    result = validation.converge(equilibrium, options.sizes, budget=options.budget, **study)
    data = _heading(equilibrium) | _fields(result, _CONVERGENCE) | {"sizes": result.table}
    return _judged(options, result, data, repr(result))


def _deviate(options: Namespace) -> Reply:
    equilibrium = equilibrium_from(options)
    study = _study(options, equilibrium)
    result = validation.deviate(equilibrium, options.n, start=options.start, **study)
    data = _heading(equilibrium) | _fields(result, _DEVIATION) | {"deviations": result.table}
    return Reply(data, repr(result))


def _validate(options: Namespace) -> Reply:
    equilibrium = equilibrium_from(options)
    study = _study(options, equilibrium) | _fields(options, "tolerance budget")
    result = validation.validate(equilibrium, options.sizes, **study)
    report = options.out and str(Path(options.out) / "report.html")
    data = _heading(equilibrium) | _fields(result, "verdict seed notes")
    data |= _fields(equilibrium, f"{_CERTIFICATE} outcomes") | {
        "convergence": _fields(result.convergence, _CONVERGENCE)
        | {"sizes": result.convergence.table},
        "equilibrium": _fields(result.deviation, _LIMIT) | {"sizes": result.deviation.table},
        "checks": result.to_frame(),
        "report": report,
    }
    last = f"Report: {report}" if report else "Add --out DIR to keep the report and its tables."
    return _judged(options, result, data, f"{result!r}\n{last}")


def _judged(options: Namespace, result: Any, data: dict[str, Any], text: str) -> Reply:
    """The reply to a study with a verdict, and the command that goes on if its budget ran out."""
    command = None
    if result.verdict == "inconclusive" and result.budget_needed:
        words = options.words
        before = ["", *words]
        kept = [
            w
            for w, last in zip(words, before, strict=False)
            if "--budget" not in (w.partition("=")[0], last)
        ]
        command = shlex.join(["epinash", *kept, "--budget", f"{result.budget_needed:g}"])
        text += f"\nTo go on: {command}"
    return Reply(data | {"next_command": command}, text, int(result.verdict != "pass"))


def _exact(options: Namespace) -> Reply:
    equilibrium, n = equilibrium_from(options), size_from(options)
    solver = meanfield.n_player_equilibrium if options.n_player else meanfield.exact
    settings = {"n": n, "n_player": options.n_player or None}
    result = _saved(options, equilibrium, settings, lambda _: solver(equilibrium, n))
    data = _heading(equilibrium) | _fields(result, _N_PLAYERS if options.n_player else _EXACT)
    data["outcomes"] = result.outcomes.to_dict(orient="index")
    table = result.outcomes.map(shown).rename_axis(None).to_string()
    return Reply(data, f"{result!r}\n\n{table}")


def _course(options: Namespace) -> Reply:
    written = copy_course(options.out, solutions=options.solutions, overwrite=options.overwrite)
    kind = "with" if options.solutions else "without"
    text = f"Wrote {len(written) - 1} notebooks to {options.out}, {kind} their solutions."
    return Reply({"files": list(map(str, written))}, text)


def _explore(options: Namespace) -> Reply:
    from validation.cli.explore import explore

    explore(options)
    return Reply({}, "Stopped.")


def _size(options: Namespace) -> Reply:
    if options.outcome is None or options.tolerance is None:
        raise InputError("Say what must be how close, as in --outcome peak --tolerance 0.01.")
    equilibrium = equilibrium_from(options)
    asked = _fields(options, "outcome tolerance single_run")
    running = _fields(options, "replicas seed jobs scheduler out overwrite")
    result = validation.sufficient_size(equilibrium, **asked, **running)
    data = _heading(equilibrium) | asked | _fields(result, "n n_ci notes") | {"sizes": result.table}
    return Reply(data, repr(result), int(result.n is None))


def _study(options: Namespace, equilibrium: meanfield.Equilibrium) -> dict[str, Any]:
    return playing_from(options, equilibrium) | _fields(options, "out overwrite")


def _saved(
    options: Namespace,
    subject: meanfield.Game | meanfield.Equilibrium,
    settings: dict[str, Any],
    work: Callable[[Path | None], Any],
    tables: dict[str, Any] | None = None,
) -> Any:
    """Do `work`, which is told where batches may go, and save its result if a folder is named."""
    if options.out is None:
        return work(None)
    from validation.storage.folder import claimed
    from validation.storage.manifest import manifest_for

    manifest = manifest_for(options.command, subject, settings, settings.get("replicas") or 0)
    with claimed(options.out, manifest, options.overwrite) as folder:
        result = work(folder.batches)
        folder.save(result, **tables or {})
    return result


def _heading(equilibrium: meanfield.Equilibrium) -> dict[str, Any]:
    return {"scenario": equilibrium.game.name, "concept": equilibrium.concept}


def _fields(record: object, names: str) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names.split()}


COMMANDS: dict[str, Callable[[Namespace], Reply]] = {
    "list": _list,
    "show": _show,
    "solve": _solve,
    "simulate": _simulate,
    "converge": _converge,
    "deviate": _deviate,
    "validate": _validate,
    "sweep": _sweep,
    "explore": _explore,
    "course": _course,
    "exact": _exact,
    "size": _size,
    "fit": lambda options: Reply(*fitted(options)),
}
