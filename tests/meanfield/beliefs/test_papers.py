"""The scenarios with hidden states, against their papers and independent reference values."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import meanfield

DISCOUNT, LAMBDA_SA = 0.05, 0.6
PHI_I = (1 + 0.002 * 100) / (DISCOUNT + 0.1 + 0.002)


def solved(name, **parameters):
    return meanfield.solve(meanfield.scenario(name, **parameters))


@pytest.mark.parametrize(
    ("parameters", "peak", "final_size", "welfare"),
    [  # from another implementation; see scenarios/test_reference_origins.py
        ({}, 0.194264, 0.841366, 182.325),
        ({"nu": 0.5}, 0.22358, 0.825809, 182.394),
        ({"beta_e": 0.015}, 0.295504, 0.909429, 179.779),
    ],
)
def test_seir_distancing_matches_reference_values(parameters, peak, final_size, welfare):
    found = solved("seir-distancing", **parameters)
    outcomes = [found.outcomes[name] for name in ("peak", "final_size", "welfare")]
    assert outcomes == pytest.approx([peak, final_size, welfare], rel=1e-5)
    assert found.exploitability < 1e-6


def trends(name, values):
    found = [solved("seir-distancing", **{name: value}) for value in values]
    steps = {key: np.diff([one.outcomes[key] for one in found]) for key in found[0].outcomes}
    return steps | {"fewest contacts": np.diff([one.controls["c[S]"].min() for one in found])}


def test_cho_figure_7a_longer_incubation_means_less_distancing_and_a_slower_larger_epidemic():
    steps = trends("nu", [1 / 2, 1 / 5, 1 / 8])
    for rising in ("fewest contacts", "final_size", "peak_time"):
        assert (steps[rising] > 0).all(), rising
    assert (steps["peak"] < 0).all()


def test_cho_figure_7b_spread_before_symptoms_means_a_faster_larger_epidemic():
    steps = trends("beta_e", 0.03 * np.array([1 / 16, 1 / 4, 1 / 2]))
    assert (steps["final_size"] > 0).all()
    assert (steps["peak"] > 0).all()
    assert (steps["peak_time"] < 0).all()


@pytest.mark.parametrize("beta_bar", [0.02, 0.2, 0.22, 0.5])
def test_olmez_proposition_1(beta_bar):
    game = meanfield.scenario("presymptomatic-stationary", beta_bar=beta_bar)
    found = meanfield.solve(replace(game, hidden=()))
    phi_a, pressure = 0.2 * PHI_I / (DISCOUNT + 0.2), LAMBDA_SA * beta_bar
    critical = 0.8 / (LAMBDA_SA * phi_a)
    active = beta_bar < critical
    assert found.outcomes["beta_crit"] == pytest.approx(critical) == pytest.approx(0.2111, abs=1e-4)
    assert found.controls["u[S]"].to_numpy() == pytest.approx(float(active))
    value = active * (0.8 - pressure * phi_a) / (pressure + DISCOUNT)
    assert found.values[["S", "A", "I"]].iloc[0].tolist() == pytest.approx([value, -phi_a, -PHI_I])
    assert found.outcomes["r0"] == pytest.approx(pressure * (0.2 + 0.102) / (0.2 * 0.102))


def test_olmez_proposition_2_nobody_new_is_infected():
    found = solved("presymptomatic-observed", a0=0.05)
    times = found.shares.index.to_numpy()
    assert found.controls[["u[S]", "u[A]", "u[I]"]].drop_duplicates().values.tolist() == [[1, 0, 0]]
    assert found.shares.S.to_numpy() == pytest.approx(0.95, abs=1e-12)
    assert found.shares.A.to_numpy() == pytest.approx(0.05 * np.exp(-0.2 * times), abs=1e-7)
    assert found.outcomes["r0"] == pytest.approx(0.6 * (1 / 0.2 + 1 / 0.102))
    assert found.exploitability < 1e-9


def appendix_c(lambda_ai, beta_bar, alpha_bar):
    """Olmez et al.'s threshold, and their cost as a function of the belief, negated."""
    pressure, b = LAMBDA_SA * beta_bar, DISCOUNT / lambda_ai
    phi_a = lambda_ai * PHI_I / (DISCOUNT + lambda_ai)
    y = (lambda_ai * PHI_I + 1 - alpha_bar) / (lambda_ai + DISCOUNT)
    k = (lambda_ai * PHI_I + 1 - lambda_ai * y) / (pressure + DISCOUNT)
    threshold = (alpha_bar - pressure * k) / (1 - pressure * k)

    def value(a):
        if a < threshold:
            return -(k * (a - 1) + y)
        c = (phi_a - k) / ((1 - threshold) ** b * threshold ** (-b - 1) * (b + threshold))
        return -(phi_a * a + c * (1 - a) ** (1 + b) * a**-b)

    return threshold, value


def stationary(lambda_ai, beta_bar, alpha_bar, **more):
    given = {"lambda_ai": lambda_ai, "beta_bar": beta_bar, "alpha_bar": alpha_bar}
    return meanfield.scenario("presymptomatic-stationary", **given, **more)


@pytest.mark.parametrize(
    ("parameters", "threshold", "value"),
    [  # by the closed form of the paper's Appendix C; the last is above the critical beta
        ((0.2, 0.02, 0.8), 0.74237, 11.5260),
        ((0.5, 0.05, 0.6), 0.36183, 4.5359),
        ((0.2, 0.22, 0.8), 0.0, 0.0),
    ],
)
def test_the_stationary_scenario_matches_reference_values(parameters, threshold, value):
    found = meanfield.solve(stationary(*parameters)).outcomes
    assert found["threshold"] == pytest.approx(threshold, abs=2e-4)
    assert found["value"] == pytest.approx(value, rel=1e-4, abs=1e-9)


@settings(max_examples=15)
@given(st.floats(0.15, 2), st.floats(0.002, 0.05), st.floats(0.5, 0.95))
def test_the_stationary_equation_gives_appendix_c_at_every_belief(lambda_ai, beta_bar, alpha_bar):
    threshold, value = appendix_c(lambda_ai, beta_bar, alpha_bar)
    assume(LAMBDA_SA * beta_bar / lambda_ai < threshold < 1)
    found = meanfield.solve_stationary(stationary(lambda_ai, beta_bar, alpha_bar))
    table = found.to_frame()
    assert found.threshold == pytest.approx(threshold, abs=5e-4)
    assert found.value == pytest.approx(value(0), rel=1e-6)
    assert table.value.tolist() == pytest.approx([value(a) for a in table.belief], abs=2e-3)
    clear = table[(table.belief - threshold).abs() > 5e-4]
    assert (clear.u == (clear.belief < threshold)).all()


@pytest.mark.parametrize("prior", [0.3, 0.9])
def test_the_certificate_finds_appendix_c_from_a_policy_that_is_far_from_it(prior):
    """An agent who always isolates earns −φ(a)·prior, and gains the rest of the closed form."""
    found = meanfield.score(stationary(0.2, 0.02, 0.8, a0=prior), {"u[S|A]": 0, "u[I]": 0})
    isolating = -prior * 0.2 * PHI_I / (DISCOUNT + 0.2)
    best = appendix_c(0.2, 0.02, 0.8)[1](prior)
    assert found.exploitability == pytest.approx(best - isolating, rel=1e-3)
