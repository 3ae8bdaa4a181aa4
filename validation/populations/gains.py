"""Hand a population's gains to the equilibrium verdict."""

from collections.abc import Sequence

import numpy as np

from validation.populations.interface import Population
from validation.results.deviation import Deviation
from validation.verdicts.gain import Gains, Limit, Theory, judge_gains
from validation.verdicts.statistics import Estimate


def limits_of(
    population: Population,
    results: Sequence[Deviation],
    tolerance: float,
    converged: bool,
    share: float = 1.0,
) -> list[Limit]:
    """Judge `results`, which are in order of size, from each starting state."""
    by_start: dict[str, list[Gains]] = {}
    for one in results:
        gain = Estimate(one.gain, one.gain_se, one.replicas - 1)
        upper = Estimate(one.upper_bound, one.upper_bound_se, one.replicas - 1)
        gains = Gains(
            one.n, population.fewest_cases(one.n), one.replicas, one.deviation, gain, upper
        )
        by_start.setdefault(one.start, []).append(gains)
    known = population.gains_along_limit()
    theory = Theory(population.linear, np.nan, converged, population.stays_random)
    return [
        judge_gains(
            start, series, tolerance, theory._replace(along_limit=known.get(start, np.nan)), share
        )
        for start, series in by_start.items()
    ]
