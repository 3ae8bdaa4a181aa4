"""Studies on a Dask cluster, which each test starts on this machine's loopback address."""

import os
import socket
import sys
import threading
from contextlib import contextmanager

import pytest

import abm
import meanfield
from meanfield import InputError

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")


@contextmanager
def cluster_of(workers, processes=False):
    addresses = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=processes,
            host="127.0.0.1",
            protocol="tcp://",
            silence_logs=50,
            **addresses,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def tasks_done(client):
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)


def assert_identical(first, second):
    for table in ("outcomes", "mean", "sd"):
        assert getattr(first, table).equals(getattr(second, table))


@pytest.fixture(scope="module")
def solved():
    return meanfield.solve(meanfield.scenario("sir-distancing", i0=0.1))


def test_a_cluster_of_one_thread_does_the_work_and_gives_the_local_result(solved):
    with cluster_of(1) as client:
        runs = abm.simulate(solved, 1000, 200, scheduler=client)
        assert tasks_done(client) > 5
    assert_identical(runs, abm.simulate(solved, 1000, 200, jobs=1))


def test_a_study_waits_for_workers_that_are_still_to_come(solved, caplog):
    with cluster_of(0) as client:
        later = threading.Timer(1, client.cluster.scale, [1])
        later.start()
        runs = abm.simulate(solved, 1000, 60, scheduler=client)
        later.join()
    assert "no worker yet" in caplog.text
    assert_identical(runs, abm.simulate(solved, 1000, 60, jobs=1))


def test_a_mistake_in_the_game_is_reported_from_the_cluster():
    game = meanfield.Game(
        parameters={"horizon": 1},
        states={"health": {"A": 1, "B": 0}},
        transitions=[meanfield.Transition("A", "B", "1 / A", name="leave")],
    )
    solved = meanfield.solve(game.with_parameters(horizon=0.5))
    with cluster_of(1) as client, pytest.raises(InputError, match="leave"):
        abm.simulate(solved, 1, 1, scheduler=client)


def test_a_worker_with_other_code_is_refused(solved, monkeypatch):
    digests = iter(["ours"])
    monkeypatch.setattr("abm.running.cluster.code_digest", lambda: next(digests, "the worker's"))
    with cluster_of(1) as client, pytest.raises(InputError, match="another version"):
        abm.simulate(solved, 100, 1, scheduler=client)


def test_a_scheduler_that_does_not_answer_is_bad_input(epinash, monkeypatch):
    monkeypatch.setattr("abm.running.cluster._CONNECTION_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        status, _, errors = epinash("simulate", "sir-distancing", "-n", 100, "--scheduler", address)
    assert status == 2
    assert "No Dask scheduler answers" in errors


def test_without_dask_the_extra_is_named(solved, monkeypatch):
    monkeypatch.delitem(sys.modules, "abm.running.cluster", raising=False)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="extra 'cluster'"):
        abm.simulate(solved, 100, 1, scheduler="tcp://127.0.0.1:0")


@pytest.mark.slow
def test_validate_gives_the_same_tables_on_a_cluster(epinash, tmp_path):
    words = ["validate", "sir-distancing", "--set=i0=0.1", "--sizes=20,80,320", "--replicas=40"]
    epinash(*words, "--out", tmp_path / "here", "--jobs", 1)
    with cluster_of(2, processes=True) as client:
        epinash(*words, "--out", tmp_path / "there", "--scheduler", client.scheduler.address)
        assert tasks_done(client) > 20
    tables = list((tmp_path / "here").glob("*.csv"))
    assert len(tables) > 3
    for table in tables:
        assert table.read_bytes() == (tmp_path / "there" / table.name).read_bytes()


def dying_agent(token):
    """An agent class that kills a worker in the middle of a replica, for as long as `token()`."""
    home = os.getpid()

    class Dying(abm.Person):
        def on_transition(self, event):
            if os.getpid() != home and event.time > 20 and token():
                os._exit(1)

    return Dying


@pytest.mark.slow
def test_a_worker_that_is_killed_midway_changes_nothing(solved, tmp_path):
    fuse, calls = tmp_path / "fuse", [0]
    fuse.touch()

    def once_after_a_while():
        calls[0] += 1
        if calls[0] < 300:
            return False
        try:
            fuse.unlink()
        except FileNotFoundError:
            return False
        return True

    options = {"engine": "mesa", "agent": dying_agent(once_after_a_while)}
    with cluster_of(2, processes=True) as client:
        runs = abm.simulate(solved, 200, 100, scheduler=client, **options)
    assert not fuse.exists()
    assert_identical(runs, abm.simulate(solved, 200, 100, jobs=1, **options))


@pytest.mark.slow
def test_a_batch_that_kills_every_worker_ends_the_study(solved):
    options = {"engine": "mesa", "agent": dying_agent(lambda: True)}
    with cluster_of(1, processes=True) as client, pytest.raises(InputError, match="killed several"):
        abm.simulate(solved, 200, 8, scheduler=client, **options)
    with pytest.raises(InputError, match="worker was killed"):
        abm.simulate(solved, 200, 20, jobs=2, **options)


@pytest.mark.slow
def test_a_scheduler_that_goes_away_ends_the_study(solved):
    with cluster_of(0) as client:
        later = threading.Timer(3, client.cluster.close)
        later.start()
        with pytest.raises(InputError, match=r"was lost|Connect it anew"):
            abm.simulate(solved, 1000, 200, scheduler=client)
        later.join()
