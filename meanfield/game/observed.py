"""A game's observations, written out for its states and moves."""

from typing import NamedTuple

from meanfield.errors import one_of
from meanfield.game.expansion import OUTSIDER, SETTING, Expander
from meanfield.game.model import Model
from meanfield.game.moves import NEXT_STAGE, name_of
from meanfield.game.observation import Observation
from meanfield.game.syntax import located
from meanfield.symbolic.graph import ZERO, Node


class Settings(NamedTuple):
    """The numbers of one observation that go by parameters and time alone."""

    reported: Node
    spread: Node  # `size` or `sd`, and 0 under Poisson noise


def settings_of(name: str, observation: Observation, expander: Expander) -> Settings:
    key, spread = f"observations.{name}", observation.spread
    return Settings(
        expander.expand(f"{key}.reported", observation.reported, SETTING),
        ZERO if spread is None else expander.expand(key, spread, SETTING),
    )


def formula_seen(model: Model, name: str) -> Node:
    """The formula of a count or a level, as a function of the whole population."""
    observation = model.game.observations[name]
    formula = getattr(observation, observation.kind)
    return model.expander.expand(f"observations.{name}.{observation.kind}", formula, OUTSIDER)


def check_observations(model: Model) -> None:
    game = model.game
    for name, observation in game.observations.items():
        settings_of(name, observation, model.expander)
        if observation.moves is None:
            formula_seen(model, name)
            continue
        # A move whose rate is 0 is not among the model's, and is still one that can be counted.
        sections = (game.transitions, game.arrivals, game.departures)
        names = dict.fromkeys(name_of(part) for section in sections for part in section)
        names.pop(NEXT_STAGE, None)
        with located(f"observations.{name}.moves"):
            one_of("move", observation.moves, names)
