"""The arrays of agents who have their own beliefs and controls."""

import copy
import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import abm
import meanfield
from abm.law.individuals.agents import IN_STEP, NUMBER, SEGMENT, TIERS
from abm.law.individuals.choices import read_choices
from meanfield.beliefs.grid import grid_of, new_stencil, weights_at
from meanfield.beliefs.observations import observations_of
from meanfield.game import model_of


@pytest.fixture(scope="module")
def testing():
    return meanfield.solve(meanfield.scenario("testing", i0=0.05))


class Meddling(abm.Person):
    """Now and then holds a control, lets go of it, is given a belief or is moved."""

    step_length = 3.3

    def step(self):
        draw = self.random.random()
        if draw < 0.1:
            self.controls = {"c": 2.0}
        elif draw < 0.3:
            self.controls = None
        elif draw < 0.4 and self.health in "SE":
            self.belief = 0.5
        elif draw < 0.45:
            self.move_to("S")


def test_the_arrays_keep_track_of_agents_whatever_is_done_to_them(testing):
    model = abm.Population(testing, 60, agent=Meddling)
    for time in (0.2, 3.3, 17.1, 40, 66.1):
        model.advance_to(time)
        played = np.array([person.controls["c"] for person in model.people])
        run, states = model.sampler.individuals.run, np.array([p._state for p in model.people])
        tags, starts = run.agents.tags[:-1], run.agents.starts
        assert tags[run.agents.places, NUMBER].tolist() == list(range(60))
        assert (tags[run.agents.places, SEGMENT] // TIERS == states).all()
        assert (tags[:, SEGMENT] == np.repeat(range(len(starts) - 1), np.diff(starts))).all()
        # All in E run their own filter, so the moments of E count them and sum their contacts.
        exposed = model.space.names.index("E")
        moments = run.clock.inputs[run.rules.controls.moments[exposed]]
        contacts = played[states == exposed]
        assert sorted(59 * moments) == pytest.approx(sorted([contacts.sum(), len(contacts)]))


def test_a_sweep_treats_agents_as_it_would_one_by_one(testing):
    """Letting go of no control makes an agent choose between reviews, which changes little."""
    quiet = testing.game.with_parameters(beta=0, beta_e=0, test=0)
    model = abm.Population(testing, 40, game=quiet)
    swept, apart = model.people[:2]
    for time in np.arange(0.25, 30, 0.5):
        model.advance_to(time)
        apart.controls = None
    model.advance_to(30)
    agents = model.sampler.individuals.run.agents
    assert agents.tags[agents.places[swept._number], SEGMENT] % TIERS == IN_STEP
    assert 0.1 < swept.belief == pytest.approx(apart.belief, abs=1e-3)
    assert swept.payoff == pytest.approx(apart.payoff, rel=1e-4)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_with_a_change_still_to_take_in_goes_on_exactly(testing, copied):
    model = abm.Population(testing, 60, filter="realised", history=True)
    model.advance_to(12.3)
    model.people[0].controls = {"c": 1.0}
    twin = copied(model)
    for one in (model, twin):
        one.run_model()
    pd.testing.assert_frame_equal(twin.history(), model.history(), check_exact=True)
    assert twin.outcomes() == model.outcomes()


def test_the_short_way_to_read_a_choice_between_two_states_is_the_grids_own():
    grid = grid_of(observations_of(model_of(meanfield.scenario("testing"))), 8)
    chances = np.concatenate([[0, 1], np.random.default_rng(0).random(40)])
    beliefs, choices = np.array([1 - chances, chances]), np.sin(np.arange(9.0))
    playing = np.empty(len(chances))
    read_choices(choices, grid, new_stencil(grid), beliefs, 0, (-0.5, 2.0), playing)
    assert playing == pytest.approx((weights_at(grid, beliefs.T) @ choices).clip(-0.5, 2))


@pytest.mark.slow
def test_as_python_the_agents_do_what_they_do_as_machine_code(testing, tmp_path):
    (path := tmp_path / "equilibrium").write_bytes(pickle.dumps(testing))
    script = f"""
equilibrium = pickle.loads(Path({str(path)!r}).read_bytes())
found = abm.simulate(equilibrium, 40, 1, jobs=1).outcomes.to_numpy(float).ravel().tolist()
model = abm.Population(equilibrium, 40, filter="realised")
model.advance_to(10)
model.people[0].controls = {{"c": 2}}
model = copy.deepcopy(model)
model.run_model()
found += model.outcomes().values()
"""
    imports = "import abm, copy, pickle\nfrom pathlib import Path\n"
    done = subprocess.run(
        [sys.executable, "-c", f"{imports}{script}\nprint(found)"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    exec(imports + script, names := {})
    assert json.loads(done.stdout) == pytest.approx(names["found"], rel=1e-6)


@pytest.mark.slow
def test_a_numba_that_cannot_pin_a_record_gives_the_same_replica(monkeypatch):
    equilibrium = meanfield.solve(meanfield.scenario("testing", i0=0.2, horizon=20))
    usual = abm.simulate(equilibrium, 100, 2, seed=1, jobs=1).outcomes
    monkeypatch.setattr("meanfield.symbolic.pinned.AttributeTemplate", None)
    monkeypatch.setattr("abm.law.individuals.linking._found", {})
    plain = abm.simulate(equilibrium, 100, 2, seed=1, jobs=1).outcomes
    assert plain.to_numpy() == pytest.approx(usual.to_numpy(), rel=1e-12)
