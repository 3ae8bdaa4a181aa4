"""Agents in a game with a public event. Given its date, a replica is an ordinary one."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from abm.law.setup import Batch, Setup
from abm.law.streams import Streams
from abm.populations.well_mixed import WellMixed
from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.game import Game, model_of
from meanfield.game.dating import DATE
from meanfield.solver.event.policy import PolicyWithEvent, policy_given
from meanfield.solver.event.timing import NEVER, game_given, timing_of

_SECONDS_TO_PLAN, _SECONDS_TO_SOLVE = 0.01, 0.01  # for one date; the second for each state

_solving = threading.Lock()


@dataclass(frozen=True)
class WithEvent:
    """Each replica draws a date, and is then played in the setup for that date."""

    notes: tuple[str, ...] = (
        "Each replica drew its own date for the event, which is inf where it did not come. So the "
        "replicas differ however large N is, and the mean field is an expectation over the date.",
    )

    def compiled_engine(self, *arguments: Any) -> NoReturn:
        raise NotImplementedError("Only the setup for a date has an engine.")

    mesa_sampler = compiled_engine

    def seconds(self, setup: Setup) -> float:
        seconds = WellMixed().seconds(on_date(setup, NEVER))
        if timing_of(setup.game).hazard is not None:
            solving = _SECONDS_TO_SOLVE * len(setup.counts)
            seconds += _SECONDS_TO_PLAN + solving * isinstance(setup.policy, PolicyWithEvent)
        return seconds


def check_same_event(solved: Game, played: Game) -> None:
    if solved.events.keys() != model_of(played).game.events.keys():
        raise InputError(
            "The agents' game and the solved one must both have the event, or neither. To play a "
            "policy that ignores it, use meanfield.score(game, policy)."
        )


def chances_drawn(seed: int, purpose: str, replicas: range) -> Floats:
    """A uniform number for each replica, which is the same at every N and in both engines."""
    streams = Streams(seed, f"{purpose}, {DATE}", 0, replicas)
    return np.array([np.random.default_rng(streams.sequence(r)).random() for r in replicas])


def dates_drawn(setup: Setup, streams: Streams) -> list[float]:
    chances = chances_drawn(streams.seed, streams.purpose, streams.replicas)
    return list(map(timing_of(setup.game).date_at, chances.tolist()))


def game_played(game: Game, date: float) -> Game:
    """The game given the date, with every move of `game`, even one that cannot then be made."""
    (name,) = game.events
    switch = "t < 0" if date == NEVER else f"t >= {date!r}"
    return game_given(game, date).with_parameters(**{name: switch})


def on_date(setup: Setup, date: float) -> Setup:
    """The ordinary setup. It is kept if the date has a chance of its own, and so may come again."""
    kept = setup.planned(_no_setups)
    with _solving:
        if (found := kept.get(date)) is None:
            game = game_played(setup.game, date)
            policy = policy_given(setup.policy, game, date)
            found = replace(setup, game=game, policy=policy, population=None)
            if date == NEVER or date in timing_of(setup.game).dates:
                kept[date] = found
    return found


def _no_setups(setup: Setup) -> dict[float, Setup]:
    return {}


def one_batch(replicas: range, dates: Sequence[float], parts: Sequence[Batch]) -> Batch:
    """The `parts`, which hold one replica each, with their dates among the outcomes."""
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name, field in vars(parts[0]).items()
        if isinstance(field, np.ndarray)
    }
    outcomes = {
        name: np.concatenate([part.outcomes[name] for part in parts]) for name in parts[0].outcomes
    }
    return Batch(replicas=replicas, outcomes=outcomes | {DATE: np.array(dates)}, **arrays)
