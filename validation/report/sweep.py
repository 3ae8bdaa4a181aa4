"""The report of a sweep."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from meanfield.results.sweep import Sweep
from validation.report.page import Page
from validation.report.setting import (
    described,
    listed,
    policy_in_words,
    say_how_to_repeat,
    state_game,
)

_NOT_DRAWN = ("exploitability", "converged", "reason")
_MOST_FAILURES_NAMED = 10


def report_sweep(page: Page, sweep: Sweep, manifest: Mapping[str, Any]) -> None:
    table, names = sweep.table, list(sweep.parameters)
    solved, failed = table[table.converged], table[~table.converged]
    page.title = f"{sweep.game.name}: a sweep over {listed(names)}"
    page.paragraph(described(sweep.game, sweep.parameters), "lead")
    ranges = [f"{x} runs from {table[x].min():.6g} to {table[x].max():.6g}" for x in names]
    found = f"At each point, epinash solved for {policy_in_words(sweep.concept)}."
    if len(solved):
        found += f" The largest exploitability is {solved.exploitability.max():.3g}."
    page.verdict(
        "How many points were solved?",
        f"{len(solved):,} of {len(table):,}",
        f"Over the points {listed(ranges)}. {found}",
        "These are predictions of the mean field, and no agents were run. Where a game has several "
        "equilibria, a point shows one of them.",
    )
    notes = [
        f"Not solved at {', '.join(f'{x} = {row[x]:.4g}' for x in names)}: {row['reason']}"
        for _, row in failed.head(_MOST_FAILURES_NAMED).iterrows()
    ]
    more = len(failed) - len(notes)
    page.bullets(notes + [f"sweep.csv gives the reasons for {more:,} more."] * bool(more))
    if len(solved):
        _show_figures(page, sweep, manifest["settings"].get("curves", []))
    page.heading("The points")
    caption = (
        "The outcomes at each point. A dash stands for one that was not found or does not exist."
    )
    shown = table.drop(columns=["converged", "reason"])
    page.table("sweep", shown, caption, own_names=shown.columns)
    state_game(page, sweep.game)
    page.paragraph(f"The sweep gives {listed(names)} the values of its points instead.", "note")
    say_how_to_repeat(page, manifest)


def _show_figures(page: Page, sweep: Sweep, curves: list[str]) -> None:
    first, *others = sweep.parameters
    each = f", with a line for each {listed(others)}" if others and not sweep.is_table else ""
    crosses = "" if sweep.table.converged.all() else " A cross marks a point that was not solved."
    page.heading("The outcomes")
    for outcome in (x for x in sweep.table if x not in (*sweep.parameters, *_NOT_DRAWN)):
        kinds = ("lines", "heatmap") if sweep.has_heatmap else ("lines",)
        heatmap = ", and as a heatmap over both" if sweep.has_heatmap else ""
        page.panels(
            {f"{outcome}-{x}": partial(sweep.plot, outcome=outcome, kind=x) for x in kinds},
            f"The outcome {outcome} against {first}{each}{heatmap}.{crosses}",
            "sweep",
        )
    page.heading("The paths")
    page.figure(
        "paths", sweep.plot_paths, "The epidemic over time, a line for each point.", "paths"
    )
    for place, curve in enumerate((x for x in curves if x in sweep.paths), 1):
        caption = f"The curve {curve} over time, a line for each point."
        page.figure(f"curve-{place}", partial(sweep.plot_paths, curve=curve), caption, "paths")
