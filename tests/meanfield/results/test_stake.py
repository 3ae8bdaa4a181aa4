import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meanfield import Choice, Game, Transition, scenario, score, solve


def illness(*, wage=0.0, bequest=0.0, others=0.0, money=1.0, unit=1.0, names="SIR", order=range(3)):
    """SIR with effort, running, lump and final costs, and a second group that nobody joins."""
    s, i, r = names
    shares = [(s, 0.95), (i, 0.05), (r, 0.0)]
    return Game(
        infected=i,
        focal=f"{s}.ours",
        discount=0.02 * unit,
        parameters={"horizon": 40 / unit},
        states={"health": dict(shares[k] for k in order), "group": {"ours": 0.5, "theirs": 0.5}},
        controls={"effort": {s: Choice(0, 1)}},
        transitions=[
            Transition(s, i, f"{0.4 * unit} * (1 - effort) * {i}", reward=-2 * money),
            Transition(i, r, 0.1 * unit, reward=0.5 * money),
        ],
        rewards={
            s: f"{-money * unit} * effort**2",
            i: -money * unit,
            f"{s}, {i}, {r}": wage * money * unit,
            "theirs": others * money * unit,
        },
        terminal_rewards={i: -3 * money, f"{s}, {i}, {r}": bequest * money},
    )


def stake(game):
    return score(game, lambda t: [0.3, 0.3]).stake


def decay(rewards, *, lump=0.0, horizon=10.0, discount=0.0, rate=0.5):
    """Everybody leaves A for B at a constant rate."""
    return Game(
        infected="A",
        discount=discount,
        parameters={"horizon": horizon},
        states={"health": {"A": 1.0, "B": 0.0}},
        transitions=[Transition("A", "B", rate, reward=lump)],
        rewards=rewards,
    )


amounts, factors = st.floats(-1e3, 1e3), st.floats(-2, 2).map(lambda power: 10**power)


@settings(max_examples=12)
@given(
    amounts, amounts, amounts, factors, factors, st.permutations("SIR"), st.permutations(range(3))
)
def test_the_stake_follows_the_unit_of_money_and_no_other_convention(
    wage, bequest, others, money, unit, names, order
):
    game = illness(
        wage=wage, bequest=bequest, others=others, money=money, unit=unit, names=names, order=order
    )
    assert stake(game) == pytest.approx(money * stake(illness()), rel=1e-5)


@pytest.mark.parametrize("young", [0.3, 0.5])
def test_without_a_focal_state_the_order_of_the_groups_does_not_matter(young):
    shares, game = {"young": young, "old": 1 - young}, decay({})
    costs = {"A.young": -1, "A.old": -5}
    expected = (1 if young == 0.5 else 5) * 2 * (1 - math.exp(-5))
    for ages in (shares, dict(reversed(shares.items()))):
        found = solve(replace(game, states={**game.states, "age": ages}, rewards=costs))
        assert found.stake == pytest.approx(expected, rel=1e-6)


def test_in_a_game_of_costs_the_stake_is_the_size_of_the_value():
    found = solve(scenario("sir-vaccination"))
    assert found.stake == pytest.approx(-found.outcomes["value"], rel=1e-12)


@pytest.mark.parametrize("lump", [-4.0, 4.0])
def test_a_lump_counts_by_its_size_however_brief_the_stay_before_it(lump):
    assert solve(decay({}, lump=lump, rate=20.0)).stake == pytest.approx(4.0, rel=1e-4)


def test_a_wage_that_jumps_in_time_is_not_at_stake():
    found = solve(decay({"A": -1, "A, B": "500 * (t > 3.33)"}))
    assert found.stake == pytest.approx(2 * (1 - math.exp(-5)), rel=1e-6)


def test_a_prize_that_hardly_anybody_wins_does_not_set_the_scale():
    game = replace(
        decay({}),
        states={"health": {"A": 1.0, "B": 0.0, "C": 0.0}},
        transitions=[Transition("A", "B", 0.5), Transition("A", "C", 1e-9)],
        rewards={"A": -1, "C": 1000},
    )
    # The shortfall from C is 10,000, and the time in A costs 2.
    assert 2 <= solve(game).stake < 25


def test_without_a_horizon_the_stake_counts_the_time_after_the_cut():
    moves = [Transition("A", "B", 0.5), Transition("B", "A", 0.5)]
    game = replace(decay({"A": 6, "B": 7}, horizon="inf", discount=0.01), transitions=moves)
    # The chance of being in A is (1 + e^(−t)) / 2.
    assert solve(game).stake == pytest.approx((1 / 0.01 + 1 / 1.01) / 2, rel=1e-5)


@pytest.mark.parametrize(("effort", "expected"), [(0.0, 30.0), (0.5, 22.5)])
def test_where_all_states_pay_alike_the_stake_is_what_a_control_changes(effort, expected):
    game = Game(
        infected="A",
        parameters={"horizon": 10},
        states={"health": {"A": 1.0}},
        controls={"effort": {"A": Choice(0, 1)}},
        rewards={"A": "100 - 3 * effort**2"},
    )
    assert score(game, {"effort": effort}).stake == pytest.approx(expected)


@pytest.mark.parametrize("wage", [0.0, 1e6])
def test_where_nothing_is_at_stake_it_is_tiny_but_above_rounding(wage):
    found = solve(decay({"A, B": wage}))
    assert 1e-12 * wage < found.stake <= 1e-7 * wage + 1e-15


@pytest.mark.parametrize(
    "name", ["seir-distancing", pytest.param("testing", marks=pytest.mark.slow)]
)
def test_a_wage_is_not_at_stake_where_states_are_hidden(name):
    game = scenario(name)
    paid = replace(game, rewards={**game.rewards, ", ".join(game.state_names): 300})
    plain, rich = (score(one, {"c[S]": 3.0}) for one in (game, paid))
    assert rich.outcomes["value"] > 100 * plain.stake > 0
    assert rich.stake == pytest.approx(plain.stake, rel=1e-6)
