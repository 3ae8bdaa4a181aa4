"""What users of Mesa expect of any model: its clock, its collector, batches and copies."""

import copy
import inspect
import multiprocessing
import pickle
import subprocess
import sys

import mesa
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
import meanfield

schedules = pytest.mark.skipif(
    not hasattr(mesa.Model, "schedule_event"), reason="Mesa schedules events from 3.5 on"
)


def test_a_collector_keeps_the_agents_rows_of_every_pause(distancing):
    model = abm.Population(distancing, 30)
    collector = mesa.DataCollector({"time": "time"}, {"state": "state"})
    collector.collect(model)
    for time in (0.25, 0.5, 7, 7.1):
        model.advance_to(time)
        collector.collect(model)
    assert collector.get_model_vars_dataframe()["time"].tolist() == [0, 0.25, 0.5, 7, 7.1]
    assert len(collector.get_agent_vars_dataframe()) == 5 * 30


def test_mesas_ways_to_run_land_on_time_and_change_no_event(distancing):
    model, plain = (abm.Population(distancing, 60, history=True) for _ in range(2))
    model.run_until(2.5)
    assert (model.now, model.time) == (2.5, 2.5)
    model.step()
    model.run_for(10.25)
    assert (model.now, model.time) == (13.25, 13.25)
    assert model.datacollector.model_vars["time"] == list(range(1, 14))
    model.run_until(1e9)
    plain.advance_to(100)
    assert (model.time, model.running) == (100, False)
    pd.testing.assert_frame_equal(model.history(), plain.history())


def stepping(length):
    class Noting(abm.Person):
        step_length = length

        def step(self):
            if self is self.model.people[0]:
                self.model.stepped = [*getattr(self.model, "stepped", []), self.model.now]
            if self.health == "S" and self.random.random() < 0.01:
                self.move_to("R")

    return Noting


def test_a_hundred_tenths_are_a_hundred_steps(distancing):
    model = abm.Population(distancing, 30, agent=stepping(0.1))
    for _ in range(100):
        model.run_for(0.1)
    assert model.stepped == model.datacollector.model_vars["time"]
    assert model.stepped == [k / 10 for k in range(1, 101)]


@settings(max_examples=25)
@given(
    st.sampled_from([0.1, 0.3, 1 / 3, 2**-0.5, 1]),
    st.lists(
        st.tuples(
            st.sampled_from(["advance_to", "run_until", "run_for", "step"]),
            st.sampled_from([0, 1 / 3, 1 - 1e-10, 1 - 1e-15, 1, 1 + 1e-15, 2.5]),
        ),
        max_size=12,
    ),
)
def test_no_way_of_pausing_changes_a_run(distancing, length, pauses):
    options = {"agent": stepping(length), "history": True}
    model, plain = (abm.Population(distancing, 40, **options) for _ in range(2))
    for way, steps in pauses:
        arguments = {"step": [], "run_for": [steps * length]}.get(way, [model.now + steps * length])
        getattr(model, way)(*arguments)
    for one in (model, plain):
        one.advance_to(30.05)
    assert model.stepped == plain.stepped
    assert len(plain.stepped) == int(30.05 / length)
    pd.testing.assert_frame_equal(model.history(), plain.history(), rtol=1e-9)


@schedules
def test_a_scheduled_event_fires_at_its_time_between_the_games_own(distancing):
    model, seen = abm.Population(distancing, 100, history=True), []

    def vaccinate():
        seen.append((model.time, model.now))
        model.agents.select(lambda person: person.state == "S").do("move_to", "R")

    model.schedule_event(vaccinate, at=4.3)
    model.run_until(20)
    events = model.history()
    assert seen == [(4.3, 4.3)]
    assert set(events.time[events.name == "move_to"]) == {4.3}
    assert 0 < events.time[events.name == "infection"].max() < 4.3


class Treated(abm.Person):
    def on_transition(self, event):
        if event.name == "infection":
            self.model.schedule_event(self.recover, after=0.01)

    def recover(self):
        self.move_to("R")


