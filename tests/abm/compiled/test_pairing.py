"""Two runs of one seed are the same until their games, or their policies, first differ."""

from dataclasses import replace

import numpy as np
import pytest

import abm
import meanfield
from meanfield import Transition
from meanfield.dynamics.policy import Policy

DAY = 30


def with_rate(game, rate):
    infection, recovery = game.transitions
    return replace(game, transitions=[replace(infection, rate=rate), recovery])


def assert_paired(baseline, intervention):
    before = baseline.mean.index <= DAY
    assert np.array_equal(baseline.paths[:, before], intervention.paths[:, before])
    assert baseline.mean[before].equals(intervention.mean[before])
    assert not np.array_equal(baseline.paths[:, -1], intervention.paths[:, -1])


@pytest.fixture(scope="module")
def game():
    return meanfield.scenario("sir-distancing")


@pytest.mark.parametrize("n", [500, 20_000, 10**7])
def test_myopic_agents_are_paired_until_transmission_is_cut(game, n):
    cut = with_rate(game, f"beta * (1 - 0.5 * (t >= {DAY})) * c * infectious_contacts")
    solved = [meanfield.solve(one, concept="myopic") for one in (game, cut)]
    assert_paired(*(abm.simulate(one, n, 3, seed=1, jobs=1) for one in solved))


@pytest.fixture(scope="module")
def nash(game):
    return meanfield.solve(game)


@pytest.mark.parametrize("n", [500, 10**6])
@pytest.mark.parametrize(
    "factor",
    [f"1 + (t >= {DAY})", f"1 - (t > {DAY}) * R", f"exp(-0.1 * max(t - {DAY}, 0))"],
)
def test_runs_under_a_changing_policy_are_paired_until_the_rates_differ(nash, factor, n):
    changed = with_rate(nash.game, f"beta * c * infectious_contacts * ({factor})")
    assert_paired(*(abm.simulate(nash, n, 3, game=one, jobs=1) for one in (None, changed)))


@pytest.mark.parametrize("n", [500, 10**6])
def test_a_transition_that_starts_later_leaves_the_runs_paired(nash, n):
    waning = Transition("R", "S", f"0.05 * (t >= {DAY})")
    changed = replace(nash.game, transitions=[*nash.game.transitions, waning])
    assert_paired(*(abm.simulate(nash, n, 3, game=one, jobs=1) for one in (None, changed)))


@pytest.mark.parametrize("n", [500, 10**6])
def test_runs_are_paired_until_their_policies_differ(game, nash, n):
    times, points = np.array([0, DAY, game.horizon]), np.full((2, 3, 3), 3.0)
    fading = points.copy()
    fading[1, 1:] = 2.9
    played = [meanfield.score(game, Policy(nash.policy.names, times, p)) for p in (points, fading)]
    assert_paired(*(abm.simulate(one, n, 3, jobs=1) for one in played))
