"""What a reader of a fit should know, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from meanfield.game import model_of
from meanfield.game.counts import first_cases
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.results.sweep import Sweep
from validation.fitting.adequacy import AUTOCORRELATION, DEVIANCE
from validation.fitting.axes import REACH
from validation.fitting.estimation import Doubt, Estimate
from validation.fitting.problem import Problem
from validation.fitting.search import SAME
from validation.fitting.steps import Steps

SETTLED, ON_A_BOUND, ONE_SIDED, UNSETTLED = "settled", "on a bound", "one-sided", "unsettled"

_WAYS = {DEVIANCE: "are larger", AUTOCORRELATION: "come in longer runs"}
_FOLLOWS = 0.3  # of one coordinate's move, which another must make to be tied to it
_HARDLY = 100.0  # the ratio of an interval's ends from which it says little
_FEW_CASES = 30
_CLEAR_LEAD = 10.0  # in AIC


def status_of(problem: Problem, doubt: Doubt, number: int) -> str:
    axes, is_open = problem.axes, np.isinf(doubt.ends[:, number])
    if is_open.all():
        return UNSETTLED
    if axes.values(doubt.best.point)[number] in (axes.low[number], axes.high[number]):
        return ON_A_BOUND
    return ONE_SIDED if is_open.any() else SETTLED


def parameter_notes(problem: Problem, doubt: Doubt, estimates: pd.DataFrame) -> Iterator[str]:
    names, is_open = problem.axes.names, np.isinf(doubt.ends)
    for number, (name, value, low, high, status) in enumerate(estimates.itertuples()):
        limit = f"at most {high:.3g}" if is_open[0, number] else f"at least {low:.3g}"
        if status == UNSETTLED:
            yield (
                f"The data cannot settle {name}: they allow it every value from {low:g} to "
                f"{high:g}, so its estimate means nothing."
            )
        elif status == ON_A_BOUND:
            yield (
                f"The estimate of {name} rests on its bound, {value:g}. The data cannot settle "
                f"more than that it is {limit}."
            )
        elif status == ONE_SIDED and number in problem.of_noise:
            yield (
                f"The interval of {name} has one end: it is {limit}. The scatter that it stands "
                "for could be chance alone."
            )
        elif status == ONE_SIDED:
            yield f"The data cannot settle {name} on both sides. They say only that it is {limit}."
        elif 0 < _HARDLY * low < high:
            yield f"The data hardly settle {name}: its interval spans a factor of {high / low:.2g}."
        is_bound = value in (problem.axes.low[number], problem.axes.high[number])
        if not is_bound and doubt.best.point[number] in np.transpose(problem.axes.box)[number]:
            yield (
                f"The search for {name} ended at its limit, {REACH:,.0f} times the starting value. "
                "If more could matter, start it further out with --set."
            )
        if doubt.profiles[number].is_cut:
            yield (
                f"The profile of {name} ran into points at which the game was not solved, so its "
                "interval is left open on that side."
            )
    for group in _combinations(doubt):
        together = f"{', '.join(names[number] for number in group[:-1])} and {names[group[-1]]}"
        yield (
            f"The data settle only a combination of {together}: a change in one is made up for "
            "by the rest. Fix one of them, or add a series that tells them apart."
        )


def _combinations(doubt: Doubt) -> list[tuple[int, ...]]:
    """The open or hardly settled parameters that move along each other's profiles."""
    is_open, groups = np.ptp(doubt.ends, axis=0) > np.log(_HARDLY), set()
    for number in np.flatnonzero(is_open):
        points = doubt.profiles[number].points
        inside = (doubt.ends[0, number] <= points[:, number]) & (
            points[:, number] <= doubt.ends[1, number]
        )
        moves = np.ptp(points[inside], axis=0)
        tied = np.flatnonzero((moves >= max(_FOLLOWS * moves[number], 1.0)) & is_open)
        if len(tied) > 1:
            groups.add(tuple(tied.tolist()))
    return sorted(one for one in groups if not any(set(one) < set(other) for other in groups))


