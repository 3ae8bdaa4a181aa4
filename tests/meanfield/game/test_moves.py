"""Stages, flows, counts of moves and starts by group, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import gamma

import meanfield
from meanfield import Choice, Departure, Game, InputError, Outcome, Transition
from meanfield.files.scenarios import read_toml


def waiting(*transitions, **changes):
    parts = {
        "parameters": {"horizon": 20, "k": 3},
        "states": {"health": {"A": 1, "B": 0, "C": 0}},
        "transitions": transitions,
    }
    return Game(**parts | changes)


@settings(max_examples=5)
@given(st.integers(1, 6), st.floats(0.05, 1))
def test_a_wait_in_stages_is_erlang_with_the_same_mean(stages, rate):
    game = waiting(Transition("A", "B", rate, reward=1, stages="k")).with_parameters(k=stages)
    found = meanfield.solve(game)
    done = gamma(stages, scale=1 / (stages * rate)).cdf
    assert list(found.shares) == list(game.state_names) == ["A", "B", "C"]
    assert found.shares["B"].to_numpy() == pytest.approx(done(found.shares.index), abs=1e-6)
    assert found.values["A"].iloc[0] == found.outcomes["value"] == pytest.approx(done(20), abs=1e-6)


def test_other_moves_apply_in_every_stage_and_two_staged_ones_share_the_wait():
    long = {"parameters": {"horizon": 200, "k": 3}}
    racing = waiting(Transition("A", "B", 0.5, stages=3), Transition("A", "C", 0.25), **long)
    assert meanfield.solve(racing).shares["B"].iloc[-1] == pytest.approx((1.5 / 1.75) ** 3)
    shared = waiting(Transition("A", "B", 0.3, stages=3), Transition("A", "C", 0.1, stages=3))
    last = meanfield.solve(shared).shares.iloc[-1]
    assert last["B"] == pytest.approx(0.75 * gamma(3, scale=1 / 1.2).cdf(20))


def test_a_change_of_group_keeps_the_stage():
    states = {"health": {"A": 1, "B": 0}, "mood": {"calm": 1, "wary": 0}}
    moves = Transition("A", "B", 0.2, stages=4), Transition("A.calm", "A.wary", 0.5)
    shares = meanfield.solve(waiting(*moves, states=states)).shares
    assert (shares["B.calm"] + shares["B.wary"]).iloc[-1] == pytest.approx(
        gamma(4, 0, 1.25).cdf(20)
    )


def test_an_agent_knows_its_stage_unless_that_is_hidden():
    moves = Transition("A", "B", "0.2", stages=2), Transition("A", "C", "0.1 * a", reward=-3)
    parts = {"controls": {"a": {"A": Choice(0, 1)}}, "rewards": {"A": "-(1 - a)**2"}}
    knowing = meanfield.solve(waiting(*moves, **parts))
    assert list(knowing.controls) == ["a[A_1]", "a[A_2]"]
    unsure = meanfield.solve(waiting(*moves, **parts, hidden=["A"]))
    assert list(unsure.controls) == ["a[A]"]
    assert unsure.outcomes["value"] < knowing.outcomes["value"]


def test_a_flow_goes_on_until_nobody_is_left():
    outcomes = {"half": Outcome("final", "B", until=5), "all": Outcome("moves", "dose")}
    found = meanfield.solve(waiting(Transition("A", "B", flow=0.1, name="dose"), outcomes=outcomes))
    assert found.outcomes["half"] == pytest.approx(0.5, abs=1e-9)
    assert found.outcomes["all"] == pytest.approx(1, abs=1e-7)
    exact = np.minimum(0.1 * found.shares.index, 1)
    assert found.shares["B"].to_numpy() == pytest.approx(exact, abs=0.1 * 20 / 5000)


def test_a_flow_is_shared_among_its_sources_and_may_use_up_a_stock():
    states = {"health": {"A": 0.25, "B": 0.75, "C": 0}}
    parts = {"states": states, "stocks": {"doses": 3}, "departures": [Departure("doses", flow=0.1)]}
    last = meanfield.solve(waiting(Transition("A, B", "C", flow=0.02), **parts)).shares.iloc[-1]
    assert last.to_dict() == pytest.approx({"A": 0.15, "B": 0.45, "C": 0.4, "doses": 1})


def test_moves_are_counted_in_a_window_and_between_any_times():
    week = Outcome("moves", "recovery", since=3.3, until=10.3)
    move = Transition("A", "B", 0.2, name="recovery", stages=2)
    found, done = meanfield.solve(waiting(move, outcomes={"week": week})), gamma(2, scale=2.5).cdf
    assert found.outcomes["week"] == pytest.approx(done(10.3) - done(3.3), rel=1e-6)
    times = [0, 1 / 3, 7, 20]
    table = found.moves(times)
    assert list(table["move"]) == ["recovery"] * 3
    assert table["share"].to_numpy() == pytest.approx(np.diff(done(times)), abs=1e-7)
    frame = found.to_frame(times).query("state == 'B'")
    assert frame["share"].to_numpy() == pytest.approx(done(frame["time"]), abs=1e-7)


TOWNS = """
[parameters]
horizon = 5
[states.health]
S = { north = 0.9, south = 1 }
I.north = 0.1
I.south = 0
[states.town]
north = 0.4
south = 0.6
[[transitions]]
from = "I"
to = "S"
rate = 1
stages = 2
name = "cure"
[[transitions]]
from = "S"
to = "I"
flow = 0.01
[outcomes]
cured = { moves = "cure", from = 1, until = 2 }
"""


def test_starting_shares_may_differ_between_groups():
    game = read_toml(TOWNS)
    first = meanfield.solve(game).shares.iloc[0].to_dict()
    assert first == pytest.approx({"S.north": 0.36, "S.south": 0.6, "I.north": 0.04, "I.south": 0})
    assert read_toml(game.to_toml()) == game


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("I.south = 0", "", "no share for I.south"),
        ("south = 1 }", "south = 0.5 }", "sum to 0.5"),
        ("stages = 2", "stages = 2.5", "whole number from 1 to 100"),
        ("stages = 2", "stages = 1e9", "whole number from 1 to 100"),
        ("flow = 0.01", "flow = 0.01\nstages = 2", "no waiting time of its own"),
        ("flow = 0.01", "flow = 0.01\nrate = 1", "not both"),
        ("flow = 0.01", "", "'rate' is missing"),
        ("horizon = 5", "horizon = 5\nI_2 = 1", "needs the name 'I_2'"),
        ('moves = "cure"', 'moves = "cur"', "Did you mean 'cure'"),
        ('moves = "cure"', 'max = "I"', "Only a count of moves has a start"),
        ("from = 1,", "from = 3,", "before 'until'"),
    ],
)
def test_mistakes_are_named(old, new, message):
    with pytest.raises(InputError, match=message):
        read_toml(TOWNS.replace(old, new))


def test_two_numbers_of_stages_for_one_state_are_refused():
    game = waiting(Transition("A", "B", 1, stages=2))
    with pytest.raises(InputError, match="gives A 2 stages"):
        replace(game, transitions=[*game.transitions, Transition("A", "C", 1, stages=3)])
