"""The Mesa models that users make and step themselves."""

from __future__ import annotations

from typing import Any

import mesa
import pandas as pd

from abm.agents.model import AgentModel
from abm.agents.person import Person
from abm.law.graph_events import TREE
from abm.law.setup import Setup
from abm.populations.kind import kind_of
from abm.simulation.batch_runs import chosen_seed, collect
from abm.simulation.simulate import setup_for, stream_of
from abm.simulation.tree import setup_with_tree, tree_of
from meanfield.game import Game
from meanfield.results.display import health_labels
from meanfield.results.equilibrium import Equilibrium


class _OneReplica(AgentModel):
    def __init__(
        self,
        equilibrium: Equilibrium,
        setup: Setup,
        seed: int | None,
        rng: int | None,
        replica: int,
        history: bool,
    ) -> None:
        chosen = chosen_seed(seed, rng)
        self.equilibrium, streams = equilibrium, stream_of(setup, chosen, replica)
        sampler = kind_of(setup).mesa_sampler
        super().__init__(setup, streams, streams.replicas[0], sampler, history=history)
        labels = health_labels(setup.model)
        reporters: dict[str, Any] = {"time": "now"}
        if chosen not in (seed, rng):  # or nobody could repeat the run
            reporters["seed"] = [int, [chosen]]
        # A function with its arguments is the one form that every Mesa calls alike, and can pickle.
        reporters |= {label: [AgentModel.share, [self, label]] for label in labels}
        self.datacollector = self._own_collector = mesa.DataCollector(reporters)

    def step(self) -> None:
        """Play the events of one `step_length`, and note the shares by health, and the stocks."""
        super().step()
        if self.datacollector is self._own_collector:  # whoever replaces it also collects
            collect(self)

    def __repr__(self) -> str:
        name, n = self.setup.game.name, self.setup.n
        return f"<{type(self).__name__} of {n:,} in {name!r} at t = {self.now:g}>"


class Population(_OneReplica):
    """A Mesa model of `n` agents who play the equilibrium's policy, exactly in continuous time.

    Call `step`, `advance_to`, `run_until` or `run_model`, and look at `agents`, `counts` and
    `share` between. A copy by `copy.deepcopy` or `pickle` goes on exactly as the original does.

    Parameters
    ----------
    agent
        A subclass of `abm.Person`.
    seed, replica
        The model repeats that replica of `simulate(..., engine="mesa", seed=seed)`. A seed of
        None is drawn afresh, and `rng` is Mesa's name for the seed.
    history
        Whether to keep every event, for `history()` and each agent's `history`.
    game
        The game that the agents live in, if its parameters differ from the equilibrium's.
    filter
        For a game with hidden states, the infection pressure that agents feed their belief filters:
        "forecast" (the default), which is the mean field's, or "realised".
    """

    def __init__(
        self,
        equilibrium: Equilibrium,
        n: int,
        *,
        agent: type[Person] | None = None,
        seed: int | None = 0,
        replica: int = 0,
        history: bool = False,
        game: Game | None = None,
        filter: str | None = None,
        rng: int | None = None,
    ) -> None:
        setup = setup_for(equilibrium, n, "mesa", agent, game, filter=filter)
        super().__init__(equilibrium, setup, seed, rng, replica, history)


class GraphPopulation(_OneReplica):
    """A Mesa model of agents on a fixed graph who play the equilibrium's policy.

    It is used as `abm.Population` is, and takes the same arguments. `grid` is Mesa's network
    space, and each agent has a `cell` in it, whose `coordinate` is the node's name.

    Parameters
    ----------
    graph
        "static" for a random graph of `n` nodes; or a NetworkX graph, a file or what
        `meanfield.read_graph` returned.
    """

    def __init__(
        self,
        equilibrium: Equilibrium,
        n: int | None = None,
        *,
        graph: Any = "static",
        agent: type[Person] | None = None,
        seed: int | None = 0,
        replica: int = 0,
        history: bool = False,
        game: Game | None = None,
        rng: int | None = None,
    ) -> None:
        setup = setup_with_tree(equilibrium, n, graph, "mesa", agent, game)
        super().__init__(equilibrium, setup, seed, rng, replica, history)

    def transmission_tree(self) -> pd.DataFrame:
        """Who has infected whom so far. See `abm.transmission_tree`."""
        return tree_of(self.setup, *self.sampler.extras()[TREE].item())
