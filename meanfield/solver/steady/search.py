"""Follow the easier problem to a steady state, from several openings, and tell the ends apart."""

from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy

from meanfield.arrays import Floats
from meanfield.errors import ConvergenceError, InputError
from meanfield.numerics.argmax import choose_all
from meanfield.numerics.continuation import curve
from meanfield.solver.steady.conditions import LEAST_GUESS, Conditions, Opening
from meanfield.symbolic.native import evaluate

_MOST_STEPS = 600
_SMALL_RATE, _LEAST_RATE = np.log(1e-9), np.log(1e-40)  # ε, over the slowest rate
_EXACT = 1e-15  # what is left to change, as ε falls to 0
_LARGEST = np.log(1e14)  # of a share
_POWER = 0.2  # what falls as a higher power of ε than this is on its way to 0
_AT_ZERO = 1e-5  # and is taken to have arrived once it is below this
_EDGE = 6.0  # the logit of an anchor that is near a bound
_MUCH = 3.0  # an infected share, before it is scaled to the population
_SAME = 1e-4  # the relative difference between two ends that are one
_MOST_UNKNOWNS = 400  # with more, only the first three openings are tried
_NEUTRAL = 1e-6  # a rate of growth, as a share of the fastest, that counts as none


class Steady(NamedTuple):
    """`row` holds it as the inputs of a kernel."""

    row: Floats
    shares: Floats
    controls: Floats
    error: float
    steps: int


def steady_states(conditions: Conditions, start: Floats | None, tolerance: float) -> list[Steady]:
    """The distinct ones that were reached. The first is that from the guess and `start`, if any."""
    found: list[Steady] = []
    errors: list[Exception] = []
    openings = deque((opening, True) for opening in _openings(conditions, start))
    while openings:
        opening, may_retry = openings.popleft()
        try:
            new, better = _end(conditions, opening, tolerance)
        except (ConvergenceError, InputError) as error:
            errors.append(error)
            continue
        if better is not None:  # the margins only speak of nearby controls
            errors.append(ConvergenceError(_NO_BEST_REPLY))
            if may_retry:
                openings.append(
                    (conditions.opening(new.shares, _logits(conditions, better)), False)
                )
        elif not any(_same(conditions, old, new) for old in found):
            found.append(new)
    if not found:
        raise errors[0]
    return found


_NO_BEST_REPLY = (
    "No steady state was found: wherever the crowd settles, a very different choice is better. "
    "There may be none in which all agents in a state act alike."
)


def growth(conditions: Conditions, steady: Steady) -> complex:
    """The eigenvalue by which a disturbance grows while all keep their controls, or 0."""
    states = conditions.states
    roots = np.linalg.eigvals(conditions.slopes(steady.row, 0)[np.ix_(states, states)])
    fastest = complex(roots[roots.real.argmax()])
    return fastest if fastest.real > _NEUTRAL * np.abs(roots).max() else 0j


def _openings(conditions: Conditions, start: Floats | None) -> Iterator[Opening]:
    """The author's guess, and then little or much infection with controls at their extremes."""
    model, random = conditions.model, np.random.default_rng(0)
    guess, ones = model.initial, np.ones(len(model.decisions))
    infected = model.infected & model.inhabited
    marked = infected if infected.any() else model.inhabited & (random.random(len(guess)) < 0.5)
    little = np.where(marked, np.minimum(guess, LEAST_GUESS), guess)
    much = np.where(marked, np.maximum(_MUCH / max(marked.sum(), 1), guess), guess)
    yield conditions.opening(guess, 0 * ones if start is None else _logits(conditions, start))
    yield from (conditions.opening(much, -_EDGE * ones), conditions.opening(little, _EDGE * ones))
    if conditions.unknowns.size <= _MOST_UNKNOWNS and len(conditions.unknowns["controls"]):
        yield from (
            conditions.opening(little, -_EDGE * ones),
            conditions.opening(much, _EDGE * ones),
        )
        for _ in range(2 * (len(ones) > 1)):
            yield conditions.opening(guess, random.uniform(-_EDGE, _EDGE, len(ones)))


def _logits(conditions: Conditions, controls: Floats) -> Floats:
    places = (controls - conditions.low) / np.maximum(conditions.high - conditions.low, 1e-300)
    return np.clip(scipy.special.logit(np.clip(places, 0, 1)), -_EDGE, _EDGE)


