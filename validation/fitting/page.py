"""The report of a fit."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from validation.report.page import Page
from validation.report.rounding import interval, number
from validation.report.setting import described, policy_in_words, say_how_to_repeat, state_game


def report_fit(page: Page, fit: Any, manifest: Mapping[str, Any]) -> None:
    """`fit` is a `Fit`, whose module imports this one."""
    names = fit.series.series.unique().tolist()
    page.title = f"{fit.game.name}: fitted to data"
    page.paragraph(described(fit.game), "lead")
    page.paragraph(
        f"N = {fit.n:,} agents are taken to play {policy_in_words(fit.concept)}. The estimates "
        f"maximise the likelihood of {len(fit.series):,} numbers around the mean field. Its "
        f"logarithm is {fit.log_likelihood:.3f}."
    )
    estimates = _with_intervals(fit.estimates).assign(status=fit.estimates.status.to_numpy())
    caption = "The estimates. Their 95 % intervals include the population's own chance."
    page.table("estimates", estimates, caption)
    page.verdict(
        "Could agents under the estimate have produced these data?",
        "pass" if fit.fits else "fail",
        "The size of the residuals and their runs were held against those of the agents' data, "
        + (
            "and neither stands out. That does not show the model to be true."
            if fit.fits
            else "and they stand out."
        ),
    )
    page.bullets(fit.notes)
    if len(fit.comparison) > 1:
        page.table("comparison", fit.comparison, "The concepts by AIC, the best first.")

    page.heading("The data and the fit")
    page.panels(
        {f"series-{name}": partial(fit.plot, series=name) for name in names},
        "The data, and their mean under the estimate. The band holds 95 % of the data that agents "
        "produce at each time, with the noise of observation.",
        "series",
    )
    page.panels(
        {f"residuals-{name}": partial(fit.plot_residuals, series=name) for name in names},
        "The deviance residuals. The noise alone would leave them independent and mostly within "
        "±2. The population's own chance adds runs.",
        "series",
    )
    page.table(
        "checks",
        fit.checks,
        "The residuals of the data, against those of the agents' data sets, each about its own "
        "fit. The deviance is their sum of squares, and the autocorrelation is between each and "
        "the next. A check fails at a p, of one side, of at most 0.01 over the number of series.",
    )

    page.heading("What the data say of each parameter")
    page.panels(
        {
            f"profile-{name}": partial(fit.plot_profile, parameter=name)
            for name in fit.estimates.index
        },
        "The profile of each parameter. The band is its interval. The usual interval, which leaves "
        "out the population's own chance, ends where the curve meets the dashed line.",
        "profiles",
    )

    page.heading("What follows")
    draws = f"the middle 95 % under the {len(fit.draws):,} sets of parameters in draws.csv"
    if len(fit.policy):
        caption = f"What agents choose under the estimate. The band is {draws}."
        page.figure("behaviour", fit.plot_policy, caption, "behaviour")
    caption = f"The outcomes in the mean field. Each interval is {draws}."
    page.table("outcomes", _with_intervals(fit.outcomes), caption)
    page.paragraph("To test whether agents follow the fitted game, run in this folder:")
    page.command(
        "epinash validate scenario.toml" + f" --concept {fit.concept}" * (fit.concept != "nash")
    )
    state_game(page, fit.game)
    say_how_to_repeat(page, {**manifest, "scenario": fit.game.to_toml()})


def _with_intervals(table: pd.DataFrame) -> pd.DataFrame:
    rows = table[["value", "low", "high"]].to_numpy(dtype=float).tolist()
    return pd.DataFrame({table.index.name: table.index, "estimate": [_shown(*row) for row in rows]})


def _shown(value: float, low: float, high: float) -> str:
    # Digits that suit a very wide interval would round its lower end away.
    if (math.isfinite(high - low) and high - low < 3 * abs(value)) or low == high:
        return interval(value, low, high)
    ends = (number(x, 3).replace("inf", "∞") for x in (value, low, high))
    return "{} ({} to {})".format(*ends)
