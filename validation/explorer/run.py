"""One run of the agents, step by step, and its record."""

from __future__ import annotations

import numpy as np

from meanfield import InputError
from meanfield.game import model_of
from meanfield.results.display import by_health
from validation.explorer.settings import SolvedSettings

FRAMES = 100
_SAMPLES_A_FRAME = 4


class Run:
    """A population and its record so far. A step is a hundredth of the horizon.

    Attributes
    ----------
    times, shares
        The record: at each time, the share in each health state.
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
        except InputError as error:
            self.running, self.problem = False, str(error)

    def _advance(self) -> None:
        for time in self._plan[len(self.times) :][:_SAMPLES_A_FRAME]:
            self.population.advance_to(float(time))
            self._record()
        if not self.population.running:
            self.running, self.outcomes = False, self.population.outcomes()

    def stop(self) -> None:
        self.running = False

    def _record(self) -> None:
        counts, model = self.population.state_counts, model_of(self.solved.equilibrium.game)
        self.shares.append(by_health(model, counts / counts.sum()).tolist())
        self.times.append(self.population.now)
