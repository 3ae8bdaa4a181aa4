import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import meanfield
import validation

ONE_JOB = ("--jobs", 1, "--json")


def test_help_waits_for_no_numerical_library():
    program = (
        "import sys, validation.cli\n"
        "try: validation.cli.main(['--help'])\n"
        "except SystemExit: print({'numpy', 'pandas', 'numba', 'mesa'} & sys.modules.keys())"
    )
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert "validate" in output
    assert output.endswith("set()\n")


def test_list_names_every_scenario(epinash):
    assert list(epinash("list", "--json")[1]["scenarios"]) == list(meanfield.scenario_names())


def test_a_shown_scenario_solves_to_the_same_result(epinash, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(epinash("show", "sir-distancing", "--set", "mu=1/8")[1], encoding="utf-8")
    status, mine, _ = epinash("solve", path, "--json")
    assert mine == epinash("solve", "sir-distancing", "--set", "mu=0.125", "--json")[1]
    assert (status, mine["converged"]) == (0, True)
    assert mine["exploitability"] < 1e-6


def test_a_saved_policy_can_be_scored(epinash, tmp_path):
    solved = epinash("solve", "sir-distancing", "--out", tmp_path, "--json")[1]
    scored = epinash("solve", "sir-distancing", "--policy", tmp_path / "policy.csv", "--json")[1]
    assert scored["concept"] == "given"
    assert scored["outcomes"] == pytest.approx(solved["outcomes"], rel=1e-3)


def test_solving_from_several_starts_lists_the_solutions(epinash, guessing_file):
    assert len(epinash("solve", guessing_file, "--starts", 3, "--json")[1]["solutions"]) == 1


def test_simulate_reports_all_events(epinash, guessing_file):
    status, reply, _ = epinash("simulate", guessing_file, "-n", "1e2", "--replicas", 400, *ONE_JOB)
    ill, p = reply["outcomes"]["ill"], 1 - np.exp(-2)
    assert status == 0
    assert reply["events"] == round(100 * 400 * ill["mean"])
    assert ill["mean"] == pytest.approx(p, abs=4 * ill["sd"] / 20)
    assert ill["sd"] == pytest.approx(np.sqrt(p * (1 - p) / 100), rel=4 / np.sqrt(800))


def test_simulate_will_not_replace_many_replicas_by_few(epinash, guessing_file, tmp_path):
    command = ("simulate", guessing_file, "-n", 10, "--out", tmp_path / "runs", *ONE_JOB)
    usual = epinash(*command)[1]["replicas"]
    status, _, errors = epinash(*command, "--replicas", usual - 1)
    assert (status, "more replicas" in errors) == (2, True)
    assert epinash(*command, "--replicas", usual + 1)[0] == 0
    assert epinash(*command)[0] == 2


@pytest.mark.parametrize(
    ("words", "status", "verdict"),
    [
        ((), 0, "pass"),
        (("--agents-set", "rate=1.1"), 1, "fail"),
        (("--replicas", 5), 1, "inconclusive"),
    ],
)
def test_the_exit_status_is_the_verdict(epinash, guessing_file, words, status, verdict):
    found, reply, _ = epinash("converge", guessing_file, "--sizes", "100,1600", *words, *ONE_JOB)
    assert (found, reply["verdict"]) == (status, verdict)
    assert reply["rms_slope_ci"][0] < reply["rms_slope"] < reply["rms_slope_ci"][1]


def test_deviate_gives_a_gain_and_its_bound(epinash):
    words = ("sir-distancing", "--set", "i0=0.1", "-n", 40, "--replicas", 100)
    status, reply, _ = epinash("deviate", *words, *ONE_JOB)
    assert status == 0
    assert reply["gain_ci"][0] < reply["gain"] < reply["gain_ci"][1]
    assert reply["gain"] < reply["upper_bound"]


def test_validate_writes_the_report_and_one_json_object(epinash, guessing_file, tmp_path):
    words = ("--sizes", "200,800,3200", "--replicas", 200, "--engine", "compiled")
    status, reply, _ = epinash("validate", guessing_file, *words, "--out", tmp_path / "v", *ONE_JOB)
    assert (status, reply["verdict"], reply["convergence"]["verdict"]) == (0, "pass", "pass")
    assert {"verdict", "limit_gain", "limit_gain_ci"} <= reply["equilibrium"].keys()
    assert reply["report"] == str(tmp_path / "v" / "report.html")
    assert (
        validation.load(tmp_path / "v").deviation.limit_gain == reply["equilibrium"]["limit_gain"]
    )


@pytest.mark.slow
def test_a_sweep_keeps_what_it_solved(epinash, guessing_file, tmp_path):
    words = ("--vary", "rate=-1,1/2,2", "--vary", "horizon=1:4:3:log", "--out", tmp_path / "s")
    status, reply, _ = epinash("sweep", guessing_file, *words, *ONE_JOB)
    table = pd.read_csv(tmp_path / "s" / "sweep.csv").query("converged")
    assert (status, reply["solved"], reply["failed"]) == (0, 6, 3)
    assert sorted(set(table.horizon)) == [1, 2, 4]
    assert table.ill.to_numpy() == pytest.approx(1 - np.exp(-table.rate * table.horizon), rel=1e-6)
    assert (tmp_path / "s" / "ill-heatmap.png").read_bytes().startswith(b"\x89PNG")


def test_a_solver_that_gives_up_has_its_own_status(epinash, monkeypatch):
    def give_up(*_, **__):
        raise meanfield.ConvergenceError("The residual stays at 0.1.")

    monkeypatch.setattr(meanfield, "solve", give_up)
    assert epinash("solve", "sir-distancing", "--json") == (
        3,
        "",
        "epinash: no solution: The residual stays at 0.1.\n",
    )


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solv sir-distancing", "the nearest is 'solve'"),
        ("solve sir-distansing", "Did you mean 'sir-distancing'"),
        ("solve missing.toml", "missing.toml"),
        ("solve sir-distancing --sett mu=1", "the nearest is '--set'"),
        ("solve sir-distancing --set bta=1", "Did you mean 'beta'"),
        ("solve sir-distancing --set mu", "NAME=VALUE"),
        ("solve sir-distancing --set mu=-1", "mu"),
        ("solve sir-distancing --set mu=nan", "mu"),
        ("solve sir-distancing --set mu=1/0", "mu"),
        ("solve sir-distancing --set mu=1 --set mu=2", "twice"),
        ("solve sir-distancing --concept nasch", "Did you mean 'nash'"),
        ("solve sir-distancing --concept nash --policy p.csv", "Drop one"),
        ("simulate sir-distancing", "-n 1000"),
        ("simulate sir-distancing -n 10", "at least 51"),
        ("simulate sir-distancing -n 10.5", "whole number"),
        ("simulate sir-distancing -n 100 --seed -1", "seed"),
        ("simulate sir-distancing -n 100 --jobs 0", "jobs"),
        ("converge sir-distancing --sizes 1000,10,000", "not 10,000"),
        ("validate sir-distancing --sizes 10,1000", "infected"),
        ("sweep sir-distancing", "--vary"),
        ("sweep sir-distancing --vary mu=0:1", "no range"),
        ("sweep sir-distancing --vary mu=0:1:3:log", "positive ends"),
    ],
)
def test_bad_input_is_named_in_one_line(epinash, command, cause):
    status, output, errors = epinash(*command.split())
    assert (status, output) == (2, "")
    assert cause in errors.splitlines()[-1]
    assert errors.splitlines()[-1].startswith("epinash: error: ")


def test_shares_must_sum_to_one(epinash, guessing_file):
    text = guessing_file.read_text(encoding="utf-8")
    guessing_file.write_text(text.replace("I = 0", "I = 0.5"), encoding="utf-8")
    status, _, errors = epinash("solve", guessing_file)
    assert (status, "1.5" in errors) == (2, True)
