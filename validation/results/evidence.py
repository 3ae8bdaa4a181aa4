"""All that the main job has found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from textwrap import fill
from typing import Any

import pandas as pd

from meanfield.results.equilibrium import Equilibrium
from validation.results.convergence import Convergence
from validation.results.gain_limit import GainLimit
from validation.results.section import Section
from validation.verdicts.rulings import Verdict, worst


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Evidence:
    """The fields of a `Validation`, which documents them. The report is written from these."""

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

    @property
    def budget_needed(self) -> float | None:
        """The budget that would probably settle a study that planned itself, if it is open."""
        needs = [part.budget_needed for part in (self.convergence, self.deviation)]
        return max((need for need in needs if need), default=None)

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
