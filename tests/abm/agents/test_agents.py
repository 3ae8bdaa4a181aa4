"""The Mesa engine as its users meet it: agents, their accounts and histories, and subclasses."""

import gc
import math
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm
from meanfield import InputError


def finished(*arguments, **options):
    model = abm.Population(*arguments, **options)
    model.run_model()
    return model


def test_agents_are_mesa_agents_with_a_health_and_a_behaviour(switching):
    model = abm.Population(switching, 100)
    assert isinstance(model, mesa.Model)
    assert all(isinstance(person, mesa.Agent) for person in model.agents)
    assert sorted(model.agents.get("health")) == 5 * ["I"] + 95 * ["S"]
    assert set(model.agents.get("behaviour")) == {"optimiser"}
    model.advance_to(30)
    assert set(model.agents.get("behaviour")) == {"optimiser", "follower", "reckless"}
    states = pd.Series(model.agents.get("state")).value_counts().to_dict()
    assert states == {state: count for state, count in model.counts.items() if count}
    assert model.share("I") == model.agents.get("health").count("I") / 100


def test_a_data_collector_reads_the_model(distancing):
    model = abm.Population(distancing, 50)
    collector = mesa.DataCollector({"time": "now"}, {"payoff": "payoff"})
    for _ in range(3):
        model.step()
        collector.collect(model)
    assert collector.get_model_vars_dataframe()["time"].tolist() == [1, 2, 3]
    assert len(collector.get_agent_vars_dataframe()) == 150


def test_each_agent_plays_the_policy_or_its_rule(switching):
    model = abm.Population(switching, 300)
    model.advance_to(15)
    played = {person.state: person.controls for person in model.agents}
    optimum = switching.controls.loc[15.0, "c[S.optimiser]"]
    reckless, optimisers = model.counts["S.reckless"], model.counts["S.optimiser"]
    assert played["S.optimiser"]["c"] == pytest.approx(optimum)
    assert played["S.reckless"] == {"c": 5}
    assert played["S.follower"]["c"] == pytest.approx(
        (5 * reckless + optimum * optimisers) / (reckless + optimisers)
    )


def test_an_agents_payoff_follows_from_its_own_history(leaving):
    rewards = {"rewards": {"A": 1, "B": -2}, "terminal_rewards": {"B": 5}, "discount": 0.3}
    model = finished(leaving(1, lump=4, **rewards), 60, history=True)
    for person in model.agents:
        left = math.exp(-0.3 * (person.history[0].time if person.history else 2))
        after = 4 * left - 2 * (left - math.exp(-0.6)) / 0.3 + 5 * math.exp(-0.6)
        assert person.payoff == pytest.approx((1 - left) / 0.3 + after * bool(person.history))
    assert {len(person.history) for person in model.agents} == {0, 1}
    assert model.outcomes()["welfare"] == pytest.approx(np.mean(model.agents.get("payoff")))


def test_a_history_leads_from_the_start_to_the_present(switching):
    model = finished(switching, 60, history=True)
    for person in model.agents:
        visited = [event.source for event in person.history] + [person.state]
        assert visited[0] in ("S.optimiser", "I.optimiser")
        assert visited[1:] == [event.target for event in person.history]
    table = model.history()
    assert len(table) == model.events
    assert table["time"].is_monotonic_increasing
    assert set(table["name"]) >= {"infection", "recovery", "waning", "switch"}


def test_the_peak_is_read_off_every_event(distancing):
    model = finished(distancing, 200, history=True)
    events = model.history()
    infected = 20 + np.cumsum(np.where(events["target"] == "I", 1, -1))
    assert model.outcomes()["peak"] == infected.max() / 200
    assert model.outcomes()["peak_time"] == events["time"][infected.argmax()]


def test_a_population_repeats_a_replica_of_simulate(switching):
    runs = abm.simulate(switching, 50, 3, engine="mesa", seed=7, jobs=1)
    outcomes = finished(switching, 50, seed=7, replica=2, history=True).outcomes()
    assert outcomes == pytest.approx(runs.outcomes.loc[2, list(outcomes)].to_dict())


@given(pauses=st.lists(st.floats(0, 120), max_size=5), seed=st.integers(0, 100))
def test_pausing_changes_no_event(distancing, pauses, seed):
    whole, paused = (abm.Population(distancing, 20, seed=seed, history=True) for _ in range(2))
    whole.advance_to(math.inf)
    for time in [*sorted(min(time, 100) for time in pauses), 100]:
        paused.advance_to(time)
    pd.testing.assert_frame_equal(paused.history(), whole.history())
    assert paused.outcomes() == pytest.approx(whole.outcomes())


