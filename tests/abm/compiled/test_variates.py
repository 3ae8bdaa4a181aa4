"""The hand-written samplers against SciPy's distributions."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import romb

from abm.compiled import variates
from abm.compiled.variates import binomial, order_statistic, poisson
from abm.law.streams import keyed
from meanfield.symbolic.jit import jit

POISSON, BINOMIAL, ORDER = range(3)


@jit
def draws(kind, first, second, size):
    rng, drawn = keyed(0.25), np.empty(size)
    for k in range(size):
        if kind == POISSON:
            rng, drawn[k] = poisson(rng, first)
        elif kind == BINOMIAL:
            rng, drawn[k] = binomial(rng, first, second)
        else:
            rng, drawn[k] = order_statistic(rng, first, second)
    return drawn


def assert_follows(sample, law):
    tails = np.array([1e-4, 1e-3, 1e-2])
    cuts = np.unique(law.ppf([*tails, *np.linspace(0.02, 0.98, 49), *(1 - tails)]))
    cuts = cuts[law.sf(cuts) > 1e-5]
    seen = np.bincount(np.searchsorted(cuts, sample), minlength=len(cuts) + 1)
    expected = len(sample) * np.diff(law.cdf(cuts), prepend=0, append=1)
    assert stats.chisquare(seen, expected).pvalue > 1e-3


@pytest.mark.parametrize("mean", [0.01, 0.9, 9.99, 10.0, 31.5, 1234.5, 3e7])
def test_poisson_numbers(mean):
    assert_follows(draws(POISSON, mean, 0.0, 10**6), stats.poisson(mean))


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(1, 0.5), (19, 0.5), (20, 0.5), (45, 0.7), (10**6, 3e-6), (1000, 0.999), (10**8, 0.31)],
)
def test_binomial_numbers(trials, chance):
    assert_follows(draws(BINOMIAL, float(trials), chance, 10**6), stats.binom(trials, chance))


def edge(holds):
    """Where in (0, 1) a condition stops holding."""
    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def chances_by_quadrature(sample, counts):
    """For each count, the area of the pairs of uniform numbers with which `sample` returns it."""

    def drawn(u, v):
        try:
            return sample(iter([u, v]))[1]
        except StopIteration:  # the pair was rejected
            return None

    def at_most(count):
        return edge(lambda u: u < 0.5 if (k := drawn(u, 1e-300)) is None else k <= count)

    def accepted(u):
        return edge(lambda v: drawn(u, v) is not None)

    def area(low, high):
        if low < 0.5 < high:  # the hat has a corner there
            return area(low, 0.5) + area(0.5, high)
        # A rule that reads the ends, where the density comes closest to the hat.
        heights = [accepted(u) for u in np.linspace(low + 1e-11, high - 1e-11, 17)]
        return romb(heights, (high - low) / 16)

    edges = [at_most(count) for count in [counts[0] - 1, *counts]]
    return [area(low, high) for low, high in pairwise(edges)]


@pytest.mark.parametrize(
    ("sampler", "law", "arguments"),
    [(poisson, stats.poisson, (mean,)) for mean in (10.0, 14.05, 24.13, 30.86, 100.3, 300.0)]
    + [(binomial, stats.binom, pair) for pair in [(20, 0.5), (47, 0.3), (1000, 0.0142)]],
)
def test_the_hat_covers_the_density(monkeypatch, sampler, law, arguments):
    """Where it does not, or where the squeeze pokes through, a count gets the wrong chance."""
    monkeypatch.setattr(variates, "uniform", lambda numbers: (numbers, next(numbers)))
    law = law(*arguments)
    counts = np.arange(law.ppf(1e-3), law.ppf(1 - 1e-3))
    chances = chances_by_quadrature(lambda rng: sampler(rng, *arguments), counts)
    accepted = chances / law.pmf(counts)
    assert accepted == pytest.approx(np.median(accepted), rel=1e-6)


@pytest.mark.parametrize(("chance", "expected"), [(0.0, 0), (1.0, 50)])
def test_a_certain_binomial(chance, expected):
    assert (draws(BINOMIAL, 50.0, chance, 100) == expected).all()


@pytest.mark.parametrize(("rank", "size"), [(1, 1), (1, 7), (7, 7), (990, 1000), (10**6, 10**7)])
def test_order_statistics(rank, size):
    sample = draws(ORDER, float(rank), float(size), 10**5)
    assert_follows(sample, stats.beta(rank, size + 1 - rank))
