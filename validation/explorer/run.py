"""One run of the agents, step by step, and its record."""

from __future__ import annotations

import numpy as np

from meanfield.game import model_of
from meanfield.results.display import by_health
from validation.explorer.settings import SolvedSettings
from validation.explorer.wording import told

FRAMES = 100
_SAMPLES_A_FRAME = 4


class Run:
    """A population and its record so far. A step is a hundredth of the horizon.

    Attributes
    ----------
    times, shares
        The record: at each time, the share in each health state, and the stocks.
    outcomes
        Empty until the horizon.
    problem
        Why the run stopped early, such as a rate that turned negative.
    """

    def __init__(self, solved: SolvedSettings) -> None:
        self.solved, self.population = solved, solved.population()
        self.running, self.problem = True, ""
        self.outcomes: dict[str, float] = {}
        self.times: list[float] = []
        self.shares: list[list[float]] = []
        self._plan = np.linspace(0, self.population.horizon, FRAMES * _SAMPLES_A_FRAME + 1)
        self._record()

    def step(self) -> None:
        try:
            if self.running:
                self._advance()
        except Exception as error:  # an agent of the user's own may raise anything
            self.running, self.problem = False, told(error)

    def _advance(self) -> None:
        for time in self._plan[len(self.times) :][:_SAMPLES_A_FRAME]:
            self.population.advance_to(float(time))
            self._record()
        if not self.population.running:
            self.running, self.outcomes = False, self.population.outcomes()

    def _record(self) -> None:
        counts, model = self.population.state_counts, model_of(self.solved.equilibrium.game)
        self.shares.append(by_health(model, counts / self.population.setup.n).tolist())
        self.times.append(self.population.now)
