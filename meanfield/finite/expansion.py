"""The large-N expansion of the shares or of one outcome, and the sizes at which it holds."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.finite.limit import NoExpansionError, observed_model
from meanfield.finite.moments import Moments, Taylor, moments_of
from meanfield.finite.process import process_of
from meanfield.finite.smoothness import edges_near
from meanfield.game.counts import infected_share, initial_counts
from meanfield.results.equilibrium import Equilibrium

FEWEST_FIRST_CASES = 10
MOST_STATES = 150
SMOOTH = ("final", "integral", "moves")  # the statistics that have an expansion
# The correction of the mean is of higher order than the noise, and must be seen to be smaller.
_BIAS_TO_NOISE = 0.15
_CLEAR_OF_ZERO = 5.0  # in standard deviations, for an infection that has to persist
# At the least N for which each holds: twice the most that exact SIR and SIS solutions show.
_SD_REMAINDER, _MEAN_REMAINDER = 0.5, 1.0


class Obstacle(NamedTuple):
    """Why an expansion does not hold below some size."""

    reason: str
    clear_from: float
    spoils_noise: bool = True  # as well as the correction of the mean


class Expansion:
    """The moments along the path, for any N. Raises NoExpansionError where there are none.

    Given an outcome, `outcome_mean`, `outcome_bias` and `outcome_noise` expand that too.
    """

    def __init__(self, equilibrium: Equilibrium, outcome: str | None = None) -> None:
        self.model = model = observed_model(equilibrium)
        policy = equilibrium.policy
        if outcome in model.measures and model.measures[outcome].statistic not in SMOOTH:
            raise NoExpansionError(
                "An extreme, such as a peak, is picked from a noisy path and has no expansion."
            )
        if model.inhabited.sum() > MOST_STATES:
            raise NoExpansionError(f"Expansions are limited to {MOST_STATES} inhabited states.")
        process, finite = (process_of(model, outcome, finite=f) for f in (False, True))
        self.times = times = np.linspace(0, process.until, len(equilibrium.shares))
        self._moments = moments = moments_of(model, policy, process, finite, times)
        self._last = last = Moments(*(column[-1:] for column in moments))
        readout = Taylor(model, policy, process.slots, [process.readout], [finite.readout])
        self._readout = readout(times[-1], last.limit[0], last.covariance[0])
        if not all(np.isfinite(term).all() for term in self._readout):
            raise NoExpansionError("The outcome is too steep in the shares for an expansion.")

        self._obstacles = [self._growth_of_errors(), self._fade_out()]
        for formulas, at, part in (
            (process.drift, times, moments),
            ([process.readout], times[-1:], last),
        ):
            for edge in edges_near(model, policy, process.slots, formulas, at, part):
                reason = (
                    f"A formula {'jumps' if edge.jumps else 'bends'} at shares that the population "
                    f"{'reaches' if edge.clear_from == np.inf else 'comes near'} at "
                    f"t = {edge.time:.3g}"
                )
                self._obstacles.append(
                    Obstacle(reason, edge.clear_from, edge.jumps or edge.lingers)
                )
        if share := infected_share(model):
            reason = f"With fewer than {FEWEST_FIRST_CASES} first cases, chance sets the course"
            self._obstacles.append(Obstacle(reason, round(FEWEST_FIRST_CASES / share, 6)))

    def holds_from(self, *, mean: bool = False) -> float:
        """The least N for the noise, or for the corrected `mean`. Infinite if there is none."""
        return self._worst(mean).clear_from

    def remainder(self, n: float, *, mean: bool = False) -> float:
        """An allowance for the next order, as a share of the sd or of the mean's correction."""
        return (_MEAN_REMAINDER if mean else _SD_REMAINDER) * self.holds_from(mean=mean) / n

    def require(self, n: float, *, mean: bool = False) -> None:
        """Raise NoExpansionError unless the noise, or the corrected `mean`, holds at this size."""
        reason, clear_from, _ = self._worst(mean)
        what = "the 1/N correction" if mean else "the linear noise approximation"
        if clear_from > 1e15:
            raise NoExpansionError(f"{reason}, so {what} does not hold.")
        if n < clear_from:
            raise NoExpansionError(
                f"{reason}: {what} needs N of {math.ceil(clear_from):,} or more."
            )

    def variances(self, weights: Floats) -> Floats:
        """N × the variance of sums of shares, by time and column of `weights` (a row a state)."""
        self.require(np.inf)
        inhabited = weights[self.model.inhabited]
        covariance = self._moments.covariance[:, : len(inhabited), : len(inhabited)]
        return np.maximum((covariance @ inhabited * inhabited).sum(axis=1), 0.0)

    def rms(self, weights: Floats | Bools) -> float:
        """√N × the RMS distance from the limit, over time, of one sum of shares or of several."""
        return math.sqrt(
            self.variances(weights.astype(float).reshape(len(weights), -1)).sum(1).mean()
        )

    def mean(self, n: int) -> Floats:
        """The mean shares among n agents, by time and model's state, up to an error in 1/N²."""
        self.require(n, mean=True)
        shares = np.zeros((len(self.times), len(self.model.space)))
        corrected = self._moments.limit + self._shift(self._moments, n)
        shares[:, self.model.inhabited] = corrected[:, : self.model.inhabited.sum()]
        return shares

    def outcome_mean(self, n: int) -> float:
        return float(self._readout.values[0]) + self.outcome_error(n)

    def outcome_error(self, n: int) -> float:
        """The outcome's mean among n agents less its limit, the rounding of the start included."""
        self.require(n, mean=True)
        _, slopes, bias = self._readout
        return float((slopes @ self._shift(self._last, n)[0] + bias / n)[0])

    @property
    def outcome_bias(self) -> float:
        """N × the error of the outcome's mean, for sizes at which the start needs no rounding."""
        self.require(np.inf, mean=True)
        return float((self._readout.jacobian @ self._last.bias[0] + self._readout.bias)[0])

    @property
    def outcome_noise(self) -> float:
        """√N × the outcome's standard deviation."""
        self.require(np.inf)
        (slopes,) = self._readout.jacobian
        return math.sqrt(max(slopes @ self._last.covariance[0] @ slopes, 0.0))

    def _shift(self, moments: Moments, n: int) -> Floats:
        initial = self.model.initial
        rounding = (initial_counts(self.model, n) / n - initial)[initial > 0]
        return moments.bias / n + moments.response @ rounding

    def _worst(self, mean: bool) -> Obstacle:
        relevant = (obstacle for obstacle in self._obstacles if mean or obstacle.spoils_noise)
        return max(relevant, key=lambda obstacle: obstacle.clear_from)

    def _growth_of_errors(self) -> Obstacle:
        """Near a threshold or through a trough, errors grow so much that they need a larger N."""
        space, states = self.model.space, np.flatnonzero(self.model.inhabited)
        variances, clear_from = np.einsum("tii->ti", self._moments.covariance), 2.0
        # Each stock has units of its own, so its noise must not hide the people's bias.
        for together in (states < space.people, *(states == stock for stock in space.stocks)):
            entries = np.flatnonzero(together)
            bias = np.square(self._moments.bias[:, entries]).sum(axis=1).max()
            if (noise := variances[:, entries].sum(axis=1).max()) > 1e-14:
                clear_from = max(clear_from, float(bias / noise) / _BIAS_TO_NOISE**2)
        return Obstacle("This path magnifies chance a great deal", clear_from)

    def _fade_out(self) -> Obstacle:
        """An infection that lasts in the limit ends for good if a finite population loses it."""
        return Obstacle(
            "The infection may fade out by chance", _CLEAR_OF_ZERO**2 * self.fragility()
        )

    def fragility(self) -> float:
        """N × the most that the infected share varies, over its square, wherever it has to last."""
        infected = np.flatnonzero(self.model.infected[self.model.inhabited])
        share = self._moments.limit[:, infected].sum(axis=1)
        variance = self._moments.covariance[:, infected][:, :, infected].sum(axis=(1, 2))
        lag = len(share) // 20
        now, variance = share[lag:-lag], variance[lag:-lag]
        earlier = np.maximum.accumulate(share)[: -2 * lag]
        later = np.maximum.accumulate(share[::-1])[::-1][2 * lag :]
        trace = min(1e-6, share[0] / 2 or np.inf)  # an endemic disease may be very rare
        lasting = (now > 0) & (now < 1.1 * earlier) & (now < 1.1 * later) & (later > trace)
        return float(np.max(variance[lasting] / now[lasting] ** 2, initial=0.0))


@lru_cache(maxsize=16)
def expansion_of(equilibrium: Equilibrium, outcome: str | None = None) -> Expansion:
    """One expansion serves every size, and every study of the same solution."""
    return Expansion(equilibrium, outcome)
