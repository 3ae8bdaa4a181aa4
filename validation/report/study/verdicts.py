"""The two findings about the game, with how far each was measured and what qualifies it."""

import math

from validation.report.page import Page
from validation.report.rounding import interval
from validation.report.setting import described, listed, policy_in_words
from validation.results.convergence import Convergence
from validation.results.evidence import Evidence
from validation.results.gain_limit import GainLimit
from validation.verdicts.convergence import SLOPE_BAND
from validation.verdicts.rulings import FALSE_ALARM


def state_verdicts(page: Page, study: Evidence) -> None:
    equilibrium, sizes = study.equilibrium, sorted({*study.sizes, *study.deviation.table.n})
    rows = list(study.to_frame().itertuples(index=False))
    with page.section("verdicts"):
        page.paragraph(described(equilibrium.original_game or equilibrium.game), "lead")
        page.paragraph(
            f"{'Populations' if len(sizes) > 1 else 'A population'} of {_span(sizes)} agents "
            f"played {policy_in_words(equilibrium.concept)}."
            + " N is their number at the start."
            * equilibrium.game.is_open
        )
        reaches = _reach_of_convergence(study.convergence), _reach_of_gain(study.deviation)
        for row, reach in zip(rows, reaches, strict=False):
            page.verdict(row.question, row.verdict, row.reason, reach)
        if doubts := [f"“{x.question}” ({x.verdict})" for x in rows[2:] if x.verdict != "pass"]:
            page.paragraph(
                f"The study cannot pass, as a check of epinash did not: {listed(doubts)}. "
                "The checks stand near the end of this page."
            )


def state_limits(page: Page, study: Evidence) -> None:
    equilibrium, gain = study.equilibrium, study.deviation
    items = [_tolerance(gain)] if len(gain.table) else []
    items.append(
        f"Convergence passes if the 95 % interval of the slope lies between {-0.5 - SLOPE_BAND:g} "
        f"and {-0.5 + SLOPE_BAND:g} and no lasting error shows. It fails if one does, which chance "
        f"brings about in up to 1 correct study in {1 / FALSE_ALARM:.0f}."
    )
    items.append(
        "Both verdicts are about this game with these parameters, as N grows. They do not say that "
        "the game has no other equilibrium, or that a small population follows the prediction."
    )
    with page.section("limits"):
        page.heading("The limits of these verdicts")
        page.bullets([*items, *study.notes, *gain.notes, *equilibrium.notes])


def _span(sizes: list[int]) -> str:
    return f"N = {sizes[0]:,}" + f" to {sizes[-1]:,}" * (len(sizes) > 1)


def _reach_of_convergence(result: Convergence) -> str:
    if len(result.table) < 2:
        return ""
    measured = f"The agents were run at {_span(result.table.n.tolist())}."
    if result.verdict == "inconclusive":
        return measured
    return f"{measured} What is said of lasting errors is an extrapolation from there to N → ∞."


def _reach_of_gain(result: GainLimit) -> str:
    rows = result.table[result.table.start == result.start]
    if len(rows) < 2:
        return ""
    last, measured = rows.iloc[-1], f"The gain was measured at {_span(rows.n.tolist())}."
    if result.verdict == "inconclusive":
        return measured
    if result.verdict == "fail":
        found = f"the best deviation gained {interval(last.gain, last.gain_low, last.gain_high)}"
    else:
        bound = interval(last.upper_bound, last.upper_bound_low, last.upper_bound_high)
        side = "already within the tolerance"
        if not last.upper_bound_high < result.tolerance:
            is_above = last.upper_bound_low > result.tolerance
            side = f"{'still above' if is_above else 'not yet clearly within'} the tolerance"
        found = f"its upper bound was {bound}, which is {side}"
    return (
        f"This verdict is an extrapolation to N → ∞. {measured} At the largest size {found}. The "
        "extrapolation is drawn under “The gain from deviating”."
    )


def _tolerance(result: GainLimit) -> str:
    source = "It is in units of payoff"
    if not math.isnan(result.stake):
        share = 100 * result.tolerance / result.stake
        source += f", and is {share:.2g} % of the stake of {result.stake:.3g}"
    return (
        f"The tolerance, {result.tolerance:.3g}, is the largest gain that an equilibrium may leave "
        f"as N → ∞. {source}. The policy passes if the gain is shown to end below it from every "
        "starting state, and fails if it is shown to stay above it from one."
    )
