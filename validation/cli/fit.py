"""The command `fit`, and the made-up data that `simulate` writes for it."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import validation
from meanfield import Equilibrium, Game, InputError
from meanfield.game.combinations import check_combines
from validation.cli.inputs import game_from
from validation.cli.mixing import graph_from

_PASSED_ON = "day_zero dates time_unit replicas seed solver_tolerance jobs out overwrite"


def fitted(options: Namespace) -> tuple[dict[str, Any], str]:
    """The reply as JSON data, and as text."""
    _check_no_graph(game := game_from(options), graph_from(options))
    if options.n is None:
        raise InputError("Say how large the population is, for example with -n 1e6.")
    if options.estimate is None:
        raise InputError("Say which parameters to estimate, as in --estimate beta,gamma.")
    given = {name: getattr(options, name) for name in _PASSED_ON.split()}
    given = {name: value for name, value in given.items() if value is not None}
    concept = options.concept or "nash"
    result = validation.fit(game, options.data, options.n, options.estimate, concept, **given)
    report = options.out and str(Path(options.out) / "report.html")
    names = "concept n replicas seed day_zero log_likelihood aic fits solves failures notes"
    data = {"scenario": game.name} | {name: getattr(result, name) for name in names.split()}
    data |= {"estimates": _by_name(result.estimates), "outcomes": _by_name(result.outcomes)}
    data |= {"checks": result.checks, "comparison": result.comparison, "report": report}
    last = f"Report: {report}" if report else "Add --out DIR to keep the fitted game and a report."
    return data, f"{result!r}\n{last}"


def _check_no_graph(game: Game, graph: object) -> None:
    if graph is not None:
        check_combines(game, "data", "fixed graph")


def _by_name(table: Any) -> dict[str, dict[str, Any]]:
    return {
        name: {"value": row.pop("value"), "ci": [row.pop("low"), row.pop("high")], **row}
        for name, row in table.to_dict(orient="index").items()
    }


def made_up(equilibrium: Equilibrium, n: int, playing: dict[str, Any]) -> str:
    """The text of the file that `simulate --data` asks for."""
    from validation.storage.tables import to_csv

    _check_no_graph(equilibrium.game, playing.get("graph"))
    if "times" not in playing:
        raise InputError("Say how often the data are taken, for example with --every 7.")
    names = ("times", "seed", "engine", "game")
    return to_csv(
        validation.observe(equilibrium, n, **{k: playing[k] for k in names if k in playing})
    )
