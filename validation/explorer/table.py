"""The outcomes of a run and of the one that was kept, as rows of text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from meanfield.game import model_of
from meanfield.results.display import shown
from validation.explorer.run import Run
from validation.explorer.settings import CONCEPT, SolvedSettings, entries_of
from validation.explorer.wording import meaning


class Row(NamedTuple):
    name: str
    meaning: str
    figures: list[str]


def rows_of(run: Run, outcomes: Mapping[str, float], kept: Run | None) -> list[Row]:
    """The first names the columns. `outcomes` are the agents', as of the frame that is shown."""
    columns = {"ODE": _limits(run), "agents": outcomes}
    if kept is not None:
        columns |= {"kept ODE": _limits(kept), "kept agents": kept.outcomes}
    game = run.solved.game
    model = model_of(run.solved.equilibrium.game)
    focal = ".".join(model.space.labels[model.focal])
    names = dict.fromkeys(name for column in columns.values() for name in column)
    return [Row("outcome", "", list(columns))] + [
        Row(name, meaning(game, name, focal), [_short(one.get(name)) for one in columns.values()])
        for name in names
    ]


def _limits(run: Run) -> Mapping[str, float]:
    equilibrium = run.solved.equilibrium
    return {**equilibrium.outcomes, "exploitability": equilibrium.exploitability}


def _short(number: float | None) -> str:
    """Five digits, since the welfares of two concepts can agree in the first three."""
    return shown(number if number is None else float(f"{number:.5g}"))


def differences(kept: SolvedSettings, now: SolvedSettings) -> str:
    game, found = now.game, []
    for entry in entries_of(game):
        if (text := kept.settings.text(entry, game)) != now.settings.text(entry, game):
            found.append(f"the concept {text}" if entry == CONCEPT else f"{entry.name} = {text}")
    if not found:
        return "This run is kept. Change a setting to compare."
    return f"The kept run had {', '.join(found)}."
