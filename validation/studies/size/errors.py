"""How far the mean field is off among N agents, by the cheapest method that is sharp enough."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import binom, foldnorm

from abm.law.setup import Batch
from meanfield.arrays import Floats
from meanfield.dynamics.outcomes import times_among
from meanfield.errors import InputError
from meanfield.finite.branching import moves_an_agent
from meanfield.finite.budget import affordable_lattice
from meanfield.finite.exact_solution import Exact, exact
from meanfield.finite.expansion import SMOOTH, Expansion, expansion_of
from meanfield.finite.lattice_inputs import policy_edges
from meanfield.finite.limit import NoExpansionError
from validation.studies.ladder import Rung
from validation.studies.running import Study
from validation.verdicts.statistics import estimate, joined

EXACT, THEORY, SIMULATION = "exact", "expansion", "simulation"
RUNS_WITHIN = 0.95  # the share of single runs that must keep to the tolerance
FEWEST = 100  # replicas, for the 95th percentile to have an interval

_EXACT_UNKNOWNS, _EXACT_UPDATES = 20_000, 8 * 10**7  # a few seconds' work
_EVENTS_A_SIZE = 10**8  # likewise; counted and not timed, so that every machine gives one result
_EVENTS_A_START = 1_000  # what it costs to set up a replica
_LARGEST_SIMULATED = 10**6
_FAR = 1.5  # an interval that misses the tolerance by this factor needs no exact solution
_SHARP = 0.08  # of the tolerance: half the width of an interval that needs no more replicas


class Reading(NamedTuple):
    n: int
    error: float
    low: float
    high: float
    method: str
    replicas: int = 0


class ErrorMeasure(ABC):
    """One kind of error. Past the sizes that can be read, it falls to `floor` by a power of N."""

    powers: tuple[float, float]  # the fastest and the slowest
    floor = 0.0
    replica_bounds = (1_000, 100_000)

    def __init__(self, study: Study, tolerance: float, replicas: int | None) -> None:
        self._study, self._replicas, self.tolerance = study, replicas, tolerance
        self._equilibrium, self._model = study.population.equilibrium, study.population.model
        self._simulated_below = _LARGEST_SIMULATED + 1
        self._moves = float(moves_an_agent(self._equilibrium).sum())
        self.notes: list[str] = []

    @property
    def theory_from(self) -> float:
        """The least N at which an expansion gives this error."""
        return math.inf

    def read(self, n: int) -> Reading | None:
        """The error at one size, unless no method can tell it."""
        expanded = self._expanded(n) if n >= self.theory_from else None
        if expanded and self._blur(expanded) <= 1:
            return expanded
        pilot = self._pilot(n)
        far = pilot and not pilot.low / _FAR < self.tolerance < pilot.high * _FAR
        found = (None if far else self._solved(n)) or (pilot and self._sharpened(pilot))
        readings = [one for one in (expanded, found) if one]
        return min(readings, key=lambda one: one.high - one.low, default=None)

    def _expanded(self, n: int) -> Reading | None:
        return None

    @property
    @abstractmethod
    def _solvable(self) -> bool:
        """Whether an exact solution holds this error."""

    @abstractmethod
    def _error_in(self, solution: Exact) -> float: ...

    @abstractmethod
    def _simulated(self, rung: Rung) -> Reading | None: ...

    def _solved(self, n: int) -> Reading | None:
        if not self._solvable:
            return None
        model, policy = self._model, self._equilibrium.policy
        try:
            edges = policy_edges(model, policy)
            affordable_lattice(model, policy, n, edges, _EXACT_UNKNOWNS, _EXACT_UPDATES)
            error = self._error_in(exact(self._equilibrium, n))
        except InputError:  # too large, or undefined at counts that replicas may never reach
            return None
        return Reading(n, error, error, error, EXACT) if math.isfinite(error) else None

    def _pilot(self, n: int) -> Reading | None:
        if n >= self._simulated_below:
            return None
        replicas = self._replicas or min(self.replica_bounds[0], self._affordable(n))
        return self._simulated(Rung(n, "compiled", replicas)) if replicas >= FEWEST else None

    def _sharpened(self, pilot: Reading) -> Reading | None:
        if math.isinf(pilot.high):
            return pilot
        needed = min(math.ceil(pilot.replicas * self._blur(pilot) ** 2), self._affordable(pilot.n))
        if self._replicas or needed <= pilot.replicas:
            return pilot
        return self._simulated(Rung(pilot.n, "compiled", needed))

    def _affordable(self, n: int) -> int:
        return int(
            min(_EVENTS_A_SIZE / (_EVENTS_A_START + n * self._moves), self.replica_bounds[1])
        )

    def _blur(self, reading: Reading) -> float:
        """How many times too wide the interval is. Far from the tolerance it may be wider."""
        wanted = max(_SHARP * self.tolerance, abs(reading.error - self.tolerance) / 4)
        return self._reach(reading) / wanted

    def _reach(self, reading: Reading) -> float:
        return max(reading.high - reading.error, reading.error - reading.low)


class _OutcomeError(ErrorMeasure):
    def __init__(self, study: Study, tolerance: float, replicas: int | None, outcome: str) -> None:
        super().__init__(study, tolerance, replicas)
        self._outcome, self._limit = outcome, self._equilibrium.outcomes[outcome]
        measure = self._model.measures.get(outcome)
        self._statistic = measure.statistic if measure else "integral"
        self._expansion: Expansion | None = None
        with suppress(NoExpansionError):
            self._expansion = expansion_of(self._equilibrium, outcome)

    @property
    def theory_from(self) -> float:
        return self._expansion.holds_from(mean=True) if self._expansion else math.inf

    def _bias(self, expansion: Expansion, n: int) -> tuple[float, float]:
        """The 1/N bias, and what the next order may add, even where this one cancels."""
        scale = max(abs(expansion.outcome_bias), expansion.outcome_noise) / n
        return abs(expansion.outcome_error(n)), expansion.remainder(n, mean=True) * scale

    def _errors(self, rung: Rung) -> Floats:
        """Of each replica. NaN where the outcome is a time that does not exist."""
        setup = self._study.population.setup(rung.n, rung.engine)
        setup, seed = replace(setup, times=setup.times[[0, -1]]), self._study.seed
        keep = _Keep(self._outcome)
        batches = self._study.runner.map(setup, seed, "size", range(rung.replicas), keep)
        errors = joined(batches)["outcome"] - self._limit
        if not np.isfinite(errors).all() and self._outcome not in times_among(
            self._equilibrium.game
        ):
            raise InputError(
                f"Among N = {rung.n:,} agents, {self._outcome} is not always a finite number, so "
                "it has no error to measure. Choose another outcome."
            )
        return errors


class MeanError(_OutcomeError):
    """The distance of an outcome's mean from the mean field's value."""

    powers = (1.0, 0.5)

    @property
    def _solvable(self) -> bool:
        return self._statistic in SMOOTH

    def _error_in(self, solution: Exact) -> float:
        return abs(solution.outcomes["mean"][self._outcome] - self._limit)

    def _expanded(self, n: int) -> Reading | None:
        assert self._expansion is not None
        bias, reach = self._bias(self._expansion, n)
        return Reading(n, bias, max(bias - reach, 0.0), bias + reach, THEORY)

    def _simulated(self, rung: Rung) -> Reading | None:
        errors = self._errors(rung)
        errors = errors[~np.isnan(errors)]
        if len(errors) < rung.replicas:
            self.notes.append(
                f"Some runs have no {self._outcome}, as they never pass its threshold. The mean is "
                "of those that do, and sizes at which few do are left out."
            )
        if len(errors) < FEWEST / 2:
            return None
        found = estimate(errors)
        bias, reach = abs(found.mean), found.interval[1] - found.mean
        return Reading(rung.n, bias, max(bias - reach, 0), bias + reach, SIMULATION, rung.replicas)

    def _sharpened(self, pilot: Reading) -> Reading | None:
        reading = super()._sharpened(pilot)
        if reading and self._reach(reading) > max(reading.error, self.tolerance) / 2:
            # The bias has sunk into the noise, which the same work leaves as large at any N.
            self._simulated_below = reading.n
            return reading if reading.low > 0 else None
        return reading


class RunError(_OutcomeError):
    """The distance from the mean field's value that 95 % of single runs keep within."""

    powers = (1 / 2, 1 / 3)  # the time of a peak converges as the cube root
    replica_bounds = (400, 20_000)

    @property
    def _solvable(self) -> bool:
        return self._statistic == "final"

    def _error_in(self, solution: Exact) -> float:
        law = solution.laws[self._outcome]
        within = law.groupby(np.abs(law.index.to_numpy() - self._limit)).sum().cumsum()
        return float(min(within.index[within >= RUNS_WITHIN], default=math.nan))

    def _expanded(self, n: int) -> Reading | None:
        assert self._expansion is not None
        bias, reach = self._bias(self._expansion, n)
        sd, slack = self._expansion.outcome_noise / math.sqrt(n), 1 + self._expansion.remainder(n)
        low, high = (max(bias - reach, 0.0), sd / slack), (bias + reach, sd * slack)
        return Reading(n, _within(bias, sd), _within(*low), _within(*high), THEORY)

    def _simulated(self, rung: Rung) -> Reading:
        errors = np.sort(np.nan_to_num(np.abs(self._errors(rung)), nan=np.inf))
        if np.isinf(errors[-1]):
            self.notes.append(
                f"Some runs have no {self._outcome}, as they never pass its threshold. They count "
                "as missing any tolerance."
            )
        first, last = binom.ppf([0.025, 0.975], len(errors), RUNS_WITHIN).astype(int)
        middle = math.ceil(RUNS_WITHIN * len(errors))
        error, low, high = errors[[middle - 1, first - 1, last]].tolist()
        return Reading(rung.n, error, low, high, SIMULATION, rung.replicas)


