"""A report in its folder: what it says after each verdict, its files, and its commands."""

import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import meanfield
import validation
from validation.report.page import Page
from validation.report.study.deviator import _response, show_deviator
from validation.report.study.next_steps import next_steps
from validation.report.study.verdicts import state_verdicts

RELEASED = sorted((Path(__file__).parents[2] / "saved").glob("*/Validation.zip"))
SIGNATURES = {".pdf": b"%PDF", ".png": b"\x89PNG", ".tex": (b"%", b"\\documentclass")}


@pytest.fixture
def report(saved_study, parsed):
    return lambda verdict: read(saved_study(verdict)[1], parsed)


def read(folder, parsed):
    """The page, once every file that it offers is found to be there."""
    page = parsed((folder / "report.html").read_text(encoding="utf-8"))
    files = [folder / name for name in page.addresses if not name.startswith("data:")]
    assert all(path.read_bytes().startswith(SIGNATURES.get(path.suffix, b"")) for path in files)
    suffixes = [path.suffix for path in files]
    assert suffixes.count(".pdf") == suffixes.count(".png") == page.tags.count("img") > 0
    assert suffixes.count(".csv") == page.tags.count("figure")
    return page


def run(command, folder, epinash, monkeypatch):
    monkeypatch.chdir(folder)
    words = shlex.split(command)
    epinash(*words[1:], "--jobs", 1)
    return validation.load(words[words.index("--out") + 1])


def test_a_fail_names_every_start_and_the_way_on(saved_study, report):
    page = report("fail")
    assert "The policy also fails from" in saved_study("fail")[0].deviation.reason
    assert all(f"starts in {start} is" in page.sections["next"] for start in "SI")
    (command,) = page.commands["next"]
    assert "--concept nash" in command
    assert "--policy" not in command


def test_the_deviator_that_is_drawn_guesses_the_share_of_the_ill(saved_study):
    """That share is 1 − 0.9·exp(−t), whatever anybody guesses."""
    drawn = pd.read_csv(saved_study("fail")[1] / "deviator.csv")
    assert drawn.groupby("decision").policy.mean().to_dict() == pytest.approx(
        {"guess[S]": 0.9, "guess[I]": 0.0}
    )
    assert drawn.best_response.to_numpy() == pytest.approx(1 - 0.9 * np.exp(-drawn.time), abs=1e-4)


def test_the_limits_and_the_game_come_before_the_evidence(saved_study, report):
    study, page = saved_study("fail")[0], report("fail")
    assert f"0.01 % of the stake of {study.equilibrium.stake:.3g}" in page.sections["limits"]
    assert "extrapolation" in page.sections["verdicts"]
    assert "horizon" in page.sections["game"]
    assert page.text.index(page.sections["game"]) < page.text.index("The prediction, and the")


def test_the_checks_of_epinash_stand_apart_with_their_thresholds(saved_study, report):
    study, page = saved_study("fail")[0], report("fail")
    for name in ("variance", "exact_law"):
        assert study.sections[name].text in page.sections["checks"]
        assert study.sections[name].title not in page.sections["verdicts"]
    assert "below 0.005" in page.sections["checks"]


def test_a_check_that_fails_is_named_with_the_verdicts(saved_study, parsed):
    study = saved_study("fail")[0]
    failed = replace(study.sections["exact_law"], verdict="fail")
    study = replace(study, sections={"exact_law": failed})
    state_verdicts(page := Page(in_folder=False), study)
    assert f"{failed.title}” (fail)" in parsed(page.html()).text
    assert next_steps(study)[-1].changes["--seed"] == "1"


@pytest.mark.parametrize(("factor", "words"), [(0.1, "still above"), (10, "already within")])
def test_a_pass_says_whether_the_tolerance_was_reached(saved_study, parsed, factor, words):
    study = saved_study("fail")[0]
    tolerance = factor * study.deviation.limit_upper_bound
    study = replace(study, deviation=replace(study.deviation, verdict="pass", tolerance=tolerance))
    state_verdicts(page := Page(in_folder=False), study)
    text = parsed(page.html()).text
    assert "extrapolation to N → ∞. The gain was measured at N = 400 to 3,200" in text
    assert f"{words} the tolerance" in text


def test_the_extrapolated_gain_is_drawn_past_the_largest_size(saved_study):
    gain = saved_study("fail")[0].deviation
    ax = gain.plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["400", "3,200", "∞"]
    beyond = [y for line in ax.lines for x, y in line.get_xydata() if x > 3200]
    assert {gain.limit_gain, gain.limit_upper_bound, gain.certified_gain} == set(beyond)


def test_the_first_table_has_its_numbers_in_a_file(saved_study):
    study, folder = saved_study("fail")
    row = pd.read_csv(folder / "outcome_means.csv").query("outcome == 'ill' and n == 400").iloc[0]
    ill = study.convergence.outcomes.query("n == 400").ill
    assert (row["mean"], row.se) == pytest.approx((ill.mean(), ill.std() / 40**0.5))
    assert row.predicted == pytest.approx(1 - 0.9 * np.exp(-2), rel=1e-5)


