import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from validation.findings.cross_check import _compare, cross_check
from validation.verdicts.convergence import judge
from validation.verdicts.distances import STATE, Distances
from validation.verdicts.gain import Gains, Theory, judge_gains
from validation.verdicts.rulings import too_few, worst
from validation.verdicts.statistics import Estimate, estimate, log_slope

SIZES = np.array([1000.0, 4000.0, 16000.0])


def test_an_interval_is_students():
    sample = np.random.default_rng(0).normal(size=12)
    assert estimate(sample).interval == pytest.approx(
        stats.ttest_1samp(sample, 0).confidence_interval()
    )


@given(st.floats(-2, 2), st.floats(1e-6, 1e6))
def test_a_power_law_has_its_own_slope(power, scale):
    assert log_slope(SIZES, scale * SIZES**power) == pytest.approx(power, abs=1e-9)


@given(st.integers(1, 10**6), st.floats(0, 100), st.floats(1e-3, 1))
def test_the_replicas_asked_for_shrink_the_interval_enough(replicas, width, wanted):
    ruling = too_few(replicas, width, wanted)
    assert ruling.verdict == "inconclusive"
    assert ruling.replicas_needed >= max(30, replicas + 1)
    assert width * np.sqrt(replicas / ruling.replicas_needed) <= wanted * 4


@given(st.lists(st.sampled_from(["pass", "inconclusive", "fail"]), min_size=1))
def test_the_worst_verdict_counts(verdicts):
    assert worst(verdicts) == max(verdicts, key=["pass", "inconclusive", "fail"].index)


def synthetic(rng, n, bias=0.0, spread=1.0, replicas=200):
    """Replicas whose errors are a random walk of size 1/√N, plus a bias."""
    walks = rng.normal(size=(replicas, 12)).cumsum(axis=1) / np.sqrt(78 * n)
    errors = spread * walks + bias / np.sqrt(12)
    squared = np.square(errors).sum(axis=1)
    outcomes = pd.DataFrame({"n": n, "engine": "", "replica": 0, "last": errors[:, -1]})
    table = pd.DataFrame({"time": range(1, 13), "mean": errors.mean(0), "variance": errors.var(0)})
    table = table.assign(quantity="I", kind=STATE, predicted=0.5, count=replicas, step=1e-3 / n)
    table = table.assign(slack=0.0, may_jump=False)
    return Distances(int(n), "", 100, squared, squared, table, outcomes, pd.DataFrame())


@pytest.mark.parametrize(
    ("bias", "verdicts"),
    [
        (lambda n: 0.0, {"pass"}),
        (lambda n: 10 / n, {"pass"}),
        (lambda n: 1 / np.sqrt(n), {"pass", "inconclusive"}),
        (lambda n: 0.005, {"fail", "inconclusive"}),
        (lambda n: 0.01, {"fail"}),
    ],
    ids=["none", "1/N", "1/sqrt(N)", "a floor of 3 standard errors", "a floor of 6"],
)
def test_only_a_bias_that_stays_is_a_failure(bias, verdicts):
    rng = np.random.default_rng(0)
    found = [judge([synthetic(rng, n, bias(n)) for n in SIZES], "", rng) for _ in range(10)]
    assert sum(fit.ruling.verdict in verdicts for fit in found) >= 9  # false alarms are 0.5 %


def test_a_spread_that_does_not_shrink_never_passes():
    rng = np.random.default_rng(0)
    samples = [synthetic(rng, n, spread=np.sqrt(n) / 100) for n in SIZES]
    assert judge(samples, "", rng).ruling.verdict == "inconclusive"


@pytest.mark.parametrize(
    ("difference", "verdict"),
    [
        ({}, "pass"),
        ({"bias": 0.03}, "fail"),
        ({"spread": 2}, "fail"),
        ({"replicas": 10}, "inconclusive"),
    ],
)
def test_the_cross_check_sees_another_mean_or_spread(difference, verdict):
    rng = np.random.default_rng(0)
    first, second = synthetic(rng, 1000, **difference), synthetic(rng, 1000, replicas=1000)
    assert cross_check(first, second).verdict == verdict


@pytest.mark.parametrize(
    ("spread", "along_limit", "stays_random", "verdict"),
    [
        (0.8, 0.0, False, "inconclusive"),
        (0.8, np.nan, False, "inconclusive"),
        (0.8, 20.0, False, "fail"),
        (0.8, np.nan, True, "fail"),
        (0.05, 0.0, False, "fail"),
    ],
    ids=[
        "luck",
        "luck, no limit known",
        "the limit agrees",
        "a fixed graph",
        "a wrong certificate",
    ],
)
def test_a_gain_that_hardly_falls_fails_only_if_it_is_no_luck(
    spread, along_limit, stays_random, verdict
):
    gains = [Estimate(mean, spread * mean / 20, 399) for mean in (25.0, 24.0, 22.0)]
    series = [Gains(int(n), n / 50, 400, "", g, g) for n, g in zip(SIZES, gains, strict=True)]
    theory = Theory(True, along_limit, True, stays_random)
    assert judge_gains("S", series, 0.005, theory).ruling.verdict == verdict


@pytest.mark.slow
def test_a_skewed_outcome_raises_no_more_false_alarms_than_its_p_values_say():
    rng, trials, level = np.random.default_rng(0), 2_000, 0.005
    samples = [pd.Series(row) for row in rng.chisquare(0.3, (trials, 180))]
    alarms = sum(_compare("value", row[:30], row[30:])["p_mean"] < level for row in samples)
    assert alarms < trials * level + 3 * np.sqrt(trials * level)
