"""Both verdicts where agents arrive and leave: each passes what is right, and fails what is not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import meanfield
import validation
from meanfield import Arrival, Choice, Departure, Game, InputError, Outcome, Transition

SIZES, OPTIONS = [1_000, 8_000, 64_000], {"engine": "compiled", "jobs": 1}

# Newcomers choose a chance p of protection, which costs them p². Nobody else has a choice.
AT_BIRTH = Game(
    parameters={"horizon": 8},
    states={"health": {"S": 1, "V": 0}},
    controls={"p": {"newcomers": Choice(0, 1)}},
    arrivals=[Arrival("S", "0.05 * (1 - p)", "-p**2"), Arrival("V", "0.05 * p", "-p**2")],
    departures=[Departure("S, V", 0.5)],
    rewards={"S": -0.5},
    terminal_rewards={"newcomers": -7},
)
WELL = Game(
    parameters={"horizon": 15, "shed": 3, "births": 0.05},
    infected="I, W",
    states={"health": {"S": 0.95, "I": 0.05, "R": 0}},
    stocks={"W": 0},
    controls={"a": {"S": Choice(0, 1)}},
    transitions=[
        Transition("S", "I", "0.4 * a * W", -1, "infection"),
        Transition("I", "R", 0.5, stages=2),
    ],
    arrivals=[Arrival("S", "births"), Arrival("W", "shed * I")],
    departures=[Departure("S, I, R", 0.05), Departure("W", 1)],
    rewards={"S": "-(1 - a)**2 / 2"},
    outcomes={"cases": Outcome("moves", "infection", 9, 2)},
)


def over_births(payoff):
    """The mean, over the times of birth, of a function of what a life in S loses."""
    return quad(lambda t: payoff(1 - np.exp(-0.5 * (8 - t))), 0, 8)[0] / 8


def test_a_newcomer_gains_what_the_closed_form_says():
    careless = meanfield.score(AT_BIRTH, {"p[newcomers]": 0})
    found = validation.deviate(careless, 200, 20, **OPTIONS)
    assert found.start == "newcomers"
    assert found.gain == pytest.approx(over_births(lambda loss: loss**2 / 4), rel=1e-4)
    assert found.value == pytest.approx(-over_births(lambda loss: loss), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "verdict"), [(None, "pass"), ({"p[newcomers]": 0.4}, "fail")])
def test_a_choice_at_birth_is_judged(policy, verdict):
    played = meanfield.score(AT_BIRTH, policy) if policy else meanfield.solve(AT_BIRTH)
    study = validation.validate(played, SIZES, 200, **OPTIONS)
    assert (study.convergence.verdict, study.deviation.verdict) == ("pass", verdict)
    assert study.deviation.start == "newcomers"


@pytest.mark.slow
def test_births_a_reservoir_and_stages_pass_with_every_default():
    study = validation.validate(meanfield.solve(WELL), jobs=1)
    assert study.verdict == "pass", study
    assert list(study.deviation.starts["start"]) == ["S", "newcomers"]
    judged = study.convergence.quantities.query("kind == 'state'")["quantity"]
    assert list(judged.sort_values()) == ["I", "R", "S", "W"]


@pytest.mark.slow
def test_a_mistake_that_only_newcomers_live_to_make_fails():
    game = replace(WELL, states={"health": {"S": 0, "I": 0.05, "R": 0.95}})
    study = validation.validate(meanfield.solve(game, "myopic"), SIZES, 100, **OPTIONS)
    assert (study.deviation.verdict, study.deviation.start) == ("fail", "newcomers")


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"shed": 3.06}, {"births": 0.051}])
def test_agents_whose_arrivals_are_two_per_cent_off_fail_convergence(change):
    other = WELL.with_parameters(**change)
    found = validation.converge(meanfield.solve(WELL), SIZES, 200, game=other, **OPTIONS)
    assert found.verdict == "fail"


def test_a_stock_cannot_deviate():
    with pytest.raises(InputError, match="W is a stock"):
        validation.deviate(meanfield.solve(WELL), 100, start="W")
