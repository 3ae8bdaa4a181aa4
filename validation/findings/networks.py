"""What a report adds for a game on a network or among groups."""

from __future__ import annotations

import numpy as np
import pandas as pd

from abm.law.setup import Setup
from meanfield.dynamics.outcomes import times_among
from meanfield.game import model_of
from meanfield.networks.groups import groups_of
from meanfield.networks.pairs import pairwise
from meanfield.networks.reproduction import has_reproduction_number, reproduction_number
from meanfield.results.display import crossing_notes
from meanfield.results.equilibrium import Equilibrium
from validation.deviations.focal import FocalAgent
from validation.deviations.gains import payoffs_of
from validation.deviations.on_graph.agent import REACTS
from validation.results.chart import Chart
from validation.results.evidence import Evidence
from validation.results.gain_limit import GainLimit
from validation.results.section import Section
from validation.sampling.draw import Draw
from validation.verdicts.rulings import FEWEST_REPLICAS
from validation.verdicts.statistics import estimate


def group_sections(equilibrium: Equilibrium) -> list[Section]:
    """R_t and the outcomes by degree or by age, in the mean field. Nothing for any other game."""
    model, sections = model_of(equilibrium.game), []
    groups = groups_of(equilibrium)
    if (model.classes is None and groups is None) or equilibrium.game.hidden or model.game.events:
        return []
    where = "In the mean field" if model.classes is None else "On the annealed network"
    if has_reproduction_number(model):
        path = reproduction_number(equilibrium)
        section = Section(
            name="reproduction_number",
            title="The reproduction number",
            text=f"{where} R_t starts at {path.iloc[0]:.3g} and ends at "
            f"{path.iloc[-1]:.3g}. It is the spectral radius of the next-generation matrix.",
            table=path.reset_index(),
            chart=Chart(x="time", y="R_t", x_label="time", y_label="R_t"),
        )
        sections.append(section)
    if groups is not None:
        kind = groups.columns[0]
        drawn = "final_size" if "final_size" in groups else "welfare"
        chart = Chart(x=kind, y=drawn, x_label=kind, y_label=drawn.replace("_", " "), points=True)
        section = Section(
            name=f"by_{kind}",
            title=f"Outcomes by {kind}",
            text=f"{where}, by_{kind}.csv gives each outcome within each group, its mean payoff "
            "(welfare), and the range of the controls that its members choose.",
            table=groups,
            chart=chart if kind in ("degree", *equilibrium.game.types) else None,
        )
        sections.append(section)
    return sections


def limits_section(study: Evidence) -> Section:
    equilibrium, n = study.equilibrium, study.sizes[-1]
    replicas = study.convergence.outcomes[study.convergence.outcomes.n == n]
    rows, times = [], times_among(equilibrium.game)
    for name, static in pairwise(equilibrium).outcomes.items():
        if name in replicas:
            sample = replicas[name].dropna() if name in times else replicas[name]
            agents = estimate(sample.to_numpy(dtype=float) if len(sample) else np.full(1, np.nan))
            rows.append((name, agents.mean, *agents.interval, static, equilibrium.outcomes[name]))
    return Section(
        name="limits",
        title="The agents beside both limits",
        text=f"The mean of {len(replicas):,} replicas of N = {n:,}, with its 95 % interval. The "
        "pairwise system is the limit of random graphs that do not change, and the degree-class "
        "ODE that of an annealed network. Neither knows of triangles or communities."
        + "".join(f" {note}" for note in crossing_notes(replicas[times], "replicas")),
        table=pd.DataFrame(rows, columns=["outcome", "agents", "low", "high", "pairwise", "ODE"]),
    )


def deviations_section(agent: FocalAgent, setup: Setup, draw: Draw, limit: GainLimit) -> Section:
    """Every deviation's gain, to show how much of it takes knowing one's neighbours."""
    gains = payoffs_of(
        agent, setup, draw, [setup.model.space.one(limit.start)], agent.deviations
    ).gains[:, 0]
    found = dict(zip(agent.deviations, map(estimate, gains.T), strict=True))
    rows = [(name, name == REACTS, gain.mean, *gain.interval) for name, gain in found.items()]
    low, high = found[REACTS].interval
    beyond = low > limit.tolerance and draw.replicas >= FEWEST_REPLICAS
    ruling = " So among these agents the policy is not an equilibrium." if beyond else ""
    if beyond and setup.population.graph is not None:
        ruling += " The verdict at the top is about N → ∞, of which one graph says nothing."
    return Section(
        name="deviations_on_the_graph",
        title="What a deviator gains on a fixed graph",
        text=f"Among N = {draw.n:,}, an agent who starts in {limit.start} and "
        f"answers what its neighbours are at each moment gains {found[REACTS].mean:.3g} ({low:.3g} "
        f"to {high:.3g}).{ruling} The other deviations depend on time alone. These are new "
        "replicas, so the gain differs by chance from that above.",
        table=pd.DataFrame(rows, columns=["deviation", "sees_neighbours", "gain", "low", "high"]),
    )
