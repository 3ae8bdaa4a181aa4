"""Agents who keep their neighbours, on a random graph or on one of the user's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abm.compiled.on_graph import GraphEngine
from abm.law.channels import reaching_law
from abm.law.graph_sight import highest_parts
from abm.law.graphs import GivenGraph, Graphs, RandomGraphs
from abm.law.rates import Law
from abm.law.records import Engine, Records
from abm.law.setup import Setup
from abm.law.streams import Streams
from meanfield.arrays import Floats, Ints
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError, quoted, whole_number
from meanfield.files.graphs.reading import as_graph, graph_named
from meanfield.game import Game, model_of
from meanfield.game.combinations import check_combines
from meanfield.game.counts import counts_by_class, first_cases, infected_share, initial_counts
from meanfield.game.model import Model
from meanfield.networks.contacts import finite_contacts_of
from meanfield.networks.degrees import classes_of, nearest_class, sight_of
from meanfield.networks.static.game import static_game
from meanfield.results.graph import Graph

MOST_ENDS = 10**9  # of edges: 8 GB while a graph is drawn


@dataclass(frozen=True, eq=False)
class OnGraph:
    """Which graph the agents are on, and what is recorded of it.

    `graph` is None for a random graph in each replica. With `tree`, a batch's extras hold who
    infected whom, and with `tally` how fast neighbours changed. If the setup has a bystander,
    they hold what became of its neighbours. Agents who see their neighbours play `policy`, and the
    setup's own stands in for it only where they do not matter.
    """

    graph: Graph | None
    tree: bool = False
    tally: bool = False
    sees: str | None = None
    policy: Policy | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        where = "a new static graph in each replica" if self.graph is None else self.graph.name
        if self.sees:
            return (
                f"The agents are on {where}, and see {'their ' * bool(self.policy)}{self.sees}. "
                "The mean field is the limit of large random graphs with their degrees.",
            )
        return (
            f"The agents are on {where}. The mean field is the limit of an annealed network; for "
            "that of static graphs, see meanfield.pairwise (solve --graph static).",
        )

    def compiled_engine(self, setup: Setup, streams: Streams, records: Records) -> Engine:
        return GraphEngine(setup, streams, records, setup.planned(self.graphs))

    def mesa_sampler(self, model: Any) -> Any:
        from abm.agents.on_graph import GraphSampler
        from abm.agents.seeing_on_graph import SeeingSampler

        graphs, law = model.setup.planned(self.graphs), model.setup.planned(self._reaching_law)
        return (SeeingSampler if self.policy else GraphSampler)(model, graphs, law)

    def graphs(self, setup: Setup) -> Graphs:
        return RandomGraphs(setup) if self.graph is None else GivenGraph(setup, self.graph)

    def _reaching_law(self, setup: Setup) -> Law:
        parts = highest_parts(setup) if self.policy else None
        return reaching_law(setup, setup.planned(self.graphs).most_neighbours.tolist(), parts)

    def seconds(self, setup: Setup) -> float:
        classes = classes_of(setup.model)
        size = setup.n * (1 + classes.degrees @ classes.shares)
        return float(2e-3 + 1e-5 * size if setup.engine == "mesa" else 5e-4 + 6e-8 * size)


def is_annealed(graph: Any) -> bool:
    return graph is None or (isinstance(graph, str) and graph == "annealed")


def graph_for(game: Game, graph: Any) -> Any:
    """The game of a static graph is played on one, unless the user has a graph."""
    if sight_of(game) and graph is None:
        return "static"
    if is_annealed(graph):
        check_combines(game, "annealed")
    return graph


def fixed_graph(graph: Any) -> Graph | None:
    """The graph that any other `graph` argument means; None for "static"."""
    found = graph_named(graph) if isinstance(graph, str) else as_graph(graph)
    return found if isinstance(found, Graph) else None


def given_size(n: int | None) -> int:
    if n is None:
        raise InputError("Say how many agents there are, for example with n=1000.")
    return n


def setup_on_graph(
    game: Game,
    policy: Policy,
    n: int | None,
    times: Floats,
    engine: str,
    agent: type | None,
    graph: Any,
    cases: int | None = None,
) -> Setup:
    """Agents on "static" graphs of `n` nodes, or on a user's graph, which sets `n` itself."""
    model = model_of(game)
    check_playable(model)
    given = fixed_graph(graph)
    counts = (
        _random_counts(model, given_size(n), cases)
        if given is None
        else _given_counts(model, n, given)
    )
    n, kind = int(counts.sum()), OnGraph(given, sees=sight_of(game))
    if kind.sees == "neighbours":
        kind, policy = replace(kind, policy=policy), static_game(model, policy).gathered(policy)
    return Setup(game, policy, n, counts, times, engine, agent, population=kind)


def check_playable(model: Model) -> None:
    check_combines(model.authored, "fixed graph")
    finite_contacts_of(model)


def check_same_sight(solved: Game, played: Game) -> None:
    if sight_of(solved) != sight_of(played):
        raise InputError(
            "The agents' game must let them see what the solved one does. To try the policy among "
            "agents who see otherwise, pass meanfield.score(their_game, equilibrium.policy)."
        )


def _random_counts(model: Model, n: int, cases: int | None) -> Ints:
    classes, counts = classes_of(model), initial_counts(model, n, cases)
    degrees, n = classes.degrees[classes.of(np.arange(len(counts)))], int(counts.sum())
    if (fractional := degrees[degrees % 1 != 0]).size:
        raise InputError(
            f"A static graph needs whole degrees, and this network has {fractional[0]:g}. "
            "Round it, or use the annealed network."
        )
    if (highest := degrees[counts > 0].max()) >= n:
        raise InputError(f"Among {n:,} nodes none can have {highest:,.0f} neighbours. Raise N.")
    if n > MOST_ENDS:
        raise InputError(
            f"A static graph may have {MOST_ENDS:,} nodes. Lower N, or use the annealed network."
        )
    if counts @ degrees > MOST_ENDS:
        raise InputError(
            f"A static graph may have {MOST_ENDS // 2:,} edges, and this has "
            f"{counts @ degrees / 2:,.0f}. Lower N, or use the annealed network."
        )
    return counts


def _given_counts(model: Model, n: Any, graph: Graph) -> Ints:
    classes, degrees, nodes = classes_of(model), graph.degrees, len(graph.nodes)
    if n is not None and whole_number("The number of agents", n, 1) != nodes:
        raise InputError(f"N is {n:,}, but {graph.name} has {nodes:,} nodes. Leave N out.")
    kinds = nearest_class(classes.degrees, degrees)
    if not classes.binned and (strange := classes.degrees[kinds] != degrees).any():
        raise InputError(
            f"{graph.name} has a node of degree {degrees[strange][0]}, for which "
            f"{quoted(model.game.name)} has no policy. Solve meanfield.on_network(game, graph), "
            "which takes the graph's own degrees."
        )
    if (cases := first_cases(model, nodes)) == 0 < infected_share(model):
        raise InputError(
            f"Among the {nodes:,} nodes of {graph.name} nobody is infected at the start, as N × "
            f"{infected_share(model):g} rounds to 0. Start with a share of 1/{nodes} or more"
            + (f", as with --set i0=1/{nodes}." if "i0" in model.game.parameters else ".")
        )
    return counts_by_class(model, np.bincount(kinds, minlength=len(classes.degrees)), cases)
