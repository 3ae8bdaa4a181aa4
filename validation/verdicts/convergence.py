"""The convergence verdict: the error must fall as N^(−1/2) and leave no floor."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from validation.verdicts.bias import ODE_ACCURACY, Floor, error_floor
from validation.verdicts.distances import Distances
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
_NARROW = (
    f" The margin is narrow, and up to 1 correct study in {1 / FALSE_ALARM:.0f} ends so by chance."
    " Confirm it with more replicas."
)


class Fit(NamedTuple):
    sizes: tuple[int, ...]
    slope: float
    interval: tuple[float, float]
    floor: Floor
    ruling: Ruling


def judge(
    samples: Sequence[Distances], limit_name: str, rng: np.random.Generator, share: float = 1.0
) -> Fit:
    """Fit and judge two or more `samples`, in order of size, with `share` of the error rates."""
    large = samples[-1]
    small = next((s for s in reversed(samples) if 2 * s.n <= large.n), samples[0])
    floor = error_floor(small, large, rng, share)
    fitted = _settled(samples)
    sizes = tuple(sample.n for sample in fitted)
    replicas = min(len(sample.squared) for sample in fitted)
    rounding = _ROUNDING / large.n + ODE_ACCURACY
    on_limit = np.abs(large.residuals).max() < ODE_ACCURACY and large.squared.max() < rounding**2
    if replicas >= FEWEST_REPLICAS and on_limit:
        reason = f"Nothing is left to chance: every replica stays on {limit_name}."
        return Fit(sizes, math.nan, (math.nan, math.nan), floor, Ruling("pass", reason))

    slope, interval = _slope(sizes, [sample.squared for sample in fitted], rng)
    widening = standard_errors(share) / standard_errors(1.0)
    low, high = (slope + widening * (end - slope) for end in interval)
    width = (high - low) / 2
    falls = f"Against N, the distance from {limit_name} has slope {slope:.3f} (theory: -0.5)"
    no_floor = f"No lasting error shows, and any that there is lies below {floor.bias.bound:.2g}."
    larger = f"Try larger sizes, up to {16 * large.n:,}."
    if replicas < FEWEST_REPLICAS:
        ruling = too_few(replicas, width if replicas > 4 else 0.0, SLOPE_BAND / 2)
    elif floor.certain and _in_the_limit(small, large, rng):
        ruling = Ruling(
            "fail",
            f"The agents settle on another path than {limit_name}: a distance of about "
            f"{floor.bias.size:.2g} stays as N grows. Chance explains {floor.bias.noise:.2g}."
            + (_NARROW if floor.bias.size < 1.5 * floor.bias.noise else ""),
        )
    elif floor.bias.resolved and not floor.explained:
        ruling = Ruling(
            "inconclusive",
            f"The mean path is off {limit_name} by more than chance explains, and these sizes "
            f"cannot tell whether that will vanish.{_bottleneck(large)}",
            advice=larger,
        )
    elif max(abs(end + 0.5) for end in (low, high)) <= SLOPE_BAND:
        ruling = Ruling("pass", f"{falls}. {no_floor}")
    elif abs(slope + 0.5) < max(width, SLOPE_BAND):
        room = SLOPE_BAND - abs(slope + 0.5) if abs(slope + 0.5) > width else SLOPE_BAND / 2
        ruling = too_few(replicas, width, room)
        ruling = ruling._replace(finding=f"{falls}, give or take {width:.2g}. {ruling.finding}")
    else:
        ruling = Ruling("inconclusive", f"{falls}.{_bottleneck(fitted[0])}", advice=larger)
    return Fit(sizes, slope, interval, floor, ruling)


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


def _in_the_limit(small: Distances, large: Distances, rng: np.random.Generator) -> bool:
    """Whether the replicas are seen to gather around one path, be it the right one or not."""
    spreads = [
        np.square(s.residuals - s.residuals.mean(axis=0)).sum(axis=1) for s in (small, large)
    ]
    if spreads[1].max() < ODE_ACCURACY**2:
        return True
    slope, _ = _slope([small.n, large.n], spreads, rng)
    return slope < -0.25 and large.fewest_cases >= FEWEST_CASES_TO_FAIL
