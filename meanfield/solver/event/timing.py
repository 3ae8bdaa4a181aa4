"""When an event comes: the law of its date, and a few dates that stand for all.

With a hazard λ, the chance that it has not come by t is S(t) = exp(−∫λ). Time is cut into panels,
and each gets the Gauss rule of the date's own density λS there. Its chances are positive, and its
nodes serve to interpolate as well. An event with listed dates needs no rule.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import ArrayLike

from meanfield.arrays import Bools, Floats
from meanfield.dynamics.equations import per_model
from meanfield.errors import InputError
from meanfield.game import Game, model_of
from meanfield.game.breakpoints import breakpoints
from meanfield.game.dating import check_hazard, hazard_of, listed_dates
from meanfield.game.model import Model
from meanfield.numerics.piecewise import Piecewise, steps
from meanfield.numerics.times import merged
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import compile_kernel, evaluate

NEVER = math.inf
NODES = 5  # dates in a panel

_DEGREE, _MISFIT = 8, 1e-10  # of the hazard's polynomials, and the error of their integrals
_SCANNED = 4096  # times at which the hazard is read, as many as for a formula's switches
_MOST_CELLS = 400  # of the hazard; each adds to the formulas that are compiled
_FIRST_PANELS, _MOST_KINKS = 4, 8
_STEEPEST = 5.0  # the most hazard that one panel holds, so that its late end has dates near it
# The event counts as sure once S is this small, or once the part of S that a discount cannot stand
# for is. Payoffs that are scaled down any further would drown in rounding.
_SURE, _SURE_IF_SCALED = 1e-12, 1e-6
_NOTHING = 1e-13  # a hazard, summed over a panel, that is only the error of its polynomial
_JOINED, _APART = 4, 0.02  # dates before a kink, and of a panel, how far from it they must be
_FINE = legendre.leggauss(24)


def game_given(game: Game, date: float) -> Game:
    """The ordinary game in which the event comes at `date`, which may be `NEVER`."""
    (name,) = game.events
    value = 0.0 if date >= game.horizon else 1.0 if date == 0 else f"t >= {float(date)!r}"
    return replace(game, events={}, parameters={**game.parameters, name: value})


@per_model
def _phases(model: Model) -> tuple[Game, Game]:
    assert isinstance(model.authored, Game)
    try:
        after = game_given(model.authored, 0.0)
    except InputError as error:  # the game itself was checked only as it is before
        raise InputError(f"Once {''.join(model.game.events)} has come: {error}") from None
    return game_given(model.authored, NEVER), after


def phases_of(game: Game) -> tuple[Game, Game]:
    """The game with the event's name 0 throughout, and with it 1."""
    return _phases(model_of(game))


@dataclass(frozen=True, eq=False)
class Timing:
    """The law of the date.

    Attributes
    ----------
    end
        The horizon, or the time by which the event is sure to have come.
    dates, chances
        The single dates that have a chance of their own.
    hazard
        The rate at all other times, if there is one. `steady` is the least that it ever is.
    """

    horizon: float
    end: float
    dates: Floats
    chances: Floats
    hazard: Piecewise | None = None
    steady: float = 0.0

    @property
    def is_sure(self) -> bool:
        return self.end < self.horizon

    @property
    def never(self) -> float:
        """The chance that it does not come before the horizon."""
        return 0.0 if self.is_sure else float(self.survival(self.horizon))

    def survival(self, times: ArrayLike) -> Floats:
        """The chance that it has not come before each of `times`, which are at most `end`."""
        if self.hazard is not None:
            return np.exp(-self.hazard.integral()(times)[..., 0])
        left = np.append(1.0, 1 - self.chances.cumsum())
        return left[np.searchsorted(self.dates, np.asarray(times), side="left")].clip(0)

    def log_scale(self) -> Piecewise:
        """log S(t) + steady × t, up to `end`: what of S is not a discount."""
        if self.hazard is None:
            edges = np.unique(np.concatenate([[0.0], self.dates, [self.end]]))
            return steps(edges, np.log(self.survival(edges[1:]))[:, None])
        terms = -self.hazard.terms
        terms[:, 0] += self.steady
        return Piecewise(self.hazard.edges, terms).integral()

    def date_at(self, chance: float) -> float:
        """The first date by which the event has come with more than this chance, or `NEVER`."""
        if self.hazard is not None and 1 - chance > self.survival(self.end):
            return _time_of(self.hazard.integral(), -math.log1p(-chance), self.end)
        if self.hazard is None and chance < self.chances.sum():
            return float(self.dates[np.searchsorted(self.chances.cumsum()[:-1], chance, "right")])
        return self.end if self.is_sure else NEVER


