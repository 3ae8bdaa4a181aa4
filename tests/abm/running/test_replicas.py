"""Each replica has its own stream, so neither workers nor batches nor restarts change a result."""

import subprocess
import sys
import threading
import tracemalloc

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import abm
from abm.law.streams import Streams, exponential, load, uniform
from abm.running.runner import Runner, split
from abm.simulation.simulate import setup_for
from meanfield import InputError


def assert_identical(first, second):
    for table in ("outcomes", "summary", "mean", "sd"):
        assert getattr(first, table).equals(getattr(second, table))
    assert np.array_equal(first.paths, second.paths)


@given(
    st.integers(0, 2**128 - 1),
    st.text(max_size=5),
    st.integers(1, 10**12) | st.integers(2**32 - 2, 2**32 + 1),
    st.integers(0, 10**9),
)
def test_seeding_a_batch_at_once_is_numpys_seeding(seed, purpose, n, first):
    streams = Streams(seed, purpose, n, range(first, first + 3))
    assert np.array_equal(streams.states(), [streams.state(r) for r in streams.replicas])


def draws(distribution, streams, count):
    @numba.njit
    def filled(numbers, words):
        rng = load(words)
        for place in range(len(numbers)):
            rng, numbers[place] = distribution(rng)
        return numbers

    return filled(np.empty(count), streams.state(0))


def test_compiled_code_draws_numpys_uniform_numbers():
    streams = Streams(1, "test", 10, range(1))
    expected = np.random.Generator(np.random.SFC64(streams.sequence(0))).random(100)
    assert np.array_equal(draws(uniform, streams, 100), expected)


def test_waiting_times_are_exponential():
    waits = draws(exponential, Streams(1, "test", 10, range(1)), 10**6)
    assert stats.kstest(waits, "expon").pvalue > 1e-3
    assert stats.binomtest(int((waits > 8).sum()), len(waits), np.exp(-8)).pvalue > 1e-3


@given(n=st.integers(10, 10**6), fewer=st.integers(1, 3000), added=st.integers(0, 3000))
def test_a_longer_study_has_the_batches_of_a_shorter_one(distancing, n, fewer, added):
    setup = setup_for(distancing, n)
    short, long = (list(split(setup, range(stop))) for stop in (fewer, fewer + added))
    assert [replica for batch in long for replica in batch] == list(range(fewer + added))
    assert short[:-1] == long[: len(short) - 1]


@pytest.mark.parametrize(("engine", "replicas"), [("compiled", 300), ("mesa", 20)])
def test_more_replicas_leave_the_earlier_ones_unchanged(switching, engine, replicas):
    few, many = (
        abm.simulate(switching, 100, count, engine=engine, jobs=1) for count in (7, replicas)
    )
    assert few.outcomes.equals(many.outcomes[:7])
    assert np.array_equal(few.paths, many.paths[:7])
    assert many.outcomes["welfare"].is_unique


def test_another_seed_shares_no_replica(distancing):
    first, second = (abm.simulate(distancing, 50, 50, seed=seed).outcomes for seed in (0, 1))
    assert set(first["welfare"]).isdisjoint(second["welfare"])


@pytest.mark.parametrize(
    ("engine", "n", "replicas"),
    [
        ("compiled", 100, 500),
        ("compiled", 30_000, 9),
        pytest.param("mesa", 100, 30, marks=pytest.mark.slow),
    ],
)
def test_the_number_of_jobs_changes_nothing(switching, engine, n, replicas):
    one, two = (abm.simulate(switching, n, replicas, engine=engine, jobs=jobs) for jobs in (1, 2))
    assert_identical(one, two)


NOTEBOOK = """
import os
import abm, meanfield
from meanfield import Game, Outcome, Transition

caution, home = 0.3, os.getpid()
game = Game(
    parameters={"horizon": 10},
    states={"health": {"S": 0.9, "I": 0.1, "R": 0}},
    infected="I",
    transitions=[Transition("S", "I", "3 * I"), Transition("I", "R", 1)],
    outcomes={"peak": Outcome("max", "I")},
)

class Careful(abm.Person):
    def accepts(self, event):
        return event.target != "I" or self.random.random() > caution

    def on_transition(self, event):
        self.payoff = os.getpid() != home

solved = meanfield.solve(game)
for caution in (0.3, 0.6):
    one, two = (abm.simulate(solved, 50, 40, engine="mesa", agent=Careful, jobs=j) for j in (1, 2))
    assert one.mean.equals(two.mean) and one.outcomes["peak"].equals(two.outcomes["peak"])
    assert not one.outcomes["welfare"].any() and two.outcomes["welfare"].any()
print("identical")
"""


