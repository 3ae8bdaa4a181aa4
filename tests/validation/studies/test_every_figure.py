"""Convergence judges each state, group, outcome and payoff, and names what is off."""

import math
from dataclasses import replace

import numpy as np
import pytest

import meanfield
import validation
from meanfield import Game, Outcome, Transition

SIZES = [10_000, 80_000]


def converge(game, sizes=SIZES, replicas=200, **changes):
    agents = game.with_parameters(**changes)
    return validation.converge(meanfield.solve(game), sizes, replicas, game=agents, seed=1, jobs=1)


def row(result, quantity, kind):
    return result.quantities.set_index(["quantity", "kind"]).loc[quantity, kind]


@pytest.fixture(scope="module")
def illness():
    """Each falls ill at the rate 1, and a few die of it at once. So every figure is known."""
    return Game(
        parameters={"horizon": 1, "fatal": 2e-4, "wage": 0, "counted": 1, "alarm": 0.5},
        states={"health": {"S": 1, "I": 0, "D": 0}},
        transitions=[Transition("S", "I", "1 - fatal"), Transition("S", "D", "fatal")],
        rewards={"S, I, D": "wage", "I": -1},
        outcomes={
            "cases": Outcome("final", "counted * I"),
            "alarmed": Outcome("argmax", "I > alarm"),
        },
    )


def test_right_agents_pass_with_a_bound_for_everything(illness):
    result = converge(illness)
    assert result.verdict == "pass"
    assert set(result.quantities.quantity) == {
        "S",
        "I",
        "D",
        "cases",
        "alarmed",
        "value",
        "welfare",
    }
    assert (result.quantities.finding == "holds").all()
    assert row(result, "D", "state").bound < 1e-4 < row(result, "S", "state").bound
    assert "in cases" in result.reason


@pytest.mark.parametrize(
    ("changes", "quantity", "kind", "truth"),
    [
        ({"fatal": 4e-4}, "D", "state", lambda t: 4e-4 * (1 - math.exp(-t))),
        ({"wage": 0.01}, "welfare", "payoff", lambda _: 0.01 - (1 - 2e-4) / math.e),
        ({"counted": 1.01}, "cases", "outcome", lambda _: 1.01 * (1 - 2e-4) * (1 - 1 / math.e)),
        ({"alarm": 0.52}, "alarmed", "outcome", lambda _: -math.log(1 - 0.52 / (1 - 2e-4))),
    ],
    ids=["a rare state", "a payoff", "an outcome", "a time"],
)
def test_one_figure_that_is_off_fails_and_is_named(illness, changes, quantity, kind, truth):
    result = converge(illness, **changes)
    found = row(result, quantity, kind)
    assert (result.verdict, found.finding) == ("fail", "off")
    assert found.low < truth(found.time) < found.high
    assert quantity in result.reason
    assert result.floor < result.floor_noise  # the distance of the shares shows none of it


def test_an_error_too_small_to_see_lies_within_its_bound(illness):
    result = converge(illness, fatal=2.05e-4)
    assert result.verdict == "pass"
    assert row(result, "D", "state").bound > 0.05e-4 * (1 - 1 / math.e)


def test_groups_that_trade_places_fail_among_many_states():
    groups = [f"g{number}" for number in range(20)]
    game = Game(
        parameters={"horizon": 1, "tilt": 0.2},
        states={"health": {"S": 1, "I": 0}, "group": dict.fromkeys(groups, 0.05)},
        fields={"risk": {"g0": "1 + tilt", "g1": "1 - tilt", ", ".join(groups[2:]): 1}},
        transitions=[Transition("S", "I", "risk")],
    )
    result, times = converge(game, [1_000, 8_000], 60, tilt=-0.2), np.linspace(0, 1, 201)
    gaps = 0.05 * (np.exp(-0.8 * times) - np.exp(-1.2 * times))
    assert result.verdict == "fail"
    assert set(result.quantities.query("finding == 'off'").quantity.str[2:]) == {"g0", "g1"}
    assert result.floor == pytest.approx(2 * np.sqrt(np.mean(gaps**2)), abs=result.floor_noise)


def test_a_prize_that_no_replica_won_is_no_failure(illness):
    lottery = replace(
        illness,
        transitions=[Transition("S", "I", 1), Transition("S", "D", 1e-11, reward=-1e11)],
        outcomes={"per_trillion": Outcome("final", "1e12 * D")},
    )
    result = converge(lottery)
    assert set(result.quantities.finding) == {"holds"}
    assert row(result, "value", "payoff").bound > 1 - 1 / math.e  # all that the prize is worth


def test_an_outcome_without_a_limit_is_named_and_not_judged():
    """On a plateau the top comes at any time, and its height is off by a multiple of N^(−1/2)."""
    plateau = Game(
        parameters={"horizon": 30},
        states={"health": {"S": 0.6, "I": 0.4}},
        transitions=[Transition("S", "I", 0.3), Transition("I", "S", 0.3)],
        outcomes={"top": Outcome("max", "I"), "when": Outcome("argmax", "I")},
    )
    result = converge(plateau, [200, 1_600, 12_800], 100)
    assert result.verdict == "pass"
    assert row(result, "top", "outcome").finding == "holds"
    assert row(result, "when", "outcome").finding == "not judged"
    assert "when is" in result.reason


def test_payoffs_are_judged_where_nothing_is_left_to_chance(illness):
    still = replace(illness, transitions=[Transition("S", "I", "I")], outcomes={})
    assert converge(still, [100, 400], 30).verdict == "pass"
    assert converge(still, [100, 400], 30, wage=0.5).verdict == "fail"


@pytest.mark.slow
def test_right_agents_are_hardly_ever_said_to_be_off(illness):
    solved, seeds = meanfield.solve(illness), 150
    found = [validation.converge(solved, [500, 4_000], 40, seed=s, jobs=1) for s in range(seeds)]
    misses = sum(not one.quantities.eval("low <= predicted <= high").all() for one in found)
    assert misses <= 0.005 * seeds + 3 * math.sqrt(0.005 * seeds)


def test_a_time_that_some_replicas_lack_is_given_with_the_share_that_has_it(illness):
    """The level is the very share at which the limit ends, so about half the replicas pass it."""
    result = converge(illness.with_parameters(alarm=(1 - 2e-4) * (1 - 1 / math.e) - 1e-6))
    crossed = row(result, "alarmed", "exists")
    assert (crossed.finding, crossed.predicted) == ("not judged", 1)
    assert crossed.agents == pytest.approx(0.5, abs=4 * 0.5 / math.sqrt(200))
    assert f"alarmed exists in {round(200 * crossed.agents)} of 200 replicas" in result.reason
    assert result.table.rms_infected.isna().all()  # this game names no infected states