@per_model
def _timing(model: Model) -> Timing:
    ((_, event),), horizon = model.game.events.items(), model.horizon
    if event.rate is None:
        dates, chances = listed_dates(model)
        is_sure = chances.sum() > 1 - _SURE
        return Timing(horizon, float(dates[-1]) if is_sure else horizon, dates, chances)
    hazard, none = _fitted_hazard(model), np.zeros(0)
    total, times = hazard.integral(), np.linspace(0, horizon, _SCANNED + 1)
    if total(horizon)[0] < _NOTHING:
        return Timing(horizon, horizon, none, none)
    timing = Timing(horizon, horizon, none, none, hazard, max(float(hazard(times).min()), 0.0))
    beyond = timing.log_scale()
    end = min(
        _time_of(total, -math.log(_SURE), horizon),
        _time_of(Piecewise(beyond.edges, -beyond.terms), -math.log(_SURE_IF_SCALED), horizon),
    )
    if end == horizon:
        return timing
    return replace(timing, end=end, dates=np.array([end]), chances=timing.survival([end]))


def timing_of(game: Game) -> Timing:
    return _timing(model_of(game))


def _time_of(rising: Piecewise, level: float, latest: float) -> float:
    """When `rising` passes `level`, or `latest` if it has not by then."""
    early, late = 0.0, latest
    while late - early > 1e-14 * late and late > 1e-300:
        times = np.linspace(early, late, 257)
        if not (past := rising(times[1:])[:, 0] > level).any():
            break
        early, late = times[past.argmax()], times[past.argmax() + 1]
    return float(late)


def _fitted_hazard(model: Model) -> Piecewise:
    rate, horizon = hazard_of(model), model.horizon
    if rate.is_constant:
        return steps(np.array([0.0, horizon]), np.array([[rate.value]]))
    kernel, nodes = compile_kernel([rate]), legendre.leggauss(_DEGREE + 1)[0]

    def read(start: float, end: float, places: Floats) -> Floats:
        times = start + (places + 1) / 2 * (end - start)
        rates = evaluate(kernel, pack(model.layout, times))[:, 0]
        check_hazard(model, times, rates)
        return rates

    waiting = [*pairwise(breakpoints([rate], model.layout.time, horizon, []).tolist())][::-1]
    edges, cells = [0.0], list[Floats]()
    while waiting:
        if len(cells) + len(waiting) > _MOST_CELLS:
            (name,) = model.game.events
            raise InputError(
                f"events.{name}.rate: This jumps or swings so often that it takes more than "
                f"{_MOST_CELLS} pieces to follow, which is the limit. Make it smoother."
            )
        start, end = waiting.pop()
        count = max(4 * _DEGREE, int(_SCANNED * (end - start) / horizon))
        places = (2 * np.arange(count) + 1) / count - 1
        rates, scanned = read(start, end, nodes), read(start, end, places)
        terms = polynomial.polyfit(nodes, rates - rates[0], _DEGREE)  # so a constant stays exact
        terms[0] += rates[0]
        misfit = np.abs(polynomial.polyval(places, terms) - scanned).max()
        if misfit * (end - start) > _MISFIT * max(1.0, rates.max() * (end - start)):
            waiting += [((start + end) / 2, end), (start, (start + end) / 2)]
        else:
            edges.append(end)
            cells.append(terms)
    return Piecewise(np.array(edges), np.array(cells)[..., None])


