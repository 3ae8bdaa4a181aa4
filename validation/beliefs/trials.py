"""Run the others, and score the deviations of an agent with a hidden state along their paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from abm.law.setup import Batch, Setup
from abm.populations.hidden_states import HiddenStates
from meanfield.beliefs.cohorts import hidden_states
from meanfield.game import Game, model_of
from meanfield.results.equilibrium import Equilibrium
from meanfield.symbolic.graph import slots_read
from validation.arena import Draw
from validation.beliefs.deviator import Deviator, Outlook, outlook_for
from validation.deviation.exactness import caveat
from validation.deviation.family import BEST_RESPONSE
from validation.deviation.trials import Payoffs, scored, without_focal


class BeliefTrials:
    """The deviation test in a well-mixed population with hidden states."""

    def __init__(
        self, equilibrium: Equilibrium, game: Game, agent: type | None, minds: HiddenStates
    ) -> None:
        self._policy, self._game, self._agent = equilibrium.policy, game, agent
        self._minds, self._model = replace(minds, record=True), model_of(game)
        self._outlook = outlook_for(equilibrium, self._model)
        self.names = self._outlook.names

    def run(self, draw: Draw, starts: Sequence[int], deviations: Sequence[str]) -> Payoffs:
        (others, seat), edges = without_focal(self._model, draw.n), self._outlook.edges
        times = np.union1d(edges, (edges[:-1] + edges[1:]) / 2)
        setup = Setup(
            self._game, self._policy, draw.n, others, times, draw.engine, self._agent, seat
        )
        score = _Score(self._game, self._outlook, draw.n, tuple(starts), tuple(deviations))
        return scored(replace(setup, population=self._minds), draw, score)

    def caveat(self, start: int) -> str:
        model, hidden = self._model, hidden_states(self._model)
        felt = slots_read(model.formulas.rates)
        if hidden[start] and any(model.layout.shares + s in felt for s in model.alike[start]):
            return (
                "The focal agent can affect the others before it knows its state. That effect is "
                "left out, so the gain and its bound are approximate; it vanishes as N grows."
            )
        states = model.alike[start]
        return max(caveat(model, s, custom_agents=self._agent is not None) for s in states)


@dataclass(frozen=True, eq=False)
class _Score:
    game: Game
    outlook: Outlook
    n: int
    starts: tuple[int, ...]
    deviations: tuple[str, ...]

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        deviator = Deviator(model_of(self.game), self.outlook, self.starts, self.n)
        shifts, rows = batch.extras.get("shifts"), []
        for replica, counts in enumerate(batch.counts):
            deviator.meet(counts / (self.n - 1), None if shifts is None else shifts[replica])
            tried = [deviator.payoff(plan) for plan in deviator.plans(self.deviations)]
            best = deviator.clairvoyant(self.outlook.plans[BEST_RESPONSE])
            earned = [deviator.conforming(), *tried]
            # The grid's choices are few, and a clairvoyant could follow any of these plans too.
            rows.append(np.column_stack([*earned, np.max([best, *earned], axis=0)]))
        return {"earned": np.array(rows)}
