"""Agents who hold a control of their own."""

import copy
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
import meanfield
from meanfield import Choice, InputError, Outcome, Transition


def playing(policy=1.0, rate=0, **more):
    """Everybody starts in A, chooses c there and in B, and moves on at `rate`."""
    game = meanfield.Game(
        parameters={"horizon": 2},
        states={"health": {"A": 1, "B": 0}},
        controls={"c": {"A": Choice(0, 5), "B": Choice(0, 2)}},
        transitions=[Transition("A", "B", rate, more.pop("lump", 0), name="leave")],
        **more,
    )
    return meanfield.score(game, {"c[A]": policy, "c[B]": policy})


class Holding(abm.Person):
    def __init__(self, model, state):
        super().__init__(model, state)
        self.controls = {"c": 3.0} if self.unique_id % 2 else None


def test_each_agent_moves_at_the_rate_of_its_own_control(errors_from):
    model = abm.Population(playing(0.5, "c / 2"), 4_000, agent=Holding)
    model.advance_to(1)
    left = np.array([person.state == "B" for person in model.people])
    assert errors_from(left[::2], 1 - math.exp(-1.5)) < 4
    assert errors_from(left[1::2], 1 - math.exp(-0.25)) < 4


def test_a_payoff_follows_from_the_held_control_and_the_agents_history():
    rewards = {"rewards": {"A": "c**2", "B": "-c"}, "lump": "10 * c", "discount": 0.3}
    model = abm.Population(playing(1, "c / 4", **rewards), 40, agent=Holding, history=True)
    model.advance_to(0.777)
    assert all(math.isfinite(person.payoff) for person in model.people)
    model.run_model()
    for person in model.people:
        before, after = (3, 2) if person.unique_id % 2 else (1, 1)  # B allows no more than 2
        left = math.exp(-0.3 * (person.history[0].time if person.history else 2))
        later = 10 * before * left - after * (left - math.exp(-0.6)) / 0.3
        expected = before**2 * (1 - left) / 0.3 + later * bool(person.history)
        assert person.payoff == pytest.approx(expected, rel=1e-9)


@settings(max_examples=10)
@given(held=st.lists(st.none() | st.floats(0, 5), min_size=2, max_size=6))
def test_each_agent_sees_the_controls_of_the_others_and_not_its_own(held):
    rewards = {"A": "mean(sqrt(c), A) + total((c - t)**2, A)"}
    equilibrium = playing(rewards=rewards, terminal_rewards={"A": "total(c)"})
    model = abm.Population(equilibrium, len(held))
    for person, control in zip(model.people, held, strict=True):
        person.controls = {"c": control}
    model.run_model()
    for number, person in enumerate(model.people):
        c = np.delete([1.0 if x is None else x for x in held], number)
        expected = np.mean(2 * np.sqrt(c) + (c**3 - (c - 2) ** 3) / 3 + c)
        assert person.payoff == pytest.approx(expected, abs=1e-4)


def test_a_follower_copies_those_who_hold_a_control(switching):
    model = abm.Population(switching, 300)
    model.advance_to(15)
    for person in model.people:
        if person.state in ("S.optimiser", "S.reckless"):
            person.controls = {"c": 1.5}
    follower = next(person for person in model.people if person.state == "S.follower")
    assert follower.controls["c"] == pytest.approx(1.5)


def test_all_holding_one_control_is_the_policy_of_that_control(distancing, errors_from):
    class Careful(abm.Person):
        def __init__(self, model, state):
            super().__init__(model, state)
            self.controls = {"c": 2.5}

    held = abm.simulate(distancing, 60, 300, engine="mesa", agent=Careful, jobs=1).outcomes
    policy = meanfield.score(distancing.game, {"c[S]": 2.5, "c[I]": 2.5, "c[R]": 2.5})
    played = abm.simulate(policy, 60, 3_000, jobs=1).outcomes
    for name in ("final_size", "peak", "value"):
        assert errors_from(held[name], played[name]) < 4


def test_a_control_can_be_set_on_a_transition_and_let_go_of_in_a_step():
    class Fickle(abm.Person):
        def on_transition(self, event):
            self.controls = {"c": 2}

        def step(self):
            self.controls = None

    equilibrium = playing(
        0.5, 1, rewards={"B": "c"}, outcomes={"all": Outcome("integral", "total(c, B)")}
    )
    model = abm.Population(equilibrium, 30, agent=Fickle, history=True)
    model.advance_to(0.5)
    assert {(p.state, p.controls["c"]) for p in model.people} == {("A", 0.5), ("B", 2)}
    twin = copy.deepcopy(model)
    for one in (model, twin):
        one.run_model()
    times = np.array([p.history[0].time if p.history else 2 for p in model.people])
    expected = np.where(times < 1, 2 * (1 - times) + 0.5, 2 * (2 - times))
    assert [person.payoff for person in model.people] == pytest.approx(expected)
    assert model.outcomes()["all"] == pytest.approx(expected.mean())
    pd.testing.assert_frame_equal(twin.history(), model.history())


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({"c": 5.1}, "between 0 and 5"),
        ({"c": math.nan}, "finite number"),
        ({"c": "3"}, "finite number"),
        ({"k": 1}, "Unknown control"),
        (3.0, "a dict such as"),
    ],
)
def test_a_bad_control_is_refused(controls, message):
    person = abm.Population(playing(), 5).people[0]
    with pytest.raises(InputError, match=message):
        person.controls = controls
    assert person.controls == {"c": 1}


def test_to_let_go_of_a_control_that_changes_no_rate_changes_no_event():
    """So a run in which an agent deviates can be paired with one in which it does not."""
    equilibrium = playing(1, 1)
    holding, released = (abm.Population(equilibrium, 30, agent=Holding, history=True) for _ in "ab")
    for person in released.people:
        person.controls = None
    for model in (holding, released):
        model.run_model()
    pd.testing.assert_frame_equal(holding.history(), released.history())


def test_a_control_is_checked_against_the_bounds_of_the_present_time():
    game = meanfield.Game(
        parameters={"horizon": 2},
        states={"health": {"A": 0.5, "B": 0.5}},
        controls={"c": {"A": Choice(0, "1 + t"), "B": 0}},
        transitions=[Transition("A", "B", 0)],
    )
    model = abm.Population(meanfield.score(game, {"c[A]": 1}), 2)
    for person in model.people:  # where it is not chosen, the bounds of the other states apply
        with pytest.raises(InputError, match=r"between 0 and 1\."):
            person.controls = {"c": 2}
    model.advance_to(1.5)
    for person in model.people:
        person.controls = {"c": 2}
        assert person.controls == {"c": 2}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"rewards": {"A": "total(min(c, t), A)"}}, "cannot be summed"),
        ({"outcomes": {"most": Outcome("max", "total(c, A)")}}, "an integral or a final value"),
    ],
)
def test_a_formula_that_cannot_follow_a_held_control_is_refused(more, message):
    with pytest.raises(InputError, match=message):
        abm.Population(playing(**more), 5).people[0].controls = {"c": 2}


def test_a_control_cannot_be_held_on_a_fixed_graph():
    equilibrium = meanfield.solve(meanfield.scenario("network-sir", i0=0.1))
    person = abm.GraphPopulation(equilibrium, 50).people[0]
    with pytest.raises(InputError, match="fixed graph"):
        person.controls = person.controls
