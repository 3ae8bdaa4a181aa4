"""What combines with what. Every refusal of a pair comes from `REFUSED`, which the manual shows.

A *part* is something that a game has. A *use* is something that is done with a game. Any pair that
is not listed works.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

from meanfield.errors import InputError
from meanfield.game.description import Description
from meanfield.game.time_table import TimeTable


class Part(NamedTuple):
    words: str
    is_in: Callable[[Description], object]


PARTS = {
    "open": Part("arrivals, departures or stocks", lambda game: game.is_open),
    "arrivals": Part("arrivals", lambda game: game.arrivals),
    "stages": Part("stages", lambda game: any(one.stages != 1 for one in game.transitions)),
    "flow": Part(
        "a flow",
        lambda game: (
            ({one.flow for one in game.transitions} | {one.flow for one in game.departures})
            - {None}
        ),
    ),
    "counted moves": Part(
        "an outcome that counts moves",
        lambda game: any(one.statistic == "moves" for one in game.outcomes.values()),
    ),
    "types": Part("types", lambda game: game.types),
    "table": Part(
        "a table over time",
        lambda game: any(isinstance(game.parameter(n).value, TimeTable) for n in game.parameters),
    ),
    "hidden": Part("hidden states", lambda game: game.hidden),
    "differing beliefs": Part(
        "beliefs that differ from agent to agent", lambda game: game._beliefs_differ()
    ),
    "network": Part("a network", lambda game: game.network),
    "sight": Part(
        "the game of a static graph (sees, --sees)", lambda game: game.network and game.network.sees
    ),
    "no horizon": Part("an infinite horizon", lambda game: game.is_endless),
    "constraints": Part("constraints", lambda game: game.constraints),
    "steady state": Part("a stationary start", lambda game: game.is_steady),
    "event": Part("a public event", lambda game: game.events),
}

USES = {
    "exact": "an exact solution among N agents (exact, n_player_equilibrium)",
    **{
        name: f"the concept {name}"
        for name in ("nash", "myopic", "internalised", "optimum", "regulated")
    },
    "counts": "exact solutions and the expansion in 1/N (exact, approximate, size)",
    "recording times": "a solution's tables at other times (solve --every, to_frame, moves)",
    "groups": "figures by group and the reproduction number",
    "stratify": "a contact matrix (stratify, --contacts)",
    "fixed graph": "agents on a fixed graph",
    "annealed": "the annealed network (R_t, fits, agents without a graph)",
    "data": "a fit or made-up data",
    "planner's cost": "a planner who pays planner_cost",
    "start": "a start of your own (start, equilibria, --starts)",
    "one run": "a single run (the explorer, Mesa models, the transmission tree)",
}

# For each pair, the reason and the remedy.
REFUSED = {
    ("arrivals", "exact"): (
        "The counts have no bound, so they cannot all be listed. Use simulate or approximate."
    ),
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
    ("hidden", "fixed graph"): (
        "An agent's belief would depend on its neighbours' histories. Use the annealed network."
    ),
    ("hidden", "counts"): (
        "What agents do, and could gain, depends on their beliefs as well as on the counts. Use "
        "simulate or validate."
    ),
    ("hidden", "groups"): "These need agents who know their own state. Remove 'hidden'.",
    **{
        ("differing beliefs", concept): (
            "Only a lone agent's choice is solved on a grid of beliefs. Use nash or myopic, or "
            "score a policy of your own."
        )
        for concept in ("internalised", "optimum", "regulated")
    },
    ("differing beliefs", "no horizon"): (
        "The spread of beliefs is followed only up to a horizon. Set a finite one."
    ),
    ("differing beliefs", "recording times"): (
        "Those tables are averages over a grid of beliefs. Use simulate with these times."
    ),
    ("no horizon", "regulated"): (
        "A regulator's path needs a finite horizon. Set one, as in horizon = 730."
    ),
    **{
        ("flow", other): "A queue is not part of any neighbourhood. Give a rate for each agent."
        for other in ("fixed graph", "sight")
    },
    **{
        ("sight", other): (
            "On a static graph, nash, myopic and optimum are solved up to a horizon, for agents "
            "who know their state. Drop sees, or keep to those."
        )
        for other in ("hidden", "event", "no horizon", "internalised", "regulated")
    },
    **{
        ("sight", use): "This knows nothing of an agent's own neighbours. Drop sees."
        for use in ("annealed", "counts", "exact")
    },
    ("network", "stratify"): "The network already says who meets whom. Drop one of the two.",
    ("steady state", "hidden"): (
        "Beliefs would need a steady state of their own. Give the starting shares, and a long "
        "horizon."
    ),
    ("steady state", "sight"): (
        "Where people become susceptible again, that game is only an approximation. Drop sees."
    ),
    ("steady state", "no horizon"): (
        "The stationary values already count the whole future. Set the horizon to how long agents "
        "play."
    ),
    ("steady state", "table"): (
        "Nothing stands still while a parameter changes. Solve the game with a constant, and start "
        "from those shares."
    ),
    ("steady state", "event"): (
        "Nothing stands still while an event is awaited. Solve the game without it, and start "
        "from those shares."
    ),
    ("steady state", "regulated"): (
        "Each choice of the regulator would start from another population. Sweep its parameters "
        "to compare the steady states."
    ),
    ("event", "hidden"): (
        "The game after the event would have to start from everybody's beliefs. Let agents know "
        "their state, or fix the date as a parameter that changes with t."
    ),
    ("event", "no horizon"): "The game after it is solved for dates up to the horizon. Give one.",
    ("event", "constraints"): (
        "A planner would have to stay where every date leaves a way to meet them. Put a penalty "
        "such as -1000 * max(I - cap, 0)**2 in the rewards."
    ),
    ("event", "regulated"): (
        "The regulator's parameters would have to answer the event. Write them as formulas of its "
        "name, and sweep."
    ),
    ("event", "planner's cost"): (
        "After the event, the Nash policy depends on the path that led there. Set it to 0."
    ),
    ("data", "fixed graph"): (
        "The likelihood is that of the mean field, which agents on a fixed graph do not follow. "
        "Use the annealed network."
    ),
    ("event", "data"): (
        "Data come from one date, and agents who await an event do not foresee it. Fit a game "
        "in which the change is a parameter that varies with t."
    ),
    ("differing beliefs", "data"): (
        "What is seen would be an average over a grid of beliefs, solved anew at every trial. Use "
        "a game without signals or moves into its hidden states."
    ),
    ("event", "start"): "The game after each date would need a start too. Leave it out.",
    **{
        ("event", use): (
            "This follows one path, and each date has its own. Choose a date, with "
            "meanfield.solve(game).given(date), or fix it as a parameter that changes with t."
        )
        for use in ("counts", "fixed graph", "groups", "one run", "recording times")
    },
}


def parts_of(game: Description) -> list[str]:
    return [name for name, part in PARTS.items() if part.is_in(game)]


def check_combines(game: Description, *uses: str) -> None:
    """Refuse the game if two of its parts and of these uses do not go together."""
    words = {name: PARTS[name].words for name in parts_of(game)} | {use: USES[use] for use in uses}
    for one, other in combinations(words, 2):
        if reason := REFUSED.get((one, other)) or REFUSED.get((other, one)):
            raise InputError(f"epinash cannot combine {words[one]} with {words[other]}. {reason}")
