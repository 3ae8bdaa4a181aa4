"""Hand a population's gains to the equilibrium verdict."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from meanfield.results.by_type import RARE
from validation.populations.interface import Population
from validation.results.deviation import Deviation
from validation.results.gain_limit import GainLimit, gain_limit
from validation.verdicts.gain import Gains, Limit, Theory, judge_gains
from validation.verdicts.statistics import Estimate


def gain_limit_of(
    population: Population,
    results: Sequence[Deviation],
    limits: Sequence[Limit],
    tolerance: float,
) -> GainLimit:
    found = gain_limit(results, limits, tolerance, population.certified)
    reason = f"{found.reason} {population.scope}".rstrip()
    if population.starts != population.possible_starts:
        reason += (
            f" No deviator was tried in the rarest classes of a type, which hold at most {RARE:g} "
            "of the population."
        )
    return replace(found, reason=reason)


def limits_of(
    population: Population,
    results: Sequence[Deviation],
    tolerance: float,
    converged: bool,
    share: float = 1.0,
    *,
    is_dear: bool = False,
) -> list[Limit]:
    """Judge `results`, which are in order of size, from each starting state."""
    by_start: dict[str, list[Gains]] = {}
    for one in results:
        gain = Estimate(one.gain, one.gain_se, one.replicas - 1)
        upper = Estimate(one.upper_bound, one.upper_bound_se, one.replicas - 1)
        response = Estimate(one.response_gain, one.response_gain_se, one.replicas - 1)
        cases = population.fewest_cases(one.n)
        gains = Gains(one.n, cases, one.replicas, one.deviation, gain, upper, response)
        by_start.setdefault(one.start, []).append(gains)
    known = population.gains_along_limit()
    # Among hidden states, the response is the best of those on a grid, and no more.
    is_best = population.certified is not None and not population.game.hidden
    theory = Theory(population.linear, np.nan, converged, population.stays_random, is_dear, is_best)
    return [
        judge_gains(
            start, series, tolerance, theory._replace(along_limit=known.get(start, np.nan)), share
        )
        for start, series in by_start.items()
    ]