class GainError(ErrorMeasure):
    """The most that an agent gains by deviating, from any occupied starting state."""

    replica_bounds = (200, 1_000)

    def __init__(self, study: Study, tolerance: float, replicas: int | None) -> None:
        super().__init__(study, tolerance, replicas)
        self.floor = max(self._equilibrium.exploitability, 0.0)
        self.powers = (1.0, 0.5 if study.population.linear else 1.0)

    @property
    def _solvable(self) -> bool:
        return True

    def _error_in(self, solution: Exact) -> float:
        return solution.exploitability

    def _reach(self, reading: Reading) -> float:
        """No number of replicas closes the gap to the clairvoyant."""
        return reading.error - reading.low

    def _simulated(self, rung: Rung) -> Reading:
        population = self._study.population
        results = population.deviations(self._study.draw(rung, "size"), population.starts)
        self.notes += [note for one in results for note in one.notes]
        gain = max(0.0, *(one.gain for one in results))
        low = max(0.0, *(one.gain_ci[0] for one in results))
        high = max(gain, *(one.upper_bound_ci[1] for one in results))
        return Reading(rung.n, gain, low, high, SIMULATION, rung.replicas)


def _within(bias: float, sd: float) -> float:
    if sd <= 1e-6 * bias:
        return bias
    return sd * float(foldnorm.ppf(RUNS_WITHIN, bias / sd))


@dataclass(frozen=True)
class _Keep:
    outcome: str

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        missing = np.full(len(batch.replicas), np.nan)
        return {"outcome": batch.outcomes.get(self.outcome, missing)}
