"""The report that goes with each kind of result."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from meanfield.results.sweep import Sweep


def report_of(
    result: Any, manifest: Mapping[str, Any]
) -> tuple[dict[str, pd.DataFrame], dict[str, bytes]]:
    """The tables by stem and the files by name that make up the report, if `result` has one."""
    if not isinstance(result, Sweep) and not hasattr(result, "_report"):
        return {}, {}
    from validation.report.page import Page  # imports Matplotlib
    from validation.report.sweep import report_sweep

    page = Page(in_folder=True)
    if isinstance(result, Sweep):  # which lies in a package that cannot import this one
        report_sweep(page, result, manifest)
    else:
        result._report(page, manifest)
    return page.tables, page.files | {"report.html": page.html().encode()}
