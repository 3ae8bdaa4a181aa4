"""The report of `size`."""

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd
from matplotlib.axes import Axes

from meanfield.results.equilibrium import Equilibrium
from validation.report.page import Page
from validation.report.setting import described, policy_in_words, say_how_to_repeat, state_game


class Answer(Protocol):
    """What the report reads of a `SufficientSize`, which lies in a higher layer."""

    @property
    def equilibrium(self) -> Equilibrium: ...
    @property
    def outcome(self) -> str: ...
    @property
    def tolerance(self) -> float: ...
    @property
    def n(self) -> int | None: ...
    @property
    def n_ci(self) -> tuple[int | None, int | None]: ...
    @property
    def table(self) -> pd.DataFrame: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    def plot(self, ax: Axes | None = None) -> Axes: ...


def report_size(page: Page, found: Answer, measure: str, manifest: Mapping[str, Any]) -> None:
    """`measure` names what has to keep within the tolerance, as "error of the mean peak"."""
    equilibrium, table = found.equilibrium, found.table
    page.title = f"{equilibrium.game.name}: how large is large enough"
    page.paragraph(described(equilibrium.original_game or equilibrium.game), "lead")
    page.paragraph(f"N agents play {policy_in_words(equilibrium.concept)}.")
    question = f"From which N is the {measure} at most {found.tolerance:g}?"
    if found.outcome == "extinction" and found.outcome not in equilibrium.outcomes:
        lasting = f"{100 * (1 - found.tolerance):.6g} % of runs"
        question = f"From which N does the disease last through the horizon in {lasting}?"
    page.verdict(question, f"{found.n:,}" if found.n else "none found", *_reasons(found))
    page.bullets([*found.notes, *equilibrium.notes])
    state_game(page, equilibrium.original_game or equilibrium.game)
    if len(table):
        page.heading("The sizes that were tried")
        answer = " The grey line is the answer, and the band around it is its interval."
        page.figure(
            "sufficientsize",
            found.plot,
            f"The {measure} against N. Bars: its intervals.{answer * all(found.n_ci)}",
            "sufficientsize",
        )
        page.table(
            "sufficientsize",
            table.rename(columns={"error": measure}),
            "Each size, and whether it was solved exactly, by an expansion or by simulation.",
        )
    say_how_to_repeat(page, manifest)


def _reasons(found: Answer) -> list[str]:
    low, high = found.n_ci
    if not found.n or not low or not high:
        return []
    reasons = [f"The interval is {low:,} to {high:,}, and its upper end is the safe choice."]
    if high > (largest := found.table.n.max()):
        reasons.append(f"This is an extrapolation: the largest size tried was N = {largest:,}.")
    return reasons if low < high else reasons[1:]
