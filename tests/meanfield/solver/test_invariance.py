"""What changes no incentive must not change what the solver accepts, or how accurate it is."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from meanfield import Choice, Game, Transition, scenario, score, solve
from meanfield.dynamics.net import largest_stake
from meanfield.game import model_of

SMOOTH, LINEAR = "-(1 - a)**2", "0.3 * (a - 1)"


def distancing(cost, wage=0.0, worth=1.0, unit=1.0, names="SIR", order=(0, 1, 2), horizon=150):
    """Payoffs are multiplied by `worth`, and a unit of time lasts `unit` days."""
    s, i, r = names
    shares = [(s, 0.99), (i, 0.01), (r, 0)]
    return Game(
        parameters={"horizon": horizon / unit},
        discount=0.02 * unit,
        states={"health": dict(shares[k] for k in order)},
        controls={"a": {s: Choice(0.05, 1)}},
        transitions=[
            Transition(s, i, f"{0.35 * unit} * a * {i}", reward=-10 * worth),
            Transition(i, r, 0.12 * unit),
        ],
        rewards={s: f"{worth * unit} * ({cost})", f"{s}, {i}, {r}": wage * worth * unit},
        infected=i,
    )


def stake(found):
    return largest_stake(model_of(found.game), found.values)


def with_wage(game, wage):
    return replace(game, rewards={**game.rewards, ",".join(game.states["health"]): wage})


@pytest.mark.parametrize(
    ("cost", "concept", "horizon"),
    [
        (SMOOTH, "nash", 150),
        (LINEAR, "nash", 150),
        (SMOOTH, "optimum", 150),
        (SMOOTH, "nash", np.inf),
    ],
)
@settings(max_examples=3, derandomize=True, deadline=None, database=None)
@example(wage=1e4, worth=1e-6, unit=365.0, names="ZAM", order=(2, 0, 1))
@given(
    wage=st.floats(-1e4, 1e4).map(round),
    worth=st.integers(-6, 6).map(lambda power: 10.0**power),
    unit=st.sampled_from([1 / 24, 7.0, 365.0]),
    names=st.permutations("ABC"),
    order=st.permutations(range(3)),
)
def test_a_game_in_other_terms_has_the_same_solution(cost, concept, horizon, **terms):
    plain, other = (solve(distancing(cost, horizon=horizon, **t), concept) for t in ({}, terms))
    assert stake(other) / terms["worth"] == pytest.approx(stake(plain), rel=1e-3)
    # The other policy is judged in the plain game, where no wage can hide its errors.
    policy, unit = other.policy, terms["unit"]
    if np.isfinite(horizon):
        policy = replace(policy, names=plain.policy.names, times=policy.times * unit)
        judged = score(plain.game, policy)
        assert np.abs(judged.shares - plain.shares).to_numpy().max() < 1e-6
        assert judged.exploitability == pytest.approx(plain.exploitability, abs=1e-6 * stake(plain))
    times = np.linspace(0, 100, 21)
    assert other.policy(times / unit) == pytest.approx(plain.policy(times), abs=1e-4)


def test_in_a_game_of_costs_the_largest_stake_is_the_largest_value():
    found = solve(distancing(SMOOTH))
    assert stake(found) == -found.values.to_numpy().min()


def test_the_values_still_hold_the_wage():
    plain, paid = solve(distancing(SMOOTH)), solve(distancing(SMOOTH, wage=200))
    annuity = 200 * (1 - np.exp(-0.02 * (150 - plain.values.index.to_numpy()))) / 0.02
    assert (paid.values - plain.values).to_numpy() == pytest.approx(np.outer(annuity, [1, 1, 1]))


def test_good_pay_in_a_brief_state_does_not_loosen_the_solver():
    game = distancing(SMOOTH)
    found = solve(replace(game, rewards={**game.rewards, "I": 1}))
    assert stake(found) == np.abs(found.values.to_numpy()).max()


@pytest.mark.parametrize("concept", ["nash", "optimum"])
@pytest.mark.parametrize("reward", ["5 + 0.3 * a", "sqrt(a * (2 - a))"])
def test_a_game_with_nothing_at_stake_is_solved(reward, concept):
    game = replace(
        distancing(SMOOTH),
        controls={"a": {"S, I": Choice(0.05, 1)}},
        states={"health": {"S": 0.99, "I": 0.01}},
        transitions=[Transition("S", "I", "0.35 * a * I"), Transition("I", "S", 0.12)],
        rewards={"S, I": reward},
    )
    assert solve(game, concept).controls.to_numpy() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("wage", [0, 1])
def test_a_choice_that_costs_nothing_at_its_best_needs_no_fine_mesh(wage):
    game = Game(
        parameters={"horizon": 6},
        states={"health": {"A": 1}},
        controls={"x": {"A": Choice(-2, 2)}},
        rewards={"A": f"{wage} - (x - sin(t))**2"},
    )
    found = solve(game)
    assert found.controls["x[A]"].to_numpy() == pytest.approx(np.sin(found.shares.index), abs=1e-5)
    assert len(found.policy.times) < 1000


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "waning"), [(SMOOTH, 0), (LINEAR, 0), (SMOOTH, 0.01)])
def test_a_game_with_hidden_states_in_other_terms_has_the_same_solution(cost, waning):
    """With waning, agents enter the hidden states at different times, so their beliefs differ."""

    def solved(wage, worth, unit):
        moves = [
            Transition("S", "E", f"{0.4 * unit} * a * I"),
            Transition("E", "I", 0.25 * unit, reward=-10 * worth),
            Transition("I", "R", 0.12 * unit),
        ]
        game = Game(
            parameters={"horizon": 100 / unit},
            discount=0.01 * unit,
            hidden=["S, E"],
            states={"health": {"S": 0.99, "E": 0.005, "I": 0.005, "R": 0}},
            controls={"a": {"S, E": Choice(0.05, 1)}},
            transitions=moves + [Transition("R", "S", waning * unit)] * bool(waning),
            rewards={"S, E": f"{worth * unit} * ({cost})", "S, E, I, R": wage * worth * unit},
        )
        return solve(game)

    plain = solved(0, 1, 1)
    for wage, worth, unit in [(1e4, 1e-5, 365), (200, 1e5, 1 / 24)]:
        other = solved(wage, worth, unit)
        assert other.shares.to_numpy() == pytest.approx(plain.shares.to_numpy(), abs=1e-8)
        assert other.exploitability / worth == pytest.approx(plain.exploitability, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "concept"),
    [("presymptomatic", "nash"), ("contact-tax", "regulated"), ("testing", "nash")],
)
def test_a_wage_changes_nothing_for_hidden_states_or_a_regulator(name, concept):
    game = scenario(name)
    plain, paid = solve(game, concept), solve(with_wage(game, 1e4), concept)
    assert stake(paid) == pytest.approx(stake(plain), rel=1e-4)
    assert np.abs(paid.shares - plain.shares).to_numpy().max() < 1e-4
    assert paid.exploitability == pytest.approx(plain.exploitability, abs=1e-5 * stake(plain))
