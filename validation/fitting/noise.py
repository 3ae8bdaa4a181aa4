"""The noise of observation: how likely a number is around its mean, and how to draw one.

Poisson noise is the negative binomial with an infinite size. All arrays have a last axis of rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from meanfield.arrays import Bools, Floats

POISSON_SIZE = 1e15  # stands for an infinite one
TINY = 1e-100  # the least mean of a count, so that a search can leave a point that rules it out

_NEARLY_POISSON = 1e8  # past this size, differences of log Γ lose more than the size changes
_LARGEST_MEAN = 1e15  # that NumPy draws a Poisson number for, with room


class Noise(NamedTuple):
    is_normal: Bools
    spread: Floats  # the sd of a normal row, and the size of any other

    def of(self, sets: Bools | int) -> "Noise":
        """The noise of some data sets, where each has its own."""
        return self._replace(spread=self.spread[sets]) if self.spread.ndim > 1 else self

    def log_densities(self, values: Floats, means: Floats) -> Floats:
        counts, mean, size = self._counts(values, means)
        normal = -0.5 * ((values - means) / size) ** 2 - np.log(size * np.sqrt(2 * np.pi))
        ways = gammaln(counts + size) - gammaln(size) - counts * np.log(size)
        ways = np.where(size > _NEARLY_POISSON, counts * (counts - 1) / (2 * size), ways)
        own = xlogy(counts, mean) - gammaln(counts + 1) - (counts + size) * np.log1p(mean / size)
        return np.where(self.is_normal, normal, own + ways)

    def residuals(self, values: Floats, means: Floats) -> Floats:
        """Deviance residuals: half the square of each is the log-likelihood that its row loses."""
        counts, mean, size = self._counts(values, means)
        excess = np.maximum((counts - mean) / (mean + size), np.nextafter(-1.0, 0.0))
        lost = xlogy(counts, counts / mean) - (counts + size) * np.log1p(excess)
        counted = np.sign(counts - mean) * np.sqrt(2 * np.maximum(lost, 0.0))
        return np.where(self.is_normal, (values - means) / size, counted)

    def deviance(self, values: Floats, means: Floats) -> Floats:
        return np.square(self.residuals(values, means)).sum(axis=-1)

    def residual_slopes(self, values: Floats, means: Floats) -> Floats:
        """Of each residual by its mean. At a residual of 0 that is the limit, −1 / sd."""
        residuals, variances = self.residuals(values, means), self.variances(means)
        is_small = np.abs(residuals) < 1e-2
        slopes = (means - values) / variances / np.where(is_small, 1.0, residuals)
        return np.where(is_small, -1 / np.sqrt(variances), slopes)

    def variances(self, means: Floats) -> Floats:
        mean = np.maximum(means, TINY)
        return np.where(self.is_normal, self.spread**2, mean + mean**2 / self.spread)

    def draw(self, means: Floats, random: np.random.Generator) -> Floats:
        size = np.broadcast_to(np.where(self.is_normal, 1.0, self.spread), means.shape)
        mixed = np.clip(means * random.gamma(size, 1 / size), 0, _LARGEST_MEAN)
        normal = means + self.spread * random.standard_normal(means.shape)
        return np.where(self.is_normal, normal, random.poisson(mixed))

    def _counts(self, values: Floats, means: Floats) -> tuple[Floats, Floats, Floats]:
        return np.where(self.is_normal, 0.0, values), np.maximum(means, TINY), self.spread
