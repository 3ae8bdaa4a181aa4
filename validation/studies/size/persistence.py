"""Bartlett's question: how large must N be for the disease to last through the horizon?

The chance that it dies out falls about exponentially in N, and no expansion in 1/N sees it. So it
is simulated. The interval for the size runs from a size that is surely too small to one that is
surely large enough, and assumes only that the chance falls in between.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.stats import binomtest

from abm.compiled.cost import expected_work
from abm.law.setup import Batch, Setup
from meanfield.dynamics.carriers import require_all_infected
from meanfield.errors import InputError
from meanfield.game.counts import MOST_AGENTS, MOST_UNITS, infected_share
from meanfield.game.model import Model
from meanfield.game.parts import Outcome
from validation.studies.running import Study
from validation.studies.size.crossing import Crossing
from validation.studies.size.errors import FEWEST, SIMULATION, Reading
from validation.verdicts.statistics import joined

_LEAST_CHANCE = 1e-3
_RARER = 5  # runs with the rarer end that a first look expects, at the chance that is asked for
_CLOSE_LOOK = 30  # times as many runs as a first look, for sizes near the answer
_COST_A_SIZE = 10**8  # in events; counted and not timed, so that every machine gives one result
_COST_A_START = 1_000
_LONG_WAIT = 10  # times that cost, which a first look may take
_CLOSING_IN = 2  # close looks that only improve the estimate
_STRIDE = 3.0  # standard errors from the estimate to where an end of the interval is looked for
_LOWEST = "fewest_infected"


def check_persistence(model: Model, chance: float, replicas: int | None) -> None:
    if not infected_share(model):
        raise InputError(
            "Nobody is infected at the start, so there is no disease to die out. Check 'infected' "
            "and the starting shares."
        )
    require_all_infected(model)
    if not _LEAST_CHANCE <= chance <= 1 - _LEAST_CHANCE:
        raise InputError(
            "For extinction, the tolerance is the chance that the disease may die out. Give one "
            f"from {_LEAST_CHANCE:g} to {1 - _LEAST_CHANCE:g}, such as 0.05."
        )
    if replicas is not None and replicas < _first_look(chance):
        raise InputError(f"A chance of {chance:g} needs {_first_look(chance):,} replicas or more.")


def _first_look(chance: float) -> int:
    return max(FEWEST, math.ceil(_RARER / min(chance, 1 - chance)))


class PersistenceSearch:
    """Finds the size from which the disease dies out with no more than `chance`.

    Sizes are counted in first cases, each of which stands for `step` agents.
    """

    def __init__(self, study: Study, chance: float, replicas: int | None, step: float) -> None:
        self._study, self._chance, self._replicas, self._step = study, chance, replicas, step
        game = study.population.game
        # The least, and not the last, since a disease that is imported again has not lasted.
        lowest = Outcome("min", game.infected.replace(",", " +"))
        self._game = replace(game, outcomes={_LOWEST: lowest})
        self._readings: dict[int, Reading] = {}

    def run(self) -> Crossing:
        cases = 1
        while (found := self._read(cases, closely=False)) and found.high > self._chance:
            cases *= 2
        if found is None:
            return Crossing(None, self._size(self._ends()[0] + 1), None, self._sorted())
        for _ in range(_CLOSING_IN):
            self._read(max(round(self._estimate()[0]), 1), closely=True)
        for side in (-1, 1):
            self._find_end(side)
        too_few, enough = self._ends()
        cases = min(max(math.ceil(self._estimate()[0]), too_few + 1), enough)
        n, low, high = map(self._size, (cases, too_few + 1, enough))
        return Crossing(n, low, high, self._sorted())

    def _size(self, cases: int) -> int:
        return max(2, round(cases * self._step))

    def _sorted(self) -> list[Reading]:
        return [self._readings[cases] for cases in sorted(self._readings)]

    def _ends(self) -> tuple[int, int]:
        """The most first cases that are surely too few, and the next that are surely enough."""
        readings, chance = self._readings.items(), self._chance
        too_few = max((cases for cases, one in readings if one.low > chance), default=0)
        enough = (cases for cases, one in readings if one.high <= chance and cases > too_few)
        return too_few, min(enough, default=max(self._readings, default=0))

    def _find_end(self, side: int) -> None:
        """Look ever farther to one side of the estimate, until a size is sure."""
        middle, error = self._estimate()
        stride = max(_STRIDE * error, 0.5)
        while True:
            cases = side * math.ceil(side * middle + stride)
            too_few, enough = self._ends()
            if not too_few < cases < enough:
                return
            self._read(cases, closely=True)
            stride *= 1.6

    def _estimate(self) -> tuple[float, float]:
        """The first cases at the answer and their standard error, from the log odds near it."""
        too_few, enough = self._ends()
        near = {k: one for k, one in self._readings.items() if too_few <= k <= enough}
        middle, width = (too_few + enough) / 2, enough - too_few
        if len(near) < 2:
            return middle, width
        runs = np.array([one.replicas for one in near.values()])
        died = runs * [one.error for one in near.values()] + 0.5
        odds = np.log(died / (runs + 1 - died)) - math.log(self._chance / (1 - self._chance))
        errors = np.sqrt(1 / died + 1 / (runs + 1 - died))
        # The line holds only nearby, so a reading counts for less the farther it is off.
        slope, level = np.polyfit(list(near), odds, 1, w=1 / (errors + np.abs(odds) / 5))
        if slope >= 0:
            return middle, width
        return float(np.clip(-level / slope, too_few, enough)), float(errors.min() / -slope)

    def _read(self, cases: int, *, closely: bool) -> Reading | None:
        """None if even a first look would take too long."""
        n, first = self._size(cases), _first_look(self._chance)
        population = self._study.population
        if n > MOST_AGENTS or n * population.model.initial.max() > MOST_UNITS:
            return None
        setup = population.setup(n, "compiled")
        setup = replace(setup, game=self._game, times=setup.times[[0, -1]])
        affordable = int(_COST_A_SIZE / (_COST_A_START + expected_work(setup).cost))
        if not (
            closely or first <= affordable * _LONG_WAIT * (_LONG_WAIT if self._replicas else 1)
        ):
            return None
        replicas = self._replicas or max(first, min(_CLOSE_LOOK * first, affordable) * closely)
        if cases not in self._readings or self._readings[cases].replicas < replicas:
            self._readings[cases] = self._simulated(setup, replicas)
        return self._readings[cases]

    def _simulated(self, setup: Setup, replicas: int) -> Reading:
        study, purpose = self._study, f"extinction among {setup.n}"
        died = joined(study.runner.map(setup, study.seed, purpose, range(replicas), _died))["died"]
        low, high = binomtest(int(died.sum()), replicas).proportion_ci()
        return Reading(setup.n, float(died.mean()), low, high, SIMULATION, replicas)


def _died(batch: Batch) -> dict[str, np.ndarray]:
    return {"died": batch.outcomes[_LOWEST] <= 0}


def persistence_notes(found: Crossing, step: float) -> list[str]:
    notes = ["The disease has died out if at any time no person, and no stock, is infected."]
    if found.high is None:
        sizes = "Even the smallest sizes"
        for last in found.readings[-1:]:
            sizes = f"At N = {last.n:,} it does in {100 * last.error:.3g} % of runs. Larger sizes"
        notes.append(
            f"{sizes} would take long to simulate. Shorten the horizon, or ask for a number of "
            "replicas."
        )
    elif step >= 1.5:
        notes.append(f"Sizes go in steps of one first case, or {step:,.6g} agents.")
    return notes