def misfit_notes(problem: Problem, checks: pd.DataFrame, residuals: np.ndarray) -> Iterator[str]:
    rows = problem.rows
    for name, failed in checks[~checks.passed].groupby("series", sort=False):
        own = np.flatnonzero(rows.series == rows.names.index(name))
        worst = own[np.abs(residuals[own]).argmax()]
        ways = (f"{_WAYS[one.statistic]} (p = {one.p:.2g})" for one in failed.itertuples())
        yield (
            f"The model does not fit {name}: its residuals {' and '.join(ways)} than in the data "
            f"that agents produce under the estimate. The worst is at {rows.places[worst]}. The "
            "intervals assume the model, so do not rely on them. Try another concept or noise, or "
            "estimate more parameters."
        )


def search_notes(estimate: Estimate, doubt: Doubt, steps: Steps) -> Iterator[str]:
    tried, top = len(estimate.reached), doubt.best.log_likelihood
    if (agreed := int((estimate.reached > top - SAME).sum())) < tried:
        yield (
            f"{agreed} of {tried} starts led to this maximum"
            + (", which a profile found" if agreed == 0 else "")
            + ". The others ended lower, and there may be a higher one that none found."
        )
    if not doubt.is_highest:
        yield (
            "A profile rises above the estimate, so that is not the maximum. Start from the "
            "highest point in the table of profiles."
        )
    if steps.failures:
        yield (
            f"The solver failed, or the game was not valid, at {len(steps.failures):,} of "
            f"{steps.paths:,} points, which were passed over. {steps.failures[0]}"
        )
    if not doubt.bootstrap.is_accurate:
        yield (
            "The agents' data sets lead to estimates so far apart that some were fitted only "
            "roughly. The ends of the intervals are less sure than usual."
        )


def chance_notes(problem: Problem, doubt: Doubt, equilibrium: Equilibrium) -> Iterator[str]:
    runs, model = doubt.outbreaks, model_of(equilibrium.game)
    yield (
        f"The 95 % intervals include the population's own chance, from {len(runs.readings):,} "
        f"replicas of N = {problem.n:,} agents under the estimate."
    )
    died_out = f"The outbreak died out early in {runs.died_out:,} of {runs.tried:,} replicas."
    if runs.keeps_all:
        yield f"{died_out} Too few took off to stand alone, so all count in the intervals."
    elif runs.died_out:
        yield f"{died_out} They were replaced, so the intervals are for an outbreak that took off."
    infected = full(equilibrium).shares.to_numpy()[:, model.infected].sum(axis=1)
    dwindles = infected.max() <= infected[0] and infected[-1] < infected[0] / 2
    if dwindles and 0 < first_cases(model, problem.n) < _FEW_CASES:
        yield (
            "Under the estimate the infection does not grow. So few first cases can also die out "
            "by chance where it would, and the intervals do not allow for that."
        )
    if first_cases(model, problem.n) == 0 < infected[0]:
        yield (
            f"The estimate starts with {problem.n * infected[0]:.2g} cases, so the agents started "
            "with one. The outbreak may have begun after time 0: try a later --day-zero."
        )


def draw_notes(problem: Problem, solved: Sweep, estimates: pd.DataFrame) -> Iterator[str]:
    table = solved.table
    if failed := int((~table.converged).sum()):
        yield (
            f"{failed:,} of {len(table):,} draws were not solved, and are missing from the "
            f"intervals of the outcomes and the policy. {table.reason[~table.converged].iloc[0]}"
        )
    for name in problem.game.outcomes:
        if (missing := int(table[name][table.converged].isna().sum())) > 0:
            yield f"There is no {name} in {missing:,} of the draws. Its interval is of the others."
    is_open = estimates.status.isin([UNSETTLED, ONE_SIDED]) & problem.solved
    if names := ", ".join(estimates.index[is_open]):
        yield (
            f"The draws spread {names} over what the data allow, as far as the search went. An "
            "outcome that goes on changing with that has a wider interval than is shown."
        )


def comparison_notes(comparison: pd.DataFrame) -> Iterator[str]:
    ranked = comparison.dropna()
    if len(ranked) > 1:
        first, second, lead = (
            ranked.concept.iloc[0],
            ranked.concept.iloc[1],
            ranked.delta_aic.iloc[1],
        )
        close = " So small a lead does not choose between them." * int(lead < _CLEAR_LEAD)
        yield (
            f"{first} explains the data best, ahead of {second} by {lead:.1f} in AIC, and the rest "
            f"of this fit is under {first}.{close} AIC leaves out the population's own chance, so "
            "it overstates a lead where first cases are few."
        )
