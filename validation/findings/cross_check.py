"""Do the two engines sample the same law?"""

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp, pearson3, ttest_ind_from_stats

from meanfield.arrays import Floats
from validation.results.section import Section
from validation.verdicts.distances import Distances
from validation.verdicts.rulings import FALSE_ALARM, FEWEST_REPLICAS, Ruling, too_few

# One engine knows each agent's payoff, and the other only its mean given the counts.
_SAME_MEAN_ONLY = ("value",)


def cross_check(mesa: Distances, compiled: Distances, remark: str = "") -> Section:
    """Compare the mean and the whole distribution of every outcome, at one size."""
    first, second = (
        sample.outcomes.drop(columns=["n", "engine", "replica"]).assign(
            distance=sample.squared**0.5
        )
        for sample in (mesa, compiled)
    )
    rows = [_compare(name, first[name], second[name]) for name in first if name in second]
    # A time is compared where it exists, so how often it does has to be compared as well.
    rows += [
        _compare(f"share with a {name}", first[name].notna(), second[name].notna())
        for name in first
        if name in second and (first[name].hasnans or second[name].hasnans)
    ]
    table = pd.DataFrame(rows)
    tests = table[["p_mean", "p_distribution"]]
    smallest = tests.min(axis=1).fillna(1.0)
    replicas = min(len(first), len(second))
    if replicas < FEWEST_REPLICAS:
        ruling = too_few(replicas)
    elif smallest.min() * tests.count().sum() < FALSE_ALARM:
        ruling = Ruling(
            "fail",
            f"At N = {mesa.n:,} the two engines disagree on {table.outcome[smallest.idxmin()]} "
            f"(p = {smallest.min():.1g}). Do not rely on this study.",
        )
    else:
        ruling = Ruling(
            "pass",
            f"At N = {mesa.n:,}, {len(first):,} replicas of Mesa agents and {len(second):,} of the "
            f"compiled engine agree on all {len(table)} outcomes, within chance.",
        )
    title = "Do the two engines agree?"
    return Section(
        name="cross_check",
        title=title,
        text=f"{ruling.reason} {remark}".rstrip(),
        table=table,
        verdict=ruling.verdict,
    )


def _compare(name: str, first: pd.Series, second: pd.Series) -> dict[str, object]:
    one, two = (series.dropna().to_numpy(dtype=float) for series in (first, second))
    row: dict[str, object] = {"outcome": name, "mesa": first.mean(), "compiled": second.mean()}
    row |= {"p_mean": np.nan, "p_distribution": np.nan}
    if min(len(one), len(two)) < 2:
        return row
    # The engines sum payoffs in different orders, and a tie must stay a tie.
    grain = 1e-5 * max(np.abs(one).max(), np.abs(two).max(), 1e-300)
    spread = max(np.concatenate([one, two]).std(ddof=1), grain * np.sqrt(len(one)))
    means = ttest_ind_from_stats(one.mean(), spread, len(one), two.mean(), spread, len(two))
    row["p_mean"] = max(float(means.pvalue), _skewed_p(one, two, spread, means.statistic))
    if name not in _SAME_MEAN_ONLY:
        jitter = np.random.default_rng(0).uniform(0, 10 * grain, len(one) + len(two))
        blurred = one + jitter[: len(one)], two + jitter[len(one) :]
        row["p_distribution"] = float(ks_2samp(*blurred, method="asymp").pvalue)
    return row


def _skewed_p(one: Floats, two: Floats, spread: float, statistic: float) -> float:
    """The same p-value with the skew of the smaller sample's mean, on which a t-test errs often."""
    pooled = np.concatenate([one, two])
    skew = np.mean(((pooled - pooled.mean()) / spread) ** 3)
    skew *= (len(two) - len(one)) / np.sqrt(len(one) * len(two) * len(pooled))
    return float(2 * min(pearson3.cdf(statistic, skew), pearson3.sf(statistic, skew)))
