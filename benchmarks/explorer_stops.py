"""Solve and draw the explorer's sliders at both ends, and wherever a stop changes the states."""

import sys
from collections.abc import Iterator, Sequence

import pandas as pd

import meanfield
from meanfield import ConvergenceError, Game, InputError
from validation.explorer.animation import Animation
from validation.explorer.settings import Settings, checked_game, opening
from validation.explorer.sliders import offered, text_of


def run(names: Sequence[str] = ()) -> pd.DataFrame:
    """Games whose Nash solves take seconds each are played myopically, which draws the same."""
    rows = {}
    for name in names or meanfield.scenario_names():
        game = meanfield.scenario(name)
        if game.events:
            continue
        is_slow = game.hidden or game.types or len(game.state_names) > 20
        first = opening(game, "myopic" if is_slow else "nash", None, 0)
        rows[name] = row = {"concept": first.settings.concept, "tried": 0, "failed": []}
        for stop, settings in _stops(game, first.settings):
            row["tried"] += 1
            try:
                animation = Animation(first.changed(settings), lambda: 3)
                animation.step()
                frame = animation.frame
                faults = [about for png, about in frame.images.values() if not png]
                faults += [frame.problem] * bool(frame.problem)
            except (InputError, ConvergenceError) as error:
                faults = [str(error)]
            if faults:
                row["failed"].append(stop)
                print(name, stop, *faults, file=sys.stderr, flush=True)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("game").reset_index()


def _stops(game: Game, first: Settings) -> Iterator[tuple[str, Settings]]:
    seen = {game.state_names}
    for entry, places in offered(game, first).items():
        for place in places:
            settings = first.with_entry(entry, text := text_of(game, entry, place))
            states = checked_game(game, settings).state_names
            is_end = place in (places[0], places[-1]) and text != first.text(entry, game)
            if is_end or states not in seen:
                seen.add(states)
                yield f"{entry.name} = {place:g}", settings
