"""`epinash exact` and `epinash size`."""

import json
import shlex

import pandas as pd
import pytest

import validation

GAME = "sir-distancing --set i0=0.1"


@pytest.fixture
def run(epinash):
    return lambda line: epinash(*shlex.split(line))


def test_exact_prints_the_reference_values_and_saves_the_law(run, tmp_path):
    status, data, _ = run(f"exact {GAME} -n 10 --json --out '{tmp_path}'")
    figures = [data[key] for key in ("value", "best_gain", "final_size_mean", "final_size_sd")]
    assert status == 0
    assert figures == pytest.approx([192.9457, 9.0504, 0.56909, 0.349293], rel=1e-4)
    saved = pd.read_csv(tmp_path / "final_size.csv")
    assert saved.ever_infected.tolist() == list(range(11))
    assert saved.chance.tolist() == pytest.approx(data["final_size_pmf"])
    assert validation.load(tmp_path).value == data["value"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "key"),
    [
        ("exact sis-precaution --set i0=0.25 --set horizon=20 -n 4 --n-player", "policy_distance"),
        (f"size {GAME} --outcome peak --tolerance 0.1 --single-run --replicas 100", "n_ci"),
    ],
)
def test_the_manifest_repeats_the_command(run, tmp_path, monkeypatch, line, key):
    monkeypatch.chdir(tmp_path)
    first = run(f"{line} --json --out .")[1]
    repeat = json.loads((tmp_path / "manifest.json").read_text())["repeat"]
    again = run(f"{repeat.removeprefix('epinash')} --json")[1]
    assert again == first
    assert getattr(validation.load("repeated"), key) == pytest.approx(first[key])


def test_size_exits_with_1_if_no_size_will_do(run):
    line = f"size {GAME} --concept myopic --outcome gain --tolerance 0.01 --json"
    status, out, _ = run(line)
    assert (status, out["n"]) == (1, None)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"exact {GAME}", "-n 1000"),
        (f"exact {GAME} -n 100000", "simulate"),
        (f"exact {GAME} -n 500 --n-player", "at most 181"),
        ("exact seir-distancing -n 100", "beliefs"),
        (f"size {GAME} --outcome peak", "--tolerance"),
        ("size network-sir --graph static --outcome peak --tolerance 0.1", "annealed"),
    ],
)
def test_bad_input_exits_with_2_and_a_remedy(run, line, message):
    status, out, error = run(line)
    assert (status, out) == (2, "")
    assert message in error
