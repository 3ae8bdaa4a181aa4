"""Arrivals, departures and stocks in the mean field, against closed forms and plain SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar

import meanfield
from meanfield import Arrival, Choice, Departure, Game, InputError, Outcome, Transition
from meanfield.files.scenarios import read_toml
from meanfield.game import model_of
from meanfield.game.counts import initial_counts


def village(**changes):
    """People arrive at 0.3 and leave at 0.2. They earn 2 while there, and 5 on leaving."""
    parts = {
        "parameters": {"horizon": 10, "births": 0.3, "deaths": 0.2},
        "states": {"health": {"A": 1}},
        "arrivals": [Arrival("A", "births", reward=-1, name="birth")],
        "departures": [Departure("A", "deaths", reward=5)],
        "rewards": {"A": 2},
        "discount": 0.05,
        "outcomes": {"size": Outcome("final", "total(1)"), "one": Outcome("final", "mean(1)")},
    }
    return Game(**parts | changes)


def at_birth(**changes):
    """Newcomers choose a chance of protection, which costs each of them p²."""
    parts = {
        "parameters": {"horizon": 8},
        "states": {"health": {"S": 1, "V": 0}},
        "controls": {"p": {"newcomers": Choice(0, 1)}},
        "arrivals": [Arrival("S", "0.01 * (1 - p)", "-p**2"), Arrival("V", "0.01 * p", "-p**2")],
        "departures": [Departure("S, V", 0.5)],
        "rewards": {"S": -0.5},
    }
    return Game(**parts | changes)


WELL = Game(
    parameters={"horizon": 60},
    infected="I, W",
    states={"health": {"S": 0.99, "I": 0.01, "R": 0}},
    stocks={"W": 0},
    controls={"a": {"S": Choice(0, 1)}},
    transitions=[Transition("S", "I", "0.002 * a * W", -10), Transition("I", "R", 0.2)],
    arrivals=[Arrival("S", "0.01 * total(1)"), Arrival("W", "100 * I")],
    departures=[Departure("S, I, R", 0.01), Departure("I", 0.02), Departure("W", 0.3)],
    rewards={"S": "-(1 - a)**2 / 2"},
    outcomes={"dirtiest": Outcome("max", "W")},
)


def test_shares_value_and_welfare_have_their_closed_forms():
    found = meanfield.solve(village())

    def life(left):
        return (2 + 0.2 * 5) * (1 - np.exp(-0.25 * left)) / 0.25

    born = quad(lambda t: 0.3 * np.exp(-0.05 * t) * (life(10 - t) - 1), 0, 10)[0]
    expected = {"size": 1.5 - 0.5 * np.exp(-2), "one": 1, "value": life(10)}
    assert dict(found.outcomes) == pytest.approx(expected | {"welfare": life(10) + born}, rel=1e-7)
    assert list(found.shares) == list(found.values) == ["A"]


def test_a_reservoir_far_above_1_follows_its_equation():
    found = meanfield.solve(WELL)

    def slopes(t, x):
        s, i, r, w = x
        new = 0.002 * found.policy(t)[0] * w * s
        return [0.01 * (i + r) - new, new - 0.23 * i, 0.2 * i - 0.01 * r, 100 * i - 0.3 * w]

    times = found.shares.index
    path = solve_ivp(slopes, (0, 60), [0.99, 0.01, 0, 0], t_eval=times, rtol=1e-10, atol=1e-12).y.T
    assert found.shares.to_numpy() == pytest.approx(path, rel=1e-5, abs=1e-6)
    assert found.outcomes["dirtiest"] > 20
    assert found.values["W"].isna().all()
    assert list(found.gains.index) == ["S", "I", "R", "newcomers"]


def test_a_planner_weighs_what_is_shed_and_beats_every_constant_policy():
    best = meanfield.solve(WELL, "optimum").outcomes["welfare"]
    constant = minimize_scalar(
        lambda a: -meanfield.score(WELL, {"a[S]": a}).outcomes["welfare"],
        bounds=(0, 1),
        options={"xatol": 0.02},
    )
    assert best > -constant.fun
    assert best > meanfield.solve(WELL).outcomes["welfare"] + 0.01


def test_a_choice_at_birth_weighs_the_life_ahead():
    found, times = meanfield.solve(at_birth()), np.linspace(0, 8, 9)
    loss = 1 - np.exp(-0.5 * (8 - times))  # of a life in S
    assert found.policy(times)[:, 0] == pytest.approx(loss / 2, abs=1e-6)


def test_the_certificate_gives_the_gain_of_one_newcomer_however_few_they_are():
    found = meanfield.score(at_birth(), {"p[newcomers]": 0})
    mean = quad(lambda t: (1 - np.exp(-0.5 * (8 - t))) ** 2 / 4, 0, 8)[0] / 8
    assert found.gains["S"] == 0
    assert found.exploitability == found.gains["newcomers"] == pytest.approx(mean, rel=1e-5)
    assert found.largest_gain_state == "newcomers"


def test_a_wage_that_all_are_paid_makes_life_worth_protecting():
    def care(wage):
        game = village(
            controls={"a": {"A": Choice(0, 1)}},
            departures=[Departure("A", "0.1 * a")],
            rewards={"A": f"{wage} - (1 - a)**2"},
        )
        return 1 - meanfield.solve(game).policy(0.0)[0]

    assert care(0) == pytest.approx(0, abs=1e-6)
    assert care(2) > 0.4


def test_newcomers_take_the_labels_left_open_in_their_starting_shares():
    states = {"health": {"A": 1, "B": 0}, "town": {"north": 0.25, "south": 0.75}}
    arrivals = [Arrival("B", 0.4), Arrival("A.north", 0.1)]
    game = village(states=states, arrivals=arrivals, departures=[])
    last = meanfield.solve(game).shares.iloc[-1].to_dict()
    assert last == pytest.approx({"A.north": 1.25, "A.south": 0.75, "B.north": 1, "B.south": 3})


def test_stocks_pass_into_one_another_and_are_no_part_of_the_population():
    game = village(
        stocks={"larvae": 3, "adults": 0}, transitions=[Transition("larvae", "adults", 1)]
    )
    found, plain = meanfield.solve(game), meanfield.solve(village())
    assert found.shares["adults"].iloc[-1] == pytest.approx(3 * (1 - np.exp(-10)))
    assert dict(found.outcomes) == pytest.approx(dict(plain.outcomes))


def test_a_game_with_births_can_be_split_into_ages():
    game = replace(
        WELL, transitions=[Transition("S", "I", "0.5 * a * I", -10), WELL.transitions[1]]
    )
    split = meanfield.stratify(game, [[1, 3], [1, 3]], {"young": 1, "old": 3})
    found, whole = (meanfield.solve(one).outcomes for one in (split, game))
    assert dict(found) == pytest.approx(dict(whole), rel=1e-5)


@given(st.integers(50, 10**9), st.floats(0, 50))
def test_n_counts_the_people_at_the_start(n, amount):
    model = model_of(replace(WELL, stocks={"W": amount}, infected="I"))
    counts = initial_counts(model, n + 50)
    assert counts[: model.space.people].sum() == counts[model.space.source] == n + 50
    assert abs(counts[model.space.stocks[0]] - amount * (n + 50)) <= 0.5 + 1e-5


@pytest.mark.parametrize(
    "game", [village(), at_birth(), WELL, replace(WELL, start={"S": 2, "W": 1})]
)
def test_an_open_game_is_written_and_read_back(game):
    assert read_toml(game.to_toml()) == game


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rewards": {"W": -1}}, "W is a stock"),
        ({"controls": {"a": {"S, W": Choice(0, 1)}}}, "W is a stock"),
        ({"outcomes": {"x": Outcome("max", "total(1, W)")}}, "W is a stock"),
        ({"focal": "W"}, "W is a stock"),
        ({"transitions": [Transition("I", "W", 1)]}, "among people or among stocks"),
        ({"transitions": [Transition("newcomers", "S", 1)]}, "not in the population"),
        ({"outcomes": {"x": Outcome("max", "departed")}}, "not in the population"),
        ({"departures": [Departure("W", 1, reward=1)]}, "A stock has no payoff"),
        ({"arrivals": [Arrival("S", -1)]}, r"arrival 1 \(→ S\): The rate into S is negative"),
        ({"arrivals": [Arrival("S, R", 1)]}, "more than one destination"),
        ({"arrivals": [Arrival("S", "a")]}, "not defined in state newcomers"),
        ({"stocks": {"W": -1}}, "stocks.W: This is -1"),
        ({"stocks": {"W": 0, "S": 1}}, "used for two things"),
        ({"stocks": {"W": 0, "newcomers": 1}}, "is reserved"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        replace(WELL, **changes)


def test_a_population_that_explodes_is_refused():
    with pytest.raises(InputError, match=r"A grows to .* times the starting population by t = 5"):
        meanfield.solve(village(arrivals=[Arrival("A", "5 * A")]))
