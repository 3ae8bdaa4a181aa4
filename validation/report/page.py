"""The report: verdicts in plain words first, then the evidence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from html import escape
from importlib.resources import files

import numpy as np
import pandas as pd

from validation.report import markup
from validation.report.bands import draw_bands
from validation.report.markup import figure, heading, paragraph, table, with_interval
from validation.results.convergence import missing_times
from validation.results.evidence import Evidence
from validation.results.figures import size_label
from validation.verdicts.bias import HOLDS
from validation.verdicts.quantities import name_of
from validation.verdicts.statistics import at_least

_MOST_COLUMNS = 5
_CONCEPTS = {
    "nash": "the Nash policy, in which each agent takes the others' behaviour as given",
    "internalised": "the internalised policy, in which each acts as if the crowd moved with it",
    "optimum": "the planner's policy, which serves the population as a whole",
    "myopic": "the myopic policy, which looks no further than the present",
    "regulated": "the Nash policy under the parameters that the regulator chose",
    "given": "a policy that was supplied from elsewhere",
}


def page(study: Evidence) -> str:
    game = study.equilibrium.game
    parts = (_verdicts, _prediction, _convergence, _deviation, _sections, _rounds, _repeat)
    body = "\n".join(piece for part in parts for piece in part(study))
    style = (files("validation.report") / "style.css").read_text(encoding="utf-8")
    title = escape(f"{game.name}: {study.verdict}")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>\n{style}</style>\n</head>\n"
        f"<body>\n<h1>{title}</h1>\n{body}\n</body>\n</html>\n"
    )


def _verdicts(study: Evidence) -> Iterator[str]:
    equilibrium, sizes = study.equilibrium, sorted({*study.sizes, *study.deviation.table.n})
    span = f"Populations of {sizes[0]:,} to " if len(sizes) > 1 else "A population of "
    tested = f"{span}{sizes[-1]:,} agents played {_CONCEPTS[equilibrium.concept]}."
    yield paragraph(f"{equilibrium.game.description} {tested}".strip(), "lead")
    for _, question, verdict, reason in study.to_frame().itertuples(index=False):
        yield markup.verdict_box(question, verdict, reason)
    for note in study.notes:
        yield paragraph(note, "note")


def _prediction(study: Evidence) -> Iterator[str]:
    equilibrium, sizes = study.equilibrium, study.sizes
    yield heading("The prediction, and the agents")
    shown = _spread(sizes, 3)
    predicted = sizes[-1] >= study.predicted_from
    dotted = " Dots: that band as theory predicts it, where the theory holds." if predicted else ""
    limit = "the pairwise limit" if "limits" in study.sections else "the mean field"
    yield figure(
        [partial(draw_bands, study, n, legend=n == shown[-1]) for n in shown],
        f"The epidemic among N agents. Lines: {limit}. Bands: the central 90 % of "
        f"the replicas, early extinctions included.{dotted}",
    )
    yield table(_outcomes(study))
    missing = (
        note
        for n in _spread(sizes, _MOST_COLUMNS)
        for note in missing_times(study.convergence, equilibrium.game, n)
    )
    yield paragraph(
        " ".join(["Means over the replicas ± their standard errors.", *missing]), "note"
    )
    if equilibrium.policy.names:
        caption = "The policy that the agents play."
        if len(equilibrium.game.states) > 1:
            caption += " Each line is one group's, in the colour of its health state above."
        yield figure([equilibrium.plot_policy], caption)
    where = " on an annealed network" if equilibrium.game.network else ""
    yield paragraph(
        f"Among infinitely many agents{where}, a best response to this policy gains "
        f"{equilibrium.exploitability:.3g} (its exploitability). " + " ".join(equilibrium.notes)
    )


def _spread(sizes: Sequence[int], count: int) -> list[int]:
    """At most `count` of the sizes, evenly from the first to the last."""
    places = np.linspace(0, len(sizes) - 1, count).astype(int)
    return list(dict.fromkeys(sizes[place] for place in places))


def _outcomes(study: Evidence) -> pd.DataFrame:
    predicted, replicas = study.equilibrium.outcomes, study.convergence.outcomes
    names = [name for name in predicted if name in replicas]
    columns = {"outcome": names, "mean field": [float(predicted[name]) for name in names]}
    if "limits" in study.sections:  # on a fixed graph, whose limit is not the mean field
        limits = study.sections["limits"].table.set_index("outcome")
        columns = {"outcome": names, "pairwise limit": limits.pairwise[names].tolist()}
    for n in _spread(study.sizes, _MOST_COLUMNS):
        rows = replicas[replicas.n == n]
        pairs = zip(rows[names].mean(), rows[names].sem(), strict=True)
        columns[f"N = {n:,}"] = [markup.plus_minus(mean, se) for mean, se in pairs]
    return pd.DataFrame(columns)


def _convergence(study: Evidence) -> Iterator[str]:
    result = study.convergence
    yield heading("Convergence")
    if np.isfinite(result.rms_slope):
        low, high = result.rms_slope_ci
        bias = "Too few sizes resolve the bias of the mean path to fit a slope to it."
        if np.isfinite(result.bias_slope):
            bias = f"Where resolved, the bias of the mean path has slope {result.bias_slope:.2f}."
        yield paragraph(
            f"Fitted from N = {result.fitted_sizes[0]:,} up, the slope of the RMS distance is "
            f"{result.rms_slope:.3f} (95 % interval {low:.3f} to {high:.3f}); the law of large "
            f"numbers gives -0.5. {bias}"
        )
    meaning = "root mean square, over time and replicas, of the distance between vectors of shares"
    caption = f"The distance from the limit against N. It is the {meaning}."
    if len(study.sizes) > 1:
        yield figure([result.plot], f"{caption} Bars: 95 % bootstrap intervals.")
    else:
        yield paragraph(f"The RMS distance is the {meaning}, with its 95 % interval.")
    rows = result.table
    columns = {"N": rows.n, "engine": rows.engine, "replicas": rows.replicas}
    columns |= {"first cases": rows.first_cases, "RMS distance": with_interval(rows, "rms")}
    if "rms_ode" in rows:
        columns["from the degree-class ODE"] = with_interval(rows, "rms_ode")
    columns |= {"√N × RMS of the infected share": np.sqrt(rows.n) * rows.rms_infected}
    columns |= {"early extinction": [f"{100 * x:.1f} %" for x in rows.early_extinction]}
    yield table(pd.DataFrame(columns))
    if result.quantities is not None:
        yield paragraph(
            "Each state, group, outcome and payoff is extrapolated to N → ∞ and held against its "
            "own noise. The intervals hold all together, but for 1 study in 200. A share is shown "
            "at the time at which it comes nearest to being off, and its bound holds at all the "
            "times compared."
        )
        yield table(_quantities(result.quantities), "quantities.csv")


def _quantities(quantities: pd.DataFrame) -> pd.DataFrame:
    """What is off comes first, and then outcomes and payoffs, since a long table is cut."""
    order = pd.DataFrame({"holds": quantities.finding == HOLDS, "share": quantities.time.notna()})
    rows = quantities.loc[order.sort_values(["holds", "share"]).index]
    compared = [
        markup.alike(row.high - row.low, row.predicted, row.agents, row.low, row.high)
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


def _deviation(study: Evidence) -> Iterator[str]:
    result = study.deviation
    if result.table.empty:
        return
    yield heading("The gain from deviating")
    slope = f" Here its slope is {result.gain_slope:.2f}." if np.isfinite(result.gain_slope) else ""
    yield paragraph(
        "One agent tries other policies while the rest keep theirs. The best is chosen on pilot "
        "replicas and scored on fresh ones, which bounds the gain from below. An agent who knows "
        "the others' whole path bounds it from above. Even a true equilibrium leaves a gain among "
        f"N agents, but one that vanishes as N grows.{slope}"
    )
    rows = result.table
    if len(study.sizes) > 1:
        yield figure([result.plot], "The gain from deviating against N. Bars: 95 % intervals.")
        rows = rows[rows.start == result.start]
    columns = {"N": rows.n, "start": rows.start, "engine": rows.engine}
    columns |= {"best deviation": rows.deviation}
    columns |= {
        name.replace("_", " "): with_interval(rows, name) for name in ("gain", "upper_bound")
    }
    yield table(pd.DataFrame(columns))
    if len(study.sizes) > 1:
        rows = result.starts
        yield paragraph("Who gains, by the state in which the agent starts:")
        columns = {"start": rows.start, "verdict": rows.verdict}
        columns |= {"gain as N → ∞": with_interval(rows, "limit_gain")}
        columns |= {"upper bound as N → ∞": rows.limit_upper_bound}
        columns |= {"by the certificate": rows.mean_field_gain}
        yield table(pd.DataFrame(columns), "gain_limits.csv")
        yield paragraph(
            "The limits come from the replicas alone, and their 95 % intervals include the error "
            "of extrapolating. The gain's is read from the mean-field best response, which luck "
            "does not favour, unless another deviation stays above it. The certificate computes "
            "the same gain along the ODE.",
            "note",
        )
    for note in result.notes:
        yield paragraph(note, "note")


def _sections(study: Evidence) -> Iterator[str]:
    for section in study.sections.values():
        yield heading(section.title)
        yield paragraph(section.text)
        if section.chart:
            yield figure([section.plot], f"The data are in {section.name}.csv.")
        if len(section.table) and (section.chart is None or len(section.table) <= 12):
            yield table(section.table, f"{section.name}.csv")


def _rounds(study: Evidence) -> Iterator[str]:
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
        yield heading("How the study was planned")
        yield paragraph(
            "Each round was designed from those before it, and run on fresh replicas. A verdict "
            "rests on the three largest sizes of its last round alone. The tables and figures "
            "above show the latest replicas of every size that was run."
        )
        yield table(pd.DataFrame(rows, columns=["verdict on", "round", "N", "replicas", "result"]))


def _repeat(study: Evidence) -> Iterator[str]:
    manifest = study.manifest
    yield heading("To repeat this study")
    if manifest["repeat"]:
        yield paragraph("In the folder of this report, run:")
        yield markup.verbatim(manifest["repeat"])
    else:
        yield paragraph("It needs objects from Python; manifest.json lists its settings.")
    versions = ", ".join(f"{name} {version}" for name, version in manifest["versions"].items())
    yield paragraph(f"Seed {study.seed}. Made with {versions}.", "note")
    scenario = markup.verbatim(study.equilibrium.game.to_toml())
    yield f"<details><summary>scenario.toml</summary>{scenario}</details>"
