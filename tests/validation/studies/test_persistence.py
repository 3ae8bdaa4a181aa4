"""Bartlett's question, and `size` in open games."""

import math

import pytest
from scipy.stats import norm

import meanfield
import validation
from meanfield import Game, InputError, Outcome, Transition
from meanfield.game.parts import Arrival, Departure

QUIET = {"seed": 1, "jobs": 1}


def fading(**changes):
    """A tenth start infected. Each is still ill at the horizon with chance 1/10, on its own."""
    parts = {
        "infected": "I",
        "parameters": {"horizon": math.log(10)},
        "states": {"health": {"S": 0.9, "I": 0.1}},
        "transitions": [Transition("I", "S", 1)],
    }
    return meanfield.solve(Game(**parts | changes))


def test_the_size_that_keeps_a_disease_alive_is_that_of_its_closed_form():
    found = validation.sufficient_size(fading(), "extinction", 0.2, replicas=400, **QUIET)
    truth = 10 * math.ceil(math.log(0.2) / math.log(0.9))
    assert found.n_ci[0] <= truth <= found.n_ci[1] < 2 * found.n_ci[0]
    assert found.n_ci[0] <= found.n <= found.n_ci[1]
    assert "chance of dying out within 0.2" in repr(found)


@pytest.mark.slow
def test_a_disease_that_is_imported_again_has_not_lasted():
    """Imports that end at once leave the time of the first extinction as it was."""
    late = Transition("S", "I", "10 * (I == 0)")
    equilibrium = fading(transitions=[Transition("I", "S", 1), late])
    found = validation.sufficient_size(equilibrium, "extinction", 0.2, replicas=400, **QUIET)
    assert found.n_ci[0] <= 160 <= found.n_ci[1]


@pytest.mark.slow
def test_an_infected_stock_keeps_it_alive():
    equilibrium = fading(infected="I, W", stocks={"W": 0.3}, departures=[Departure("W", 1)])
    found = validation.sufficient_size(equilibrium, "extinction", 0.2, **QUIET)
    assert found.n_ci[0] <= 40 <= found.n_ci[1] <= 50  # 16 carriers, four to ten agents


@pytest.mark.parametrize(
    ("changes", "asked", "words"),
    [
        ({"infected": ""}, {}, "Nobody is infected"),
        ({}, {"tolerance": 5}, "chance that the disease may die out"),
        ({}, {"tolerance": 0.01, "replicas": 100}, "needs 500 replicas"),
        ({}, {"single_run": True}, "single run"),
    ],
)
def test_a_question_without_an_answer_is_refused(changes, asked, words):
    with pytest.raises(InputError, match=words):
        validation.sufficient_size(fading(**changes), "extinction", **{"tolerance": 0.1} | asked)


@pytest.mark.slow
def test_a_count_of_arrivals_needs_the_size_that_a_poisson_count_does():
    game = Game(
        parameters={"horizon": 2},
        states={"health": {"A": 1, "B": 0}},
        transitions=[Transition("A", "B", 1, stages=2)],
        arrivals=[Arrival("A", 1, name="entry")],
        outcomes={"entries": Outcome("moves", "entry")},
    )
    found = validation.sufficient_size(
        meanfield.solve(game), "entries", 0.02, single_run=True, **QUIET
    )
    assert found.n == pytest.approx(2 * (norm.ppf(0.975) / 0.02) ** 2, abs=1)
