"""Hold the data against what agents produce under the estimate, each about its own fit.

Two things are compared for each series: how large the residuals are, and how much each follows the
one before. An estimated noise swallows the first, and a wrong shape still shows in the second.
"""

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from validation.fitting.bootstrap import TAIL
from validation.fitting.rows import Rows

DEVIANCE, AUTOCORRELATION = "deviance", "autocorrelation"

_ALARM = 0.01  # the p below which a check fails, shared among the series
_FEWEST_FOR_RUNS = 5


def checks_of(rows: Rows, residuals: Floats, theirs: Floats) -> pd.DataFrame:
    """`p` is the share of the agents' data sets, whose residuals are `theirs`, that do as badly."""
    checks, alarm = [], max(_ALARM / len(rows.names), 1 / (len(theirs) + 1))
    for number, name in enumerate(rows.names):
        own = np.vstack([residuals, theirs])[:, rows.series == number]
        squares = np.square(own).sum(axis=1)
        found = {DEVIANCE: squares}
        if own.shape[1] >= _FEWEST_FOR_RUNS:
            found[AUTOCORRELATION] = (own[:, 1:] * own[:, :-1]).sum(axis=1) / (squares + 1e-300)
        for statistic, values in found.items():
            low, high = np.quantile(values[1:], [TAIL, 1 - TAIL])
            p = float((values >= values[0]).mean())
            checks.append((name, statistic, values[0], low, high, p, p > alarm))
    columns = ["series", "statistic", "data", "agents_low", "agents_high", "p", "passed"]
    return pd.DataFrame(checks, columns=columns)
