"""Run the others around a bystander, and score its deviations along what its neighbours did."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from abm.law.graph_events import NEIGHBOURHOOD
from abm.law.setup import Batch, Setup
from abm.populations.on_graph import OnGraph
from meanfield.arrays import Floats
from meanfield.certificate.best_response import best_response
from meanfield.dynamics.flow import policy_of
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.networks.contacts import contacts_of, receptive
from meanfield.networks.degrees import classes_of, sight_of
from meanfield.networks.static.game import static_game
from meanfield.networks.static.result import mean_policy
from meanfield.numerics.times import merged
from meanfield.results.equilibrium import Equilibrium, full
from validation.deviations.exactness import caveat
from validation.deviations.focal import BEST_RESPONSE, FocalAgent, Trial
from validation.deviations.on_graph.limit import AlongTheLimit
from validation.deviations.on_graph.values import PathValues, Surroundings, among

REACTS = "reacts to its neighbours"
_SCALED = {f"scaled by {factor:g}": factor for factor in (0.8, 0.9, 1.1, 1.25)}
DEVIATIONS = (BEST_RESPONSE, "myopic", *_SCALED, REACTS)

_CELLS = 200


class GraphAgent(FocalAgent):
    """The focal agent takes a random node of its degree, and the others play around it."""

    deviations: tuple[str, ...] = DEVIATIONS
    seconds = 0.005

    def __init__(self, equilibrium: Equilibrium, played: Game, custom: bool) -> None:
        self._model, self._custom = model_of(played), custom
        game, self._policy = equilibrium.game, equilibrium.policy
        self._crowd, self._values = mean_policy(equilibrium), full(equilibrium).values.to_numpy()
        self._static = static_game(self._model, self._policy) if sight_of(played) else None
        self._plans: dict[str, Policy] = {}
        if self._static is None:
            self._plans[BEST_RESPONSE] = best_response(game, self._policy)
            self._plans["myopic"] = best_response(game, self._policy, foresight=0.0)
        else:  # whose best response already uses all that an agent may see
            self.deviations = (BEST_RESPONSE, *_SCALED)
            self._limit = AlongTheLimit(
                self._static, self._policy, equilibrium.shares.index.to_numpy()
            )

    def _plans_from(self, start: int) -> dict[str, Policy]:
        if (static := self._static) is None:
            return self._plans
        response = policy_of(static.inner, self._limit.mesh, self._limit.response(start))
        return {BEST_RESPONSE: response if static.views.sees else static.gathered(response)}

    def trials(self, setup: Setup, starts: Sequence[int], deviations: Sequence[str]) -> list[Trial]:
        """Each start has neighbours of its own, and so takes replicas of its own."""
        parts = (setup.game, self._policy, self._crowd, setup.times, setup.n, self._values)
        return [
            Trial(
                _with_bystander(setup, start),
                _Score(*parts, self._plans_from(start), start, tuple(deviations)),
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
    crowd: Policy  # its mean in each state
    times: Floats
    n: int
    values: Floats  # of the mean field, at `times`
    plans: dict[str, Policy]
    start: int
    deviations: tuple[str, ...]

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        model = model_of(self.game)
        agent = _path_values(model, self.start)
        edges = merged(self.policy.times, np.linspace(0, model.horizon, _CELLS + 1))
        edges = merged(model.breakpoints, edges)
        rows = []
        for counts, (_, *neighbours) in zip(batch.counts, batch.extras[NEIGHBOURHOOD], strict=True):
            seen = Surroundings(self.times, counts / (self.n - 1), *neighbours)
            mesh = agent.mesh(self.crowd, edges, seen)
            times, bounds = mesh.rows[..., model.layout.time], agent.bounds(mesh)
            for place, state in enumerate(agent.states):
                mesh.values[..., place] = np.interp(times, self.times, self.values[:, state])
            played = partial(self._played, agent.decisions, times, seen)
            usual, reaction = played(self.policy), agent.best(mesh)
            tried = [usual] + [
                reaction
                if name == REACTS
                else (played(self.plans[name]) if name in self.plans else _SCALED[name] * usual)
                for name in self.deviations
            ]
            values = [agent.value(mesh, np.clip(controls, *bounds)) for controls in tried]
            rows.append([*values, max(*values, agent.clairvoyant(mesh, reaction))])
        return {"earned": np.array(rows)[:, None]}

    def _played(
        self, decisions: list[int], times: Floats, seen: Surroundings, plan: Policy
    ) -> Floats:
        """These decisions of `plan` at the `times` of a mesh, beside the neighbours `seen`."""
        if sight_of(self.game) != "neighbours":
            return among(plan, decisions)(times)
        static = static_game(model_of(self.game), self.policy)
        views, kinds = (
            static.views,
            np.eye(static.views.kinds.spent + 1)[static.views.kinds.of, :-1],
        )
        changes = kinds[seen.events["target"]] - kinds[seen.events["source"]]
        counts = np.cumsum(np.vstack([kinds[seen.first_states].sum(axis=0), changes]), axis=0)
        spells, controls = np.searchsorted(seen.events["time"], times[:, 1]), []
        for decision in decisions:
            state = static.model.decisions[decision].states[0]
            columns = [static.decided[decision][views.nearest(state, one)] for one in counts]
            used, places = np.unique(columns, return_inverse=True)
            found = among(plan, used.tolist())(times)
            controls.append(found[np.arange(len(times)), :, places[spells]])
        return np.stack(controls, axis=-1) if controls else np.zeros((*times.shape, 0))
