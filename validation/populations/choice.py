"""Pick the kind of population that suits a game and the options of a study."""

from abm.populations.on_graph import is_annealed
from meanfield.errors import InputError
from meanfield.game import Game
from meanfield.results.equilibrium import Equilibrium, solved_game
from validation.populations.hidden_states import WithHiddenStates
from validation.populations.interface import Population
from validation.populations.on_graph import OnFixedGraph
from validation.populations.well_mixed import Annealed, WellMixed


def population_for(
    equilibrium: Equilibrium,
    game: Game | None,
    agent: type | None,
    graph: object,
    filter: str | None,
) -> Population:
    if not is_annealed(graph):
        if filter is not None:
            raise InputError("Agents on a fixed graph know their state. Drop the filter.")
        return OnFixedGraph(equilibrium, game, agent, graph)
    solved = solved_game(equilibrium)
    if filter is not None or solved.hidden:
        return WithHiddenStates(equilibrium, game, agent, filter)
    return (WellMixed if solved.network is None else Annealed)(equilibrium, game, agent)
