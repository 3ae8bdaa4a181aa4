"""The linear noise approximation and the 1/N correction, beside the replicas."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.stats import chi2

from meanfield.arrays import Floats
from meanfield.finite.expansion import Expansion, expansion_of
from meanfield.finite.limit import NoExpansionError
from meanfield.results.display import by_health, health_labels
from meanfield.results.equilibrium import Equilibrium
from validation.findings.charts import against_size
from validation.results.convergence import Convergence
from validation.results.section import Section
from validation.verdicts.rulings import FALSE_ALARM, FEWEST_REPLICAS, Ruling, too_few
from validation.verdicts.statistics import estimate

_TITLE = "Is the noise as large as theory predicts?"
_LEAST_VARIANCE = 2.0  # of the counts, for their fluctuations to be anything like normal


def predicted_noise(equilibrium: Equilibrium) -> tuple[pd.DataFrame | None, float]:
    """√N × the sd of each health state over time, and the least N at which that holds."""
    with suppress(NoExpansionError):
        expansion = expansion_of(equilibrium)
        sd = np.sqrt(_health_variances(expansion))
        labels = list(health_labels(expansion.model))
        return pd.DataFrame(sd, equilibrium.shares.index, labels), expansion.holds_from()
    return None, math.inf


def variance_section(equilibrium: Equilibrium, convergence: Convergence) -> Section:
    """Judge the replicas' variance at the largest size. It has no verdict where theory has none."""
    sizes, paths = convergence.table, convergence.paths
    largest = int(sizes.n.iloc[-1])
    try:
        expansion = expansion_of(equilibrium)
        expansion.require(largest)
        predicted = math.sqrt(_health_variances(expansion).sum(axis=1).mean())
        if predicted**2 * largest < _LEAST_VARIANCE:
            raise NoExpansionError(
                f"Even at N = {largest:,}, chance moves too few agents for their variance to be "
                "judged."
            )
    except NoExpansionError as reason:
        return Section(name="variance", title=_TITLE, text=str(reason), table=pd.DataFrame())
    variances = paths.assign(variance=paths.sd**2).groupby(["n", "time"]).variance.sum()
    spread = np.sqrt(sizes.n * variances.groupby("n").mean().to_numpy()).where(sizes.replicas > 1)
    holds = sizes.n >= expansion.holds_from()
    freedom = (sizes.replicas - 1).where(holds)  # the interval needs normal fluctuations too
    infected = expansion.rms(expansion.model.infected) if equilibrium.game.infected else math.nan
    table = pd.DataFrame(
        {
            "n": sizes.n,
            "spread": spread,
            "low": spread * np.sqrt(freedom / chi2.ppf(0.975, freedom)),
            "high": spread * np.sqrt(freedom / chi2.ppf(0.025, freedom)),
            "predicted": np.where(holds, predicted, np.nan),
            "rms_infected": np.sqrt(sizes.n) * sizes.rms_infected,
            "predicted_rms_infected": np.where(holds, infected, np.nan),
        }
    )
    ruling = _judge(table.iloc[-1], int(sizes.replicas.iloc[-1]), expansion.remainder)
    text = ruling.reason
    if not holds.all():
        text += f" The prediction holds from N = {math.ceil(expansion.holds_from()):,}."
    chart = against_size("spread", "√N × spread of the health shares")
    return Section(
        name="variance", title=_TITLE, text=text, table=table, verdict=ruling.verdict, chart=chart
    )


def _judge(row: pd.Series, replicas: int, remainder: Callable[[float], float]) -> Ruling:
    """The variance, summed over times and states, is a weighted sum of χ² variables.

    No such sum strays further from its mean than a single one does, so that one sets the bounds.
    """
    if replicas < FEWEST_REPLICAS:
        return too_few(replicas)
    tails = chi2.ppf([FALSE_ALARM / 2, 1 - FALSE_ALARM / 2], replicas - 1) / (replicas - 1)
    slack = 1 + remainder(row.n)
    low, high = row.predicted * np.sqrt(tails) * [1 / slack, slack]
    found = (
        f"At N = {row.n:,.0f}, √N × the spread between replicas is {row.spread:.3g}, and the "
        f"linear noise approximation gives {row.predicted:.3g}"
    )
    if not low <= row.spread <= high:
        return Ruling("fail", f"{found}. Chance explains {low:.3g} to {high:.3g}.")
    return Ruling("pass", f"{found}. Anything outside {low:.3g} to {high:.3g} would fail.")


def corrections_section(equilibrium: Equilibrium, convergence: Convergence) -> Section | None:
    """Each outcome's predicted mean and sd, at the smallest size at which they hold."""
    replicas, rows = convergence.outcomes, []
    unexpanded: dict[str, list[str]] = {}
    for name in (name for name in equilibrium.outcomes if name in replicas):
        try:
            expansion = expansion_of(equilibrium, name)
            expansion.require(replicas.n.max(), mean=True)
        except NoExpansionError as reason:
            unexpanded.setdefault(str(reason), []).append(name)
            continue
        n = int(replicas.n[replicas.n >= expansion.holds_from(mean=True)].min())
        sample = replicas[name][replicas.n == n]
        found = estimate(sample.to_numpy(dtype=float))
        # The engines record different things under `value`, which share their mean alone.
        sds = (expansion.outcome_noise / math.sqrt(n), sample.std()) if name != "value" else ()
        limit = (equilibrium.outcomes[name], expansion.outcome_bias)
        rows.append((name, *limit, n, expansion.outcome_mean(n), found.mean, found.se, *sds))
    if not rows:
        return None
    columns = "outcome mean_field bias_times_n n predicted_mean mean se predicted_sd sd"
    text = [
        "Among N agents an outcome's mean is off the mean field by a constant over N. Its "
        "predicted mean and standard deviation stand beside the replicas', at the smallest size "
        "at which the expansion holds.",
        *(f"Not predicted: {', '.join(names)}. {why}" for why, names in unexpanded.items()),
    ]
    return Section(
        name="corrections",
        title="The outcomes, corrected for the size of the population",
        text=" ".join(text),
        table=pd.DataFrame([dict(zip(columns.split(), row, strict=False)) for row in rows]),
    )


def _health_variances(expansion: Expansion) -> Floats:
    model = expansion.model
    return expansion.variances(by_health(model, np.eye(len(model.space))))
