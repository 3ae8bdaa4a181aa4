"""Finite populations with arrivals, departures, stocks, stages, flows and counts of moves."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binom, gamma

import meanfield
from meanfield import Choice, Game, InputError, Outcome, Transition
from meanfield.finite.branching import Branching, minor_outbreak_limit
from meanfield.game.parts import Arrival, Departure


def test_immigration_and_death_has_its_closed_form_moments():
    """Survivors are binomial, and the immigrants who are left are Poisson, as are all who came."""
    game = Game(
        parameters={"horizon": 2},
        states={"health": {"X": 1}},
        arrivals=[Arrival("X", 3, name="entry")],
        departures=[Departure("X", 0.5)],
        rewards={"X": 1},
        outcomes={"late": Outcome("moves", "entry", since=0.5)},
    )
    n, alive = 400, math.exp(-1)
    found = meanfield.approximate(meanfield.solve(game), n)
    assert list(found.sd) == list(found.mean) == ["X"]
    assert found.mean["X"].iloc[-1] == pytest.approx(alive + 6 * (1 - alive))
    assert n * found.sd["X"].iloc[-1] ** 2 == pytest.approx(alive * (1 - alive) + 6 * (1 - alive))
    assert tuple(found.outcomes.loc["late"]) == pytest.approx((4.5, math.sqrt(4.5 / n), 4.5))
    assert found.outcomes["mean"]["welfare"] == pytest.approx(12 - 10 * (1 - alive))
    assert found.outcomes["mean"]["value"] == pytest.approx(2 * (1 - alive))
    with pytest.raises(InputError, match="cannot combine arrivals with an exact"):
        meanfield.exact(found.equilibrium, 5)


def test_birth_and_death_has_its_closed_form_variance_and_no_bias():
    game = Game(
        parameters={"horizon": 5},
        states={"health": {"X": 1}},
        arrivals=[Arrival("X", "0.3 * X")],
        departures=[Departure("X", 0.1)],
    )
    found = meanfield.approximate(meanfield.solve(game), 50)
    assert found.mean["X"].iloc[-1] == pytest.approx(math.e, rel=1e-6)
    assert 50 * found.sd["X"].iloc[-1] ** 2 == pytest.approx(2 * math.e * (math.e - 1), rel=1e-6)


@pytest.fixture(scope="module")
def waiting():
    """Agents wait in three stages or leave, each on its own, beside a stock that runs down."""
    game = Game(
        parameters={"horizon": 2},
        states={"health": {"A": 1, "B": 0}},
        stocks={"W": 0.5},
        transitions=[Transition("A", "B", 1, stages=3, name="done")],
        departures=[Departure("B", 0.5), Departure("W", 1)],
        rewards={"A": 1},
        outcomes={"done": Outcome("moves", "done", since=0.5, until=1.5)},
    )
    return meanfield.solve(game)


@pytest.mark.parametrize("method", [meanfield.approximate, meanfield.exact])
def test_independent_agents_give_binomial_counts(waiting, method):
    found, wait = method(waiting, 4), gamma(3, scale=1 / 3)
    done = wait.cdf(1.5) - wait.cdf(0.5)
    assert list(found.mean) == ["A", "B", "W"]
    assert found.sd["A"].iloc[-1] == pytest.approx(binom(4, wait.sf(2)).std() / 4, rel=1e-5)
    assert found.sd["W"].iloc[-1] == pytest.approx(binom(2, math.exp(-2)).std() / 4, rel=1e-5)
    expected = (done, binom(4, done).std() / 4, done)
    assert tuple(found.outcomes.loc["done"]) == pytest.approx(expected, rel=1e-5)
    assert found.outcomes["mean"]["welfare"] == pytest.approx(waiting.outcomes["welfare"], rel=1e-5)


def test_a_flow_is_a_poisson_process_while_anybody_waits():
    game = Game(
        parameters={"horizon": 10},
        states={"health": {"S": 1, "V": 0}},
        transitions=[Transition("S", "V", flow=0.02, name="dose")],
        outcomes={"doses": Outcome("moves", "dose")},
    )
    found = meanfield.approximate(meanfield.solve(game), 1_000).outcomes.loc["doses"]
    assert tuple(found) == pytest.approx((0.2, math.sqrt(0.2 / 1_000), 0.2))


@pytest.fixture(scope="module")
def waterborne():
    """A case sheds 3 units on average, and a unit infects 0.8 people."""
    return Game(
        infected="I, W",
        parameters={"horizon": 60, "i0": 0.001},
        states={"health": {"S": "1 - i0", "I": "i0", "R": 0}},
        stocks={"W": 0},
        transitions=[Transition("S", "I", "1.6 * W / (1 + W)"), Transition("I", "R", 0.9)],
        arrivals=[Arrival("S", "0.1 * total(1)"), Arrival("W", "3 * I")],
        departures=[Departure("S, I, R", 0.1), Departure("W", 2)],
    )


def test_a_reservoir_branches_and_is_no_infection(waterborne):
    """The offspring of a case, and of a unit, are geometric."""
    equilibrium = meanfield.solve(waterborne)
    branching = Branching(equilibrium)

    def offspring(q):
        return 1 / (1 + 3 * (1 - 1 / (1 + 0.8 * (1 - q))))

    dies_out = brentq(lambda q: offspring(q) - q, 0, 0.99)
    assert branching.chance(2_000) == pytest.approx(dies_out**2, rel=1e-5)
    assert branching.chance(1_000, fewer_than=1) == pytest.approx(offspring(0), rel=1e-5)
    assert minor_outbreak_limit(equilibrium) > 0
    assert meanfield.reproduction_number(equilibrium).iloc[0] == pytest.approx(
        2.4 * 0.999, rel=1e-5
    )


def test_a_reservoir_must_be_listed(waterborne):
    with pytest.raises(InputError, match='infected = "W, I"'):
        meanfield.reproduction_number(meanfield.solve(replace(waterborne, infected="I")))


def test_a_vector_gives_the_number_of_ross_and_macdonald():
    """m a² b c / (r μ), times the chance that a mosquito outlives its incubation."""
    game = Game(
        infected="I, Latent, Biting",
        parameters={"horizon": 1, "m": 5, "a": 0.3, "b": 0.5, "c": 0.4, "r": 0.05, "mu": 0.1},
        states={"health": {"S": 1 - 1e-9, "I": 1e-9}},
        stocks={"Clean": "m", "Latent": 0, "Biting": 0},
        transitions=[
            Transition("S", "I", "a * b * Biting"),
            Transition("I", "S", "r"),
            Transition("Clean", "Latent", "a * c * I"),
            Transition("Latent", "Biting", 0.1),
        ],
        arrivals=[Arrival("Clean", "mu * (Clean + Latent + Biting)")],
        departures=[Departure("Clean, Latent, Biting", "mu")],
    )
    found = meanfield.reproduction_number(meanfield.solve(game)).iloc[0]
    assert found == pytest.approx(5 * 0.3**2 * 0.5 * 0.4 / (0.05 * 0.1) / 2, rel=1e-6)


def test_groups_of_an_open_game_add_up_to_the_whole(waterborne):
    game = replace(
        waterborne,
        states={**waterborne.states, "age": {"young": 0.3, "old": 0.7}},
        rewards={"I.old": -3, "I": -1},
        outcomes={
            "cases": Outcome("moves", "S → I", since=5),
            "births": Outcome("moves", "→ S"),
            "shed": Outcome("moves", "→ W"),
            "ill": Outcome("final", "I"),
            "water": Outcome("final", "W"),
        },
        discount=0.02,
    )
    equilibrium = meanfield.solve(game)
    table = meanfield.by_group(equilibrium)
    assert list(table) == ["share", "cases", "births", "ill", "welfare"]
    for name in table.columns[1:]:
        assert table.share @ table[name] == pytest.approx(equilibrium.outcomes[name], rel=1e-6)
    assert table.welfare["old"] == pytest.approx(4 * table.welfare["young"])


@pytest.mark.slow
def test_players_with_stages_and_departures_solve_their_own_game():
    game = Game(
        infected="I",
        parameters={"horizon": 4},
        states={"health": {"S": 0.75, "I": 0.25}},
        controls={"a": {"S": Choice(0, 1)}},
        transitions=[Transition("S", "I", "2 * a * I", -1), Transition("I", "S", 1, stages=2)],
        departures=[Departure("I", 0.2)],
        rewards={"S": "-(1 - a)**2"},
    )
    equilibrium = meanfield.solve(game)
    players, exact = meanfield.n_player_equilibrium(equilibrium, 4), meanfield.exact(equilibrium, 4)
    assert list(players.mean) == list(exact.gains.index) == ["S", "I"]
    assert players.exploitability < 1e-4 < exact.exploitability
    assert np.isclose(players.choices(1.0, {"S": 3})["a[S]"], 1)
    assert exact.final_size_pmf.sum() == pytest.approx(1)
