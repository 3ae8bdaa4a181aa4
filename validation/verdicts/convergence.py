"""The convergence verdict: the error must fall as N^(−1/2), and leave no floor in any figure."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from validation.verdicts.bias import GATHERING, OFF, OPEN, UNJUDGED, Floor, error_floor
from validation.verdicts.distances import STATE, Distances
from validation.verdicts.quantities import by_quantity, listed_bounds, listed_errors
from validation.verdicts.rulings import (
    FALSE_ALARM,
    FEWEST_CASES_TO_FAIL,
    FEWEST_CASES_TO_FIT,
    FEWEST_REPLICAS,
    Ruling,
    too_few,
)
from validation.verdicts.statistics import central, log_slope, resampled_means, standard_errors

SLOPE_BAND = 0.1  # the slope's whole interval must lie this close to −1/2
_ROUNDING = 10  # agents: the most that whole starting counts account for
_STILL = 1e-13  # a spread of the shares that is only rounding
_NARROW_MARGIN = 1.5  # times what chance explains
_NARROW = (
    f" The margin is narrow, and up to 1 correct study in {1 / FALSE_ALARM:.0f} ends so by chance."
    " Confirm it with more replicas."
)


class Fit(NamedTuple):
    sizes: tuple[int, ...]
    slope: float
    interval: tuple[float, float]
    floor: Floor
    quantities: pd.DataFrame
    ruling: Ruling


def judge(
    samples: Sequence[Distances], limit_name: str, rng: np.random.Generator, share: float = 1.0
) -> Fit:
    """Fit and judge two or more `samples`, in order of size, with `share` of the error rates."""
    large = samples[-1]
    small = next((s for s in reversed(samples) if 2 * s.n <= large.n), samples[0])
    floor = error_floor(small, large, share)
    quantities, fitted = by_quantity(floor.figures), _settled(samples)
    sizes = tuple(sample.n for sample in fitted)
    replicas = min(len(sample.squared) for sample in (small, *fitted))
    is_still = _is_still(large)
    slope, interval = math.nan, (math.nan, math.nan)
    if not is_still:
        slope, interval = _slope(sizes, [sample.squared for sample in fitted], rng)
    widening = standard_errors(share) / standard_errors(1.0)
    low, high = (slope + widening * (end - slope) for end in interval)
    width = (high - low) / 2
    falls = f"Against N, the distance from {limit_name} has slope {slope:.3f} (theory: -0.5)"
    larger = f"Try larger sizes, up to {16 * large.n:,}."
    off, doubtful = (quantities[quantities.finding == finding] for finding in (OFF, OPEN))
    if replicas < FEWEST_REPLICAS:
        ruling = too_few(replicas, width if replicas > 4 else 0.0, SLOPE_BAND / 2)
    elif len(off) and _in_the_limit(small, large):
        ruling = Ruling(
            "fail",
            f"The agents settle elsewhere than {limit_name}. As N grows, "
            f"{listed_errors(quantities, OFF)}."
            + (_NARROW if off.margin.max() < _NARROW_MARGIN else ""),
        )
    elif len(off) or len(doubtful):
        ruling = Ruling(
            "inconclusive",
            f"The agents' means are off {limit_name} by more than chance explains, and these sizes "
            "cannot tell whether that will vanish. So far it seems that "
            f"{listed_errors(quantities, OFF if len(off) else OPEN)}.{_bottleneck(large)}",
            advice=larger,
        )
    elif is_still or max(abs(end + 0.5) for end in (low, high)) <= SLOPE_BAND:
        still = f"Nothing is left to chance: every replica stays on {limit_name}"
        ruling = Ruling(
            "pass",
            f"{still if is_still else falls}. No lasting error shows in a share, an outcome or a "
            f"payoff. Any that there is lies below {listed_bounds(quantities, floor.bound)}"
            + _unjudged(quantities, large.n),
        )
    elif abs(slope + 0.5) < max(width, SLOPE_BAND):
        room = SLOPE_BAND - abs(slope + 0.5) if abs(slope + 0.5) > width else SLOPE_BAND / 2
        ruling = too_few(replicas, width, room)
        ruling = ruling._replace(finding=f"{falls}, give or take {width:.2g}. {ruling.finding}")
    else:
        ruling = Ruling("inconclusive", f"{falls}.{_bottleneck(fitted[0])}", advice=larger)
    return Fit(sizes, slope, interval, floor, quantities.drop(columns="margin"), ruling)


def _is_still(sample: Distances) -> bool:
    """Whether every replica stays on the limit, as far as whole numbers of agents can."""
    shares = sample.errors[sample.errors.kind == STATE]
    rounding = _ROUNDING / sample.n + shares.slack.max()
    is_close = (shares["mean"].abs() <= shares.slack).all() and sample.squared.max() < rounding**2
    return bool(is_close and _spread(sample) < _STILL**2)


def _unjudged(quantities: pd.DataFrame, n: int) -> str:
    if not (listed := listed_errors(quantities, UNJUDGED)):
        return ""
    return (
        " An outcome that jumps with the path need not have a limit, and these are not judged "
        f"because they do not settle. At N = {n:,}, {listed}."
    )


def _bottleneck(sample: Distances) -> str:
    if sample.bottleneck_cases >= min(sample.first_cases, FEWEST_CASES_TO_FAIL):
        return ""
    return (
        f" Among N = {sample.n:,} an outbreak can fail to come: at the start or between two waves, "
        f"the limit grows from only {sample.bottleneck_cases:.2g} cases."
    )


def _settled(samples: Sequence[Distances]) -> Sequence[Distances]:
    """The sizes with so many cases that the error follows its law, if enough have."""
    for cases, fewest in ((FEWEST_CASES_TO_FAIL, 3), (FEWEST_CASES_TO_FIT, 2)):
        settled = [sample for sample in samples if sample.fewest_cases >= cases]
        if len(settled) >= fewest:
            return settled
    return samples


def _slope(
    sizes: Sequence[int], squares: Sequence[Floats], rng: np.random.Generator
) -> tuple[float, tuple[float, float]]:
    """The slope of the root mean square, with its bootstrap interval."""
    slope = float(log_slope(sizes, np.array([sample.mean() for sample in squares]))) / 2
    if min(map(len, squares)) < 2:
        return slope, (math.nan, math.nan)
    draws = np.array([resampled_means(sample, rng) for sample in squares])
    return slope, central(log_slope(sizes, draws) / 2)


def _in_the_limit(small: Distances, large: Distances) -> bool:
    """Whether the replicas are seen to gather around one path, be it the right one or not."""
    spreads = np.array([_spread(small), _spread(large)])
    if spreads[1] < _STILL**2:
        return True
    slope = log_slope([small.n, large.n], spreads) / 2
    return bool(slope < GATHERING and large.fewest_cases >= FEWEST_CASES_TO_FAIL)


def _spread(sample: Distances) -> float:
    return float(sample.errors.variance[sample.errors.kind == STATE].sum())
