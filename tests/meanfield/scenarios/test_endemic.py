"""The built-in games with births, against what can be worked out by hand."""

import pytest
from scipy.integrate import solve_ivp

import meanfield


def test_parents_vaccinate_until_the_two_risks_are_equal():
    found = meanfield.solve(meanfield.scenario("newborn-vaccination"))
    assert found.outcomes["coverage"] == pytest.approx(1 - 1 / (6 * (1 - 0.5)))
    assert found.outcomes["infections"] == pytest.approx(10 * 0.025 / 3 * 0.5)
    assert meanfield.reproduction_number(found).tolist() == pytest.approx([1] * len(found.shares))


def test_cholera_without_boiling_has_its_reproduction_number_and_its_curve():
    found = meanfield.solve(meanfield.scenario("cholera"), "myopic")
    ill_for, leaving = 1 / 0.2031, 0.2031
    by_hand = ill_for * 0.5 / 0.125 * 0.1 / 0.8 * 0.995  # days, water a day, infections a unit
    assert meanfield.reproduction_number(found).iloc[0] == pytest.approx(by_hand, rel=1e-5)

    def slopes(_, x):
        s, i, w, _ = x
        new = 0.1 * s * w / (0.8 + w)
        return [1e-4 * (1 - s) - new, new - leaving * i, 0.5 * i - 0.125 * w, 0.003 * i]

    deaths = solve_ivp(slopes, (0, 240), [0.995, 0.005, 0, 0], rtol=1e-9, atol=1e-12).y[-1, -1]
    assert found.outcomes["deaths"] == pytest.approx(deaths, rel=1e-5)
