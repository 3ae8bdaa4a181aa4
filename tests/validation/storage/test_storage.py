import dataclasses
import json
import shlex
import zipfile
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm
import meanfield
import validation
from meanfield import InputError
from validation.storage import archive


def assert_same(one, other):
    assert type(one) is type(other) or isinstance(one, Mapping | np.generic)
    if isinstance(one, pd.DataFrame):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    elif isinstance(one, pd.Series):
        pd.testing.assert_series_equal(one, other, check_exact=True)
    elif isinstance(one, meanfield.Game):
        assert one == other
    elif dataclasses.is_dataclass(one):
        for field in dataclasses.fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, Mapping):
        assert list(one) == list(other)
        assert_same(list(one.values()), list(other.values()))
    elif isinstance(one, list | tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(one, other)


def reloaded(result, folder):
    (folder / "result.zip").write_bytes(archive.to_bytes(result))
    return validation.load(folder)


def converge(equilibrium, out, replicas=30, **more):
    return validation.converge(equilibrium, [20, 80], replicas, jobs=1, out=out, **more)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def saved(guessing, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return validation.validate(guessing, [20, 80], 30, seed=3, jobs=1, out=folder), folder


def test_a_study_loads_back_whole(saved):
    study, folder = saved
    assert_same(study, validation.load(folder))


@pytest.mark.parametrize(
    "make",
    [
        lambda solved: solved,
        lambda solved: abm.simulate(solved, 20, 5, jobs=1),
        lambda solved: validation.deviate(solved, 20, 5, jobs=1),
        lambda solved: meanfield.sweep(solved.game, {"rate": [1, 2]}, jobs=1),
        lambda solved: meanfield.equilibria(solved.game, starts=2),
    ],
    ids=["solve", "simulate", "deviate", "sweep", "equilibria"],
)
def test_every_other_result_loads_back_whole(guessing, make, tmp_path):
    result = make(guessing)
    assert_same(result, reloaded(result, tmp_path))


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
        lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
        max_leaves=8,
    )
)
def test_plain_values_survive(tmp_path_factory, value):
    assert repr(reloaded(value, tmp_path_factory.mktemp("plain"))) == repr(value)


@pytest.mark.slow
def test_the_manifest_repeats_the_study(saved, epinash, monkeypatch):
    study, folder = saved
    manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    assert (manifest["format"], manifest["settings"]["seed"]) == (1, 3)
    assert {"epinash", "numpy", "mesa", "python"} <= manifest["versions"].keys()
    monkeypatch.chdir(folder)
    epinash(*shlex.split(manifest["repeat"])[1:], "--jobs", 1)
    assert_same(study, validation.load("repeated"))


def test_the_manifest_repeats_a_policy_that_was_a_function(
    guessing_game, epinash, tmp_path, monkeypatch
):
    given_policy = meanfield.score(guessing_game, lambda t: [t / 3, 1])
    result = validation.deviate(given_policy, 20, 10, jobs=1, out=tmp_path)
    monkeypatch.chdir(tmp_path)
    command = json.loads((tmp_path / "manifest.json").read_text(encoding="utf-8"))["repeat"]
    assert epinash(*shlex.split(command)[1:], "--jobs", 1)[0] == 0
    assert_same(result, validation.load("repeated"))


def test_the_tables_are_those_of_the_result(saved):
    study, folder = saved
    assert pd.read_csv(folder / "gains.csv").gain.tolist() == pytest.approx(
        study.deviation.table.gain.tolist(), rel=1e-12
    )
    assert len(pd.read_csv(folder / "outcomes.csv")) == 2 * 30


@pytest.mark.parametrize(
    ("change", "message"),
    [({"seed": 1}, "another setting of seed"), ({"replicas": 10}, "more replicas")],
)
def test_another_study_is_left_alone_unless_asked(guessing, tmp_path, change, message):
    first = converge(guessing, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        converge(guessing, tmp_path, **change)
    assert contents(tmp_path) == before
    second = converge(guessing, tmp_path, overwrite=True, **change)
    assert_same(second, validation.load(tmp_path))
    assert not second.table.equals(first.table)


def test_a_users_own_files_outlive_even_an_overwrite(guessing, tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match=r"thesis\.tex"):
        converge(guessing, tmp_path)
    converge(guessing, tmp_path, overwrite=True)
    converge(guessing, tmp_path, overwrite=True, seed=2)
    assert (tmp_path / "thesis.tex").read_text() == "mine"


@pytest.mark.slow
def test_saving_later_gives_the_same_report(saved, tmp_path):
    study, folder = saved
    assert study.save(tmp_path).read_bytes() == (folder / "report.html").read_bytes()


def test_a_damaged_or_missing_result_is_named(saved, tmp_path):
    with pytest.raises(InputError, match="no finished result"):
        validation.load(tmp_path)
    (tmp_path / "result.zip").write_bytes((saved[1] / "result.zip").read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        validation.load(tmp_path)


@pytest.mark.parametrize(
    ("outline", "message"),
    [
        ({"format": 2, "result": None}, "Upgrade epinash"),
        ({"format": 1, "result": {"record": ["solve", {"mapping": []}]}}, "damaged"),
        ({"format": 1, "result": {"array": 0}}, "damaged"),
    ],
    ids=["a later format", "a function for a record", "a pickle"],
)
def test_a_file_can_hold_nothing_but_data(tmp_path, outline, message):
    with zipfile.ZipFile(tmp_path / "result.zip", "w") as file:
        file.writestr("result.json", json.dumps(outline))
        with file.open("0.npy", "w") as member:
            np.save(member, np.array([{}], dtype=object), allow_pickle=True)
    with pytest.raises(InputError, match=message):
        validation.load(tmp_path)


def test_a_tilde_is_the_home_folder(guessing, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert_same(converge(guessing, "~/study"), validation.load("~/study"))
    assert (tmp_path / "study" / "checkpoint").is_dir()


def test_a_broken_manifest_is_refused_with_its_line(epinash, tmp_path):
    (tmp_path / "manifest.json").write_text('{\n"policy": {},\n}')
    status, _, errors = epinash("solve", "sir-distancing", "--policy", tmp_path / "manifest.json")
    assert (status, "not valid JSON at line" in errors) == (2, True)
