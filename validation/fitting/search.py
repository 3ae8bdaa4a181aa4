"""Maximise the likelihood around the mean field.

With the noise held, that is least squares in the deviance residuals. With the means held, the noise
needs no solve. The two hardly interact, so they take turns.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, minimize

from meanfield.arrays import Floats, Ints
from validation.fitting.noise import Noise
from validation.fitting.problem import UNSOLVED, Predictor

STARTS = 4
SAME = 0.01  # log-likelihoods that differ by less belong to one maximum

_CANDIDATES = 8  # for each solved parameter, from which the further starts are picked
_GAIN = 1e-5  # of the log-likelihood, below which a search ends
_MOST_TURNS, _MOST_STEPS = 12, 30
_MOST_FAILURES = 12  # in one search, since a solve that fails is slow
_TETHER = 1e-2  # holds a coordinate that changes nothing, and whose step would have no length
_LENIENT_SIZE = 3.0  # of a noise under which a far-off path is judged by its logarithms
_INSIDE = 1e-3  # SciPy's method cannot set out from a bound


class Starts(NamedTuple):
    points: Floats


class Summit(NamedTuple):
    point: Floats
    log_likelihood: float


def starts_of(predictor: Predictor) -> Starts:
    """The game's own values, and the best of some that are scattered by a factor of about e."""
    problem, axes = predictor.problem, predictor.problem.axes
    given, count = axes.point(axes.start), _CANDIDATES * min(int(problem.solved.sum()), 4)
    # The same for every seed, so that a seed bears on the intervals alone.
    shifts = np.random.default_rng(0).standard_normal((count, len(given))) * problem.solved
    candidates, noise = np.clip(given + shifts, *axes.box), _lenient(problem.noise(given))
    misfits = np.full(count, np.inf)
    for number, point in enumerate(candidates):
        if len(predictor.failures) < _MOST_FAILURES:
            misfits[number] = _misfit(predictor, point, noise)
    best = np.argsort(misfits, kind="stable")[: STARTS - 1]
    return Starts(np.vstack([given, candidates[best[np.isfinite(misfits[best])]]]))


def maximum_from(predictor: Predictor, point: Floats, lenient: bool) -> Summit:
    """A `lenient` search first finds the path's rough shape, whatever the noise says."""
    problem, reached = predictor.problem, predictor.log_likelihood(point)
    if reached == -np.inf:
        return Summit(point, reached)
    if lenient:
        point = descended(predictor, point, problem.of_means, _lenient(problem.noise(point)), 0.1)
    point, reached = _best_noise(predictor, point), -np.inf
    entangled = problem.gauge.spreads[problem.of_means].any()
    for _ in range(_MOST_TURNS):
        point = descended(predictor, point, problem.of_means, problem.noise(point), _GAIN)
        point = _best_noise(predictor, point)
        before, reached = reached, predictor.log_likelihood(point)
        if reached - before < 10 * _GAIN:
            break
    if entangled:  # a parameter of both the means and the noise needs the whole likelihood
        point = _climbed(predictor, point, np.arange(len(point)), 1e-4)
    return _snapped(predictor, Summit(point, predictor.log_likelihood(point)))


def descended(predictor: Predictor, point: Floats, free: Ints, noise: Noise, gain: float) -> Floats:
    """The least deviance over the `free` coordinates, to within about `gain`."""
    values, (low, high) = predictor.problem.rows.values, predictor.problem.axes.box
    if not len(free):
        return point
    room = np.minimum(_INSIDE, (high - low)[free] / 4)
    origin, failed = point.copy(), len(predictor.failures)
    origin[free] = np.clip(point[free], low[free] + room, high[free] - room)
    if not np.isfinite(misfit := _misfit(predictor, origin, noise)):
        return point

    def at(shift: Floats) -> Floats:
        moved = origin.copy()
        moved[free] += shift
        return np.clip(moved, low, high)

    def residuals(shift: Floats) -> Floats:
        try:
            if len(predictor.failures) - failed < _MOST_FAILURES:
                return np.append(
                    noise.residuals(values, predictor.means(at(shift))), _TETHER * shift
                )
        except UNSOLVED:
            pass
        return np.full(len(values) + len(free), np.inf)  # from which SciPy steps back

    def slopes(shift: Floats) -> Floats:
        by_mean = noise.residual_slopes(values, predictor.means(at(shift)))
        by_point = by_mean[:, None] * predictor.slopes(at(shift), free)
        return np.vstack([by_point, _TETHER * np.eye(len(free))])

    with np.errstate(all="ignore"):
        found = least_squares(
            residuals,
            np.zeros(len(free)),
            slopes,
            ((low - origin)[free], (high - origin)[free]),
            ftol=float(np.clip(2 * gain / max(misfit, 1.0), 1e-14, 1e-2)),
            xtol=1e-3,
            gtol=gain,
            max_nfev=_MOST_STEPS,
        )
    return min(at(found.x), point, key=lambda trial: _misfit(predictor, trial, noise))


def _misfit(predictor: Predictor, point: Floats, noise: Noise) -> float:
    try:
        return float(noise.deviance(predictor.problem.rows.values, predictor.means(point)))
    except UNSOLVED:
        return np.inf


def _lenient(noise: Noise) -> Noise:
    return noise._replace(spread=np.where(noise.is_normal, noise.spread, _LENIENT_SIZE))


def _best_noise(predictor: Predictor, point: Floats) -> Floats:
    """The likelihood is flat in a very large size, so each search sets out from a scan."""
    problem = predictor.problem
    for number in problem.of_noise:
        trials = np.tile(point, (13, 1))
        trials[1:, number] = np.linspace(
            problem.axes.box[0][number], problem.axes.box[1][number], 12
        )
        point = max(trials, key=predictor.log_likelihood)
    return _climbed(predictor, point, problem.of_noise, 1e-5)


def _climbed(predictor: Predictor, point: Floats, free: Ints, step: float) -> Floats:
    if not len(free):
        return point
    first = predictor.log_likelihood(point)

    def at(coordinates: Floats) -> Floats:
        moved = point.copy()
        moved[free] = coordinates
        return moved

    def loss(coordinates: Floats) -> float:
        return min(first - predictor.log_likelihood(at(coordinates)), 1e12)

    bounds = np.transpose(predictor.problem.axes.box)[free]
    options = {"eps": step, "ftol": _GAIN / 100, "maxiter": 2 * _MOST_STEPS}
    found = minimize(loss, point[free], method="L-BFGS-B", bounds=bounds, options=options)
    return at(found.x) if found.fun < 0 else point


def _snapped(predictor: Predictor, summit: Summit) -> Summit:
    """A search only nears a bound. Put it there, if that is where it was going."""
    axes = predictor.problem.axes
    for number, start in enumerate(axes.point(axes.start)):
        for edge in (end[number] for end in axes.box):
            trial, here = summit.point.copy(), summit.point[number]
            trial[number] = edge
            towards_zero = edge == 0 and abs(here) < abs(start) - 3
            is_near = abs(here - edge) < 10 * _INSIDE or towards_zero
            if (
                is_near
                and (there := predictor.log_likelihood(trial)) > summit.log_likelihood - _GAIN
            ):
                summit = Summit(trial, there)
    return summit
