"""Further findings of a study, as plain data that can be saved and drawn again."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from meanfield.errors import InputError
from meanfield.results.display import summary_html, summary_text
from validation.results.chart import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEVIATOR = "deviator"  # the name of a section that a report shows with its advice after a `fail`


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Section:
    """One finding. A section with a verdict counts towards the verdict of the whole study."""

    name: str  # its key in `Validation.sections` and the stem of its CSV file
    title: str
    text: str
    table: pd.DataFrame
    verdict: str = ""
    chart: Chart | None = None

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        from validation.results.chart_figure import draw_chart

        if self.chart is None:
            raise InputError(f"The section {self.name!r} has no chart. Use its table.")
        return draw_chart(self.chart, self.table, ax)

    def __repr__(self) -> str:
        return summary_text(
            self.title, {"verdict": self.verdict} if self.verdict else {}, [self.text]
        )

    def _repr_html_(self) -> str:
        title = f"{self.title}: {self.verdict}" if self.verdict else self.title
        return summary_html(title, self.table.head(12), [self.text])
