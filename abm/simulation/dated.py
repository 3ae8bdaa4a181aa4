"""Hold the replicas of a game with an event against the ODE of their own dates."""

from dataclasses import dataclass

import numpy as np

from abm.law.setup import Batch
from abm.populations.event import game_played
from abm.simulation.replicas import early_extinction
from meanfield.arrays import Bools
from meanfield.game.dating import DATE
from meanfield.results.assessment import assess
from meanfield.solver.event.policy import policy_given
from meanfield.solver.event.result import EquilibriumWithEvent


@dataclass(frozen=True, eq=False)
class ExtinctionByDate:
    """`early_extinction`, by the ODE of the nearest date for which the game was solved."""

    equilibrium: EquilibriumWithEvent

    def __call__(self, batch: Batch) -> Bools:
        found, known = self.equilibrium, vars(self).setdefault("_known", {})
        solved, horizon = found.by_date.index.to_numpy(), found.game.horizon
        gaps = np.subtract.outer(batch.outcomes[DATE].clip(max=horizon), solved.clip(max=horizon))
        nearest, extinct = solved[np.abs(gaps).argmin(axis=1)], np.zeros(len(gaps), dtype=bool)
        for date in np.unique(nearest).tolist():
            if date not in known:
                game = game_played(found.game, date)
                known[date] = assess(game, policy_given(found.policy, game, date), "given", 1e-5)
            extinct |= (nearest == date) & early_extinction(known[date], batch)
        return extinct
