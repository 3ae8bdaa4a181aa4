"""Pick the arena that suits a game."""

from abm.populations.on_graph import is_annealed
from meanfield.errors import InputError
from meanfield.game import Game
from meanfield.results.equilibrium import Equilibrium
from validation.arena import Arena
from validation.beliefs.arena import BeliefArena
from validation.networks.arena import AnnealedArena, GraphArena


def arena_for(
    equilibrium: Equilibrium,
    game: Game | None,
    agent: type | None,
    graph: object,
    filter: str | None,
) -> Arena:
    if not is_annealed(graph):
        if filter is not None:
            raise InputError("Agents on a fixed graph know their state. Drop the filter.")
        return GraphArena(equilibrium, game, agent, graph)
    if filter is not None or (isinstance(equilibrium, Equilibrium) and equilibrium.game.hidden):
        return BeliefArena(equilibrium, game, agent, filter)
    if isinstance(equilibrium, Equilibrium) and equilibrium.game.network is not None:
        return AnnealedArena(equilibrium, game, agent)
    return Arena(equilibrium, game, agent)
