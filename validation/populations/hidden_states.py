"""Agents who cannot tell some states apart."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

from abm.law.setup import Setup
from abm.populations.hidden_states import hidden_states_of
from abm.running.runner import Runner
from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import all_or_nothing, hidden_states
from meanfield.beliefs.population import followed
from meanfield.game import Game, model_of
from meanfield.game.counts import initial_counts
from meanfield.results.equilibrium import Equilibrium
from validation.deviations.hidden.agent import CohortAgent
from validation.deviations.hidden.spread import SpreadAgent
from validation.findings.beliefs import beliefs_sections, not_knowing_sections
from validation.findings.calibration import calibration_section
from validation.populations.interface import Population
from validation.results.evidence import Evidence
from validation.results.gain_limit import GainLimit
from validation.results.section import Section
from validation.sampling.draw import Draw

_ALL_OR_NOTHING_TOLERANCE = 3e-4  # of the value
_LARGEST_SIZE = 2_000_000
_CASES_TO_CALIBRATE = 300  # first cases, from which on a right filter is clearly seen to be right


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
        if self.own_filters:
            self.ladder = (1, 5, 20, 80)  # every agent is followed, so a large replica is dear
        elif all_or_nothing(self.model):
            # A gain is then large beside the tolerance, and slow to fall.
            most = _LARGEST_SIZE // self.smallest_size()
            self.ladder = (1, 5, 20, 80, min(640, max(most // 4, 160)), min(5_120, max(most, 320)))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"filter": self.kind.feed}

    def default_tolerance(self, scale: float) -> float:
        """Wider where agents may be indifferent, as a gain may then fall as slowly as N^(−1/2)."""
        if not all_or_nothing(self.model):
            return super().default_tolerance(scale)
        wanted = _ALL_OR_NOTHING_TOLERANCE * scale
        power = math.floor(math.log10(wanted))
        return float(f"{math.ceil(wanted / 10.0**power)}e{power}")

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

    def qualified(self, limit: GainLimit) -> GainLimit:
        own = f"The policy's own exploitability is {self.equilibrium.exploitability:.2g}."
        return replace(limit, reason=f"{limit.reason} {own}")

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
