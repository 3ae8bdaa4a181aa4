"""The result of the main job."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

import pandas as pd

from meanfield.results.equilibrium import Equilibrium
from validation.convergence.result import Convergence
from validation.deviation.limit import GainLimit
from validation.sections import Section
from validation.storage.folder import PathLike, claimed
from validation.verdicts import Verdict, worst

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation:
    """Whether agents converge to the ODE, and whether one of them could gain by deviating.

    Attributes
    ----------
    equilibrium
        What was put to the test.
    convergence, deviation
        The two main verdicts, each with its figures.
    sections
        Further findings by name, such as "cross_check". Some have a verdict.
    predicted_sd, predicted_from
        √N × the standard deviation that theory gives each health state over time, if it gives
        one, and the least N at which that holds.
    manifest
        The scenario, settings and versions that repeat the study.
    """

    equilibrium: Equilibrium
    convergence: Convergence
    deviation: GainLimit
    sections: Mapping[str, Section]
    predicted_sd: pd.DataFrame | None
    predicted_from: float
    seed: int
    notes: tuple[str, ...]
    manifest: Mapping[str, Any]

    @property
    def verdict(self) -> Verdict:
        """ "pass" if every check passes, "fail" if any fails, and else "inconclusive"."""
        return worst(self.to_frame().verdict)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(self.convergence.table.n.tolist())

    @property
    def replicas(self) -> int:
        """At the largest size."""
        return int(self.convergence.table.replicas.iloc[-1])

    def to_frame(self) -> pd.DataFrame:
        """A row for each check: its name, its question, its verdict and the reason."""
        first, second = self.convergence, self.deviation
        rows = [
            (
                "convergence",
                "Do the agents converge to the prediction?",
                first.verdict,
                first.reason,
            ),
            ("equilibrium", "Is the policy an equilibrium?", second.verdict, second.reason),
            *((s.name, s.title, s.verdict, s.text) for s in self.sections.values() if s.verdict),
        ]
        return pd.DataFrame(rows, columns=["check", "question", "verdict", "reason"])

    def plot(self, ax: Axes | None = None, *, n: int | None = None) -> Axes:
        """The central 90 % of the replicas over the ODE, at one of the sizes."""
        from validation.report.bands import draw_bands

        return draw_bands(self, self.sizes[(len(self.sizes) - 1) // 2] if n is None else n, ax)

    def to_html(self) -> str:
        """The report, as one self-contained page."""
        from validation.report.page import page

        return page(self)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write the report, its tables and its manifest. Return the report's path.

        A folder that holds anything but this study is refused, unless `overwrite` is set.
        """
        with claimed(folder, self.manifest, overwrite) as held:
            held.save(self)
        return held.path / "report.html"

    def _title(self) -> str:
        return f"{self.equilibrium.game.name}, {self.equilibrium.concept} policy: {self.verdict}"

    def __repr__(self) -> str:
        lines = [self._title()]
        for _, question, verdict, reason in self.to_frame().itertuples(index=False):
            indented = fill(reason, 96, initial_indent=" " * 4, subsequent_indent=" " * 4)
            lines += [f"  {question} {verdict.upper()}", indented]
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        items = "".join(
            f"<li>{escape(question)} <strong>{escape(verdict)}</strong>. {escape(reason)}</li>"
            for _, question, verdict, reason in self.to_frame().itertuples(index=False)
        )
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<div><strong>{escape(self._title())}</strong><ul>{items}</ul>{notes}</div>"
