"""Agents who each run their own filter."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import abm
import meanfield
from meanfield import InputError, Transition


@pytest.fixture(scope="module")
def testing():
    return meanfield.solve(meanfield.scenario("testing", i0=0.05))


@pytest.fixture(scope="module")
def silent():
    return meanfield.solve(meanfield.scenario("silent-recovery", i0=0.05))


def in_state(model, state):
    return next(person for person in model.people if person.state == state)


class Noting(abm.Person):
    def __init__(self, model, state):
        super().__init__(model, state)
        self.signals = []

    def on_signal(self, event):
        self.signals.append((event, self.belief))


def test_a_belief_solves_the_filter_along_the_agents_own_tests(testing):
    model = abm.Population(testing, 300, agent=Noting, history=True)
    model.advance_to(20.2)
    shares, controls = testing.shares, testing.controls
    pressure = 0.03 * controls["c[I]"] * shares.I + 0.01 * (controls["c[E]"] * shares.E + shares.K)

    def slope(t, a):
        c = testing.policy.choice("c[S|E]", t, {"S": 1 - a[0], "E": a[0]})
        return (1 - a) * (c * np.interp(t, shares.index, pressure) - 0.05 * a)

    unsure = [person for person in model.people if person.state in "SE"]
    for person in unsure[:2] + [person for person in unsure if person.state == "S"][:1]:
        tests = [event for event in person.history if event.name == "negative test"]
        assert tests == [event for event, _ in person.signals]
        a, seen = 0.0, []
        for start, end in pairwise([0, *(event.time for event in tests), 20.2]):
            before = solve_ivp(slope, (start, end), [a], rtol=1e-6, atol=1e-8).y[0, -1]
            seen.append(a := 0.2 * before / (1 - 0.8 * before))
        assert [belief for _, belief in person.signals] == pytest.approx(seen[:-1], abs=3e-4)
        assert person.belief == pytest.approx(before, abs=3e-4)
    assert np.ptp([person.belief for person in unsure]) > 0.2
    assert (in_state(model, "K").belief, in_state(model, "R").beliefs) == (1, {"R": 1})


@pytest.mark.parametrize("feed", ["forecast", "realised"])
def test_many_agents_follow_the_mean_field(testing, feed):
    summary = abm.simulate(testing, 5_000, 16, filter=feed, jobs=1).summary
    summary = summary.loc[["final_size", "value", "welfare"]]
    assert ((summary["mean"] - summary.mean_field).abs() < 4 * summary.se).all()


def test_both_engines_draw_the_same_replicas_from_one_law(testing):
    compiled, mesa = (
        abm.simulate(testing, 150, 3, engine=engine, jobs=1).outcomes
        for engine in ("compiled", "mesa")
    )
    pd.testing.assert_frame_equal(compiled, mesa, rtol=1e-9)


@pytest.mark.parametrize("feed", ["forecast", "realised"])
def test_pausing_reading_and_copying_change_nothing(testing, feed):
    whole, paused = (abm.Population(testing, 80, filter=feed, history=True) for _ in range(2))
    whole.advance_to(100)
    for time in (0.3, 7.77, 20):
        paused.advance_to(time)
        assert all(0 <= p.belief <= 1 and p.controls and p.payoff for p in paused.people)
        paused = pickle.loads(pickle.dumps(paused))
    paused.run_model()
    pd.testing.assert_frame_equal(paused.history(), whole.history())
    assert paused.outcomes() == pytest.approx(whole.outcomes())


def test_an_agent_goes_on_from_a_belief_that_is_set(testing):
    model = abm.Population(
        testing, 200, game=testing.game.with_parameters(beta=0, beta_e=0, test=0)
    )
    model.advance_to(20)
    person, other = model.people[:2]
    person.belief = 0.9
    assert person.beliefs == pytest.approx({"S": 0.1, "E": 0.9})
    best = testing.policy.choice("c[S|E]", 20, person.beliefs)
    assert person.controls["c"] == pytest.approx(best, abs=0.01)  # it looks half a period ahead
    assert person.controls["c"] > other.controls["c"] + 0.05  # it has less to lose
    model.advance_to(21)
    assert other.belief + 0.2 < person.belief != 0.9


@pytest.mark.parametrize("feed", ["forecast", "realised"])
def test_in_a_cohort_an_agent_plays_what_is_best_at_its_own_belief(silent, feed):
    model = abm.Population(silent, 3_000, filter=feed)
    model.advance_to(20)
    same, immune, sure, other = [person for person in model.people if person.state == "S"][:4]
    same.beliefs, immune.beliefs, sure.beliefs = same.beliefs, {"Q": 1}, {"S": 1}
    assert sure.controls["c"] < other.controls["c"] - 0.1
    model.advance_to(20.25)
    assert same.beliefs == pytest.approx(other.beliefs, abs=1e-3)
    assert same.controls["c"] == pytest.approx(other.controls["c"], abs=0.02)
    assert (immune.beliefs["Q"], immune.controls["c"]) == pytest.approx((1, 5), abs=1e-3)


def test_a_linear_choice_switches_at_a_threshold_of_the_belief():
    equilibrium = meanfield.solve(meanfield.scenario("presymptomatic-stationary"))
    low, high = abm.Population(equilibrium, 100).people[:2]
    low.belief, high.belief = 0.7, 0.8  # Olmez et al.'s closed form has it at 0.742
    assert (low.controls["u"], high.controls["u"]) == pytest.approx((1, 0))


@pytest.mark.parametrize("feed", ["forecast", "realised"])
def test_one_who_meets_nobody_knows_that_it_is_not_infected(silent, feed):
    model = abm.Population(silent, 200, filter=feed)
    hermit = in_state(model, "S")
    hermit.controls = {"c": 0}
    model.advance_to(30)
    assert hermit.beliefs == {"S": 1, "E": 0, "Q": 0}
    assert hermit.payoff == pytest.approx(0, abs=1e-9)


def test_a_realised_filter_feels_that_the_ill_hold_a_control(silent):
    model = abm.Population(silent, 200, filter="realised")
    for person in model.people:
        if person.state == "I":
            person.controls = {"c": 0}
    model.advance_to(10.1)
    assert in_state(model, "S").belief == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
def test_one_who_enters_the_hidden_states_starts_afresh(silent):
    model = abm.Population(silent, 200)
    model.advance_to(20)
    (person := in_state(model, "R")).move_to("S")
    assert person.beliefs == {"S": 1, "E": 0, "Q": 0}

    game = meanfield.scenario("seir-distancing", i0=0.05)
    waning = replace(game, transitions=[*game.transitions, Transition("R", "S", 0.05, name="wane")])

    class Waning(abm.Person):
        def on_transition(self, event):
            if event.name == "wane":
                beliefs.append(self.belief)

    beliefs = []
    abm.Population(meanfield.score(waning, {"c[S]": 4}), 100, agent=Waning).run_model()
    assert len(beliefs) > 50
    assert set(beliefs) == {0}


@pytest.mark.parametrize(
    ("state", "name", "value", "message"),
    [
        ("S", "belief", 1.2, "between 0 and 1"),
        ("I", "belief", 0.5, "knows that it is infected"),
        ("S", "beliefs", {"S": 0.5}, "add up to 0.5"),
        ("S", "beliefs", {"S": 0.5, "I": 0.5}, "not in 'I'"),
        ("S", "beliefs", [0.5, 0.5], "as a dict"),
    ],
)
def test_an_impossible_belief_is_refused(silent, state, name, value, message):
    with pytest.raises(InputError, match=message):
        setattr(in_state(abm.Population(silent, 100), state), name, value)
