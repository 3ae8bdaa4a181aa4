"""Agents who cannot tell some states apart."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from abm.law.setup import Setup
from abm.populations.hidden_states import MOST_AGENTS_WITH_OWN_FILTERS, hidden_states_of
from abm.running.runner import Runner
from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import all_or_nothing, hidden_states
from meanfield.beliefs.policy import PolicyOnBeliefs
from meanfield.beliefs.population import followed, population_under
from meanfield.game import Game, model_of
from meanfield.game.counts import first_cases, infected_share, initial_counts
from meanfield.results.equilibrium import Equilibrium
from validation.deviations.hidden.agent import CohortAgent
from validation.deviations.hidden.spread import SpreadAgent
from validation.findings.beliefs import beliefs_sections, not_knowing_sections
from validation.findings.calibration import calibration_section
from validation.populations.interface import Population
from validation.populations.later_start import LaterStart, later_start
from validation.results.evidence import Evidence
from validation.results.section import Section
from validation.sampling.draw import Draw

_ALL_OR_NOTHING_TOLERANCE = 3e-4  # of what is at stake
_LARGEST_SIZE = 2_000_000
_CASES_TO_CALIBRATE = 300  # first cases, from which on a right filter is clearly seen to be right
_OF_HOLDING = 5e-5  # of a share
_OF_THE_GAP = 0.25  # to a grid half as fine; a smooth policy's error is a fifth of that, or less
_ONE_ENGINE = (
    "Where beliefs differ, the two engines run the same code for the agents' events and filters, "
    "so comparing them would show nothing. That code is checked by the convergence to the mean "
    "field, which is computed apart from it, and by the calibration of the beliefs."
)


class WithHiddenStates(Population):
    """Well-mixed agents who act on their beliefs. `filter` says what their filters are fed."""

    def __init__(
        self, equilibrium: Equilibrium, game: Game | None, agent: type | None, filter: str | None
    ) -> None:
        super().__init__(equilibrium, game, agent)
        kind = hidden_states_of(equilibrium, self.game, filter)
        assert kind is not None
        self.kind = kind
        self.own_filters = kind.own_filters(self.model, equilibrium.policy)
        self.focal_class = SpreadAgent if self.own_filters else CohortAgent
        self.plays_by_the_clock = not self.own_filters and kind.feed == "forecast"
        if all_or_nothing(self.model):  # a gain may then fall as slowly as N^(−1/2)
            self.relative_tolerance = _ALL_OR_NOTHING_TOLERANCE
        if self.own_filters:
            self.ladder = (1, 5, 20, 80)  # every agent is followed, so a large replica is dear
            self.largest_size = MOST_AGENTS_WITH_OWN_FILTERS
            self.patience = 3.0  # one round may take all of the usual budget
            self.why_no_cross_check = _ONE_ENGINE
        elif all_or_nothing(self.model):
            # A gain is then large beside the tolerance, and slow to fall.
            most = _LARGEST_SIZE // self.smallest_size()
            self.ladder = (1, 5, 20, 80, min(640, max(most // 4, 160)), min(5_120, max(most, 320)))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"filter": self.kind.feed}

    def affordable(self) -> Population:
        if not self.own_filters or self.agent is not None:
            return self
        later = later_start(self.model, self.times, self.limit(), self._bottlenecks.seed)
        helps = later.spans and self.unit_size() * later.fewest > 2
        return _StartedLater(self, later) if helps else self

    @cached_property
    def accuracy(self) -> float:  # type: ignore[override]
        """Where beliefs differ, the grid of beliefs errs, and so does holding a choice."""
        policy = self.equilibrium.policy
        if not self.own_filters:
            return Population.accuracy
        if not isinstance(policy, PolicyOnBeliefs):
            return _OF_HOLDING
        model, half = model_of(self.equilibrium.game), max(policy.resolution // 2, 2)
        mesh = population_under(model, policy, half, self.times).mesh
        gap = float(np.abs(mesh.at_edges(mesh.shares, self.times) - self.limit()).max())
        return _OF_HOLDING + gap * (1.0 if all_or_nothing(model) else _OF_THE_GAP)

    def setup(self, n: int, engine: str, cases: int | None = None) -> Setup:
        return replace(super().setup(n, engine, cases), population=self.kind)

    def limit(self, n: int | None = None) -> Floats:
        policy, model = self.equilibrium.policy, model_of(self.equilibrium.game)
        if n is None or not policy.reads_beliefs:
            return super().limit(n)
        mesh = followed(model, policy, self.times, initial_counts(model, n) / n).mesh
        return mesh.at_edges(mesh.shares, self.times)

    @property
    def starts(self) -> list[int]:
        """One state stands for a whole cohort, whose agents do not know which they start in."""
        model, starts = self.model, super().starts
        focal_first = sorted(starts, key=lambda state: state != model.focal)
        return sorted({model.alike[state]: state for state in reversed(focal_first)}.values())

    def notes(self) -> list[str]:
        return [*super().notes(), *self.kind.notes]

    def sections(self, study: Evidence, runner: Runner) -> list[Section]:
        known = model_of(self.equilibrium.game)
        if not (hidden_states(known) & known.inhabited).any():
            return []
        enough = [n for n in study.sizes if _CASES_TO_CALIBRATE <= self.first_cases(n) < math.inf]
        n = min(enough, default=study.sizes[-1])
        engine = study.convergence.table.engine.iloc[-1]
        draw = Draw(n, study.replicas, engine, study.seed, "calibration", runner)
        return [
            calibration_section(partial(self.setup, engine=engine), draw, self.first_cases(n)),
            *beliefs_sections(self.equilibrium),
            *not_knowing_sections(self.equilibrium),
        ]


class _StartedLater(WithHiddenStates):
    """The same agents, who face the mean field while cases are few. See later_start.py."""

    def __init__(self, whole: WithHiddenStates, later: LaterStart) -> None:
        super().__init__(whole.equilibrium, whole.game, whole.agent, whole.kind.feed)
        self._later, self.scope = later, later.sentence(self.model.horizon)

    def affordable(self) -> Population:
        return self

    def smallest_size(self) -> int:
        return int(float(f"{1 / self._later.fewest:.2g}"))

    def unit_size(self) -> int:
        return self.smallest_size()

    def bottleneck_cases(self, n: int) -> float:
        return n / self.unit_size()

    def first_cases(self, n: int) -> float:
        """Those that there are when the agents begin to face each other."""
        return self.bottleneck_cases(n) if self._later.spans[0][0] == 0 else super().first_cases(n)

    def setup(self, n: int, engine: str, cases: int | None = None) -> Setup:
        """With `cases` of its own a population has another mean field, and so faces itself."""
        if cases is not None:
            return super().setup(n, engine, cases)
        cases = max(first_cases(self.model, n), int(infected_share(self.model) > 0))
        kind = replace(self.kind, guided_in=self._later.spans)
        return replace(super().setup(n, engine, cases), population=kind)

    def limit(self, n: int | None = None) -> Floats:
        """Nothing grows from the first cases of a late start, so their rounding does not last."""
        if n is None or self._later.spans[0][0] > 0:
            return super().limit(n)
        limit = super().limit().copy()
        limit[0] += self.setup(n, "compiled").counts / n - self.model.initial
        return limit