def test_a_name_says_which_rms_is_scaled(saved_study):
    folder = saved_study("fail")[1]
    plain, scaled = (pd.read_csv(folder / f"{stem}.csv") for stem in ("convergence", "variance"))
    assert plain.rms_of_infected_share.equals(plain.rms_infected)
    assert scaled.sqrt_n_times_rms_of_infected_share.equals(scaled.rms_infected)
    assert scaled.rms_infected.to_numpy() == pytest.approx(
        np.sqrt(plain.n) * plain.rms_of_infected_share
    )


def test_solve_saves_its_table_by_age(epinash, tmp_path):
    (tmp_path / "contacts.csv").write_text("4,1\n1,2\n")
    (tmp_path / "people.csv").write_text("age,people\nyoung,100\nold,100\n")
    files = ("--contacts", tmp_path / "contacts.csv", "--population", tmp_path / "people.csv")
    _, reply, _ = epinash("solve", "sir-vaccination", *files, "--out", tmp_path / "out", "--json")
    saved = pd.read_csv(tmp_path / "out" / "by_age.csv")
    assert saved.welfare.tolist() == pytest.approx([row["welfare"] for row in reply["groups"]])


@pytest.mark.slow
def test_the_command_that_repeats_a_study_gives_the_same_files(
    saved_study, report, epinash, monkeypatch
):
    folder = saved_study("fail")[1]
    run(*report("fail").commands["repeat"], folder, epinash, monkeypatch)
    files = [path for path in folder.iterdir() if path.suffix in (".csv", ".tex", ".pdf", ".png")]
    assert len(files) > 30
    assert [x.name for x in files if x.read_bytes() != Path("repeated", x.name).read_bytes()] == []


@pytest.mark.slow
def test_too_few_replicas_lead_to_a_study_that_plans_itself(report):
    assert report("inconclusive").commands["next"] == [
        "epinash validate scenario.toml --concept nash --engine compiled --seed 0 --out planned"
    ]


@pytest.mark.slow
def test_the_command_after_a_fail_leads_to_a_pass(saved_study, report, epinash, monkeypatch):
    study, folder = saved_study("fail")
    found = run(*report("fail").commands["next"], folder, epinash, monkeypatch)
    assert (found.verdict, found.equilibrium.concept) == ("pass", "nash")
    assert found.equilibrium.game == study.equilibrium.game


@pytest.mark.slow
def test_a_spent_budget_goes_on_in_the_same_folder(
    guessing, parsed, tmp_path, epinash, monkeypatch
):
    settings = {"budget": 0.002, "tolerance": 3e-6, "engine": "compiled"}
    study = validation.validate(guessing, **settings, jobs=1, out=tmp_path)
    assert (study.verdict, bool(study.budget_needed)) == ("inconclusive", True)
    (command,) = read(tmp_path, parsed).commands["next"]
    found = run(command, tmp_path, epinash, monkeypatch)
    assert found.manifest["settings"]["budget"] == study.budget_needed
    assert found.deviation.table.n.max() > study.deviation.table.n.max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("sweep --vary rate=-1,1,2 --curve 1-S", "2 of 3"),
        ("size --outcome ill --tolerance 0.05 --single-run --replicas 200", "From which N"),
    ],
    ids=["sweep", "size"],
)
def test_other_commands_have_a_report(
    words, said, guessing_file, parsed, tmp_path, epinash, monkeypatch
):
    name, *options = words.split()
    epinash(name, guessing_file, *options, "--jobs", 1, "--out", folder := tmp_path / "out")
    page = read(folder, parsed)
    assert said in page.text
    assert "horizon" in page.sections["game"]
    repeated = run(*page.commands["repeat"], folder, epinash, monkeypatch)
    pd.testing.assert_frame_equal(repeated.table, validation.load(folder).table)


@pytest.mark.slow
@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.parent.name)
def test_a_study_of_a_release_gets_todays_report(path, parsed, tmp_path):
    study = validation.load(path)
    study.save(tmp_path)
    assert study.deviation.reason in read(tmp_path, parsed).sections["verdicts"]


@pytest.mark.slow
def test_among_beliefs_the_best_response_to_nash_is_nash_itself(saved_study):
    """So the mean over the beliefs is the one that the solver gives, on another grid."""
    equilibrium = meanfield.solve(meanfield.scenario("testing"), tolerance=1e-3)
    study = saved_study("fail")[0]
    study = replace(study, equilibrium=equilibrium)
    drawn = _response(study, ["S"]).query("decision == 'c[S|E]'")
    assert (drawn.best_response - drawn.policy).abs().max() < 0.02 * np.ptp(drawn.policy)


@pytest.mark.slow
def test_on_a_graph_the_deviator_takes_care_only_beside_the_ill():
    """Effort is worth nothing beside nobody who is ill, so there it is the least possible."""
    equilibrium = meanfield.solve(meanfield.scenario("network-sir", i0=0.05))
    study = validation.validate(
        equilibrium, [400, 1600], 30, graph="static", engine="compiled", jobs=1
    )
    show_deviator(page := Page(in_folder=True), study)
    assert "deviator.pdf" in page.files
    assert next_steps(study)[0].changes["--sees"] == "neighbours"
    contacts = study.sections["deviator"].table.groupby("who", sort=False).control.mean()
    assert contacts["deviator beside 0 ill"] == pytest.approx(1)
    assert contacts.iloc[1] > contacts["policy"] > contacts.iloc[2] > contacts.iloc[3]
