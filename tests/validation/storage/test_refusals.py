"""A refused command leaves every folder as it was, however late the refusal comes."""

import errno
import os
import shutil
from pathlib import Path

import pytest

import validation
from abm.running.checkpoint import Checkpoint
from meanfield import InputError
from validation.cli import main
from validation.storage.folder import claimed
from validation.storage.manifest import manifest_for

GOOD = "simulate sir-distancing --set i0=0.1 -n 200 --replicas 150 --jobs 1"
REFUSED = [
    "simulate sir-distancing -n 20",
    "simulate sir-distancing -n 1000 --replicas 0",
    "simulate sir-distancing -n 1000 --jobs 0",
    "simulate sir-distancing -n 1000 --tree no/such/folder/tree.csv",
    "sweep sir-distancing --vary mu=0.1,0.2 --curve Z",
    "sweep sir-distancing --vary mu=0.1,0.2 --jobs 0",
    "exact sir-distancing -n 900",
]


def everything(folder):
    return {p.relative_to(folder): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    assert main([*GOOD.split(), "--out", str(folder)]) == 0
    return folder


@pytest.fixture
def finished(original, tmp_path):
    return shutil.copytree(original, tmp_path / "finished")


def stop_at_third_batch(monkeypatch, error):
    save, saved = Checkpoint.save, []

    def save_two(*arguments):
        if len(saved) == 2:
            saved.clear()
            raise error
        saved.append(save(*arguments))

    monkeypatch.setattr(Checkpoint, "save", save_two)


@pytest.mark.parametrize("command", REFUSED)
def test_a_refused_command_erases_nothing_and_claims_nothing(epinash, finished, tmp_path, command):
    before = everything(tmp_path)
    assert epinash(*command.split(), "--out", finished, "--overwrite")[0] == 2
    assert epinash(*command.split(), "--out", tmp_path / "new" / "study")[0] == 2
    assert everything(tmp_path) == before


def test_a_refusal_in_the_middle_of_the_work(guessing, finished, tmp_path, monkeypatch):
    (tmp_path / "empty").mkdir()
    (tmp_path / "website").mkdir()
    (tmp_path / "website" / "manifest.json").write_text("somebody else's")
    before = everything(tmp_path)
    stop_at_third_batch(monkeypatch, InputError("too dear"))
    for name in ("finished", "empty", "website", "new"):
        with pytest.raises(InputError, match="too dear"):
            validation.converge(guessing, [20, 80, 320], 30, out=tmp_path / name, overwrite=True)
    assert everything(tmp_path) == before


def test_an_interrupted_overwrite_keeps_both_studies(epinash, finished, tmp_path, monkeypatch):
    before, other = everything(finished), [*GOOD.split(), "--seed", 1, "--overwrite", "--out"]
    with monkeypatch.context() as patch:
        stop_at_third_batch(patch, KeyboardInterrupt())
        status, _, errors = epinash(*other, finished)
    assert (status, "same command resumes" in errors) == (130, True)
    assert before.items() < everything(finished).items()
    assert "Reused" in epinash(*other, finished)[2]
    epinash(*other, tmp_path / "unbroken")
    assert everything(finished).keys() == everything(tmp_path / "unbroken").keys()
    assert validation.load(finished).outcomes.equals(
        validation.load(tmp_path / "unbroken").outcomes
    )


def test_an_interruption_before_any_work_promises_nothing(epinash, tmp_path, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("meanfield.exact", interrupted)
    status, _, errors = epinash("exact", "sir-distancing", "-n", 10, "--out", tmp_path / "study")
    assert (status, errors, everything(tmp_path)) == (130, "epinash: interrupted.\n", {})


def test_the_claim_of_a_run_that_was_killed_at_once_stops_nobody(epinash, guessing, tmp_path):
    with claimed(tmp_path, manifest_for("exact", guessing, {"n": 900}), overwrite=False):
        status, _, errors = epinash(*GOOD.split(), "--out", tmp_path)
        assert (status, "in use" in errors) == (2, True)
    assert epinash(*GOOD.split(), "--out", tmp_path)[0] == 0
    assert validation.load(tmp_path).n == 200


@pytest.mark.parametrize("name", ["new", "finished"])
def test_a_read_only_folder_is_not_said_to_keep_anything(epinash, finished, monkeypatch, name):
    def read_only(*arguments, **options):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(Path, "mkdir", read_only)  # permissions do not bind root
    status, _, errors = epinash(*GOOD.split(), "--out", finished.with_name(name))
    assert (status, "kept" in errors) == (2, False)
    assert f"{os.strerror(errno.EROFS)}. Choose a folder that you can write to" in errors
