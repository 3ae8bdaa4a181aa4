"""What a report shows of a game with hidden states: the beliefs, and the cost of not knowing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import beliefs_in, cohorts_of
from meanfield.dynamics.equations import bounds_at
from meanfield.dynamics.flow import shares_at
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError
from meanfield.game import Game, model_of
from meanfield.results.beliefs import BeliefDistribution, belief_distribution
from meanfield.results.equilibrium import Equilibrium
from meanfield.solver import solve
from meanfield.solver.scoring import score
from validation.results.chart import Chart
from validation.results.section import Section

_HIDDEN, _OBSERVED = "partially observed", "observed"


def beliefs_sections(equilibrium: Equilibrium) -> list[Section]:
    """The beliefs over time with the policy; with several cohorts, one above the other."""
    model, found = model_of(equilibrium.game), belief_distribution(equilibrium)
    if found.spread is not None or equilibrium.policy.reads_beliefs:
        return [_spread_section(found)]
    played = equilibrium.policy.to_frame().to_numpy()
    played = played[played[:, 0] <= _settled(found.beliefs, played)]
    times, controls = played[:, 0], played[:, 1:]
    beliefs = beliefs_in(model, shares_at(equilibrium.game, equilibrium.policy, times))
    low, high = bounds_at(model, times)
    fractions = (controls - low) / np.maximum(high - low, 1e-300)
    parts = []
    for cohort, belief in zip(cohorts_of(model), beliefs.T, strict=True):
        if not cohort.share:
            continue
        levels = {"belief": belief}
        for decision in cohort.decisions:
            control = model.decisions[decision].name.partition("[")[0]
            levels[f"control {control}"] = fractions[:, decision]
        rows = {"time": times, "cohort": cohort.name}
        parts += [pd.DataFrame(rows | {"quantity": k, "level": x}) for k, x in levels.items()]
    table, highest = pd.concat(parts, ignore_index=True), found.beliefs.max(axis=1)
    believed = (
        "An agent who cannot tell some states apart acts on its belief: the chance of being "
        "infected, given that it has seen nothing yet. Agents with the same prior hold the "
        f"same belief. In the mean field it peaks at {highest.max():.3g}, at time "
        f"{highest.idxmax():g}."
    )
    done = "Controls are drawn as a part of their range, for as long as they or the beliefs change."
    control = "control, from 0 (least) to 1 (most)"
    chart = Chart(x="time", y="level", x_label="time", y_label=f"belief; {control}", hue="quantity")
    title, text = "What agents believe, and what they do", f"{believed} {done}"
    both = Section(name="beliefs", title=title, text=text, table=table, chart=chart)
    if len(found.beliefs.columns) == 1:
        return [both]
    held, chart = table.quantity == "belief", replace(chart, hue="cohort", y_label="belief")
    first = replace(
        both, title="What agents believe", text=believed, table=table[held], chart=chart
    )
    chart = replace(chart, y_label=control, dashes="quantity")
    second = Section(
        name="choices", title="What they do", text=done, table=table[~held], chart=chart
    )
    return [first] if held.all() else [first, second]


def _spread_section(found: BeliefDistribution) -> Section:
    tables = {"belief": found.beliefs, "low": found.quantile(0.05), "high": found.quantile(0.95)}
    table = (
        pd.DataFrame({name: one.unstack() for name, one in tables.items()}).dropna().reset_index()
    )
    top = table.loc[table.belief.idxmax()]
    text = (
        "An agent who cannot tell some states apart acts on its belief: the chance of being "
        "infected, given all that it has seen. Agents see different things, so their beliefs "
        f"differ. In the mean field the mean belief peaks at {top.belief:.3g}, at time "
        f"{top.time:g}, when nine in ten hold a belief between {top.low:.2g} and {top.high:.2g}."
    )
    label = "belief: mean and middle 90 %"
    chart = Chart(
        x="time", y="belief", x_label="time", y_label=label, hue="cohort", low="low", high="high"
    )
    return Section(name="beliefs", title="What agents believe", text=text, table=table, chart=chart)


def _settled(beliefs: pd.DataFrame, played: Floats) -> float:
    """A little after the last time at which a belief or a control is clearly off its last value."""
    last = 0.0
    for times, levels in ((beliefs.index, beliefs.to_numpy()), (played[:, 0], played[:, 1:])):
        moving = (np.abs(levels - levels[-1]) > 0.02 * np.abs(levels).max(axis=0)).any(axis=1)
        last = max(last, np.asarray(times)[moving].max(initial=0.0))
    return 1.1 * last or np.inf


def not_knowing_sections(equilibrium: Equilibrium) -> list[Section]:
    """The same game solved with nothing hidden, beside the equilibrium."""
    title, observed = "The cost of not knowing", replace(equilibrium.game, hidden=(), signals=())
    concept = "nash" if equilibrium.concept in ("given", "regulated") else equilibrium.concept
    try:
        knowing, alone = solve(observed, concept), _knowing_alone(equilibrium, observed)
    except ConvergenceError as error:
        text = f"This needs the same game with nothing hidden, which was not solved. {error}"
        return [Section(name="not_knowing", title=title, text=text, table=pd.DataFrame())]
    both, infected = {_HIDDEN: equilibrium, _OBSERVED: knowing}, model_of(observed).infected
    paths = [
        pd.DataFrame({"infected": found.shares @ infected.astype(float), "game": name})
        for name, found in both.items()
    ]
    outcomes = pd.DataFrame({name: dict(found.outcomes) for name, found in both.items()}).dropna()
    hidden, known = outcomes.loc["welfare"]
    policy = "Nash" if concept == "nash" else concept
    text = (
        f"If every agent knew its state, the mean payoff under the {policy} policy would be "
        f"{known:.5g}, against {hidden:.5g} here: not knowing "
        f"{'costs' if known >= hidden else 'gains'} each agent {abs(known - hidden):.3g}.{alone}"
    )
    chart = Chart(
        x="time",
        y="infected",
        x_label="time",
        y_label=f"infected share ({observed.infected})",
        hue="game",
    )
    table = pd.concat(paths).reset_index()
    outcomes["difference"] = outcomes[_HIDDEN] - outcomes[_OBSERVED]
    return [
        Section(name="not_knowing", title=title, text=text, table=table, chart=chart),
        Section(
            name="not_knowing_outcomes",
            title="The outcomes, with and without knowing",
            text="Both are mean-field predictions. Only in the second do agents know their state.",
            table=outcomes.rename_axis("outcome").reset_index(),
        ),
    ]


def _knowing_alone(equilibrium: Equilibrium, observed: Game) -> str:
    if equilibrium.policy.reads_beliefs:  # the game with nothing hidden cannot have that crowd
        return ""
    hidden, model, policy = model_of(equilibrium.game), model_of(observed), equilibrium.policy
    shared = [hidden.controls[d.name.partition("[")[0], d.states[0]] for d in model.decisions]
    points = policy.points[..., np.array(shared, dtype=np.int64)]
    names = tuple(decision.name for decision in model.decisions)
    gain = score(observed, Policy(names, policy.times, points)).gains @ model.initial
    return f" An agent who alone knew, among others who do not, would gain {gain:.3g} on average."