def test_accepting_half_the_events_halves_the_rate(leaving, errors_from):
    class Hesitant(abm.Person):
        def accepts(self, event):
            return self.random.random() < 0.5

    runs = abm.simulate(leaving(1), 200, 30, engine="mesa", agent=Hesitant, jobs=1)
    assert errors_from(runs.outcomes["left"], 1 - math.exp(-1)) < 4


def test_a_subclass_keeps_attributes_and_pays_rewards(distancing):
    class Insured(abm.Person):
        def __init__(self, model, state):
            super().__init__(model, state)
            self.claims = 0

        def on_transition(self, event):
            if event.name == "infection":
                self.claims += 1
                self.payoff += 10

    plain, insured = finished(distancing, 50), finished(distancing, 50, agent=Insured)
    extra = np.subtract(insured.agents.get("payoff"), plain.agents.get("payoff"))
    np.testing.assert_allclose(extra, 10 * np.array(insured.agents.get("claims")), atol=1e-9)
    assert sum(insured.agents.get("claims")) == 45 - insured.counts["S"] > 0


def test_an_agent_that_steps_can_move_itself(distancing):
    class Vaccinated(abm.Person):
        step_length = 2.5

        def step(self):
            if self.health == "S" and self.model.now >= 5:
                self.move_to("R")

    model = finished(distancing, 100, agent=Vaccinated, history=True)
    events = model.history()
    assert set(events["time"][events["name"] == "move_to"]) == {5}
    assert events["time"][events["name"] == "infection"].max() < 5
    assert model.outcomes()["final_size"] == 1


def test_an_agent_can_move_another_when_it_changes_state(leaving):
    class Contagious(abm.Person):
        def on_transition(self, event):
            if event.name == "leave":
                for other in self.model.agents:
                    other.move_to("B")

    model = finished(leaving(1, rewards={"A": 1}), 30, agent=Contagious, history=True)
    (moment,) = set(model.history()["time"])
    assert model.events == 30
    assert model.agents.get("payoff") == pytest.approx([moment] * 30)


def test_an_agents_own_draws_leave_the_events_alone(distancing):
    class Gambler(abm.Person):
        def on_transition(self, event):
            self.luck = self.random.random() + self.rng.random()

    assert finished(distancing, 40, agent=Gambler).outcomes() == finished(distancing, 40).outcomes()


def test_finished_models_are_freed_without_the_garbage_collector(distancing):
    seen = []

    class Watched(abm.Person):
        def on_transition(self, event):
            seen.extend([weakref.ref(self), weakref.ref(self.model)])

    gc.disable()
    try:
        abm.simulate(distancing, 30, 5, engine="mesa", agent=Watched, jobs=1)
        assert seen
        assert not any(reference() for reference in seen)
    finally:
        gc.enable()


def test_a_dropped_population_is_collected(distancing):
    model = weakref.ref(finished(distancing, 30))
    gc.collect()
    assert model() is None


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda model: model.history(), "history=True"),
        (lambda model: model.people[0].history, "history=True"),
        (lambda model: model.outcomes(), "run_model"),
        (lambda model: model.advance_to(-1), "0 or later"),
        (lambda model: model.advance_to(math.nan), "0 or later"),
        (lambda model: model.share("Q"), "'Q'"),
        (lambda model: model.people[0].move_to("Q"), "'Q'"),
        (lambda model: model.people[0].move_to(2), "as text"),
        (lambda model: model.people[0].remove(), "cannot be removed"),
        (lambda model: abm.Person(model, "S"), "no agent can be added"),
    ],
)
def test_misuse_of_a_model_is_explained(distancing, mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(abm.Population(distancing, 20))


class Forgetful(abm.Person):
    def accepts(self, event):
        self.asked = True


class Unfinished(abm.Person):
    def __init__(self, model, state):
        self.age = 30


class Stateless(abm.Person):
    def __init__(self, model):
        super().__init__(model, "S")


class Hasty(abm.Person):
    step_length = 0


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (mesa.Agent, "subclass of Person"),
        (Forgetful, "True or False"),
        (Unfinished, r"super\(\).__init__\(model, state\)"),
        (Stateless, r"super\(\).__init__\(model, state\)"),
        (Hasty, "step_length"),
    ],
)
def test_a_faulty_subclass_is_explained(distancing, agent, message):
    with pytest.raises(InputError, match=message):
        finished(distancing, 20, agent=agent)
