"""The figures and tables behind the two findings."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from meanfield.networks.degrees import sight_of
from meanfield.results.equilibrium import Equilibrium
from validation.report.bands import draw_bands
from validation.report.page import Page
from validation.report.rounding import alike, beside, plus_minus, with_interval
from validation.results.convergence import missing_times
from validation.results.evidence import Evidence
from validation.results.figures import size_label
from validation.verdicts.bias import HOLDS
from validation.verdicts.gain import agent_from
from validation.verdicts.quantities import name_of
from validation.verdicts.statistics import at_least

_MOST_PANELS, _MOST_COLUMNS = 3, 5


def show_prediction(page: Page, study: Evidence) -> None:
    equilibrium, sizes = study.equilibrium, study.sizes
    page.heading("The prediction, and the agents")
    limit = "pairwise limit" if "limits" in study.sections else "mean field"
    page.panels(
        {f"epidemic-{n}": partial(draw_bands, study, n) for n in _spread(sizes, _MOST_PANELS)},
        _caption_of_bands(study, limit),
        "paths",
        titled=True,
    )
    means, shown = _outcome_means(study), _spread(sizes, _MOST_COLUMNS)
    missing = (x for n in shown for x in missing_times(study.convergence, equilibrium.game, n))
    caption = f"Each outcome in the {limit}, and its mean over the replicas ± the standard error."
    table = _beside_the_limit(means[means.n.isin(shown)], limit)
    page.table("outcome_means", table, " ".join([caption, *missing]), means)
    if equilibrium.policy.names:
        caption = "The policy that the agents play. Each control is named with its state."
        if len(equilibrium.game.states) > 1:
            caption += " Each line is one group's, in the colour of its health state above."
        for event in equilibrium.game.events:
            caption += f" Thin lines: the policy after {event}, for some of its dates."
        page.figure("policy", partial(_draw_policy, equilibrium), caption, "policy")
    for name in equilibrium.game.types if equilibrium.policy.names else ():
        caption = f"The policy against an agent's type {name}, with a line for each of a few times."
        page.figure(
            f"policy-by-{name}", partial(equilibrium.plot_types, name=name), caption, "policy"
        )
    if equilibrium.regulation is not None:
        caption = "The parameters that the regulator sets, in place of their values in the game."
        page.figure("regulation", equilibrium.plot_regulation, caption, "regulation")
    where = " on an annealed network" if equilibrium.game.network else ""
    where = " on a static graph" if sight_of(equilibrium.game) else where
    page.paragraph(
        f"Among infinitely many agents{where}, a best response to this policy gains "
        f"{equilibrium.exploitability:.3g} (its exploitability)."
    )


def _caption_of_bands(study: Evidence, limit: str) -> str:
    game = study.equilibrium.game
    lines, bands = f"the {limit}", "the replicas"
    for event in game.events:
        lines += f", averaged over the date of {event}"
        bands = "the replicas' departures from the path for their own date"
    caption = (
        f"The epidemic among N agents. Lines: {lines}. Bands: the central 90 % of {bands}, early "
        "extinctions included."
    )
    if study.sizes[-1] >= study.predicted_from:
        caption += " Dots: that band as theory predicts it, where the theory holds."
    return caption + f" Stocks, which are not agents: {', '.join(game.stocks)}." * bool(game.stocks)


def _draw_policy(equilibrium: Equilibrium, ax: Axes) -> None:
    controls = equilibrium.plot_policy(ax).get_ylabel()
    ax.set_ylabel(f"control{'s' * (', ' in controls)} {controls}")


def _spread(sizes: Sequence[int], count: int) -> list[int]:
    """At most `count` of the sizes, evenly from the first to the last."""
    places = np.linspace(0, len(sizes) - 1, count).astype(int)
    return list(dict.fromkeys(sizes[place] for place in places))


def _outcome_means(study: Evidence) -> pd.DataFrame:
    """A row for each outcome and size. `replicas` counts those in which the outcome exists."""
    predicted, replicas = study.equilibrium.outcomes, study.convergence.outcomes
    limits = {name: float(value) for name, value in predicted.items() if name in replicas}
    if "limits" in study.sections:  # on a fixed graph, whose limit is not the mean field
        pairwise = study.sections["limits"].table.set_index("outcome").pairwise
        limits = pairwise.reindex(list(limits)).to_dict()
    rows = [
        (name, n, limit, sample.mean(), sample.sem(), sample.count())
        for name, limit in limits.items()
        for n, sample in replicas[name].groupby(replicas.n)
    ]
    return pd.DataFrame(rows, columns=["outcome", "n", "predicted", "mean", "se", "replicas"])


def _beside_the_limit(means: pd.DataFrame, limit: str) -> pd.DataFrame:
    return pd.DataFrame(
        {"outcome": name, limit: beside(rows.predicted.iloc[0], rows.se.tolist())}
        | {f"N = {row.n:,}": plus_minus(row.mean, row.se) for row in rows.itertuples()}
        for name, rows in means.groupby("outcome", sort=False)
    )


def show_convergence(page: Page, study: Evidence) -> None:
    result = study.convergence
    page.heading("Convergence")
    text = (
        "The RMS distance is the root mean square, over time and replicas, of the distance between "
        "the agents' shares and the predicted ones."
    )
    if np.isfinite(result.rms_slope):
        low, high = result.rms_slope_ci
        text += (
            f" Fitted from N = {result.fitted_sizes[0]:,} up, its slope is {result.rms_slope:.3f} "
            f"(95 % interval {low:.3f} to {high:.3f}); the law of large numbers gives -0.5. The "
            "bias is the distance of the replicas' mean path, and is resolved where it stands out "
            "from chance. "
        )
        if np.isfinite(result.bias_slope):
            text += f"There it has slope {result.bias_slope:.2f}; theory gives -1."
        else:
            text += "Too few sizes resolve it to fit a slope."
    page.paragraph(text)
    if len(study.sizes) > 1:
        caption = "The agents' distance from the prediction against N. Bars: 95 % intervals."
        page.figure("convergence", result.plot, caption, "convergence")
    rows = result.table
    columns = {"N": rows.n, "engine": rows.engine, "replicas": rows.replicas}
    columns |= {"first cases": rows.first_cases, "RMS distance": with_interval(rows, "rms")}
    if "rms_ode" in rows:
        columns["from the degree-class ODE"] = with_interval(rows, "rms_ode")
    columns |= {"√N × RMS of the infected share": np.sqrt(rows.n) * rows.rms_infected}
    columns |= {"early extinction": [f"{100 * x:.1f} %" for x in rows.early_extinction]}
    caption = "The distance at each size, with its 95 % bootstrap interval."
    page.table("convergence", pd.DataFrame(columns), caption)
    if result.quantities is not None:
        page.table(
            "quantities",
            _quantities(result.quantities),
            "Each state, group, outcome and payoff, extrapolated to N → ∞ and held against its own "
            "noise. The intervals hold all together, but for 1 study in 200. A share is shown at "
            "the time at which it comes nearest to being off, and its bound holds at all the times "
            "compared. A share that is empty both in the prediction and "
            "among the agents is left out.",
        )


def _quantities(quantities: pd.DataFrame) -> pd.DataFrame:
    """What is off comes first, and then outcomes and payoffs, since a long table is cut."""
    is_empty = quantities.time.notna() & (quantities.predicted == 0) & (quantities.agents == 0)
    quantities = quantities[~is_empty | (quantities.finding != HOLDS)]
    order = pd.DataFrame({"holds": quantities.finding == HOLDS, "share": quantities.time.notna()})
    rows = quantities.loc[order.sort_values(["holds", "share"]).index]
    compared = [
        alike(row.high - row.low, row.predicted, row.agents, row.low, row.high)
        for row in rows.itertuples()
    ]
    return pd.DataFrame(
        {
            "quantity": [name_of(row) for row in rows.itertuples()],
            "finding": rows.finding.tolist(),
            "predicted": [predicted for predicted, *_ in compared],
            "agents as N → ∞": [
                "–" if low == "–" else f"{x} ({low} to {high})" for _, x, low, high in compared
            ],
            "any lasting error is below": [at_least(bound) for bound in rows.bound],
        }
    )


def show_gain(page: Page, study: Evidence) -> None:
    result, rows = study.deviation, study.deviation.table
    if rows.empty:
        return
    page.heading("The gain from deviating")
    slope = f" Here its slope is {result.gain_slope:.2f}." if np.isfinite(result.gain_slope) else ""
    page.paragraph(
        "One agent tries other policies while the rest keep theirs. The best is chosen on pilot "
        "replicas and scored on fresh ones, which bounds the gain from below. A clairvoyant bounds "
        "it from above. Even a true equilibrium leaves a gain among N agents, but one that "
        f"vanishes as N grows.{slope}"
    )
    if several := rows.n.nunique() > 1:
        page.figure(
            "gains",
            result.plot,
            f"The gain from deviating against N, for {agent_from(result.start)}. Filled "
            "points are measured. Nothing is measured in the shaded part: its open points are "
            "extrapolated to N → ∞, and the dotted lines only lead to them. Bars: 95 % intervals. "
            "Where the axis reaches 0, it is linear below the tolerance.",
            "gains",
        )
        rows = rows[rows.start == result.start]
    columns = {"N": rows.n, "start": rows.start, "engine": rows.engine}
    columns |= {"best deviation": rows.deviation}
    columns |= {x.replace("_", " "): with_interval(rows, x) for x in ("gain", "upper_bound")}
    caption = "The measured gain at each size, with 95 % intervals."
    page.table("gains", pd.DataFrame(columns), " ".join([caption, *_meanings(rows.deviation)]))
    if several:
        rows = result.starts.sort_values("verdict", kind="stable")  # a long table is cut
        columns = {"start": rows.start, "verdict": rows.verdict}
        columns |= {"gain as N → ∞": with_interval(rows, "limit_gain")}
        columns["upper bound as N → ∞"] = rows.limit_upper_bound
        if "limit_upper_bound_low" in rows:  # which older results lack
            columns["upper bound as N → ∞"] = with_interval(rows, "limit_upper_bound")
        columns |= {"by the certificate": rows.mean_field_gain}
        page.table(
            "gain_limits",
            pd.DataFrame(columns),
            "Who gains, by the state in which the agent starts. The limits come from the replicas "
            "alone, and their 95 % intervals include the error of extrapolating. The gain's is "
            "read from the mean-field best response, which luck does not favour, unless another "
            "deviation stays above it.",
        )


def _meanings(deviations: pd.Series) -> list[str]:
    words = {
        "reacts": "A deviation that reacts answers what the agent sees of the others.",
        "anticipates": "One that anticipates also allows for what that means for later.",
        "myopic": "The myopic deviation weighs the present reward alone.",
        "scaled": "A scaled deviation is the policy times that factor.",
    }
    return [meaning for word, meaning in words.items() if deviations.str.contains(word).any()]


def show_rounds(page: Page, study: Evidence) -> None:
    parts = {"convergence": study.convergence.rounds, "equilibrium": study.deviation.rounds}
    rows = [
        (
            question,
            number,
            ", ".join(map(size_label, sizes.n)),
            ", ".join(map(str, sizes.replicas)),
            sizes.verdict.iloc[0],
        )
        for question, rounds in parts.items()
        if rounds is not None
        for number, sizes in rounds.groupby("round")
    ]
    if rows:
        page.heading("How the study was planned")
        page.table(
            "rounds",
            pd.DataFrame(rows, columns=["verdict on", "round", "N", "replicas", "result"]),
            "The rounds. Each was designed from those before it, and run on fresh replicas. A "
            "verdict rests on the three largest sizes of its last round alone. The tables and "
            "figures above show the latest replicas of every size that was run.",
            pd.concat(parts, names=["verdict_on"]).reset_index(level=0),
        )
