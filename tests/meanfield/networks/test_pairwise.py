"""The limit of static graphs, against the edge-based equations (Miller, Slim and Volz, 2012)."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from meanfield import InputError, Transition, on_network, pairwise, scenario, solve


@pytest.mark.slow
@pytest.mark.parametrize("name", ["network-sir", "network-seir"])
@pytest.mark.parametrize(("degree", "final_size"), [(6, 0.835917), (4, 0.150409)])
def test_independent_reference_values(name, degree, final_size):
    limit = pairwise(solve(scenario(name, degree=degree, horizon=300), "myopic"))
    assert limit.outcomes["final_size"] == pytest.approx(final_size, rel=1e-4)
    assert limit.exact


def test_the_annealed_network_has_another_final_size():
    found = solve(scenario("network-sir"), "myopic").outcomes["final_size"]
    assert found == pytest.approx(0.941, abs=5e-4)


def test_under_a_policy_that_differs_by_degree():
    """θ_k is the chance that an edge has not yet infected its end of degree k."""
    k, shares = np.array([3, 10]), np.array([0.7, 0.3])
    solved = solve(on_network(scenario("network-sir"), {3: 0.7, 10: 0.3}))
    ends = k * shares / (k @ shares)

    def slope(t, y):
        theta, infectious = y[:2], y[2:4]
        rate = 0.5 * solved.policy(t)
        loss = rate * infectious
        newly = 0.995 * ends @ ((k - 1) * theta ** (k - 2) * loss)
        isolating = shares @ (0.995 * theta**k * (1 / solved.policy(t) - 1))
        ill = 1 - 0.995 * shares @ theta**k - y[4]
        return [*-loss, *(newly - loss - infectious), ill, isolating + ill]

    times = solved.shares.index
    start = [1, 1, 0.005, 0.005, 0, 0]
    path = solve_ivp(slope, (0, 30), start, t_eval=times, rtol=1e-9, atol=1e-12).y
    susceptible, limit = 0.995 * shares * path[:2].T ** k, pairwise(solved)
    assert limit.shares[["S.k3", "S.k10"]].to_numpy() == pytest.approx(susceptible, abs=1e-5)
    cost = path[5, -1] + 50 * (0.995 - susceptible[-1].sum())
    assert limit.outcomes["welfare"] == pytest.approx(-cost, rel=1e-5)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.floats(0.05, 0.95), st.floats(0.2, 2))
def test_the_final_size_is_that_of_bond_percolation(share, beta):
    k, shares = np.array([2, 7]), np.array([share, 1 - share])
    game = on_network(
        scenario("network-sir", i0=0.1, beta=beta, horizon=80), dict(zip(k, shares, strict=True))
    )
    passes, ends = beta / (beta + 1), k * shares / (k @ shares)
    theta = brentq(lambda x: 1 - passes + passes * 0.9 * ends @ x ** (k - 1) - x, 0, 1)
    found = pairwise(solve(game, "myopic")).outcomes["final_size"]
    assert found == pytest.approx(1 - 0.9 * shares @ theta**k, abs=1e-5)


def test_with_waning_it_says_that_it_is_approximate():
    game = scenario("network-sir")
    game = replace(game, transitions=[*game.transitions, Transition("R", "S", 0.1)])
    limit = pairwise(solve(game, "myopic"))
    assert not limit.exact
    assert "only approximates" in repr(limit)


def test_a_rate_must_be_linear_in_the_neighbours():
    game = scenario("network-sir")
    infection = Transition("S", "I", "beta * n * neighbours(I)**2")
    game = replace(game, transitions=[infection, game.transitions[1]])
    with pytest.raises(InputError, match="must be linear"):
        pairwise(solve(game, "myopic"))


def test_it_is_shown_like_any_result():
    limit = pairwise(solve(scenario("network-sir"), "myopic"))
    assert limit.to_frame().groupby("time").share.sum().to_numpy() == pytest.approx(1)
    assert (limit.plot().get_xlabel(), len(limit.plot().lines)) == ("time", 3)
