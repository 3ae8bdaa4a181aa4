"""Well-mixed agents who know their own state, and those on an annealed network."""

from __future__ import annotations

import pandas as pd

from abm.running.runner import Runner
from meanfield.game import Game
from meanfield.results.equilibrium import Equilibrium
from validation.deviations.observed.agent import ObservedAgent
from validation.findings.exact_law import exact_law_section
from validation.findings.extinction import extinction_section, major_outbreaks_section
from validation.findings.noise import corrections_section, predicted_noise, variance_section
from validation.populations.interface import Population
from validation.results.evidence import Evidence
from validation.results.section import Section

# Replicas of a handful of agents are cheap: so many for each of the study's, within these bounds.
_SMALL_REPLICAS = {"mesa": (2, 100, 2_000), "compiled": (20, 1_000, 20_000)}


class WellMixed(Population):
    """Theory knows much about these agents, and the report holds them against it."""

    focal_class = ObservedAgent

    def predicted_noise(self) -> tuple[pd.DataFrame | None, float]:
        return predicted_noise(self.equilibrium)

    def sections(self, study: Evidence, runner: Runner) -> list[Section]:
        equilibrium, convergence = study.equilibrium, study.convergence
        replicas = {
            engine: min(max(factor * int(convergence.table.replicas.max()), least), most)
            for engine, (factor, least, most) in _SMALL_REPLICAS.items()
            if engine in set(convergence.table.engine) or "cross_check" in study.sections
        }
        sections = (
            variance_section(equilibrium, convergence),
            corrections_section(equilibrium, convergence),
            extinction_section(equilibrium, convergence),
            major_outbreaks_section(equilibrium, convergence),
            exact_law_section(
                equilibrium.policy, self.game, self.agent, replicas, study.seed, runner
            ),
        )
        return [section for section in sections if section is not None]


class Annealed(WellMixed):
    """Partners are drawn anew at each contact, so agents are well mixed but for their degrees."""

    limit_name = "the degree-class ODE"

    def __init__(self, equilibrium: Equilibrium, game: Game | None, agent: type | None) -> None:
        super().__init__(equilibrium, game, agent)
        # It pays well to know when the outbreak takes off. At the usual sizes too much of that
        # gain is left to extrapolate it to within the tolerance.
        if agent is None and self.smallest_size() <= 1_000:
            self.ladder = (1, 5, 20, 160, 1280)

    def notes(self) -> list[str]:
        note = (
            "The network is annealed: partners are drawn anew at each contact. For agents who keep "
            'their neighbours, use graph="static" (--graph static).'
        )
        return [*super().notes(), note]
