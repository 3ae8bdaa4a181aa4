"""Further findings of a study, as plain data that can be saved and drawn again."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from meanfield.results.display import summary_html, summary_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class Chart:
    """How to draw a tidy table: the names of its columns for each role, and the axes."""

    x: str
    y: str
    x_label: str
    y_label: str
    hue: str = ""
    dashes: str = ""
    low: str = ""  # with `high`: error bars on points, or a band around lines
    high: str = ""
    predicted: str = ""  # a column of theory, to draw over `y`
    points: bool = False
    log_x: bool = False
    log_y: bool = False
    diagonal: bool = False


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
        from validation.report.charts import draw_section

        return draw_section(self, ax)

    def __repr__(self) -> str:
        return summary_text(
            self.title, {"verdict": self.verdict} if self.verdict else {}, [self.text]
        )

    def _repr_html_(self) -> str:
        title = f"{self.title}: {self.verdict}" if self.verdict else self.title
        return summary_html(title, self.table.head(12), [self.text])
