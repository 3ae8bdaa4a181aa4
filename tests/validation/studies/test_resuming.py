"""However a study with --out is cut short, the same command gives an unbroken run's result."""

import errno
import os
import re
import signal
import struct
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from abm.running.checkpoint import Checkpoint
from meanfield.symbolic.jit import jit

GAME = ["sir-distancing", "--set", "i0=0.1"]
SIMULATE = ["simulate", *GAME, "-n", "1000", "--replicas", "200", "--jobs", "1"]
VALIDATE = ["validate", *GAME, "--sizes", "20,80,320", "--replicas", "40", "--jobs", "1"]
STUDIES = [SIMULATE, pytest.param(VALIDATE, marks=pytest.mark.slow)]

on_posix = pytest.mark.skipif(os.name != "posix", reason="sends signals to a process group")


def tables(folder):
    found = {path.name: path.read_bytes() for path in folder.glob("*.csv")}
    assert found
    return found


def batches(folder):
    return list(folder.glob("checkpoint/batches/*/*.npz"))


def reused(errors):
    """How many replicas a command says that it reused, and how many it simulated."""
    said = re.search(r"Reused ([\d,]+) saved replicas, and simulated ([\d,]+)\.", errors)
    return tuple(int(number.replace(",", "")) for number in said.groups())


def assert_resumes(epinash, words, folder):
    status, _, errors = epinash(*words, "--out", folder)
    unbroken = folder.with_name("unbroken")
    assert status == epinash(*words, "--out", unbroken)[0] < 2
    assert tables(folder) == tables(unbroken)
    assert not list(folder.rglob("*.partial"))
    return reused(errors)