@pytest.mark.slow
def test_a_game_and_an_agent_from_a_notebook_run_in_other_processes():
    # Code given with -c is a __main__ without a file, as a notebook's is.
    done = subprocess.run([sys.executable, "-c", NOTEBOOK], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("identical\n", "")


def test_an_agent_that_cannot_travel_is_explained(distancing):
    class Rooted(abm.Person):
        lock = threading.Lock()

    with pytest.raises(InputError, match="jobs=1"):
        abm.simulate(distancing, 50, 40, engine="mesa", agent=Rooted, jobs=2)


@pytest.mark.slow
def test_an_error_in_a_worker_reaches_the_caller(distancing):
    from multiprocessing import parent_process

    class Broken(abm.Person):
        def on_transition(self, event):
            if parent_process():
                raise ZeroDivisionError("my own mistake")

    with pytest.raises(ZeroDivisionError, match="my own mistake"):
        abm.simulate(distancing, 50, 40, engine="mesa", agent=Broken, jobs=2)


def peak_memory(solved, n, replicas):
    tracemalloc.start()
    try:
        abm.simulate(solved, n, replicas, paths=0, jobs=1)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_the_population(distancing):
    peak_memory(distancing, 10**4, 1)  # loads the machine code, with that of the leaps
    # Half of it is the fixed stack of leaps that may hold the peak. A byte an agent would be 10 MB.
    assert peak_memory(distancing, 10**7, 1) < 2**22


def test_a_replica_leaves_behind_its_outcomes_alone(distancing):
    few, many = (peak_memory(distancing, 10, replicas) for replicas in (3000, 13_000))
    assert (many - few) / 10_000 < 200  # bytes; its path would take 9,624


def batches(folder):
    return sorted(folder.glob("batches/*/*.npz"))


def test_a_checkpoint_is_reused_and_a_damaged_batch_is_made_again(distancing, tmp_path):
    setup = setup_for(distancing, 100)

    def run():
        runner = Runner(1, checkpoint=tmp_path)
        parts = list(runner.map(setup, 0, "test", range(200), lambda b: {"counts": b.counts}))
        return runner, np.concatenate([part["counts"] for part in parts])

    (first, counts), (second, reused) = run(), run()
    assert (first.simulated, second.simulated, second.reused) == (200, 0, 200)
    cut, flipped, *_ = batches(tmp_path)
    cut.write_bytes(cut.read_bytes()[:-100])
    data = bytearray(flipped.read_bytes())
    data[len(data) // 2] ^= 1
    flipped.write_bytes(data)
    third, repaired = run()
    assert 0 < third.simulated < 200
    assert reused.dtype == counts.dtype
    assert np.array_equal(counts, reused)
    assert np.array_equal(counts, repaired)


def test_a_checkpoint_notices_a_change_in_the_agents_code(distancing, tmp_path):
    def careful(chance):
        class Careful(abm.Person):
            def accepts(self, event):
                return self.random.random() < chance

        return {"engine": "mesa", "agent": Careful, "jobs": 1, "checkpoint": tmp_path}

    first = abm.simulate(distancing, 30, 5, **careful(0.5))
    assert_identical(first, abm.simulate(distancing, 30, 5, **careful(0.5)))
    with pytest.raises(InputError, match="different study: its agent"):
        abm.simulate(distancing, 30, 5, **careful(0.6))


def test_a_refused_agent_claims_no_checkpoint(distancing, tmp_path):
    class Forgetful(abm.Person):
        def accepts(self, event):
            return None if self.model.replica == 4 else True

    with pytest.raises(InputError, match="must return True or False"):
        abm.simulate(
            distancing, 500, 5, engine="mesa", agent=Forgetful, jobs=1, checkpoint=tmp_path / "new"
        )
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_of_another_seed_or_in_use_is_refused(distancing, tmp_path):
    abm.simulate(distancing, 30, 5, checkpoint=tmp_path / "done")
    with pytest.raises(InputError, match="its seed is 0, not 1"):
        abm.simulate(distancing, 30, 5, seed=1, checkpoint=tmp_path / "done")
    with Runner(checkpoint=tmp_path / "busy"), pytest.raises(InputError, match="in use"):
        abm.simulate(distancing, 30, 5, checkpoint=tmp_path / "busy")


@pytest.mark.parametrize(
    ("label", "message"), [("{", "damaged"), ('{"format": 99, "study": {}}', "format 99")]
)
def test_a_checkpoint_that_cannot_be_read_is_left_alone(distancing, tmp_path, label, message):
    (tmp_path / "checkpoint.json").write_text(label)
    with pytest.raises(InputError, match=message):
        abm.simulate(distancing, 30, 5, checkpoint=tmp_path)
    assert (tmp_path / "checkpoint.json").read_text() == label
