"""What the solver promises: accuracy, no unconverged answer, and every equilibrium it met."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meanfield import (
    Choice,
    ConvergenceError,
    Game,
    InputError,
    equilibria,
    load,
    scenario,
    score,
    solve,
)


def one_state(reward):
    return Game(
        parameters={"horizon": 1},
        states={"health": {"A": 1}},
        transitions=[],
        controls={"x": {"A": Choice(0, 1)}},
        rewards={"A": reward},
    )


@pytest.mark.parametrize(
    ("concept", "choice"),
    [("nash", 1 / 3), ("myopic", 1 / 3), ("internalised", 1 / 4), ("optimum", 1 / 4)],
)
def test_the_concepts_in_a_commons(concept, choice):
    found = solve(one_state("x * (1 - x - mean(x))"), concept)
    assert found.policy(0.5)[0] == pytest.approx(choice)
    best_reply = ((1 - choice) / 2) ** 2
    assert found.exploitability == pytest.approx(best_reply - choice * (1 - 2 * choice), abs=1e-9)


def test_the_highest_of_two_maxima_is_chosen():
    reward = "exp(-200 * (x - 0.5)**2) + 1.01 * exp(-200 * (x - 0.9)**2)"
    assert solve(one_state(reward), start={"x": 0.5}).policy(0.5)[0] == pytest.approx(0.9)


def test_the_choice_jumps_just_when_the_second_maximum_overtakes_the_first():
    reward = "exp(-200 * (x - 0.5)**2) + (0.7 + t) * exp(-200 * (x - 0.9)**2)"
    found = solve(one_state(reward), "myopic")
    assert found.policy([0.29999, 0.30001])[:, 0] == pytest.approx([0.5, 0.9])


def test_a_game_without_a_pure_equilibrium_is_not_solved():
    with pytest.raises(ConvergenceError, match="all agents in a state act alike"):
        solve(one_state("(x - mean(x))**2"))


def test_a_tighter_tolerance_moves_nothing_by_more_than_the_looser():
    game = scenario("sirsd-switching")
    tight = solve(game, tolerance=1e-9)
    for tolerance in (1e-4, 1e-6):
        loose = solve(game, tolerance=tolerance)
        assert (loose.shares - tight.shares).abs().max(axis=None) < tolerance
        assert loose.outcomes["value"] == pytest.approx(tight.outcomes["value"], rel=tolerance)


@settings(max_examples=8)
@given(st.floats(0.005, 0.1), st.floats(0.05, 0.5), st.floats(0.001, 0.5))
def test_any_distancing_game_has_a_nash_equilibrium_that_helps_the_susceptible(beta, mu, i0):
    game = scenario("sir-distancing", beta=beta, mu=mu, i0=i0)
    nash = solve(game)
    assert nash.exploitability < 1e-6
    assert nash.outcomes["value"] >= solve(game, "myopic").outcomes["value"] - 1e-6


def test_units_of_time_and_payoff_do_not_matter():
    game = scenario("sis-precaution")
    rates = {"beta": 0.4, "mu": 0.1, "rho": 0.02, "illness": 1e6, "effort_cost": 3e6}
    rescaled = game.with_parameters(horizon=0.4, **{n: 1e3 * rate for n, rate in rates.items()})
    usual, other = solve(game).outcomes, solve(rescaled).outcomes
    assert other["peak"] == pytest.approx(usual["peak"], abs=1e-6)
    assert other["value"] == pytest.approx(1e6 * usual["value"], rel=1e-6)


def test_the_planner_counts_what_the_crowd_does_to_the_final_payoff():
    game = replace(scenario("sis-precaution", horizon=20), terminal_rewards={"S, I": "-50 * I**2"})
    best = solve(game, "optimum")
    for change in (-0.01, 0.01):
        rival = score(game, lambda t, change=change: np.clip(best.policy(t) + change, 0, 1))
        assert rival.outcomes["welfare"] < best.outcomes["welfare"]


def test_the_price_of_anarchy_is_a_ratio_of_costs_where_payoffs_are_negative():
    game = scenario("sis-precaution")
    nash, best = solve(game).outcomes, solve(game, "optimum").outcomes
    assert best["price_of_anarchy"] == pytest.approx(nash["welfare"] / best["welfare"])
    assert best["price_of_anarchy"] > 1


def test_there_is_no_price_of_anarchy_between_a_gain_and_a_loss(games):
    found = solve(load(games / "masks.toml"), "optimum")
    assert np.isnan(found.outcomes["price_of_anarchy"])
    assert "differ in sign" in " ".join(found.notes)


@pytest.mark.slow
def test_where_the_internalised_choice_jumps_it_is_solved_or_refused():
    found = solve(scenario("sirsd-optimizers", mu=0.02), "internalised")
    x, values = found.shares.filter(like="optimiser").to_numpy().T, found.values
    loss = (values["S.optimiser"] - values["I.optimiser"]).to_numpy()

    def objective(c):  # their equation (24)
        return (c * (10 - c)) ** 0.25 - loss * c * 0.45 * x[1] / (c * x[0] + 3 * x[1] + 5 * x[2])

    by_brute_force = objective(np.geomspace(1e-6, 6, 5_000)[:, None]).max(axis=0)
    assert (objective(found.controls["c[S.optimiser]"].to_numpy()) > by_brute_force - 1e-7).all()
    assert "c[S.optimiser] jumps at t" in found.notes[0]
    with pytest.raises(ConvergenceError, match="was not solved under internalised"):
        solve(scenario("sirsd-optimizers", mu=0.02, gamma=0.1), "internalised")


def test_a_norm_has_several_equilibria(games):
    result = equilibria(load(games / "masks.toml"), starts=3)
    masked, *_, bare = result.found
    assert masked.policy([0, 40, 80]).min() == 1
    assert bare.policy([0, 40, 80]).max() == 0
    assert max(masked.exploitability, bare.exploitability) < 1e-6
    assert result.to_frame()["starts"].sum() == 3
    assert "2 distinct solutions from 3 starts" in repr(result)
    assert result.plot().get_ylabel() == "mask[S]"


def test_every_start_leads_to_the_one_equilibrium_of_distancing():
    result = equilibria(scenario("sir-distancing"), starts=4)
    assert len(result.found) == 1
    assert result.starts["solution"].tolist() == [0] * 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda game: solve(game, "Nash equilibrium"), "Unknown concept"),
        (lambda game: solve(game, tolerance=0.0), "tolerance must be between"),
        (lambda game: equilibria(game, starts=0), "starts must be at least 1"),
        (lambda game: equilibria(game, starts=[]), "a list of policies"),
    ],
)
def test_wrong_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call(scenario("sir-distancing"))


def test_a_small_control_is_magnified_beside_a_large_one():
    choices = {name: {"A": Choice(0, top)} for name, top in {"x": 1, "y": 0.02, "z": 0}.items()}
    lines = solve(replace(one_state("x"), controls=choices, rewards={"A": "x + y"})).plot_policy()
    drawn = {line.get_label(): line.get_ydata()[0] for line in lines.lines}
    assert drawn == pytest.approx({"x[A]": 1, "y[A] × 10": 0.2, "z[A]": 0})
    assert not solve(replace(one_state("x"), controls={}, rewards={})).plot_policy().lines


def test_a_result_is_tidy_labelled_and_can_be_pickled():
    found = solve(scenario("sirsd-followers"))
    table = found.to_frame()
    assert list(table) == ["time", "state", "share", "value", "c"]
    assert table.groupby("time")["share"].sum().to_numpy() == pytest.approx(1)
    assert [line.get_label() for line in found.plot().lines] == ["S", "I", "R", "D"]
    assert "c[S.follower]" in [line.get_label() for line in found.plot_policy().lines]
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    renamed = replace(found, game=replace(found.game, name="<b>"))
    assert "&lt;b&gt;" in renamed._repr_html_()
