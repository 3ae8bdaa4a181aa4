"""What a report adds for a game on a network or among groups."""

from __future__ import annotations

import numpy as np
import pandas as pd

from abm.law.setup import Setup
from meanfield.dynamics.outcomes import times_among
from meanfield.game import model_of
from meanfield.game.model import Model
from meanfield.networks.degrees import sight_of
from meanfield.networks.groups import groups_of
from meanfield.networks.pairs import pairwise
from meanfield.networks.reproduction import has_reproduction_number, reproduction_number
from meanfield.networks.static.game import static_game
from meanfield.results.display import crossing_notes
from meanfield.results.equilibrium import Equilibrium
from validation.deviations.focal import BEST_RESPONSE, FocalAgent
from validation.deviations.gains import payoffs_of
from validation.deviations.on_graph.agent import REACTS
from validation.deviations.on_graph.limit import AlongTheLimit
from validation.results.chart import Chart
from validation.results.evidence import Evidence
from validation.results.gain_limit import GainLimit
from validation.results.section import DEVIATOR, Section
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
    where = "On a large static graph" if sight_of(model.game) else where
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
    table = pd.DataFrame(rows, columns=["outcome", "agents", "low", "high", "pairwise", "ODE"])
    limits = (
        "The pairwise system is the limit of random graphs that do not change, and the "
        "degree-class ODE that of an annealed network. Neither knows of triangles or communities."
    )
    if sees := sight_of(equilibrium.game):
        table = table.drop(columns="ODE")
        limits = "The limit is that of random graphs, which have no triangles or communities."
    return Section(
        name="limits",
        title=f"The agents beside {'their limit' if sees else 'both limits'}",
        text=f"The mean of {len(replicas):,} replicas of N = {n:,}, with its 95 % interval. "
        + limits
        + "".join(f" {note}" for note in crossing_notes(replicas[times], "replicas")),
        table=table,
    )


def deviations_section(agent: FocalAgent, setup: Setup, draw: Draw, limit: GainLimit) -> Section:
    """Every deviation's gain, to show how much of it takes knowing one's neighbours."""
    gains = payoffs_of(
        agent, setup, draw, [setup.model.space.one(limit.start)], agent.deviations
    ).gains[:, 0]
    found = dict(zip(agent.deviations, map(estimate, gains.T), strict=True))
    sees = sight_of(setup.game)
    shown = BEST_RESPONSE if sees else REACTS
    rows = [
        (name, name == REACTS or sees == "neighbours", gain.mean, *gain.interval)
        for name, gain in found.items()
    ]
    low, high = found[shown].interval
    how = "answers what its neighbours are at each moment"
    others = "The other deviations depend on time alone."
    if sees:
        how = "plays the limit's best response among real neighbours"
        others = "This does not assume that neighbours are independent."
    beyond = low > limit.tolerance and draw.replicas >= FEWEST_REPLICAS
    ruling = " So among these agents the policy is not an equilibrium." if beyond else ""
    if beyond and setup.population.graph is not None:
        ruling += " The verdict at the top is about N → ∞, of which one graph says nothing."
    return Section(
        name="deviations_on_the_graph",
        title="What a deviator gains on a fixed graph",
        text=f"Among N = {draw.n:,}, an agent who starts in {limit.start} and {how} gains "
        f"{found[shown].mean:.3g} ({low:.3g} to {high:.3g}).{ruling} {others} These are new "
        "replicas, so the gain differs by chance from that above.",
        table=pd.DataFrame(rows, columns=["deviation", "sees_neighbours", "gain", "low", "high"]),
    )


def views_sections(study: Evidence, model: Model) -> list[Section]:
    """Where a policy fails in the game of a static graph, the best response beside it."""
    found = study.deviation
    is_beaten = found.start and (found.starts.mean_field_gain > found.tolerance).any()
    if not (found.verdict == "fail" or is_beaten):
        return []
    policy, times = study.equilibrium.policy, study.equilibrium.shares.index.to_numpy()
    static, start = static_game(model, policy), model.space.one(study.deviation.start)
    limit, views = AlongTheLimit(static, policy, times), static.views
    usual, best = (
        limit.mesh.at_edges(one, times) for one in (limit.mesh.crowd, limit.response(start))
    )
    reached = model.reachable([start])
    met = [d for d, one in enumerate(model.decisions) if reached[one.states[0]]]
    drawn = {d: views.beside_cases(model.decisions[d].states[0]) for d in met}
    columns = {d: [static.decided[d][place] for place in drawn[d].values()] for d in met}
    chosen = max(met, key=lambda d: np.abs(best - usual)[:, columns[d]].mean())
    paths: dict[str, np.ndarray] = {}
    for words, column in zip(drawn[chosen], columns[chosen], strict=True):
        if not any(np.allclose(usual[:, column], path) for path in paths.values()):
            is_one = np.allclose(usual[:, columns[chosen]], usual[:, [column]])
            paths["policy" if is_one else f"policy{words}"] = usual[:, column]
    paths |= {
        f"deviator{words}": best[:, c]
        for words, c in zip(drawn[chosen], columns[chosen], strict=True)
    }
    table = pd.DataFrame(paths, pd.Index(times, name="time")).reset_index()
    label = f"control {model.decisions[chosen].name}"
    section = Section(
        name=DEVIATOR,
        title="What the deviator does differently",
        text="One agent's best response to all the others, on a large static graph.",
        table=table.melt("time", None, "who", "control"),
        chart=Chart(x="time", y="control", x_label="time", y_label=label, hue="who"),
    )
    return [section]
