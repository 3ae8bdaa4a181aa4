"""Games that start in their own steady state."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar

import meanfield
from meanfield import Choice, ConvergenceError, Game, InputError, Outcome, Transition
from meanfield.dynamics.flow import shares_at
from meanfield.game.parts import Arrival, Departure
from meanfield.results.equilibrium import full

AT_ANY_AGE = Game(
    start="stationary",
    infected="I",
    parameters={"horizon": 3, "r0": 8, "gamma": 10, "mu": 0.05, "risk": 0.25},
    states={"health": {"S": 0.5, "I": 0.01, "R": 0.49}},
    controls={"v": {"S": Choice(0, 2)}},
    transitions=[
        Transition("S", "I", "r0 * (gamma + mu) * I", -1),
        Transition("I", "R", "gamma"),
        Transition("S", "R", "v", "-risk"),
    ],
    arrivals=[Arrival("S", "mu")],
    departures=[Departure("S, I, R", "mu")],
    outcomes={"coverage": Outcome("final", "total(v, S) / mu")},
)
AT_BIRTH = replace(
    AT_ANY_AGE,
    controls={"p": {"newcomers": Choice(0, 1)}},
    transitions=AT_ANY_AGE.transitions[:2],
    arrivals=[Arrival("S", "mu * (1 - p)"), Arrival("R", "mu * p", "-risk")],
    outcomes={"coverage": Outcome("final", "crowd(p, newcomers)")},
)


def sis(infection="beta * a * I", reward="-(1 - a)**2 / 2", **changes):
    parts = {
        "start": "stationary",
        "infected": "I",
        "discount": 0.1,
        "parameters": {"horizon": 10, "beta": 3, "i0": 0.3, "loss": 2},
        "states": {"health": {"S": "1 - i0", "I": "i0"}},
        "controls": {"a": {"S": Choice(0, 1)}},
        "transitions": [Transition("S", "I", infection), Transition("I", "S", 1)],
        "rewards": {"S": reward, "I": "-loss"},
    }
    return Game(**parts | changes)


def stands_still(found):
    """When the forward equation is really integrated."""
    shares = full(found).shares.iloc[:40:10]
    return np.allclose(shares_at(found.game, found.policy, shares.index), shares, 1e-8, 1e-12)


@pytest.mark.parametrize("game", [AT_ANY_AGE, AT_BIRTH], ids=["at any age", "at birth"])
@settings(max_examples=4, deadline=None, derandomize=True)
@given(r0=st.floats(1.2, 18), risk=st.floats(0.02, 0.9))
def test_coverage_is_that_of_bauch_and_earn(game, r0, risk):
    found = meanfield.solve(game.with_parameters(r0=r0, risk=risk))
    assert found.outcomes["coverage"] == pytest.approx(max(1 - 1 / (r0 * (1 - risk)), 0), abs=1e-9)
    assert found.outcomes["value"] == pytest.approx(-min(risk, 1 - 1 / r0), abs=1e-9)
    assert found.exploitability < 1e-9
    assert stands_still(found)


def test_the_planner_eradicates_at_the_threshold():
    found = meanfield.solve(AT_BIRTH, "optimum")
    assert found.outcomes["coverage"] == pytest.approx(1 - 1 / 8, abs=1e-8)
    assert found.shares["I"].max() == 0
    assert any("free of the disease" in note for note in found.notes)
    assert found.gains["newcomers"] == pytest.approx(0.25 * 7 / 8)  # a dose, for nothing


def test_the_result_is_an_ordinary_game_that_has_the_same_solution():
    found = meanfield.solve(sis())
    assert found.original_game == sis()
    again = meanfield.solve(pickle.loads(pickle.dumps(found.game)))
    assert np.allclose(again.controls, found.controls, atol=1e-5)
    assert again.outcomes["value"] == pytest.approx(found.outcomes["value"], rel=1e-6)

    def margin(a):  # the gap in value between the two states, times the risk, against the cost
        force = 3 * a - 1
        return 1 - a - force / a * (2 - (1 - a) ** 2 / 2) / (1.1 + force)

    assert found.policy(0.0)[0] == pytest.approx(brentq(margin, 0.34, 1), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("births", ["0.2", "0.2 * total(1)"])
def test_without_a_discount_the_planner_maximises_the_steady_payoff(births):
    game = sis(discount=0, arrivals=[Arrival("S", births)], departures=[Departure("S, I", 0.2)])
    best = minimize_scalar(
        lambda a: 0.4 / a * (1 - a) ** 2 / 2 + 0.3 * (1 - 0.4 / a),
        bounds=(0.4, 1),
        method="bounded",
    )
    found = meanfield.solve(game.with_parameters(loss=0.3), "optimum")
    assert found.policy(0.0)[0] == pytest.approx(best.x, abs=1e-4)


@pytest.mark.slow
def test_with_a_discount_the_planner_is_where_a_long_horizon_settles():
    game = sis().with_parameters(loss=0.3, horizon=60)
    long, found = (meanfield.solve(g, "optimum") for g in (replace(game, start=""), game))
    assert found.policy(0.0) == pytest.approx(long.policy(25.0), abs=1e-4)


@pytest.mark.slow
def test_a_cap_binds_and_has_the_price_of_loosening_it():
    def planned(cap):
        return meanfield.solve(
            replace(AT_BIRTH.with_parameters(risk=1.5), constraints=[cap]), "optimum"
        )

    found = planned("I <= 0.002")
    assert found.shares["I"].iloc[0] == pytest.approx(0.002)
    # One more case at all times means gamma + mu more infections a year, and as many doses fewer.
    assert found.outcomes["shadow_price"] == pytest.approx(3 * 10.05 * 0.5)
    assert planned("I <= 0.1").outcomes["shadow_price"] == 0
    with pytest.raises(ConvergenceError):
        planned("S >= 1.5")


def test_several_steady_states_are_told_and_the_guess_picks_among_the_endemic():
    """With infection as I², the disease-free state is stable too."""
    game = sis("5 * I**2", 0, controls={}).with_parameters(i0=0.01)
    found = meanfield.solve(game)
    assert found.shares["I"].iloc[0] == pytest.approx((1 + math.sqrt(1 / 5)) / 2)
    assert any("several steady states" in note for note in found.notes)
    table = meanfield.sweep(game, {"i0": [0.01]}, jobs=1).table
    assert (table["steady_states"][0], table["instability"][0]) == (2, 0)
    assert not any("several" in note or "unstable" in note for note in meanfield.solve(sis()).notes)


@pytest.mark.slow
def test_a_start_picks_among_conventions():
    game = sis("beta * I", "-(a - crowd(a, S))**2 + a * (crowd(a, S) - 0.4)")
    ends = [meanfield.solve(game, start={"a[S]": a}).policy(0.0)[0] for a in (0.3, 0.5)]
    assert ends == [0, 1]
    assert len(meanfield.equilibria(game, starts=3).found) == 2


@pytest.mark.slow
def test_an_unstable_steady_state_is_found_and_said_to_be_so():
    """Immunity of a nearly fixed length makes waves."""
    game = Game(
        start="stationary",
        infected="I",
        discount=0.1,
        parameters={"horizon": 1000, "stages": 12},
        states={"health": {"S": 0.9, "I": 0.1, "R": 0}},
        transitions=[
            Transition("S", "I", "2 * I"),
            Transition("I", "R", 1),
            Transition("R", "S", 0.05, stages="stages"),
        ],
        rewards={"I": -1},
    )
    for stages in (1, 12):
        found = meanfield.solve(game.with_parameters(stages=stages))
        assert found.shares.iloc[0].tolist() == pytest.approx([1 / 2, 1 / 42, 20 / 42])
        assert stands_still(found)
        assert any("unstable" in note for note in found.notes) == (stages == 12)
    # The eigenvalues solve (x² + f x + f) (1 + x / (12 · 0.05))¹² = f, with the force f = 2 I.
    x, force = np.polynomial.Polynomial([0, 1]), 1 / 21
    fastest = ((x**2 + force * x + force) * (1 + x / 0.6) ** 12 - force).roots().real.max()
    assert f"doubles every {math.log(2) / fastest:.3g} " in found.notes[0]
    assert found.outcomes["instability"] == pytest.approx(fastest, rel=1e-5)


@pytest.mark.slow
def test_ages_that_differ_in_nothing_and_a_stock_change_nothing():
    lagged = replace(
        AT_ANY_AGE,
        infected="I, W",
        stocks={"W": 0},
        transitions=[
            Transition("S", "I", "r0 * (gamma + mu) * W / 1e6", -1),
            *AT_ANY_AGE.transitions[1:],
        ],
        arrivals=[*AT_ANY_AGE.arrivals, Arrival("W", "5e7 * I")],
        departures=[*AT_ANY_AGE.departures, Departure("W", 50)],
    )
    aged = meanfield.stratify(AT_ANY_AGE, [[1, 3], [1, 3]], [1, 3])
    for game in (lagged, aged):
        found = meanfield.solve(game)
        assert found.outcomes["coverage"] == pytest.approx(1 - 1 / 6, abs=1e-7)
        assert stands_still(found)


def test_both_games_of_a_result_can_be_written_and_read(tmp_path):
    found = meanfield.solve(AT_BIRTH)
    for game in (found.original_game, found.game):
        (tmp_path / "game.toml").write_text(game.to_toml(), encoding="utf-8")
        read = meanfield.load(tmp_path / "game.toml")
        assert (read.start, read.terminal_rewards) == (game.start, game.terminal_rewards)


def test_a_sweep_passes_the_threshold():
    table = meanfield.sweep(AT_ANY_AGE, {"r0": [0.5, 1.2, 4]}, jobs=1).table
    assert table.coverage.tolist() == pytest.approx([0, 0, 2 / 3])
    assert table.value.tolist() == pytest.approx([0, -1 / 6, -0.25])


def test_a_policy_is_scored_in_its_own_steady_state():
    found = meanfield.score(AT_BIRTH, {"p[newcomers]": 0.5})
    assert stands_still(found)
    assert found.outcomes["value"] == pytest.approx(-0.75)
    assert found.exploitability == pytest.approx(0.5 * (0.75 - 0.25))
    rising = meanfield.score(AT_BIRTH, {"p[newcomers]": lambda t: 0.5 + t / 10})
    assert rising.shares.iloc[0].tolist() == pytest.approx(found.shares.iloc[0].tolist())
    assert "changes with time" in rising.notes[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"discount": 0}, "needs a discount"),
        ({"infection": "(3 + sin(t)) * a * I"}, "do not depend on t"),
        ({"departures": [Departure("I", 0.1)]}, "supply of people"),
        ({"arrivals": [Arrival("S", 0.1)]}, "grows without end"),
        ({"arrivals": [Arrival("S", "0.1 * S")], "departures": [Departure("S, I", 1)]}, "dies out"),
        ({"start": "steady"}, 'Expected "stationary"'),
    ],
)
def test_a_game_without_a_steady_state_is_told_why(changes, words):
    with pytest.raises(InputError, match=words):
        meanfield.solve(sis(**changes))


def test_a_choice_at_birth_has_a_stake_although_the_focal_agent_has_none():
    found = meanfield.solve(meanfield.scenario("newborn-vaccination"))
    assert found.stake > 0.1 * abs(found.values["S"].iloc[0])
