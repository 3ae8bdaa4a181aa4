"""Pick the kind of population that suits a game and the options of a study."""

from abm.populations.event import check_same_event
from abm.populations.on_graph import graph_for, is_annealed
from meanfield.errors import InputError
from meanfield.game import Game
from meanfield.game.combinations import check_combines
from meanfield.networks.degrees import sight_of
from meanfield.results.equilibrium import Equilibrium, solved_game
from meanfield.solver.event.result import EquilibriumWithEvent
from validation.populations.event import WithEvent
from validation.populations.hidden_states import WithHiddenStates
from validation.populations.interface import Population
from validation.populations.on_graph import OnFixedGraph, WithSight
from validation.populations.well_mixed import Annealed, WellMixed


def population_for(
    equilibrium: Equilibrium,
    game: Game | None,
    agent: type | None,
    graph: object,
    filter: str | None,
) -> Population:
    if not is_annealed(graph := graph_for(solved_game(equilibrium), graph)):
        check_combines(solved_game(equilibrium), "fixed graph")
        if filter is not None:
            raise InputError("Agents on a fixed graph know their state. Drop the filter.")
        return (WithSight if sight_of(equilibrium.game) else OnFixedGraph)(
            equilibrium, game, agent, graph
        )
    solved = solved_game(equilibrium)
    check_same_event(solved, solved if game is None else game)
    if isinstance(equilibrium, EquilibriumWithEvent) and filter is None:
        return WithEvent(equilibrium, game, agent)
    if filter is not None or solved.hidden:
        return WithHiddenStates(equilibrium, game, agent, filter)
    return (WellMixed if solved.network is None else Annealed)(equilibrium, game, agent)