def _end(
    conditions: Conditions, opening: Opening, tolerance: float
) -> tuple[Steady, Floats | None]:
    """Where the curve from `opening` ends, and far better controls there if there are any."""
    model, at = conditions.model, conditions.unknowns.at
    first = conditions.first_point(opening)
    falling = -np.eye(len(first))[-1]
    points = curve(partial(conditions.equations, opening), first, falling)
    best, least, steps = (first, falling), np.inf, 0
    for point, tangent in islice(points, _MOST_STEPS):
        steps += 1
        if point[at("shares")].max() > _LARGEST:
            state = conditions.states[point[at("shares")].argmax()]
            raise InputError(
                f"start: There is no steady state, since {model.space.labels[state][0]} grows "
                "without end. Let as many leave it as enter, with [[departures]]."
            )
        powers = tangent / tangent[-1]
        if point[-1] < _SMALL_RATE and (left := _left(conditions, point, powers)) < least:
            best, least = (point, powers), left
        if least < _EXACT or point[-1] < _LEAST_RATE:
            break
    if not least < tolerance / 10:
        raise ConvergenceError(
            "No steady state was found. There may be none, or a formula may jump at the shares "
            "where it would lie. Try other starting shares, or make each step a steep ramp."
        )
    row = conditions.row_at(best[0])
    if (conditions.excesses(row) > tolerance).any():
        raise ConvergenceError("No steady state was found that meets the constraints. Loosen them.")
    steady = _in_the_limit(conditions, *best)._replace(error=least, steps=steps)
    if not steady.shares[: model.space.people].any():
        raise InputError(
            "start: There is no steady state, since the population dies out. Let people arrive at "
            "a fixed rate, or as fast as they leave."
        )
    return steady, _better_controls(conditions, row, tolerance)


def _left(conditions: Conditions, point: Floats, powers: Floats) -> float:
    """About how much the shares and the controls have still to change, given how they go with ε."""
    at = conditions.unknowns.at
    shares, rising = np.exp(point[at("shares")]), powers[at("shares")]
    moving = np.where(rising > _POWER, np.minimum(shares, 1), 1.0) * rising
    turning = powers[at("controls")] / (2 + 2 * np.cosh(point[at("controls")]))
    return float(np.abs(np.append(moving, turning)).max())


def _in_the_limit(conditions: Conditions, point: Floats, powers: Floats) -> Steady:
    """With the shares that vanish at 0, and the controls that near a bound on it."""
    layout, at, row = conditions.model.layout, conditions.unknowns.at, conditions.row_at(point)
    states, logits = conditions.states, point[at("controls")]
    shares, controls = row[layout.shares : layout.values], row[layout.crowd : layout.own]
    shares[states] *= powers[at("shares")] < _POWER
    missing = conditions.conserved @ (conditions.model.initial - shares)[states]
    shares[states[conditions.pivots]] = np.maximum(shares[states[conditions.pivots]] + missing, 0)
    if len(logits):
        near = np.abs(logits) > -np.log(_AT_ZERO)
        arrived = near & ((np.abs(powers[at("controls")]) > _POWER) | (np.abs(logits) > 36))
        controls[arrived] = np.where(logits > 0, conditions.high, conditions.low)[arrived]
    row[layout.own : layout.size] = controls
    prices = conditions.problem.derivatives.multipliers
    row[prices] *= powers[at("multipliers")] < _POWER
    return Steady(row, shares, controls, 0.0, 0)


def _better_controls(conditions: Conditions, row: Floats, tolerance: float) -> Floats | None:
    if not len(conditions.unknowns["controls"]):
        return None
    layout, chooser, replied = conditions.model.layout, conditions.problem.chooser, row[None].copy()
    choose_all(chooser, replied)
    before, after = evaluate(chooser.objective, np.vstack([row, replied]))
    allowed = tolerance * conditions.stakes(row) + 1e-12 * np.abs(before)
    return replied[0, layout.own : layout.size] if (after - before > allowed).any() else None


def _same(conditions: Conditions, one: Steady, other: Steady) -> bool:
    """Whether the shares agree, and the controls too wherever anybody plays them."""
    played = [one.shares[decision.states[0]] > 0 for decision in conditions.model.decisions]
    apart = np.abs(one.controls - other.controls) > _SAME * (conditions.high - conditions.low)
    return np.allclose(one.shares, other.shares, _SAME, 1e-12) and not apart[played].any()
