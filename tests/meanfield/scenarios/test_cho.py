"""Cho, "Mean-Field Game Analysis of SIR Model with Social Distancing"."""

import numpy as np
import pytest

from meanfield import Policy, scenario, score, solve, sweep

HEALTHY, ILL = 25**0.25, 9**0.25 - 4  # the greatest utilities
RANGES = {
    "beta": np.linspace(0.01, 0.05, 5),
    "mu": np.linspace(0.02, 0.1, 5),
    "b_i": np.linspace(2, 10, 5),
    "a_i": np.linspace(2, 10, 5),
}


@pytest.fixture(scope="module")
def nash():
    return solve(scenario("sir-distancing"))


@pytest.fixture(scope="module")
def optimum():
    return solve(scenario("sir-distancing"), "optimum")


def swept(name, concept, values=None, **parameters):
    grid = {name: RANGES[name] if values is None else values}
    result = sweep(scenario("sir-distancing", **parameters), grid, concept, curves="1 - S", jobs=1)
    assert result.table["converged"].all()
    return result


def over_time(result, curve):
    return result.paths.pivot(index="time", columns=result.parameters[0], values=curve)


def test_proposition_1(nash):
    left = 100 - nash.values.index.to_numpy()
    assert nash.controls["c[R]"].to_numpy() == pytest.approx(5)
    assert nash.values["R"].to_numpy() == pytest.approx(HEALTHY * left)


def test_proposition_2(nash):
    left = 100 - nash.values.index.to_numpy()
    expected = HEALTHY * left - (HEALTHY - ILL) / 0.1 * (1 - np.exp(-0.1 * left))
    assert nash.controls["c[I]"].to_numpy() == pytest.approx(3)
    assert nash.values["I"].to_numpy() == pytest.approx(expected, abs=1e-6)


def test_proposition_3(nash):
    assert (nash.controls["c[S]"].iloc[:-1] < 5).all()
    assert nash.controls["c[S]"].iloc[-1] == pytest.approx(5)


@pytest.mark.parametrize("parameters", [{}, {"beta": 0.2}, {"mu": 0.02}, {"planner_cost": 1}])
def test_proposition_4(parameters):
    contacts = solve(scenario("sir-distancing", **parameters), "optimum").controls["c[I]"]
    assert (contacts.iloc[:-1] < 3).all()
    assert contacts.iloc[-1] == pytest.approx(3)


def test_myopic_agents_keep_their_favourite_rates():
    found = solve(scenario("sir-distancing"), "myopic")
    assert found.controls[["c[S]", "c[I]", "c[R]"]].to_numpy() == pytest.approx(
        np.tile([5, 3, 5], (401, 1))
    )
    r0 = 0.03 * 5 * 3 / 0.1
    assert found.outcomes["peak"] == pytest.approx(1 - (1 + np.log(0.99 * r0)) / r0, abs=1e-6)


def test_the_infected_gain_most_by_leaving_the_optimum(optimum):
    assert optimum.controls.loc[:50, "c[I]"].max() < 0.1
    assert optimum.exploitability == optimum.gains["I"] > 100 * optimum.gains["S"]


def test_the_price_of_anarchy_is_the_ratio_of_the_welfares(nash, optimum):
    assert optimum.outcomes["price_of_anarchy"] == pytest.approx(223.025 / 182.465, rel=1e-5)
    assert "price_of_anarchy" not in nash.outcomes


def test_no_nearby_policy_beats_the_optimum(optimum):
    policy = optimum.policy
    for factors in ([0.99, 1, 1], [1.01, 1, 1], [1, 0.99, 1], [1, 1, 0.8], [1, 1, 1.2]):
        rival = score(optimum.game, Policy(policy.names, policy.times, policy.points * factors))
        assert rival.outcomes["welfare"] < optimum.outcomes["welfare"]


def test_a_costly_planner_tends_to_nash(nash):
    times = np.linspace(0, 100, 101)
    games = (scenario("sir-distancing", planner_cost=cost) for cost in (1e3, 1e4, 1e5))
    gaps = [np.abs(solve(g, "optimum").policy(times) - nash.policy(times)).max() for g in games]
    assert np.diff(np.log10(gaps)) == pytest.approx([-1, -1], abs=0.05)
    assert gaps[-1] < 1e-3


@pytest.mark.parametrize(("name", "sign"), [("beta", 1), ("b_i", 1), ("a_i", -1), ("mu", 0)])
def test_figure_4_choice_slows_and_shrinks_the_epidemic(name, sign):
    chosen, classical = (over_time(swept(name, c), "1 - S") for c in ("nash", "myopic"))
    assert (chosen.iloc[1:] < classical.iloc[1:]).all(axis=None)
    if sign:
        assert (sign * np.diff(chosen.loc[[20, 100]]) > 0).all()
    else:  # a longer illness speeds up the classical epidemic, and slows the other
        assert classical.loc[20, 0.02] > classical.loc[20, 0.1]
        assert chosen.loc[20, 0.02] < chosen.loc[20, 0.1]


@pytest.mark.slow
def test_figure_5_the_planner_first_shields_the_susceptible_if_most_are_ill():
    played = solve(scenario("sir-distancing", i0=0.7), "optimum").controls
    assert played.loc[1, "c[S]"] < 0.5 < 2 < played.loc[1, "c[I]"]
    assert played.loc[20, "c[I]"] < 0.5 < 4 < played.loc[20, "c[S]"]


def test_figure_6_a_costlier_planner_leaves_the_infected_more_contacts():
    result = swept("planner_cost", "optimum", [0.4, 0.7, 1], i0=0.3)
    assert (np.diff(over_time(result, "c[I]").loc[:90]) > 0).all()
    assert (np.diff(result.table["welfare"]) < 0).all()


@pytest.mark.slow
def test_figure_8_the_price_of_anarchy():
    price = {name: swept(name, "optimum").table["price_of_anarchy"].to_numpy() for name in RANGES}
    assert (np.diff(price["beta"]) > 0).all()
    assert (np.diff(price["beta"], 2) < 0).all()
    assert (np.diff(price["mu"]) < 0).all()
    assert np.ptp(price["mu"]) > np.ptp(price["beta"])
    assert 0 < price["b_i"].argmax() < 4
    assert (np.diff(price["a_i"]) > 0).all()
