"""What a report adds for a well-mixed game in which agents know their own state."""

from __future__ import annotations

from typing import TYPE_CHECKING

from abm.running.runner import Runner
from validation.finite.exact_law import exact_law_section
from validation.finite.extinction import extinction_section, major_outbreaks_section
from validation.finite.noise import corrections_section, variance_section
from validation.sections import Section

if TYPE_CHECKING:
    from validation.arena import Arena
    from validation.study import Validation

# Replicas of a handful of agents are cheap: so many for each of the study's, within these bounds.
_SMALL_REPLICAS = {"mesa": (2, 100, 2_000), "compiled": (20, 1_000, 20_000)}


def finite_sections(arena: Arena, study: Validation, runner: Runner) -> list[Section]:
    equilibrium, convergence = study.equilibrium, study.convergence
    if equilibrium.game.hidden:
        return []
    replicas = {
        engine: min(max(factor * study.replicas, least), most)
        for engine, (factor, least, most) in _SMALL_REPLICAS.items()
        if engine in set(convergence.table.engine)
    }
    sections = (
        variance_section(equilibrium, convergence),
        corrections_section(equilibrium, convergence),
        extinction_section(equilibrium, convergence),
        major_outbreaks_section(equilibrium, convergence),
        exact_law_section(arena, replicas, study.seed, runner),
    )
    return [section for section in sections if section is not None]
