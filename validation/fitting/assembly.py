"""Put what a fit found into its tables."""

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from validation.fitting.bootstrap import TAIL
from validation.fitting.estimation import Doubt
from validation.fitting.problem import Problem
from validation.fitting.remarks import status_of


def estimates_table(problem: Problem, doubt: Doubt) -> pd.DataFrame:
    axes = problem.axes
    low, high = np.where(
        np.isinf(doubt.ends), [axes.low, axes.high], axes.values(np.clip(doubt.ends, *axes.box))
    )
    statuses = [status_of(problem, doubt, number) for number in range(len(axes.names))]
    columns = {"value": axes.values(doubt.best.point), "low": low, "high": high, "status": statuses}
    return pd.DataFrame(columns, pd.Index(axes.names, name="parameter"))


def series_table(problem: Problem, doubt: Doubt, means: Floats) -> pd.DataFrame:
    rows = problem.rows
    low, high = np.quantile(doubt.bootstrap.data, [TAIL, 1 - TAIL], axis=0)
    return pd.DataFrame(
        {
            "series": np.array(rows.names, dtype=object)[rows.series],
            "row": rows.places,
            "start": rows.starts,
            "time": rows.ends,
            "observed": rows.values,
            "fitted": means,
            "residual": problem.noise(doubt.best.point).residuals(rows.values, means),
            "low": low,
            "high": high,
        }
    )


def profiles_table(problem: Problem, doubt: Doubt) -> pd.DataFrame:
    tables, top = [], doubt.best.log_likelihood
    for number, (name, found) in enumerate(zip(problem.axes.names, doubt.profiles, strict=True)):
        columns = {
            "parameter": name,
            "value": problem.axes.values(found.points)[:, number],
            "log_likelihood": top - found.falls,
        }
        tables.append(pd.DataFrame(columns).drop_duplicates("value"))
    return pd.concat(tables, ignore_index=True)


def comparison_table(log_likelihoods: dict[str, float], parameters: int) -> pd.DataFrame:
    table = pd.DataFrame(log_likelihoods.items(), columns=["concept", "log_likelihood"])
    table["aic"] = 2 * parameters - 2 * table.log_likelihood
    table["delta_aic"] = table.aic - table.aic.min()
    return table.sort_values("aic", kind="stable", ignore_index=True)
