"""Outbreaks that end early: how often, and what the outcomes are without them."""

from __future__ import annotations

import math

import pandas as pd
from scipy.stats import binomtest

from meanfield.dynamics.outcomes import times_among
from meanfield.finite.branching import Branching, minor_outbreak_limit
from meanfield.finite.limit import NoExpansionError
from meanfield.results.equilibrium import Equilibrium
from validation.findings.charts import against_size
from validation.results.convergence import Convergence
from validation.results.section import Section

_NEVER = 1e-9  # a smaller chance is shown as none


def extinction_section(equilibrium: Equilibrium, convergence: Convergence) -> Section | None:
    """The share of minor outbreaks at each size. Nothing if the mean field has no outbreak."""
    if not (limit := minor_outbreak_limit(equilibrium)):
        return None
    rows = []
    for size in convergence.table.itertuples():
        extinct = round(size.early_extinction * size.replicas)
        interval = binomtest(extinct, size.replicas).proportion_ci(method="wilson")
        rows.append((size.n, size.first_cases, size.early_extinction, *interval))
    table = pd.DataFrame(rows, columns=["n", "first_cases", "simulated", "low", "high"])
    table["predicted"], reasons = _predicted(equilibrium, table.n.tolist(), limit)
    first = table.iloc[0]
    text = (
        "An outbreak is minor if it dies out after under a tenth of the mean field's new "
        f"infections. At N = {first.n:,.0f}, {100 * first.simulated:.1f} % of the replicas did "
        f"(95 % interval {100 * first.low:.1f} to {100 * first.high:.1f})"
    )
    if not math.isnan(first.predicted):
        text += f", and the branching approximation gives {100 * first.predicted:.1f} %"
    chart = against_size("simulated", "share of outbreaks that end early")
    return Section(
        name="early_extinction",
        title="Early extinction",
        text=" ".join([f"{text}.", *reasons]),
        table=table,
        chart=chart if table.simulated.any() else None,
    )


def _predicted(
    equilibrium: Equilibrium, sizes: list[int], limit: float
) -> tuple[list[float], list[str]]:
    """The chance at each size, or NaN; and why any is missing."""
    try:
        branching = Branching(equilibrium)
    except NoExpansionError as reason:
        return [math.nan] * len(sizes), [str(reason)]
    chances, reasons = [], {}
    for n in sizes:
        try:
            chance = branching.chance(n, limit * n)
            chances.append(chance if chance > _NEVER else 0.0)
        except NoExpansionError as reason:
            chances.append(math.nan)
            reasons[str(reason)] = n
    return chances, list(reasons)


def major_outbreaks_section(equilibrium: Equilibrium, convergence: Convergence) -> Section | None:
    """Mean outcomes with and without the minor outbreaks, at each size that had any."""
    rows = []
    for n, replicas in convergence.outcomes.groupby("n"):
        major = replicas[~replicas.early_extinction.astype(bool)]
        if len(major) < len(replicas):
            rows += [
                (n, name, limit, *_mean_and_se(replicas[name]), *_mean_and_se(major[name]))
                for name, limit in equilibrium.outcomes.items()
                if name in replicas
            ]
    if not rows:
        return None
    columns = "n outcome mean_field all all_se major_only major_only_se"
    lacking = [name for name in times_among(equilibrium.game) if convergence.outcomes[name].hasnans]
    among = f" The means of {', '.join(lacking)} are of the replicas in which that time exists."
    return Section(
        name="major_outbreaks",
        title="The outcomes with and without minor outbreaks",
        text="Means and their standard errors, at the sizes at which an outbreak ended early. The "
        "mean field knows major outbreaks only. Every other figure counts all the replicas."
        + among
        * bool(lacking),
        table=pd.DataFrame(rows, columns=columns.split()),
    )


def _mean_and_se(sample: pd.Series) -> tuple[float, float]:
    return float(sample.mean()), float(sample.sem())
