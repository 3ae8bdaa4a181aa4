"""The result of the main job, which can draw itself and write its report."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from validation.results.evidence import Evidence
from validation.storage.folder import PathLike, claimed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from validation.report.page import Page


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation(Evidence):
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

    def plot(self, ax: Axes | None = None, *, n: int | None = None) -> Axes:
        """The central 90 % of the replicas over the ODE, at one of the sizes."""
        from validation.report.bands import draw_bands

        return draw_bands(self, self.sizes[(len(self.sizes) - 1) // 2] if n is None else n, ax)

    def to_html(self) -> str:
        """The report, as one self-contained page. That of `save` also links to its files."""
        from validation.report.page import Page

        self._report(page := Page(in_folder=False), self.manifest)
        return page.html()

    def _report(self, page: Page, manifest: Mapping[str, Any]) -> None:
        from validation.report.study.order import report_study

        report_study(page, self)

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write the report, its tables and its manifest. Return the report's path.

        A folder that holds anything but this study is refused, unless `overwrite` is set.
        """
        with claimed(folder, self.manifest, overwrite) as held:
            held.save(self)
        return held.path / "report.html"
