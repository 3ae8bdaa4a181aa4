"""Who infected whom in one replica on a fixed graph."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from abm.law.graph_events import TREE
from abm.law.graphs import NOBODY
from abm.law.names import state_names
from abm.law.setup import Setup
from abm.populations.on_graph import is_annealed
from abm.running.driver import run
from abm.simulation.simulate import setup_for, stream_of
from meanfield.arrays import Ints
from meanfield.dynamics.carriers import require_all_infected
from meanfield.errors import InputError
from meanfield.game import Game
from meanfield.results.equilibrium import Equilibrium


def transmission_tree(
    equilibrium: Equilibrium,
    n: int | None = None,
    *,
    graph: Any = "static",
    engine: str = "compiled",
    seed: int = 0,
    replica: int = 0,
    agent: type | None = None,
    game: Game | None = None,
) -> pd.DataFrame:
    """Repeat one replica of `simulate` with the same arguments, and record who infected whom.

    Returns
    -------
    A row for each infection, in order of `time`, and first one for each first case: the `node`,
    its `infector`, the name of the `transition`, the `state` entered, and the `generation`. An
    infection that no neighbour caused has no infector, and is of generation 0.
    """
    setup = setup_with_tree(equilibrium, n, graph, engine, agent, game)
    batch = run(setup, stream_of(setup, seed, replica))
    return tree_of(setup, *batch.extras[TREE][0])


def setup_with_tree(
    equilibrium: Equilibrium,
    n: int | None,
    graph: Any,
    engine: str,
    agent: type | None,
    game: Game | None,
) -> Setup:
    if is_annealed(graph):
        raise InputError(
            'An annealed network has no lasting edges. Use graph="static" (--graph static), or a '
            "graph of your own."
        )
    setup = setup_for(equilibrium, n, engine, agent, game, graph)
    require_all_infected(setup.model)
    return replace(setup, population=replace(setup.population, tree=True))


def tree_of(setup: Setup, first_cases: Ints, states: Ints, events: np.ndarray) -> pd.DataFrame:
    nodes = np.concatenate([first_cases, events["node"]])
    causes = np.concatenate([np.full(len(first_cases), NOBODY), events["cause"]])
    latest, generations = {NOBODY: -1}, []
    for node, cause in zip(nodes.tolist(), causes.tolist(), strict=True):
        latest[node] = latest.get(cause, -1) + 1
        generations.append(latest[node])
    # A move that an agent forces on itself is numbered −1.
    transitions = np.array([*(move.name for move in setup.model.moves), "move_to"], dtype=object)
    names = setup.planned(setup.population.graphs).names
    infectors = pd.Series(names[causes]).convert_dtypes().mask(causes == NOBODY)
    return pd.DataFrame(
        {
            "time": np.concatenate([np.zeros(len(first_cases)), events["time"]]),
            "node": names[nodes],
            "infector": infectors,
            "transition": ["start"] * len(first_cases) + transitions[events["move"]].tolist(),
            "state": np.array(state_names(setup.model))[np.concatenate([states, events["target"]])],
            "generation": generations,
        }
    )
