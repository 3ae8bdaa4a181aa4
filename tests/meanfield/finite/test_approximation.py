"""The linear noise approximation, the 1/N correction and the branching approximation."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq

import meanfield
from meanfield.finite.branching import Branching
from meanfield.finite.expansion import expansion_of


def test_endemic_sis_has_its_closed_form_variance_and_bias(epidemic):
    """With R₀ = 3, N × variance is 1/R₀. N × bias is −1/(R₀ − 1), and 1/R₀ for the other N − 1."""
    n = 10_000
    found = meanfield.approximate(epidemic("S", beta=3), n)
    assert n * found.sd["I"].iloc[-1] ** 2 == pytest.approx(1 / 3, rel=1e-4)
    assert n * (found.mean["I"].iloc[-1] - 2 / 3) == pytest.approx(-1 / 2 + 1 / 3, rel=5e-3)


@pytest.mark.slow
def test_the_final_size_of_sir_obeys_its_central_limit_theorem(epidemic):
    n, beta, i0 = 10_000, 2.0, 0.1
    spared = brentq(lambda s: s - (1 - i0) * math.exp(-beta * (1 - s)), 0, 1)
    thresholds, illnesses = spared * (1 - spared / (1 - i0)), (beta * spared) ** 2 * (1 - spared)
    sd = math.sqrt((thresholds + illnesses) / n) / (1 - beta * spared)
    found = meanfield.approximate(epidemic(), n)
    assert found.outcomes.sd["final_size"] == pytest.approx(sd, rel=1e-4)
    assert math.isnan(found.outcomes.sd["peak"])
    assert any("no expansion" in note for note in found.notes)


def errors_left(equilibrium, n):
    exact, expanded = meanfield.exact(equilibrium, n), meanfield.approximate(equilibrium, n)
    outcomes = (exact.outcomes["mean"] - expanded.outcomes["mean"]).abs().dropna()
    return np.append(outcomes, (exact.mean - expanded.mean).abs().max(axis=None))


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(80, 160), pytest.param((82, 162), id="half a case short")])
def test_the_error_left_by_the_correction_falls_as_1_over_n_squared(precaution, sizes):
    small, large = (errors_left(precaution, n) for n in sizes)
    assert len(small) == 5  # two outcomes, value, welfare and the paths
    assert np.log(small / large) / np.log(sizes[1] / sizes[0]) == pytest.approx(2, abs=0.15)


@pytest.mark.slow
def test_the_error_left_falls_as_1_over_n_squared_with_distancing(distancing):
    small, large = errors_left(distancing, 100), errors_left(distancing, 200)
    assert np.log2(small / large) == pytest.approx(2.1, abs=0.4)


@pytest.mark.parametrize("n", [60, pytest.param(240, marks=pytest.mark.slow)])
def test_the_allowance_for_the_next_order_covers_it(precaution, n):
    exact = meanfield.exact(precaution, n).outcomes.loc["endemic_share"]
    expansion = expansion_of(precaution, "endemic_share")
    bias, noise = n * (exact["mean"] - exact.mean_field), math.sqrt(n) * exact.sd
    assert bias == pytest.approx(expansion.outcome_bias, rel=expansion.remainder(n, mean=True))
    assert noise == pytest.approx(expansion.outcome_noise, rel=expansion.remainder(n))


@pytest.mark.slow
def test_sirsd_optimizers_has_the_reference_noise_and_extinction():
    """Independent reference values, from replicas: 0.81 and about 22 %."""
    equilibrium = meanfield.solve(meanfield.scenario("sirsd-optimizers"))
    assert 1_000 * meanfield.approximate(equilibrium, 10**6).rms_infected == pytest.approx(
        0.81, rel=0.02
    )
    assert meanfield.approximate(equilibrium, 200).early_extinction == pytest.approx(0.22, abs=0.01)


@settings(max_examples=4)
@given(beta=st.floats(1.5, 4), cases=st.integers(1, 4))
def test_extinction_at_constant_rates_is_a_power_of_1_over_r0(epidemic, beta, cases):
    branching = Branching(epidemic(beta=beta, i0=0.001))
    assert branching.chance(1_000 * cases) == pytest.approx(beta**-cases, rel=1e-5)
    # The outbreak is over before it infects anybody if each case recovers first.
    assert branching.chance(1_000 * cases, 1) == pytest.approx((1 + beta) ** -cases, rel=1e-5)


def test_extinction_at_changing_rates_follows_kendall(epidemic):
    """For births at rate 1 + t/2 and deaths at rate 1, the odds of extinction are ∫ exp(−t²/4)."""
    odds = quad(lambda t: math.exp(-(t**2) / 4), 0, 10)[0]
    equilibrium = epidemic(infection="(1 + t / 2) * I", horizon=10, i0=0.001)
    assert Branching(equilibrium).chance(1_000) == pytest.approx(odds / (1 + odds), rel=1e-5)


def test_one_first_case_gets_a_reason_in_place_of_numbers(epidemic):
    found = meanfield.approximate(epidemic(i0=0.001), 1_000)
    assert found.mean is None
    assert found.sd is None
    assert math.isnan(found.rms)
    assert found.outcomes["mean"].isna().all()
    assert "needs N of" in repr(found)
    assert found.early_extinction == pytest.approx(0.5, abs=1e-3)
    assert found.to_frame()["mean"].isna().all()
    assert "sd" not in found.plot().get_ylabel()


def test_a_rate_that_jumps_on_the_path_has_no_expansion(epidemic):
    found = meanfield.approximate(epidemic(infection="(beta if R < 0.3 else 1) * I"), 10**6)
    assert found.sd is None
    assert "A formula jumps" in found.notes[0]


@pytest.mark.slow
def test_a_rate_that_bends_on_the_path_has_noise_but_no_corrected_mean(epidemic):
    found = meanfield.approximate(epidemic(infection="beta * min(I, 0.15)"), 10**6)
    assert found.rms > 0
    assert found.mean is None
    assert "A formula bends" in found.notes[0]


@pytest.mark.slow
def test_a_bend_far_from_the_path_does_no_harm(epidemic):
    bent = meanfield.approximate(epidemic(infection="beta * min(I, 0.9)"), 10**4)
    smooth = meanfield.approximate(epidemic(), 10**4)
    assert bent.mean.to_numpy() == pytest.approx(smooth.mean.to_numpy(), abs=1e-7)


@pytest.mark.parametrize(
    ("infection", "reason"),
    [
        ("0.05 + beta * I", "when nobody is"),
        ("30 * I**2", "not proportional"),
        ("I / 2 + 30 * I**2", "not proportional"),
    ],
)
def test_cases_that_do_not_branch_get_no_chance_of_extinction(epidemic, infection, reason):
    found = meanfield.approximate(epidemic(infection=infection), 100)
    assert math.isnan(found.early_extinction)
    assert any(reason in note for note in found.notes)
