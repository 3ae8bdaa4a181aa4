"""The focal agent in the game of a static graph, scored by the hazards that each replica shows.

One agent's neighbourhood stays random however large N is, so one who foresaw it would always gain,
and would bound nothing. On a large random graph its neighbours are independent draws from all who
stand beside an agent like it. So each replica measures how fast those change, and the focal agent
is scored over all the neighbourhoods that these hazards give. Its clairvoyant foresees the hazards
and the shares, which settle as N grows, but not its own neighbours.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from abm.law.graph_events import HAZARDS
from abm.law.setup import Batch, Setup
from meanfield.arrays import Bools, Floats, Ints
from meanfield.dynamics.policy import Policy
from meanfield.game import Game, model_of
from meanfield.networks.contacts import contacts_of
from meanfield.networks.static.game import StaticGame, static_game
from meanfield.networks.static.unseeing import stable_parts
from meanfield.numerics.mesh import Mesh
from meanfield.results.equilibrium import Equilibrium
from meanfield.symbolic.graph import slots_read
from validation.deviations.exactness import caveat
from validation.deviations.focal import BEST_RESPONSE, FocalAgent, Trial
from validation.deviations.on_graph.limit import AlongTheLimit

_SCALED = {f"scaled by {factor:g}": factor for factor in (0.95, 1.05)}
# A hazard is measured as if this many more pairs had shown the limit's. So one that few pairs show
# stays finite, and the limit's has ever less weight as N grows.
_PRIOR_PAIRS = 10
_STABLE = 2  # mean waits in one step
_SECONDS, _SECONDS_A_STATE = 0.01, 7e-4  # to score a replica


class MeasuredAgent(FocalAgent):
    deviations = (BEST_RESPONSE, *_SCALED)

    def __init__(self, equilibrium: Equilibrium, played: Game, custom: bool) -> None:
        self._policy, self._custom = equilibrium.policy, custom
        self._exact = getattr(equilibrium, "exact", True)
        self._static = static_game(model_of(played), equilibrium.policy)
        self.seconds = _SECONDS + _SECONDS_A_STATE * len(self._static.inner.space)

    def trials(self, setup: Setup, starts: Sequence[int], deviations: Sequence[str]) -> list[Trial]:
        """All N agents play, as one more would change no hazard."""
        measured = _by_the_crowd(self._static) | self._custom
        score = _Score(
            setup.game, self._policy, setup.times, measured, tuple(starts), tuple(deviations)
        )
        return [Trial(replace(setup, population=replace(setup.population, tally=True)), score)]

    def caveat(self, start: int) -> str:
        if not self._exact:
            return (
                "The equations only approximate this game, and the deviator's do too. So the gain "
                "and its bound are approximate, however large N is."
            )
        return caveat(self._static.model, start, custom_agents=True) if self._custom else ""

    def notes(self, start: int) -> list[str]:
        uses = "may use its neighbours' states" if self._static.views.sees else "sees no neighbour"
        return [
            f"The deviator {uses}. It is scored as if its neighbours changed independently, at "
            "the hazards that each replica shows. On a random graph they do so as N grows."
        ]


def _by_the_crowd(static: StaticGame) -> Bools:
    """Which hazards hang on the others. The rest, such as that of recovery, are the game's own."""
    model, kinds = static.model, static.views.kinds
    shares = range(model.layout.shares, model.layout.values)
    swayed = {
        kinds.of[move.source]
        for move, rate in zip(model.moves, contacts_of(model).alone, strict=True)
        if kinds.watchers[move.source] or not slots_read([rate]).isdisjoint(shares)
    }
    return np.array([old in swayed for _, old, _ in static.written.hazards], dtype=bool)


@lru_cache(maxsize=2)
def _limit(static: StaticGame, policy: Policy, times: bytes, parts: int) -> AlongTheLimit:
    return AlongTheLimit(static, policy, np.frombuffer(times), parts)


@dataclass(frozen=True, eq=False)
class _Score:
    """For each replica and start: the value of the policy, of each deviation, and the best."""

    game: Game
    policy: Policy
    times: Floats
    measured: Bools  # by hazard
    starts: tuple[int, ...]
    deviations: tuple[str, ...]

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        static = static_game(model_of(self.game), self.policy)
        replicas = zip(batch.counts, batch.extras[HAZARDS], strict=True)
        return {"earned": np.array([self._earned(static, *replica) for replica in replicas])}

    def _earned(self, static: StaticGame, counts: Ints, tally: Floats) -> list[Floats]:
        parts = 1
        while True:
            limit = _limit(static, self.policy, self.times.tobytes(), parts)
            mesh, agent = self._measured(static, limit, counts, tally), limit.agent
            if stable_parts(agent.model, mesh).max() <= _STABLE:
                break
            parts *= 2
        count, by_row = len(static.views.classes.degrees), {}
        for state in {start // count: start for start in self.starts}.values():
            response = limit.response(state)
            plans = [mesh.crowd] + [
                response
                if name == BEST_RESPONSE
                else np.clip(_SCALED[name] * mesh.crowd, *limit.bounds)
                for name in self.deviations
            ]
            values = [agent.values(mesh, plan, state) for plan in plans]
            best = np.max([*values, agent.best(mesh, response, state)[0]], axis=0)
            own = agent.values(mesh, mesh.crowd, state, alone=True)
            by_row[state // count] = np.array([*values, best]) - values[0] + own
        return [by_row[start // count][:, start % count] for start in self.starts]

    def _measured(
        self, static: StaticGame, limit: AlongTheLimit, counts: Ints, tally: Floats
    ) -> Mesh:
        """The limit's mesh, with one replica's hazards and shares in place of its own."""
        mesh, views, (changes, at_risk) = limit.mesh.copy(), static.views, tally
        rows = np.searchsorted(self.times[1:-1], mesh.times[:, 1])
        widths = np.diff(self.times)[rows, None, None]
        slots = limit.agent.model.spare.at("open_parameters")
        hazards, prior = mesh.rows[..., slots][..., : changes.shape[1]], _PRIOR_PAIRS * widths
        shown = (changes[rows, None] + prior * hazards) / (at_risk[rows, None] + prior)
        hazards[:] = np.where(self.measured, shown, hazards)

        owned = views.view_owners[:, None] == views.owners
        shares = counts @ (views.owner_of[:, None] == views.owners) / counts[0].sum()
        through = (mesh.times - self.times[rows, None])[..., None] / widths
        shares = shares[rows, None] + through * np.diff(shares, axis=0)[rows, None]
        within = np.maximum(mesh.shares[..., : len(views)], 1e-200)
        scales = static.written.people * shares / (within @ owned)
        mesh.shares[..., : len(views)] = within * scales[..., owned.argmax(axis=1)]
        return mesh
