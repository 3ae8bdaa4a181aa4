"""The bias of each predicted figure, and whether some of it stays as N grows.

If the mean error at size N is b + a·N^(−p), two sizes give the floor b by Richardson
extrapolation. The power is 1 where everything is smooth, 1/2 at a kink or for the top of a plateau,
and as good as infinite for an outbreak that may die out. So a figure's interval spans all three,
and a figure is off only if that whole interval misses the prediction. Each figure is held against
its own noise, and they divide the error rate equally (Bonferroni).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from meanfield.arrays import Bools, Floats
from validation.verdicts.distances import STATE, Distances
from validation.verdicts.rulings import FALSE_ALARM, FEWEST_REPLICAS
from validation.verdicts.statistics import richardson

HOLDS, OFF, OPEN, UNJUDGED = "holds", "off", "open", "not judged"

# Agents, over all replicas, by whom a sum is uncertain although no replica differs from another.
# A rare event that happened in none of them may well come in clusters of several.
_UNSEEN = 20
GATHERING = -0.25  # the slope of a spread against N, below which it is seen to vanish
_NEXT_TERM = 0.5  # of the distance between two extrapolations: how far the slower may itself err
_ROUNDING = 1e-9  # of an error that is the same in every replica
_OUTSIDE = 4  # standard deviations, past which a prediction lies outside the replicas' range


class Bias(NamedTuple):
    """A weighted sum of the mean errors at one or two sizes, for each figure."""

    mean: Floats
    se: Floats
    slack: Floats
    freedom: Floats

    def reach(self, level: float) -> Floats:
        """How far chance and slack take the mean from the truth, but with the chance `level`."""
        return stdtrit(self.freedom, 1 - level / 2) * self.se + self.slack

    def score(self) -> Floats:
        """In standard errors, with its sign, what the slack leaves of the mean."""
        return np.sign(self.mean) * np.maximum(np.abs(self.mean) - self.slack, 0) / self.se


def weighted_bias(*terms: tuple[float, Distances]) -> Bias:
    mean = variance = slack = np.zeros(len(terms[0][1].errors))
    for weight, sample in terms:
        errors, count = sample.errors, np.maximum(sample.errors["count"].to_numpy(), 1)
        unseen = _UNSEEN * errors.step.to_numpy() / count
        mean = mean + weight * errors["mean"].to_numpy()
        variance = variance + weight**2 * (errors.variance.to_numpy() / count + unseen**2)
        slack = slack + abs(weight) * errors.slack.to_numpy()
    freedom = np.min([sample.errors["count"] for _, sample in terms], axis=0) - 1.0
    return Bias(mean, np.sqrt(variance) + 1e-300, slack, freedom)


class Length(NamedTuple):
    """A bias of the shares as one distance: Euclidean over the states, and RMS over time."""

    seen: float
    size: float  # less what noise adds to it
    noise: float  # the length that noise alone exceeds only as a false alarm

    @property
    def resolved(self) -> bool:
        return self.seen > self.noise


def length_of(bias: Bias, sample: Distances, share: float = 1.0) -> Length:
    """The noise is taken to lie in one direction, which is the worst case and near the truth."""
    shares = (sample.errors.kind == STATE).to_numpy()
    weights = np.sqrt(_spans(sample.errors.time[shares].to_numpy()))
    seen, se, slack = (np.linalg.norm(weights * part[shares]) for part in bias[:3])
    noise = stdtrit(bias.freedom[shares].min(), 1 - share * FALSE_ALARM / 2) * se + slack
    size = np.sqrt(np.maximum(seen**2 - se**2, 0.0))
    return Length(float(seen), float(size), float(np.nan_to_num(noise, nan=np.inf)))


def _spans(times: Floats) -> Floats:
    """The share of the whole time that each stands for. At time 0 there is no error."""
    distinct, places = np.unique(times, return_inverse=True)
    ends = np.concatenate([[0.0], distinct, distinct[-1:]])
    return ((ends[2:] - ends[:-2]) / (2 * distinct[-1]))[places]


class Floor(NamedTuple):
    """What two sizes say of the bias as N → ∞."""

    length: Length  # if what vanishes falls as 1/N
    bound: float  # the length that the true bias exceeds only as often as a false alarm comes
    figures: pd.DataFrame  # the `error` of each, its interval, its `finding`, and its `margin`


def error_floor(small: Distances, large: Distances, share: float) -> Floor:
    def combined(weights: Floats) -> Bias:
        return weighted_bias((weights[0], small), (weights[1], large))

    for_one, for_half = (richardson(large.n / small.n, power) for power in (1, 0.5))
    fast, slow, gap = map(combined, (for_one, for_half, for_half - for_one))
    last = weighted_bias((1, large))
    length, apart = (length_of(bias, large, share) for bias in (fast, gap))
    bound = length.seen + length.noise + max(apart.seen - apart.noise, 0.0)

    level = share * FALSE_ALARM / len(large.errors)
    falling = np.maximum(np.abs(gap.mean) - gap.reach(level), 0.0)
    slow = slow._replace(slack=slow.slack + _NEXT_TERM * falling)
    lows, highs = (
        np.array([bias.mean + side * bias.reach(level) for bias in (last, fast, slow)])
        for side in (-1, 1)
    )
    side = np.sign(last.mean)
    nearest = np.where(side > 0, lows, -highs)  # by extrapolation; above 0 if it misses
    off = nearest.min(axis=0) > 0
    # Unless a slow fall explains the means better than a floor does, more evidence is needed.
    suspect = (nearest[:2].min(axis=0) > 0) & (side * slow.score() > np.abs(gap.score()))
    gathers, is_clear = _gathering(small, large)
    may_jump = large.errors.may_jump.to_numpy(dtype=bool)
    finding = np.select(
        [
            ~(slow.freedom >= FEWEST_REPLICAS - 1) | np.isnan(slow.mean),
            may_jump & ~is_clear & (off | suspect | ~gathers),
            off & gathers,
            off | suspect,
        ],
        [UNJUDGED, UNJUDGED, OFF, OPEN],
        HOLDS,
    )
    figures = large.errors[["quantity", "kind", "time", "predicted"]].assign(
        last=last.mean,
        error=fast.mean,
        low=lows.min(axis=0),
        high=highs.max(axis=0),
        finding=finding,
        margin=np.abs(fast.mean) / fast.reach(level),
    )
    return Floor(length, bound, figures)


def _gathering(small: Distances, large: Distances) -> tuple[Bools, Bools]:
    """Whether each figure's spread is seen to vanish, and does so far from the prediction."""
    before, after = (sample.errors for sample in (small, large))
    factor = (large.n / small.n) ** (2 * GATHERING)
    finest = after.step + after.slack + _ROUNDING * after["mean"].abs()
    gathers = after.variance <= factor * before.variance + finest**2
    shrinks = after.variance < factor * before.variance
    is_clear = shrinks & (after["mean"].abs() > _OUTSIDE * np.sqrt(after.variance))
    return gathers.to_numpy(), is_clear.to_numpy()
