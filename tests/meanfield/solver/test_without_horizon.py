"""An infinite horizon: closed forms, a paper's figures, and what is refused."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import fsolve

from meanfield import Choice, Game, InputError, Outcome, Transition, scenario, score, solve, sweep
from meanfield.files.scenarios import read_toml
from meanfield.game.parts import Arrival, Departure


def leaving(reward=1, **changes):
    parts = {
        "parameters": {"horizon": math.inf},
        "states": {"health": {"A": 1, "B": 0}},
        "transitions": [Transition("A", "B", 0.2)],
        "rewards": {"A": reward, "B": 3},
        "discount": 0.01,
    }
    return Game(**parts | changes)


@pytest.mark.parametrize(
    ("reward", "in_a"),
    [(1, 1 / 0.21), ("t < 5", (1 - math.exp(-1.05)) / 0.21), ("exp(-t)", 1 / 1.21)],
)
def test_the_value_has_its_closed_form(reward, in_a):
    found = solve(leaving(reward))
    assert found.outcomes["value"] == pytest.approx(in_a + 0.2 / 0.21 * 300, rel=1e-6)
    assert found.game.horizon == pytest.approx(math.log(1e6) / 0.2, rel=0.1)
    assert found.values["B"].to_numpy() == pytest.approx(300)
    assert f"cut at t = {found.game.horizon:g}" in found.notes[0]


def test_an_endemic_game_ends_at_its_steady_state():
    beta, mu, k, rho = 0.4, 0.1, 3, 0.02

    def conditions(unknowns):
        infected, effort, loss = unknowns
        return [
            beta * (1 - effort) * (1 - infected) - mu,
            k * effort - beta * infected * loss,
            (rho + mu + beta * (1 - effort) * infected) * loss - 1 + k * effort**2 / 2,
        ]

    found = solve(scenario("sis-precaution", horizon=math.inf))
    end = found.game.horizon
    values = found.values.loc[end]
    reached = [found.shares.loc[end, "I"], found.policy(end)[0], values["S"] - values["I"]]
    assert reached == pytest.approx(fsolve(conditions, [0.6, 0.2, 3], xtol=1e-12), abs=1e-5)
    assert found.exploitability < 1e-6
    assert "count only up to the cut" in found.notes[0]


@pytest.mark.parametrize("concept", ["nash", "optimum"])
def test_a_very_long_horizon_gives_the_same(concept):
    endless, long = (solve(scenario("sis-precaution", horizon=t), concept) for t in ("inf", 1000))
    assert endless.outcomes["welfare"] == pytest.approx(long.outcomes["welfare"], rel=1e-6)


def test_an_epidemic_that_starts_late_is_waited_for():
    game = replace(scenario("contact-tax", i0=1e-14, beta=0.15, loss=1), discount=0.001)
    endless, long = (solve(game.with_parameters(horizon=t)).outcomes for t in (math.inf, 3000))
    assert endless["peak"] == pytest.approx(long["peak"], abs=1e-5)
    assert endless["peak"] > 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("concept", "dollars"), [("nash", 12_700), ("optimum", 8_100)])
def test_farboodi_jarosch_and_shimers_costs_of_the_pandemic(concept, dollars):
    welfare = solve(scenario("covid-distancing"), concept).outcomes["welfare"]
    assert round(-123 * welfare, -2) == dollars


def test_the_result_travels_as_an_ordinary_one():
    game = leaving()
    found = pickle.loads(pickle.dumps(solve(game)))
    assert found.original_game == game == read_toml(game.to_toml())
    assert score(found.game, found.policy).outcomes == pytest.approx(dict(found.outcomes))
    table = sweep(scenario("sis-precaution", horizon="inf"), {"mu": [0.1, 0.2]}, jobs=1).table
    assert np.all(table["converged"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: leaving(discount=0), "needs a discount"),
        (lambda: leaving("sin(t)"), "stop depending on t"),
        (lambda: leaving("t % 7 < 5"), "stop depending on t"),
        (lambda: leaving("exp(t)"), "stop depending on t"),
        (lambda: leaving("1 / horizon"), "do not use `horizon`"),
        (lambda: leaving(parameters={"horizon": -math.inf}), "not a finite number"),
        (lambda: score(leaving(), {}), "has no horizon"),
    ],
)
def test_what_cannot_do_without_a_horizon(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_time_past_the_cut_or_at_no_finite_time_is_nan():
    outcomes = {
        "half": Outcome("argmax", "B > 0.5"),
        "fullest": Outcome("argmax", "B"),
        "late": Outcome("argmax", "A < 1e-9"),
    }
    game = Game(
        discount=0.05,
        parameters={"horizon": math.inf},
        states={"health": {"A": 1.0, "B": 0.0}},
        transitions=[Transition("A", "B", 0.1)],
        rewards={"A": -1},
        outcomes=outcomes,
    )
    found = solve(game)
    assert found.game.horizon < 10 * math.log(1e9)
    expected = [10 * math.log(2), math.nan, math.nan]
    assert [found.outcomes[name] for name in outcomes] == pytest.approx(expected, nan_ok=True)
    assert sum(note.startswith("There is no") for note in found.notes) == 2


@pytest.mark.parametrize("concept", ["nash", "optimum"])
def test_newcomers_stages_and_stocks_go_on_past_the_cut(concept):
    """A pays 1 at the best choice, and is left after three stages or at the rate 0.1 from each."""
    game = Game(
        parameters={"horizon": math.inf},
        discount=0.05,
        states={"health": {"A": 1, "B": 0}},
        stocks={"W": 0},
        controls={"c": {"A": Choice(0, 2)}},
        transitions=[Transition("A", "B", 0.2, stages=3)],
        arrivals=[Arrival(target="A", rate=0.1), Arrival(target="W", rate=50)],
        departures=[Departure(source="A, B, W", rate=0.1)],
        rewards={"A": "1 - (c - 1)**2"},
        outcomes={"W_at_last": Outcome("final", "W")},
    )
    found, value = solve(game, concept), (1 - (0.6 / 0.75) ** 3) / 0.15
    assert found.outcomes["value"] == pytest.approx(value, rel=1e-5)
    assert found.outcomes["welfare"] == pytest.approx(value * (1 + 0.1 / 0.05), rel=1e-5)
    assert found.outcomes["W_at_last"] == pytest.approx(500, rel=1e-4)
    assert "the shares stand still" in found.notes[0]
    assert read_toml(found.game.to_toml()) == found.game