@pytest.mark.parametrize("words", STUDIES)
def test_an_interrupted_study_resumes(epinash, tmp_path, monkeypatch, words):
    save, folder = Checkpoint.save, tmp_path / "study"

    def save_until_interrupted(*arguments):
        if len(batches(folder)) == 4:
            raise KeyboardInterrupt
        save(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", save_until_interrupted)
        status, _, errors = epinash(*words, "--out", folder)
    assert status == 130
    assert "same command resumes" in errors
    assert min(assert_resumes(epinash, words, folder)) > 0


@pytest.mark.parametrize(
    "files_that_fit", [4, *(pytest.param(files, marks=pytest.mark.slow) for files in (9, 13)), 15]
)
def test_a_study_resumes_after_a_full_disk(epinash, tmp_path, monkeypatch, files_that_fit):
    folder, opened, real_open = tmp_path / "study", [], Path.open

    def open_on_a_small_disk(path, mode="r", *arguments, **options):
        if "w" in mode and folder in path.parents:
            opened.append(path)
            if len(opened) > files_that_fit:
                with real_open(path, "wb") as file:
                    file.write(b"half")
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real_open(path, mode, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_on_a_small_disk)
        status, _, errors = epinash(*SIMULATE, "--out", folder)
    assert status == 2
    assert os.strerror(errno.ENOSPC) in errors
    assert assert_resumes(epinash, SIMULATE, folder)[0] > 0


@pytest.mark.parametrize("words", STUDIES)
def test_more_replicas_reuse_those_done(epinash, tmp_path, words):
    epinash(*words, "--out", tmp_path / "study")
    done, fresh = assert_resumes(epinash, [*words, "--replicas", "300"], tmp_path / "study")
    assert done >= 150
    assert fresh >= 100


def test_a_finished_study_simulates_nothing_again(epinash, tmp_path):
    epinash(*SIMULATE, "--out", tmp_path)
    assert reused(epinash(*SIMULATE, "--out", tmp_path)[2]) == (200, 0)


@pytest.mark.parametrize(
    "change",
    ["--seed 1", "-n 500", "--set mu=0.2", "--agents-set mu=0.2", "--concept myopic"],
)
def test_another_studys_folder_is_refused_unless_overwritten(epinash, tmp_path, change):
    epinash(*SIMULATE, "--out", tmp_path)
    before, other = tables(tmp_path), [*SIMULATE, *change.split(), "--out", tmp_path]
    status, _, errors = epinash(*other)
    assert (status, tables(tmp_path)) == (2, before)
    assert "--overwrite" in errors
    status, _, errors = epinash(*other, "--overwrite")
    assert status == 0
    assert tables(tmp_path) != before
    assert "Reused" not in errors


@pytest.mark.parametrize(
    ("done", "jobs"), [(1, 1), (3, 1), (6, 1), pytest.param(2, 2, marks=pytest.mark.slow)]
)
def test_an_interrupted_sweep_resumes(epinash, tmp_path, monkeypatch, done, jobs):
    """The third point is refused, so that the fourth starts from the second's policy."""
    words = ["sweep", *GAME, "--vary", "mu=0.1,0.11,-1,0.12,0.13,0.14,0.15", "--curve", "1 - S"]
    words += ["--vary", "horizon=50"] * (jobs - 1) + ["--jobs", jobs, "--out"]
    save, folder, saved = Checkpoint.save, tmp_path / "study", []

    def save_until_interrupted(*arguments):
        if len(batches(folder)) == done:
            raise KeyboardInterrupt
        save(*arguments)

    monkeypatch.setattr(Checkpoint, "save", save_until_interrupted)
    status, _, errors = epinash(*words, folder, "--jobs", 1)
    assert (status, "same command resumes" in errors) == (130, True)
    monkeypatch.setattr(Checkpoint, "save", lambda *arguments: saved.append(save(*arguments)))
    monkeypatch.setattr("validation.report.sweep.report_sweep", lambda *_: None)
    assert f"Reusing {done} saved" in epinash(*words, folder)[2]
    assert len(batches(folder)) == 7
    assert len(saved) == (7 - done if jobs == 1 else 1)  # workers save their own
    epinash(*words, tmp_path / "unbroken")
    assert tables(folder) == tables(tmp_path / "unbroken")


def command(*words):
    return [sys.executable, "-m", "validation", *map(str, words)]


@contextmanager
def running(words, folder):
    """The command in a process group of its own, once it has saved a few batches."""
    with subprocess.Popen(
        command(*words, "--out", folder),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run in the background has inherited the order to ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while len(batches(folder)) < 3:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.01)
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


@on_posix
@pytest.mark.slow
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
@pytest.mark.parametrize("size", ["-n 1000000 --replicas 50", "-n 2000 --engine mesa"])
def test_a_study_resumes_after_a_signal(epinash, tmp_path, stop, size):
    words, folder = ["simulate", *GAME, *size.split()], tmp_path / "study"
    with running([*words, "--jobs", 2], folder) as process:
        os.killpg(process.pid, getattr(signal, stop))
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == (130 if stop == "SIGINT" else -signal.SIGKILL)
    assert "Traceback" not in errors
    assert min(assert_resumes(epinash, [*words, "--jobs", 1], folder)) > 0


@on_posix
@pytest.mark.slow
def test_a_folder_in_use_is_refused(epinash, tmp_path):
    words = ["simulate", *GAME, "-n", 10**6, "--replicas", 10_000, "--jobs", 1]
    with running(words, tmp_path) as process:
        for more in ([], ["--seed", 1, "--overwrite"]):
            status, _, errors = epinash(*words, *more, "--out", tmp_path)
            assert status == 2
            assert "in use" in errors
        assert process.poll() is None
        assert len(batches(tmp_path)) >= 3


def test_machine_code_that_was_altered_in_the_cache_is_not_run(tmp_path, monkeypatch):
    def scaled(number):
        return 1.2345678 * number

    monkeypatch.setenv("EPINASH_CACHE", str(tmp_path))
    assert jit(scaled)(1.0) == 1.2345678
    (entry,) = tmp_path.rglob("*.nbc")
    data, constant = entry.read_bytes(), struct.pack("d", 1.2345678)
    assert constant in data
    entry.write_bytes(data.replace(constant, bytes(8)))
    for hits in (0, 1):
        compiled = jit(scaled)
        assert compiled(1.0) == 1.2345678
        assert compiled.stats.cache_hits.total() == hits


@pytest.mark.slow
def test_a_damaged_kernel_cache_is_rebuilt(tmp_path):
    def run():
        environment = os.environ | {"EPINASH_CACHE": str(tmp_path)}
        words = command(*SIMULATE, "--json")
        done = subprocess.run(words, env=environment, capture_output=True, text=True, check=True)
        return done.stdout, "Compiling" in done.stderr

    result, compiled = run()
    assert compiled
    files = sorted(tmp_path.rglob("*.nb[ic]"))
    for number, file in enumerate(files):
        data = file.read_bytes()
        middle = len(data) // 2
        zeroed = data[:middle] + bytes(256) + data[middle + 256 :]
        file.write_bytes([data, zeroed, b"", data, data[:middle]][number % 5])
    assert run() == (result, True)
    assert run() == (result, False)