@schedules
def test_an_agent_can_schedule_an_event_in_the_middle_of_a_run(distancing):
    model = abm.Population(distancing, 200, agent=Treated, history=True)
    model.advance_to(3)
    twin = copy.deepcopy(model)
    for one in (model, twin):
        one.advance_to(100)
    cured = [p.history for p in model.people if p.history and p.history[-1].name == "move_to"]
    assert len(cured) > 5
    assert [last.time - first.time for first, last in cured] == pytest.approx([0.01] * len(cured))
    pd.testing.assert_frame_equal(twin.history(), model.history())


def batch(equilibrium, iterations=1, **parameters):
    seeded = "rng" in inspect.signature(mesa.batch_run).parameters
    repeats = {"rng": [None] * iterations} if seeded else {"iterations": iterations}
    parameters = {"equilibrium": equilibrium, "n": 80} | parameters
    method = multiprocessing.get_start_method(allow_none=True)
    try:
        rows = mesa.batch_run(abm.Population, parameters, display_progress=False, **repeats)
    finally:  # newer versions set it for the whole process
        multiprocessing.set_start_method(method, force=True)
    return pd.DataFrame(rows)


def test_a_batch_run_reports_the_end_of_each_run(distancing):
    rows = batch(distancing, n=[40, 80], rng=[3, 4], replica=range(2))
    assert rows["time"].tolist() == [100] * 8
    for seed, found in rows[rows.n == 80].groupby("rng"):
        runs = abm.simulate(distancing, 80, 2, engine="mesa", seed=seed, jobs=1)
        assert (1 - found.S).tolist() == pytest.approx(runs.outcomes.final_size.tolist())


def test_the_iterations_of_a_batch_run_differ_and_each_can_be_repeated(distancing):
    rows = batch(distancing, 3, seed=7)
    assert rows.seed.nunique() == 3
    for row in rows.itertuples():
        model = abm.Population(distancing, 80, seed=row.seed)
        model.run_model()
        assert model.share("S") == row.S


def test_a_seed_of_none_is_drawn_afresh_and_rng_is_the_seed(distancing):
    first, second = (abm.Population(distancing, 20, seed=None) for _ in range(2))
    assert first.streams.seed != second.streams.seed
    assert abm.Population(distancing, 20, rng=5).streams.seed == 5


class Restless(abm.Person):
    def accepts(self, event):
        return self.random.random() < 0.9

    def step(self):
        self.payoff += self.rng.random()


def running_model(kind):
    name = {"plain": "sirsd-switching", "graph": "network-sir"}.get(kind, "seir-distancing")
    equilibrium = meanfield.solve(meanfield.scenario(name, i0=0.1))
    options = {"filter": kind} if kind in ("forecast", "realised") else {}
    make = abm.GraphPopulation if kind == "graph" else abm.Population
    model = make(equilibrium, 80, agent=Restless, history=True, **options)
    model.advance_to(3.7)
    return model


@pytest.mark.parametrize("kind", ["plain", "graph", "forecast", "realised"])
def test_a_copy_goes_on_exactly_as_the_original(kind):
    model = running_model(kind)
    copies = [copy.deepcopy(model), pickle.loads(pickle.dumps(model))]
    model.run_model()
    for twin in copies:
        assert twin.now == 3.7
        twin.run_model()
        pd.testing.assert_frame_equal(twin.history(), model.history())
        assert twin.outcomes() == model.outcomes()


@pytest.mark.parametrize("kind", ["plain", "graph", "forecast", "realised"])
def test_looking_at_the_agents_in_a_pause_changes_nothing(kind):
    plain = running_model(kind)
    model = copy.deepcopy(plain)
    plain.advance_to(plain.horizon)
    while model.running:
        model.run_for(0.77)
        assert all(p.controls is not None and p.belief + p.payoff < 1e9 for p in model.people[:3])
    pd.testing.assert_frame_equal(model.history(), plain.history(), rtol=1e-9)
    assert model.outcomes() == pytest.approx(plain.outcomes(), rel=1e-6)


@pytest.mark.slow
def test_a_pickled_model_goes_on_in_another_process(distancing):
    model = abm.Population(distancing, 80)
    model.advance_to(5)
    program = "import pickle, sys; m = pickle.load(sys.stdin.buffer); m.run_model(); "
    command = [sys.executable, "-c", program + "print(m.outcomes())"]
    found = subprocess.run(command, input=pickle.dumps(model), capture_output=True, check=True)
    model.run_model()
    assert found.stdout.decode().strip() == str(model.outcomes())
