"""The likelihood against SciPy's distributions and closed forms, and the rows that have none."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import validation
from meanfield import InputError, Observation, Transition
from validation.fitting.noise import POISSON_SIZE, Noise

TIMES = np.array([1.0, 2, 3, 4])
COUNTS = pd.DataFrame({"time": TIMES, "left": [95, 70, 66, 41]})
COUNTED, NORMAL = np.array([False]), np.array([True])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**5), st.floats(1e-3, 1e5), st.floats(1e-2, 1e5))
def test_densities_and_residuals_are_those_of_the_distributions(count, mean, spread):
    value, means = np.array([float(count)]), np.array([mean])
    laws = [
        (
            Noise(COUNTED, np.array([spread])),
            lambda m: stats.nbinom(spread, spread / (spread + m)).logpmf,
        ),
        (Noise(COUNTED, np.array([POISSON_SIZE])), lambda m: stats.poisson(m).logpmf),
        (Noise(NORMAL, np.array([spread])), lambda m: stats.norm(m, spread).logpdf),
    ]
    for noise, law in laws:
        expected, best = law(mean)(count), law(count)(count)
        assert noise.log_densities(value, means)[0] == pytest.approx(expected, 1e-6, 1e-6)
        assert noise.deviance(value, means) == pytest.approx(2 * (best - expected), 1e-6, 1e-5)


def test_each_kind_of_series_has_its_closed_form(decay):
    observations = {
        "left": Observation(moves="leaving", reported="reported * exp(-t / 9)"),
        "so_far": Observation(moves="leaving", size=7, cumulative=True),
        "still": Observation(count="here", reported=0.1),
        "share": Observation(level="gone**2", sd="20 * sd"),
    }
    data = COUNTS.assign(
        so_far=[180, 320, 470, 540], still=[80, 71, 50, 44], share=[0.03, 0.1, 0.2, 0.3]
    )
    function = validation.log_likelihood(
        replace(decay, observations=observations), data, 1000, "rate,reported"
    )
    here = np.exp(-0.21 * TIMES)
    moves = -1000 * np.diff(here, prepend=1)
    expected = (
        stats.poisson(0.6 * np.exp(-TIMES / 9) * moves).logpmf(data.left)
        + stats.nbinom(7, 7 / (7 + moves)).logpmf([180, 140, 150, 70])
        + stats.poisson(100 * here).logpmf(data.still)
        + stats.norm((1 - here) ** 2, 0.02).logpdf(data.share)
    ).sum()
    assert function([0.21, 0.6]) == pytest.approx(expected, abs=1e-6)
    assert function({"reported": 0.6, "rate": 0.21}) == function([0.21, 0.6])
    assert pickle.loads(pickle.dumps(function))(np.array([0.21, 0.6])) == function([0.21, 0.6])


def test_the_function_is_minus_infinity_where_a_sampler_must_not_go(decay):
    function = validation.log_likelihood(decay, COUNTS, 1000, ["rate", "reported"])
    outside = ([-0.1, 0.5], [0.2, 1.01], [0.0, 0.5], [0.2, 0.0], [np.nan, 0.5])
    assert [function(values) for values in outside] == [-np.inf] * 5
    with pytest.raises(InputError, match="a number for each of rate, reported"):
        function([0.2])


@pytest.mark.parametrize(
    ("changes", "data", "message"),
    [
        ({}, COUNTS.assign(left=[95, 70.5, 66, 41]), r"left, .*2.*70\.5 is no count"),
        ({}, COUNTS.assign(time=[3, 6, 9, 12]), r"left, .*t = 9, but the game ends at 8.* 12"),
        (
            {"transitions": [Transition("here", "gone", "rate * (t > 1)", name="leaving")]},
            COUNTS,
            r"left, .*likelihood is zero.* 95.*nobody makes the move 'leaving' from t = 0 to 1",
        ),
        (
            {"observations": {"left": Observation(level="log(here - 0.99)", sd=1)}},
            COUNTS.assign(time=[5, 6, 7, 8]),
            "left, .*likelihood is undefined",
        ),
        ({"observations": {"left": Observation(moves="leaving", size=0)}}, COUNTS, "size .* is 0"),
        (
            {"observations": {"left": Observation(count="here", reported=2)}},
            COUNTS,
            "between 0 and 1",
        ),
        ({"observations": {}}, COUNTS, r"Add a table such as \[observations"),
    ],
)
def test_a_row_without_a_likelihood_is_named_with_the_cause(decay, changes, data, message):
    with pytest.raises(InputError, match=message):
        validation.fit(replace(decay, **changes), data, 1000, "rate", jobs=1)


@pytest.mark.parametrize(
    ("estimate", "message"),
    [("rte", "Did you mean 'rate'"), ("rate,rate", "twice"), ("horizon", "cannot"), ([], "Name")],
)
def test_what_cannot_be_estimated_is_refused(decay, estimate, message):
    with pytest.raises(InputError, match=message):
        validation.fit(decay, COUNTS, 1000, estimate)
