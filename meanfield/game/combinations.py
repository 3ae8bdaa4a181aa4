"""What combines with what. Every refusal of a pair comes from `REFUSED`, which the manual shows.

A *part* is something that a game has. A *use* is something that is done with a game. Any pair that
is not listed works.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

from meanfield.errors import InputError
from meanfield.game.description import Description


class Part(NamedTuple):
    words: str
    is_in: Callable[[Description], object]


PARTS = {
    "open": Part("arrivals, departures or stocks", lambda game: game.is_open),
    "stages": Part("stages", lambda game: any(one.stages != 1 for one in game.transitions)),
    "flow": Part(
        "a flow",
        lambda game: any(one.flow is not None for one in (*game.transitions, *game.departures)),
    ),
    "counted moves": Part(
        "an outcome that counts moves",
        lambda game: any(one.statistic == "moves" for one in game.outcomes.values()),
    ),
    "hidden": Part("hidden states", lambda game: game.hidden),
    "network": Part("a network", lambda game: game.network),
    "no horizon": Part("an infinite horizon", lambda game: game.is_endless),
    "constraints": Part("constraints", lambda game: game.constraints),
    "regulator": Part("a regulator", lambda game: game.regulator),
}

USES = {
    "stratify": "a contact matrix (stratify, --contacts)",
    "fixed graph": "agents on a fixed graph",
}

# For each pair, the reason and the remedy.
REFUSED = {
    ("open", "hidden"): (
        "Beliefs are followed for a fixed set of agents. Let agents know their state, or make "
        "death a state."
    ),
    ("open", "network"): (
        "Nothing says whom a newcomer's edges would join. Use groups with a contact matrix."
    ),
    ("flow", "hidden"): (
        "What an agent learns from waiting would depend on the queue. Give a rate for each agent."
    ),
    ("network", "stratify"): "The network already says who meets whom. Drop one of the two.",
}


def parts_of(game: Description) -> list[str]:
    return [name for name, part in PARTS.items() if part.is_in(game)]


def check_combines(game: Description, *uses: str) -> None:
    """Refuse the game if two of its parts and of these uses do not go together."""
    words = {name: PARTS[name].words for name in parts_of(game)} | {use: USES[use] for use in uses}
    for one, other in combinations(words, 2):
        if reason := REFUSED.get((one, other)) or REFUSED.get((other, one)):
            raise InputError(f"epinash cannot combine {words[one]} with {words[other]}. {reason}")
