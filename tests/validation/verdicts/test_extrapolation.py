"""The limit of the gain, from made-up gains whose limit is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from validation.verdicts.extrapolation import Point, extrapolate
from validation.verdicts.gain import Gains, Theory, judge_gains
from validation.verdicts.statistics import Estimate, at_least, estimate

SIZES = np.array([1_000, 4_000, 16_000])


def points(means, se=1e-6):
    return [Point(n, Estimate(m, se, 99), True) for n, m in zip(SIZES, means, strict=True)]


def judged(means, se, tolerance, along_limit=np.nan, *, linear=False, response=np.nan, **theory):
    fixed = Estimate(response, se / 100, 399)
    series = [
        Gains(int(n), n / 50, 400, "reacts", Estimate(m, se, 399), Estimate(m, se, 399), fixed)
        for n, m in zip(SIZES, means, strict=True)
    ]
    known = Theory(linear, along_limit, False, False)._replace(**theory)
    return judge_gains("S", series, tolerance, known)


@given(st.floats(0, 1), st.floats(0, 100), st.floats(0.45, 4), st.booleans())
def test_the_interval_holds_the_limit_of_any_power_law(limit, excess, power, linear):
    means = limit + excess * (SIZES / SIZES[0]) ** -power
    low, high = extrapolate(points(means), linear).interval
    assert 0 <= low <= limit <= high + 1e-5


@pytest.mark.parametrize(
    ("linear", "excess"),
    [
        (False, lambda x: 1 / x),
        (False, lambda x: 1 / x + 1 / x**2),
        (True, lambda x: x**-0.5),
        (True, lambda x: x**-0.63),
        (True, lambda x: 1 / np.sqrt(x + x**2 / 8)),
    ],
    ids=["1/N", "with its next term", "1/sqrt(N)", "between", "from one to the other"],
)
def test_the_interval_holds_in_95_percent_of_skewed_samples_and_is_not_far_too_wide(linear, excess):
    rng, trials, used = np.random.default_rng(0), 400, []
    for _ in range(trials):
        samples = [5 + excess(n / SIZES[0]) * rng.chisquare(2, 60) / 2 for n in SIZES]
        found = extrapolate(
            [Point(n, estimate(x), True) for n, x in zip(SIZES, samples, strict=True)], linear
        )
        used.append((5 - found.mean) / (found.interval[int(found.mean < 5)] - found.mean))
    assert np.mean(np.array(used) <= 1) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / trials)
    assert np.quantile(used, 0.95) > 1 / 3


def test_no_interval_lies_below_zero():
    low, high = extrapolate(points([50.0, 3.0, 0.01], se=1e-3), True).interval
    assert low == 0 < 0.01 < high


def test_a_fit_that_the_data_reject_does_not_pass():
    """These level off at 2, and a line through the outer two in 1/N or 1/√N would end below 1."""
    assert judged([40.0, 4.0, 2.05], 0.01, 1.9, linear=True).ruling.verdict == "inconclusive"
    assert judged([33.0, 8.2, 2.05], 0.01, 1.9).ruling.verdict == "pass"


@pytest.mark.parametrize(("certified", "verdict"), [(0.95, "pass"), (1.05, "inconclusive")])
def test_the_certificate_has_no_slack_and_no_bound_is_printed_below_it(certified, verdict):
    ruling = judged([0.8, 0.2, 0.05], 0.001, 1.0, certified).ruling
    assert ruling.verdict == verdict
    assert f"The certificate gives {certified}" in ruling.reason
    assert ("falls below 0.95," in ruling.reason) == (verdict == "pass")


def test_a_response_that_may_not_be_the_best_leaves_the_interval_open_up_to_the_bound():
    found = judged(3 + 1000 / SIZES, 0.1, 1.0, response=2.0, response_is_best=False)
    assert found.gain.interval[0] < 2 < 3 < found.gain.interval[1]


@pytest.mark.parametrize(("limit", "verdict"), [(0.6, "inconclusive"), (5.0, "fail")])
def test_a_gain_from_luck_that_hardly_falls_is_not_taken_for_the_limit(limit, verdict):
    found = judged([1270.0, 940.0, 670.0], 9.0, 1.0, limit, response=limit)
    assert found.ruling.verdict == verdict
    for low, high in (found.gain.interval, found.upper.interval):
        assert low < limit < high


def test_a_deviation_that_levels_off_above_the_best_response_overrules_the_certificate():
    found = judged([5.0, 5.0, 5.0], 0.01, 1.0, 0.0, response=0.0)
    assert (found.ruling.verdict, found.gain.mean) == ("fail", pytest.approx(5))
    assert "(reacts)" in found.ruling.reason


@pytest.mark.parametrize(
    ("limit", "certified", "theory", "verdict"),
    [
        (0, 0, {"converged": True, "is_dear": True}, "pass"),
        (3, 3, {"converged": True, "is_dear": True}, "fail"),
        (0, 0, {"converged": True}, "inconclusive"),
        (0, 0, {"is_dear": True}, "inconclusive"),
        (30, 0, {"converged": True, "is_dear": True}, "inconclusive"),
    ],
    ids=["Nash", "off Nash", "replicas could tell", "not converged", "a wrong certificate"],
)
def test_a_huge_gain_that_falls_is_left_to_the_certificate_only_as_a_last_resort(
    limit, certified, theory, verdict
):
    ruling = judged(limit + 4e5 / SIZES, 0.5, 1.0, certified, **theory).ruling
    assert ruling.verdict == verdict
    assert ("rests on the certificate" in ruling.reason) == (verdict != "inconclusive")


@given(st.floats(1e-12, 1e12))
def test_a_printed_bound_is_never_rounded_down(bound):
    assert bound * (1 - 1e-11) <= float(f"{at_least(bound):.2g}") <= 1.11 * bound
