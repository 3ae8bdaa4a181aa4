"""Fits to data that agents made up: with choices, with births, with ages, and from the shell."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import abm
import meanfield
import validation
from meanfield import Arrival, Choice, Departure, Game, Observation, Parameter, Transition
from validation.fitting import problem
from validation.fitting.rows import read_rows

QUICK = {"replicas": 40, "jobs": 1}
WEEKS = range(7, 113, 7)
SIR = Game(
    name="sir",
    parameters={"horizon": 112, "i0": 1e-3, "beta": 0.3, "gamma": 0.125, "reported": 0.3},
    states={"health": {"S": "1 - i0", "I": "i0", "R": 0}},
    infected="I",
    transitions=[Transition("S", "I", "beta * I", name="infection"), Transition("I", "R", "gamma")],
    observations={"cases": Observation(moves="infection", reported="reported")},
)
FEARFUL = replace(
    SIR,
    parameters={**SIR.parameters, "loss": Parameter(25, min=0)},
    controls={"a": {"S": Choice(0.05, 1)}},
    transitions=[Transition("S", "I", "beta * a * I", "-loss", "infection"), SIR.transitions[1]],
    rewards={"S": "-(1 - a)**2 / 2"},
    observations={**SIR.observations, "activity": Observation(level="mean(a, S)", sd=0.03)},
)


def made_up(game, n, concept="nash"):
    return validation.observe(meanfield.solve(game, concept), n, WEEKS, seed=1)


def assert_recovers(game, names, n, concept="nash", compared=None):
    """Each truth lies within twice its interval, which is about four standard errors."""
    truth = pd.Series({name: game.parameter(name).value for name in names})
    wrong = game.with_parameters(**(1.4 * truth).to_dict())
    found = validation.fit(wrong, made_up(game, n, concept), n, names, compared or concept, **QUICK)
    table = found.estimates
    assert (table.status == "settled").all()
    assert (2 * table.low - table.value < truth).all()
    assert (truth < 2 * table.high - table.value).all()
    assert (table.high < 1.8 * table.low).all()
    return found


@pytest.mark.slow
def test_the_concept_and_the_fear_behind_two_series_are_recovered():
    found = assert_recovers(FEARFUL, ["beta", "loss"], 10**5, compared="myopic,nash")
    assert found.concept == "nash"
    assert found.comparison.concept.tolist() == ["nash", "myopic"]
    assert found.comparison.delta_aic[1] > 100
    policy = found.policy
    assert ((policy.low <= policy.value) & (policy.value <= policy.high)).all()
    assert 0 < (policy.high - policy.low).max() < 0.2


@pytest.mark.slow
def test_a_game_with_births_and_stages_is_fitted_with_its_start():
    game = replace(
        SIR,
        transitions=[SIR.transitions[0], replace(SIR.transitions[1], stages=2)],
        arrivals=[Arrival("S", 0.004, name="birth")],
        departures=[Departure("S, I, R", 0.002)],
        observations={
            **SIR.observations,
            "born": Observation(moves="birth", cumulative=True),
            "ill": Observation(count="I", size=200),
        },
    )
    assert_recovers(game, ["beta", "i0"], 10**6)


@pytest.mark.slow
def test_a_game_with_ages_is_fitted_to_a_long_table():
    game = meanfield.stratify(SIR, [[3, 1], [1, 1.5]], {"young": 0.5, "old": 0.5})
    by_age = {
        age: Observation(count=f"I.{age}", column="ill", where={"age": age})
        for age in ("young", "old")
    }
    seen = {**game.observations, **by_age}
    assert_recovers(replace(game, observations=seen), ["beta", "reported"], 10**5)


@pytest.mark.slow
def test_the_solver_s_sensitivities_give_the_slopes_that_differences_do(monkeypatch):
    rows = read_rows(FEARFUL, made_up(FEARFUL, 10**4), None, None, None)[0]
    posed = problem.posed(FEARFUL, "nash", 1e-8, rows, 10**4, ["beta", "loss", "i0", "reported"])
    point, by = posed.axes.point(posed.axes.start), np.arange(4)
    differences = problem.Predictor(posed).slopes(point, by)
    monkeypatch.setattr(problem, "_WORTH_LINEARISING", 1)
    predictor = problem.Predictor(posed)
    gaps = np.abs(predictor.slopes(point, by) - differences)
    for series in (rows.series == 0, rows.series == 1):  # one-sided differences err by about 0.1 %
        assert (gaps[series].max(axis=0) <= 5e-3 * np.abs(differences[series]).max(axis=0)).all()
    assert predictor.paths == 1


@pytest.mark.slow
def test_from_made_up_data_to_a_folder_that_repeats_itself(epinash, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sir.toml").write_text(SIR.to_toml())
    quick = ("-n", 20_000, "--replicas", 40, "--jobs", 1)
    assert epinash("simulate", "sir.toml", "--every", 7, "--data", "cases.csv", *quick)[0] == 0
    words = ("fit", "sir.toml", "cases.csv", "--set", "beta=0.5", "--estimate", "beta", *quick)
    status, reply, _ = epinash(*words, "--out", "fitted", "--json")
    beta = reply["estimates"]["beta"]
    assert status == 0
    assert beta["ci"][0] < beta["value"] == pytest.approx(0.3, rel=0.1)
    assert reply["aic"] == 2 - 2 * reply["log_likelihood"]
    assert meanfield.load("fitted/scenario.toml").parameter("beta").value == beta["value"]
    page = (tmp_path / "fitted" / "report.html").read_text(encoding="utf-8")
    assert all(
        f"{stem}.pdf" in page for stem in ("series-cases", "residuals-cases", "profile-beta")
    )

    monkeypatch.chdir(tmp_path / "fitted")
    repeat = shlex.split(json.loads((tmp_path / "fitted" / "manifest.json").read_text())["repeat"])
    again = epinash(*repeat[1:-2], "--jobs", 1, "--json")[1]
    assert again["estimates"] == reply["estimates"]
    swept = epinash(
        "sweep",
        "scenario.toml",
        "--draws",
        "draws.csv",
        "--vary",
        "gamma=0.1,0.2",
        "--jobs",
        1,
        "--json",
    )[1]
    assert (swept["solved"], swept["parameters"]) == (80, ["beta", "gamma"])


def test_made_up_data_are_the_agents_own_moves_with_the_noise_asked_for(decay):
    exact = {"so_far": Observation(moves="leaving", sd=1e-9, cumulative=True)}
    solved = meanfield.solve(replace(decay, observations={**decay.observations, **exact}))
    times = np.arange(1, 401) / 50
    data = validation.observe(solved, 10**5, times, seed=2)
    moves = abm.simulate(solved, 10**5, 1, seed=2, times=[0, *times], jobs=1).move_counts[0, :, 0]
    assert data.so_far.tolist() == pytest.approx(moves.cumsum())
    scores = (data.left.to_numpy(float) - moves / 2) / np.sqrt(moves / 2)
    assert abs(scores.mean()) < 3 / 20
    assert scores.std() == pytest.approx(1, abs=3 / np.sqrt(800))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit sir.toml cases.csv -n 1000", "--estimate"),
        ("fit sir.toml cases.csv --estimate beta", "-n 1e6"),
        ("fit sir.toml missing.csv -n 1000 --estimate beta", "missing.csv"),
        ("fit sir.toml cases.csv -n 100 --estimate beta", "nobody is infected"),
        ("simulate sir.toml -n 1000 --data out.csv", "--every 7"),
        ("sweep sir.toml --draws cases.csv", "Unknown parameter 'time'"),
    ],
)
def test_a_wrong_command_is_refused_with_the_remedy(epinash, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sir.toml").write_text(SIR.to_toml())
    (tmp_path / "cases.csv").write_text("time,cases\n7,3\n14,9\n21,4\n")
    status, _, errors = epinash(*words.split(), "--jobs", 1)
    assert status == 2
    assert message in errors
