"""Run the others around a bystander, and score its deviations along what its neighbours did."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from abm.law.graph_events import NEIGHBOURHOOD
from abm.law.setup import Batch, Setup
from abm.populations.on_graph import OnGraph
from meanfield.arrays import Floats
from meanfield.certificate.best_response import best_response
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.networks.contacts import contacts_of, receptive
from meanfield.networks.degrees import classes_of
from meanfield.numerics.times import merged
from meanfield.results.equilibrium import Equilibrium
from validation.deviations.exactness import caveat
from validation.deviations.focal import BEST_RESPONSE, FocalAgent, Trial
from validation.deviations.on_graph.values import PathValues, Surroundings, among

REACTS = "reacts to its neighbours"
_SCALED = {f"scaled by {factor:g}": factor for factor in (0.8, 0.9, 1.1, 1.25)}
DEVIATIONS = (BEST_RESPONSE, "myopic", *_SCALED, REACTS)

_CELLS = 200


class GraphAgent(FocalAgent):
    """The focal agent takes a random node of its degree, and the others play around it."""

    deviations, seconds = DEVIATIONS, 0.005

    def __init__(self, equilibrium: Equilibrium, played: Game, custom: bool) -> None:
        self._model, self._custom = model_of(played), custom
        game, policy = equilibrium.game, equilibrium.policy
        self._plans = {
            BEST_RESPONSE: best_response(game, policy),
            "myopic": best_response(game, policy, foresight=0.0),
        }
        self._values = equilibrium.values.to_numpy()

    def trials(self, setup: Setup, starts: Sequence[int], deviations: Sequence[str]) -> list[Trial]:
        """Each start has neighbours of its own, and so takes replicas of its own."""
        parts = (setup.game, setup.policy, setup.times, setup.n, self._plans, self._values)
        return [
            Trial(
                _with_bystander(setup, start),
                _Score(*parts, start, tuple(deviations)),
                f" from {start}",
            )
            for start in starts
        ]

    def caveat(self, start: int) -> str:
        if _feeds_back(self._model, start):
            return (
                "The focal agent can affect its neighbours while they still matter to it. That "
                "effect is left out, so the gain and its bound are approximate, however large N is."
            )
        return caveat(self._model, start, custom_agents=True) if self._custom else ""


def _with_bystander(setup: Setup, start: int) -> Setup:
    """The focal agent replaces one of its own degree if there is one, and no first case."""
    model, classes, states = setup.model, classes_of(setup.model), np.arange(len(setup.counts))
    alike, present = classes.of(states) == classes.of(start), setup.counts > 0
    assert isinstance(setup.population, OnGraph)
    if (graph := setup.population.graph) is not None and not (alike & present).any():
        raise InputError(
            f"No node of {graph.name} has the degree of {model.space.names[start]}. "
            "Start the deviator in another class."
        )
    seat = max(states[present], key=lambda s: (alike[s], ~model.infected[s], s == start))
    return replace(setup, counts=setup.counts - (states == seat), bystanders=1 * (states == start))


def _feeds_back(model: Model, start: int) -> bool:
    """Whether an agent can affect its neighbours while they still matter to it."""
    exposed = model.reachable(np.flatnonzero(receptive(model)).tolist(), backwards=True)
    sources = [source.state for source in contacts_of(model).sources]
    return bool((exposed & model.reachable([start]))[sources].any())


@lru_cache(maxsize=8)
def _path_values(model: Model, start: int) -> PathValues:
    return PathValues(model, start)


@dataclass(frozen=True, eq=False)
class _Score:
    """For each replica: the value of the policy, of each deviation, and of clairvoyance."""

    game: Game
    policy: Policy
    times: Floats
    n: int
    plans: dict[str, Policy]
    values: Floats  # of the mean field, at `times`
    start: int
    deviations: tuple[str, ...]

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        model = model_of(self.game)
        agent = _path_values(model, self.start)
        edges = merged(self.policy.times, np.linspace(0, model.horizon, _CELLS + 1))
        edges = merged(model.breakpoints, edges)
        plans = {name: among(plan, agent.decisions) for name, plan in self.plans.items()}
        policy, rows = among(self.policy, agent.decisions), []
        for counts, (_, *neighbours) in zip(batch.counts, batch.extras[NEIGHBOURHOOD], strict=True):
            seen = Surroundings(self.times, counts / (self.n - 1), *neighbours)
            mesh = agent.mesh(self.policy, edges, seen)
            times, bounds = mesh.rows[..., model.layout.time], agent.bounds(mesh)
            for place, state in enumerate(agent.states):
                mesh.values[..., place] = np.interp(times, self.times, self.values[:, state])
            usual, reaction = policy(times), agent.best(mesh)
            tried = [usual] + [
                reaction
                if name == REACTS
                else (plans[name](times) if name in plans else _SCALED[name] * usual)
                for name in self.deviations
            ]
            values = [agent.value(mesh, np.clip(controls, *bounds)) for controls in tried]
            rows.append([*values, max(*values, agent.clairvoyant(mesh, reaction))])
        return {"earned": np.array(rows)[:, None]}
