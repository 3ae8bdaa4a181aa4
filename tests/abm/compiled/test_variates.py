"""The hand-written samplers against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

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


@pytest.mark.parametrize(("chance", "expected"), [(0.0, 0), (1.0, 50)])
def test_a_certain_binomial(chance, expected):
    assert (draws(BINOMIAL, 50.0, chance, 100) == expected).all()


@pytest.mark.parametrize(("rank", "size"), [(1, 1), (1, 7), (7, 7), (990, 1000), (10**6, 10**7)])
def test_order_statistics(rank, size):
    sample = draws(ORDER, float(rank), float(size), 10**5)
    assert_follows(sample, stats.beta(rank, size + 1 - rank))
