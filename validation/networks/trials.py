"""The deviation test on a fixed graph."""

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
from validation.arena import Draw
from validation.deviation.family import BEST_RESPONSE
from validation.deviation.trials import Payoffs
from validation.networks.deviator import Deviator, Surroundings, among
from validation.statistics import joined

REACTS = "reacts to its neighbours"
_SCALED = {f"scaled by {factor:g}": factor for factor in (0.8, 0.9, 1.1, 1.25)}
DEVIATIONS = (BEST_RESPONSE, "myopic", *_SCALED, REACTS)

_CELLS = 200


class GraphTrials:
    """The focal agent takes a random node of its degree, and the others play around it."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        game, policy = equilibrium.game, equilibrium.policy
        self._plans = {
            BEST_RESPONSE: best_response(game, policy),
            "myopic": best_response(game, policy, foresight=0.0),
        }
        self._values = equilibrium.values.to_numpy()

    def run(
        self, setup: Setup, draw: Draw, starts: Sequence[int], deviations: Sequence[str]
    ) -> Payoffs:
        found = []
        for start in starts:
            parts = (setup.game, setup.policy, setup.times, setup.n, self._plans, self._values)
            score, purpose = (
                _Score(*parts, start, tuple(deviations)),
                f"{draw.purpose} from {start}",
            )
            others = _with_bystander(setup, start)
            batches = draw.runner.map(others, draw.seed, purpose, range(draw.replicas), score)
            found.append(joined(batches)["values"])
        values = np.stack(found, axis=1)
        if not np.isfinite(values).all():
            raise InputError(
                "On this graph a reward or a rate of the focal agent is not finite. Look for a log "
                "of, or a division by, a share or a control that can be 0."
            )
        gains = values[..., 1:] - values[..., :1]
        return Payoffs(values[..., 0], gains[..., :-1], gains[..., -1])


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


def feeds_back(model: Model, start: int) -> bool:
    """Whether an agent can affect its neighbours while they still matter to it."""
    exposed = model.reachable(np.flatnonzero(receptive(model)).tolist(), backwards=True)
    sources = [source.state for source in contacts_of(model).sources]
    return bool((exposed & model.reachable([start]))[sources].any())


@lru_cache(maxsize=8)
def _deviator(model: Model, start: int) -> Deviator:
    return Deviator(model, start)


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
        agent = _deviator(model, self.start)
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
        return {"values": np.array(rows)}
