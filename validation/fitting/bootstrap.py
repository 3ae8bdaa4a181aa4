"""How far estimates stray, found by fitting data that agents produce under the estimate.

The usual interval holds each value at which r, the root of twice the fall in log-likelihood, is
below 1.96. That takes the ODE for the truth. Here it is widened to the basic bootstrap interval,
which undoes the middle 95 % of the errors in the agents' data sets, and so includes the
population's own chance. Where the data say little of a parameter, its errors are far from additive.
Then they widen the margin for r instead, in proportion to the usual standard error.

A parameter of the noise soaks up some of that chance, so its estimate is biased. Its interval holds
each value under which the agents' data sets, fitted anew, are as noisy as the real one. The data
sets for the other intervals then draw their noise from that distribution, as Student's t does.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from meanfield.arrays import Floats
from validation.fitting.noise import Noise
from validation.fitting.problem import UNSOLVED, Predictor, Problem
from validation.fitting.tangents import PULL, Atlas, atlas_for, tangent_at

TAIL = 0.025
USUAL_MARGIN = float(-ndtri(TAIL))

_ROUNDS = 5  # data sets for each replica, which differ in the noise of observation
_MOST_NUMBERS = 10**6  # in all those data sets
_NUDGE = 0.05  # of a noise's coordinate, for the slope of the likelihood
_LONGEST_STEP = 1.5
_LOOSE = 0.5  # the usual standard error of a logarithm, from which the data say little
_FLAT = 1e-7  # a standard error below this belongs to a parameter that changes nothing


class Bootstrap(NamedTuple):
    """Arrays with an axis of parameters have one entry for each that is estimated."""

    margins: Floats  # for r, below and above the estimate
    reaches: Floats  # how far each interval must reach on each side
    widths: Floats  # how far each parameter moves for a unit of r
    directions: Floats  # by parameter: how all move with it, along its profile
    errors: Floats  # by data set and parameter: the estimate less the truth
    data: Floats
    residuals: Floats  # of each data set about its own fit
    is_accurate: bool


def bootstrap(
    predictor: Predictor, estimate: Floats, truth: Floats, readings: Floats, seed: int
) -> Bootstrap:
    """The agents' `readings` arose at the point `truth`, which is at or near the `estimate`."""
    problem, size = predictor.problem, len(estimate)
    free, (reported, noise) = problem.of_means, problem.seen(truth)
    random, means = np.random.default_rng([seed, 1]), reported * readings
    atlas = atlas_for(predictor, truth, noise.draw(means, random), noise)
    rounds = int(np.clip(_MOST_NUMBERS // means.size, 1, _ROUNDS))
    many = np.tile(means, (rounds, 1))
    errors, reaches = np.zeros((len(many), size)), np.zeros((2, size))
    spreads = np.broadcast_to(noise.spread, many.shape)
    for number in problem.of_noise:
        places, chances = _confidence(
            predictor, atlas, estimate, number, many[: 2 * len(means)], seed
        )
        low, high = _quantiles(places, chances, np.array([TAIL, 1 - TAIL])) - estimate[number]
        reaches[:, number] = -low, high
        drawn = _quantiles(places, chances, random.random(len(many)))
        errors[:, number] = estimate[number] - np.clip(drawn, places[0], places[-1])
    if len(problem.of_noise):
        spreads = np.array([problem.noise(truth - error).spread for error in errors])
    data = noise._replace(spread=spreads).draw(many, random)
    points, fitted = atlas.fitted(data, noise)
    errors[:, free] = points - truth[free]

    # The order statistics that a further data set passes with just the chance of the tail.
    above, below = np.quantile(errors[:, free], [1 - TAIL, TAIL], axis=0, method="weibull")
    strays, there = np.array([above, -below]), atlas.tangents[0]
    here = there if np.array_equal(truth, estimate) else tangent_at(predictor, estimate)
    inverse = _inverse(here.information(noise))
    margins, widths = np.full((2, size), USUAL_MARGIN), np.full(size, _noise_width(problem))
    widths[free], directions = np.sqrt(np.diag(inverse)), np.eye(size)
    directions[np.ix_(free, free)] = inverse / np.diag(inverse)[:, None]
    is_loose = widths[free] > _LOOSE
    margins[:, free] = np.where(is_loose, _margins(strays, there.information(noise)), USUAL_MARGIN)
    reaches[:, free] = np.where(is_loose, 0.0, strays)
    residuals, reaches = noise.residuals(data, fitted), np.maximum(reaches, 0.0)
    return Bootstrap(
        margins, reaches, widths, directions, errors, data, residuals, atlas.is_accurate
    )


def _margins(strays: Floats, information: Floats) -> Floats:
    """How far estimates stray, in the standard errors that they would have around the ODE."""
    inverse = _inverse(information)
    usual = np.sqrt(np.maximum(np.diag(inverse @ information @ inverse), 0.0))
    found = np.maximum(strays / np.maximum(usual, _FLAT), USUAL_MARGIN)
    return np.where(usual < _FLAT, found[:, usual >= _FLAT].max(initial=USUAL_MARGIN), found)


def _inverse(information: Floats) -> Floats:
    # The small share keeps the pull from being lost to rounding beside a huge information.
    pulled = information + np.diag(PULL + 1e-12 * np.diag(information))
    return np.asarray(np.linalg.inv(pulled), dtype=float)


def _noise_width(problem: Problem) -> float:
    """About the standard error of the logarithm of a variance."""
    return float(np.sqrt(2 * len(problem.rows.names) / len(problem.rows)))


def _confidence(
    predictor: Predictor, atlas: Atlas, estimate: Floats, number: int, means: Floats, seed: int
) -> tuple[Floats, Floats]:
    """Values of one parameter of the noise, and the chance under each of a higher estimate.

    An estimate is higher if the likelihood still rises at the real one, which needs no search.
    """
    problem, (low, high) = predictor.problem, (end[number] for end in predictor.problem.axes.box)

    def noise_at(place: float) -> Noise:
        moved = estimate.copy()
        moved[number] = np.clip(place, low, high)
        return problem.noise(moved)

    here = float(estimate[number])
    try:
        less, usual, more = (noise_at(here + step) for step in (-_NUDGE, 0.0, _NUDGE))
    except UNSOLVED:
        return np.array([low, high]), np.array([0.5, 0.5])

    def rise(data: Floats, fitted: Floats) -> Floats:
        return (more.log_densities(data, fitted) - less.log_densities(data, fitted)).sum(axis=-1)

    real = rise(problem.rows.values, predictor.means(estimate))

    def chance(place: float) -> float:
        data = noise_at(place).draw(means, np.random.default_rng([seed, 2, number]))
        higher = rise(data, atlas.fitted(data, usual)[1]) >= real
        return (higher.sum() + 0.5) / (len(higher) + 1)

    chances = {here: chance(here)}
    for sign, edge in ((-1, low), (1, high)):
        place, step = here, _noise_width(problem)
        while place != edge and sign * (chances[place] - 0.5) < 0.5 - TAIL / 3:
            place = float(np.clip(place + sign * step, low, high))
            step = min(1.2 * step, _LONGEST_STEP)
            try:
                chances[place] = chance(place)
            except UNSOLVED:
                break
    places = np.array(sorted(chances))
    return places, np.maximum.accumulate([chances[place] for place in places])


def _quantiles(places: Floats, chances: Floats, levels: Floats) -> Floats:
    """Between the places, chances are joined as a normal law's. Past them, nothing is ruled out."""
    scores = ndtri(chances) + 1e-9 * np.arange(len(chances))
    return np.interp(ndtri(levels), scores, places, -np.inf, np.inf)