class Dates:
    """The dates that stand for all: those of each panel between `edges`, then the single ones."""

    def __init__(self, timing: Timing, edges: Floats) -> None:
        self.timing, self.edges = timing, edges
        rules = {panel: _rule(timing, *span) for panel, span in enumerate(pairwise(edges))}
        self._rules = {panel: rule for panel, rule in rules.items() if rule}
        self.times = np.concatenate([*(rule[0] for rule in self._rules.values()), timing.dates])
        self.chances = np.concatenate([*(rule[1] for rule in self._rules.values()), timing.chances])

    def __len__(self) -> int:
        return len(self.times)

    def single(self, figures: Floats) -> Floats:
        """Of `figures` by date, the rows of the dates that have a chance of their own."""
        return figures[NODES * len(self._rules) :]

    def through(self, figures: Floats) -> Piecewise:
        """The polynomials through `figures`, which are indexed by date and function."""
        terms = np.zeros((len(self.edges) - 1, NODES, figures.shape[1]))
        for number, (panel, (times, _, _)) in enumerate(self._rules.items()):
            start, end = self.edges[panel : panel + 2]
            rows = figures[NODES * number : NODES * (number + 1)]
            powers = np.vander(2 * (times - start) / (end - start) - 1, increasing=True)
            terms[panel] = np.linalg.solve(powers, rows - rows[0])
            terms[panel, 0] += rows[0]
        return Piecewise(self.edges, terms)

    def misfits(self, figures: Floats) -> Floats:
        """By panel and function, about how far the polynomials miss, times the panel's chance."""
        misfits = np.zeros((len(self.edges) - 1, figures.shape[1]))
        for number, (panel, (_, chances, basis)) in enumerate(self._rules.items()):
            # The last terms in the polynomials that are orthogonal under the date's law.
            terms = (basis * basis[0]) @ figures[NODES * number : NODES * (number + 1)]
            misfits[panel] = chances.sum() * np.maximum(np.abs(terms[-1]), np.abs(terms[-2]) / 10)
        return misfits

    def weights_until(self, time: float) -> Floats:
        """By date, its weight in the mean of something that is 0 for an event at `time` or later.

        That has a kink at `time`, so within its panel only the dates before it are joined up.
        """
        weights, timing = self.chances * (self.times < time), self.timing
        panel = int(np.searchsorted(self.edges, time)) - 1
        if panel not in self._rules:
            return weights
        start, end = self.edges[panel : panel + 2]
        weights[self.times > start] = 0.0
        near = np.flatnonzero(self.times < time - _APART * (end - start))[-_JOINED:]
        times, chances = _density(timing, start, time)
        # Each date's Lagrange polynomial, among these dates and `time` itself.
        for date in near:
            others = np.append(self.times[near[near != date]], time)
            weights[date] += chances @ np.prod(
                (times[:, None] - others) / (self.times[date] - others), axis=1
            )
        return weights

    def halved(self, panels: Bools | slice = slice(None)) -> Dates:
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return Dates(self.timing, np.union1d(self.edges, middles[panels]))


def first_dates(game: Game) -> Dates:
    """The coarsest. Panels end where a formula switches, unless very many do."""
    timing = timing_of(game)
    if timing.hazard is None:
        return Dates(timing, np.zeros(1))
    model, total, end = model_of(game), timing.hazard.integral(), timing.end
    switches = [model_of(phase).breakpoints for phase in phases_of(game)]
    switches.append(breakpoints([hazard_of(model)], model.layout.time, model.horizon, []))
    edges = np.linspace(0, end, _FIRST_PANELS + 1)
    for times in switches:
        if len(times := times[times < end]) <= _MOST_KINKS:
            edges = merged(np.append(times, end), edges)
    while (steep := np.diff(total(edges)[:, 0]) > _STEEPEST).any():
        edges = np.union1d(edges, (edges[1:] + edges[:-1])[steep] / 2)
    return Dates(timing, edges)


def _density(timing: Timing, start: float, end: float) -> tuple[Floats, Floats]:
    """Many times between `start` and `end`, and the chance that each stands for."""
    assert timing.hazard is not None
    inner = timing.hazard.edges
    cuts = np.concatenate([[start], inner[(inner > start) & (inner < end)], [end]])
    halves = np.diff(cuts)[:, None] / 2
    times = (cuts[:-1, None] + halves * (1 + _FINE[0])).ravel()
    rates = timing.hazard(times)[:, 0].clip(0)
    return times, (halves * _FINE[1]).ravel() * rates * timing.survival(times)


def _rule(timing: Timing, start: float, end: float) -> tuple[Floats, Floats, Floats] | None:
    """The dates of a panel, their chances, and the eigenvectors of Golub and Welsch's method."""
    assert timing.hazard is not None
    summed = np.ptp(timing.hazard.integral()([start, end]))
    times, weights = _density(timing, start, end)
    if summed < _NOTHING or np.count_nonzero(weights) < NODES:
        return None
    weights /= weights.sum()
    middle = weights @ times
    places = (times - middle) / math.sqrt(weights @ (times - middle) ** 2)
    basis = np.linalg.qr(np.sqrt(weights)[:, None] * np.vander(places, NODES, increasing=True))[0]
    dates, vectors = np.linalg.eigh(basis.T @ (times[:, None] * basis))
    return dates, -math.expm1(-summed) * timing.survival(start) * vectors[0] ** 2, vectors
