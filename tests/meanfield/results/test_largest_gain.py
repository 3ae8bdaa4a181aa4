import math
from dataclasses import replace

import pandas as pd
import pytest

from meanfield import Choice, Game, Signal, Transition, scenario, score, solve

HORIZON, DISCOUNT = 100.0, 0.2


def chore(**changes):
    """In A and B, effort e pays 2e − e². So idling loses 1 per unit time, whatever the state."""
    game = Game(
        infected="B",
        discount=DISCOUNT,
        parameters={"horizon": HORIZON},
        states={"health": {"A": 1.0, "B": 0.0}},
        controls={"effort": {"A, B": Choice(0, 1)}},
        transitions=[Transition("A", "B", 0.01)],
        rewards={"A, B": "2 * effort - effort**2"},
    )
    return replace(game, **changes)


def giving_up(game, time):
    rows = {"time": [0, time, time, HORIZON], "effort[A, B]": [1, 1, 0, 0]}
    return score(game, pd.DataFrame(rows))


def lost_from(time):
    return (1 - math.exp(-DISCOUNT * (HORIZON - time))) / DISCOUNT


THREE = {
    "states": {"health": {"A": 0.9, "B": 0.0, "C": 0.1}},
    "controls": {"effort": {"A, B, C": Choice(0, 1)}},
    "rewards": {"A, B, C": "2 * effort - effort**2"},
}


@pytest.mark.parametrize(
    ("changes", "states"),
    [
        ({}, {"A", "B"}),
        ({"hidden": ["A, B"]}, {"A|B"}),
        pytest.param({"hidden": ["A, B, C"], **THREE}, {"A|B|C"}, marks=pytest.mark.slow),
        pytest.param(
            {"hidden": ["A, B"], "signals": [Signal("hint", {"A": 0.1, "B": 0.3})]},
            {"A|B"},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_late_mistake_counts_in_full_at_its_own_time(changes, states):
    found = giving_up(chore(**changes), 90)
    assert found.exploitability < 1e-6
    assert found.largest_gain == pytest.approx(lost_from(90), rel=1e-2 if changes else 1e-6)
    assert found.largest_gain_time == pytest.approx(90)
    assert found.largest_gain_state in states


@pytest.mark.parametrize(("rate", "since"), [("1e-9", 0), ("1e-9 * (t > 95)", 95), ("B", None)])
def test_a_mistake_in_a_rare_state_counts_from_when_an_agent_can_be_there(rate, since):
    game = chore(transitions=[Transition("A", "B", rate)])
    found = score(game, {"effort[A]": 1.0, "effort[B]": 0.0})
    assert found.exploitability < 1e-6
    if since is None:
        assert found.largest_gain < 1e-9
    else:
        assert found.largest_gain == pytest.approx(lost_from(since), rel=1e-6)
        assert (found.largest_gain_state, found.largest_gain_time) == ("B", pytest.approx(since))


def test_a_state_counts_if_only_another_choice_leads_there():
    game = chore(transitions=[Transition("A", "B", "1e-9 * (1 - effort)")])
    assert score(game, {"effort[A]": 1.0, "effort[B]": 0.0}).largest_gain_state == "B"


@pytest.mark.parametrize(
    ("name", "settings"), [("sir-vaccination", {}), ("sis-precaution", {"horizon": "inf"})]
)
def test_an_equilibrium_leaves_nothing_to_gain_at_any_time(name, settings):
    found = solve(scenario(name, **settings))
    assert found.exploitability <= found.largest_gain < 1e-5 * found.stake


@pytest.mark.slow
def test_where_beliefs_differ_a_best_choice_close_to_a_bound_is_found():
    # √e − 2e is highest at e = 1/16, where it is 1/8, and falls steeply to 0 at the bound.
    game = chore(
        hidden=["A, B"],
        signals=[Signal("hint", {"A": 0.1, "B": 0.3})],
        rewards={"A, B": "sqrt(effort) - 2 * effort"},
    )
    lost = 1 / 8 - (math.sqrt(0.5) - 1)
    assert score(game, {"effort": 0.5}).exploitability == pytest.approx(lost * lost_from(0), 2e-3)
