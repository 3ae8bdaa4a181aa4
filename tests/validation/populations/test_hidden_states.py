"""The verdicts on games with hidden states, each passing where it should and failing where due."""

import json
import re
from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad

import abm
import meanfield
import validation
from abm.running.runner import Runner
from meanfield import Choice, Transition
from meanfield.dynamics.flow import shares_at
from meanfield.game import model_of
from validation.cli import main
from validation.deviations.hidden.values import PathValues, forecast_for
from validation.findings.beliefs import beliefs_sections, not_knowing_sections
from validation.findings.calibration import calibration_section
from validation.populations.hidden_states import WithHiddenStates
from validation.sampling.draw import Draw

FEEDS = ["forecast", "realised"]


@pytest.fixture(scope="module")
def presymptomatic():
    return meanfield.solve(meanfield.scenario("presymptomatic"))


@pytest.fixture(scope="module")
def seir():
    return meanfield.solve(meanfield.scenario("seir-distancing"))


def calibration(equilibrium, feed, n=20_000, replicas=60, engine="compiled", **truth):
    population = WithHiddenStates(
        equilibrium, equilibrium.game.with_parameters(**truth), None, feed
    )
    draw = Draw(n, replicas, engine, 0, "calibration", Runner(1))
    return calibration_section(
        partial(population.setup, engine=engine), draw, population.first_cases(n)
    )


@pytest.mark.parametrize("feed", FEEDS)
def test_a_right_filter_is_calibrated(presymptomatic, feed):
    section = calibration(presymptomatic, feed)
    assert section.verdict == "pass"
    assert section.table.belief.max() > 0.19
    assert section.table.share.tolist() == pytest.approx(section.table.belief.tolist(), abs=0.003)


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("truth", [0.16, 0.25])
def test_a_filter_with_the_wrong_lambda_ai_fails_calibration(presymptomatic, feed, truth):
    section = calibration(presymptomatic, feed, lambda_ai=truth)
    assert section.verdict == "fail"
    last = section.table.iloc[-2]
    assert feed == "forecast" or np.sign(last.share - last.belief) == np.sign(0.2 - truth)


@pytest.mark.slow
def test_mesa_agents_are_calibrated_where_the_forecast_alone_is_not(presymptomatic):
    small = partial(calibration, presymptomatic, n=100)
    assert small("forecast", replicas=1_000).verdict == "inconclusive"
    assert "small a population" in small("forecast", replicas=1_000).text
    assert calibration(presymptomatic, "realised", 2_000, engine="mesa").verdict == "pass"


def test_too_few_replicas_leave_calibration_open(presymptomatic):
    for replicas in (1, 10):
        assert calibration(presymptomatic, "forecast", replicas=replicas).verdict == "inconclusive"


def plans_along(equilibrium, *changes):
    """The times, and for each change to the mean-field path what each deviation then plays."""
    model = model_of(equilibrium.game)
    forecast = forecast_for(equilibrium, model)
    middles = (forecast.edges[:-1] + forecast.edges[1:]) / 2
    times = np.union1d(forecast.edges, middles)
    shares, plans = shares_at(equilibrium.game, equilibrium.policy, times), []
    for change in changes:
        values = PathValues(model, forecast, [0], 1_000)
        values.meet(change(times[:, None], shares), None)
        plans.append(np.array(values.plans(forecast.names)))
    return forecast.edges[:-1], plans


@pytest.mark.slow
@pytest.mark.parametrize("name", ["seir", "presymptomatic"])
def test_a_deviator_cannot_see_the_future(request, name):
    def surge(times, shares):
        return shares * np.where((times > 12.01) & np.isin(range(shares.shape[1]), [1, 2]), 1.5, 1)

    times, (calm, surged) = plans_along(request.getfixturevalue(name), lambda _, x: x, surge)
    assert np.array_equal(calm[:, times < 12.01], surged[:, times < 12.01])
    assert (calm != surged).any(axis=(1, 2, 3))[6:].all()


def test_a_deviator_cannot_see_which_of_the_others_are_exposed(seir):
    def expose(_, shares):
        return shares + shares[:, :1] * np.array([-0.2, 0.2, 0, 0])

    _, (plans, others) = plans_along(seir, lambda _, x: x, expose)
    assert others == pytest.approx(plans, abs=1e-9)


@pytest.mark.slow
def test_not_even_the_clairvoyant_knows_its_own_state(presymptomatic):
    """One who knew would gain 0.33 in the mean field."""
    well, infected = (validation.deviate(presymptomatic, 20_000, 30, start=s, jobs=1) for s in "SA")
    assert 0 < well.gain_ci[0] < well.gain < well.upper_bound < 0.05
    assert (infected.gain, infected.value) == (well.gain, well.value)
    assert not well.exact


def test_the_gain_against_a_poor_policy_is_its_exploitability(seir):
    myopic = meanfield.solve(seir.game, "myopic")
    found = validation.deviate(myopic, 50_000, 30, jobs=1)
    assert myopic.exploitability > 1
    assert abs(found.gain - myopic.exploitability) < 4 * found.gain_se
    assert found.exact


@pytest.mark.slow
def test_the_deviators_payoff_from_conforming_is_that_of_the_simulated_agents():
    """Its own effect on the others is then nil, so the two must agree at any N."""
    found = meanfield.solve(meanfield.scenario("seir-distancing", i0=0.1))
    runs = abm.simulate(found, 20, 10_000, filter="realised", jobs=1).summary.loc["value"]
    integrated = validation.deviate(found, 20, 1_000, filter="realised", jobs=1)
    error = np.hypot(runs.se, np.diff(integrated.value_ci)[0] / 4)
    assert abs(integrated.value - runs["mean"]) < 4 * error
    assert abs(found.outcomes["value"] - runs["mean"]) > 8 * error


def test_the_report_shows_beliefs_with_the_policy_and_the_cost_of_not_knowing(presymptomatic):
    (beliefs,) = beliefs_sections(presymptomatic)
    highest = beliefs.table.groupby("quantity")["level"].max().to_dict()
    assert highest == pytest.approx({"belief": 0.214, "control u": 1}, abs=1e-3)
    cost, outcomes = not_knowing_sections(presymptomatic)
    observed = meanfield.solve(meanfield.scenario("presymptomatic-observed")).outcomes
    table = outcomes.table.set_index("outcome")
    assert table.observed.to_dict() == pytest.approx({name: observed[name] for name in table.index})
    assert "costs each agent 13.3" in cost.text
    assert [x.plot().get_xlabel() for x in (beliefs, cost)] == ["time", "time"]


def test_several_cohorts_get_a_chart_of_beliefs_and_one_of_choices():
    groups = meanfield.score(meanfield.scenario("presymptomatic-groups"), {"u[S]": 0.8, "u[I]": 0})
    beliefs, choices = beliefs_sections(groups)
    priors = beliefs.table.groupby("cohort")["level"].first()
    assert priors["S|A.old.worried"] == pytest.approx(0.4)
    assert choices.table["level"].to_numpy() == pytest.approx(0.8)
    assert len(priors) == choices.table.cohort.nunique() == 6


@pytest.mark.slow
def test_the_command_line_takes_a_filter_and_records_it(presymptomatic, tmp_path, capsys):
    words = "validate presymptomatic --sizes 200,400 --replicas 3 --jobs 1 --filter realised --json"
    assert main([*words.split(), "--out", str(tmp_path)]) == 1
    reply = json.loads(capsys.readouterr().out)
    assert reply["equilibrium"]["tolerance"] == pytest.approx(3e-4 * presymptomatic.stake)
    assert "--filter realised" in json.loads((tmp_path / "manifest.json").read_text())["repeat"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("beliefs right?", "what they do", "cost of not knowing"))


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("simulate seir-distancing -n 200 --filter psychic", "Unknown filter"),
        ("converge sir-distancing --filter realised", "hold no beliefs"),
        ("converge network-sir --graph static --filter realised", "Drop the filter"),
    ],
)
def test_a_filter_that_cannot_apply_is_refused(words, reason, capsys):
    assert main(words.split()) == 2
    assert reason in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["seir", "presymptomatic"])
@pytest.mark.parametrize("feed", FEEDS)
def test_the_agents_converge_at_the_rate_of_the_law_of_large_numbers(request, name, feed):
    found = request.getfixturevalue(name)
    result = validation.converge(found, [2_000, 8_000, 32_000, 128_000], 300, filter=feed, jobs=1)
    assert result.verdict == "pass"
    assert result.rms_slope == pytest.approx(-0.5, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sizes", "replicas"),
    [("seir", [2_000, 8_000, 32_000], 400), ("presymptomatic", [32_000, 512_000], 150)],
)
def test_the_equilibria_pass_every_check(request, name, sizes, replicas):
    found = request.getfixturevalue(name)
    study = validation.validate(found, sizes, replicas, engine="compiled", jobs=1)
    assert study.to_frame().set_index("check").verdict.to_dict() == dict.fromkeys(
        ["convergence", "equilibrium", "calibration"], "pass"
    )


@pytest.mark.slow
def test_staying_active_throughout_is_no_equilibrium(presymptomatic):
    careless = meanfield.score(presymptomatic.game, {"u[S|A]": 1, "u[I]": 0})
    study = validation.validate(careless, [2_000, 8_000, 32_000], 100, engine="compiled", jobs=1)
    assert study.deviation.verdict == "fail"
    assert study.deviation.limit_gain == pytest.approx(careless.exploitability, rel=0.05)


def test_agents_with_another_lambda_ai_fail_convergence(presymptomatic):
    world = presymptomatic.game.with_parameters(lambda_ai=0.25)
    sizes = [2_000, 8_000, 32_000]
    result = validation.converge(presymptomatic, sizes, 40, game=world, filter="realised", jobs=1)
    assert result.verdict == "fail"


@pytest.mark.slow
def test_the_remedy_for_an_unsolved_game_works_and_is_repeated(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # A search that is cut short after one coarse attempt, and may not mix, leaves a gain.
    monkeypatch.setattr("meanfield.solver.hidden.search._PARTS", ((4,),))
    monkeypatch.setattr("meanfield.solver.hidden.search._MOST_PATIENCE", 0)
    monkeypatch.setattr("meanfield.solver.hidden.solution.can_mix", lambda model: False)
    words = ["solve", "presymptomatic", "--set", "lambda_ai=0.15", "--json"]
    assert main(words) == 3
    remedy = re.search(r"--solver-tolerance \S+", capsys.readouterr().err)[0]
    assert main([*words, *remedy.split(), "--out", "."]) == 0
    reply = json.loads(capsys.readouterr().out)
    assert 1e-3 < reply["exploitability"] < 1e-2
    assert "given a tolerance of" in reply["notes"][-1]
    repeat = json.loads((tmp_path / "manifest.json").read_text())["repeat"]
    assert main([*repeat.split()[1:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == reply


@pytest.mark.parametrize(
    "words", ["simulate -n 200 --replicas 2 --jobs 1", "sweep --vary nu=0.3", "solve --starts 1"]
)
def test_the_solvers_tolerance_is_checked_and_recorded(words, tmp_path, capsys):
    words = [*words.split(), "seir-distancing", "--out", str(tmp_path), "--solver-tolerance"]
    assert main([*words, "0.1"]) == 2
    assert "between 1e-10 and 1e-3" in capsys.readouterr().err
    assert main([*words, "1e-4", "--overwrite"]) == 0
    repeat = json.loads((tmp_path / "manifest.json").read_text())["repeat"]
    assert "--solver-tolerance 0.0001" in repeat


def test_the_manifest_repeats_the_equilibrium_from_a_given_start(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    game = meanfield.scenario("presymptomatic", lambda_sa=0.4)
    late = meanfield.solve(game, start={"u[S|A]": 0, "u[I]": 0})
    assert abs(late.outcomes["value"] - meanfield.solve(game).outcomes["value"]) > 0.01
    first = validation.converge(late, [200, 400], replicas=3, jobs=1, out=".")
    repeat = json.loads((tmp_path / "manifest.json").read_text())["repeat"]
    main([*repeat.split()[1:], "--jobs", "1"])
    assert validation.load("repeated").table.rms.tolist() == first.table.rms.tolist()


def test_a_guessing_game_has_its_closed_form_gain_and_a_bound_above_it():
    """The best guess is 2a, so guessing 1 loses (1 − 2a)² for as long as the state is hidden."""
    game = meanfield.Game(
        name="guess",
        infected="E, I",
        hidden=["S, E"],
        parameters={"horizon": 10},
        states={"health": {"S": 0.8, "E": 0.2, "I": 0}},
        controls={"c": {"S, E": Choice(-1, 3)}},
        transitions=[Transition("S", "E", rate=0.3), Transition("E", "I", rate=0.5)],
        rewards={"S": "-c^2", "E": "-(c - 2)^2"},
    )

    def loss(t):
        well, exposed = 0.8 * np.exp(-0.3 * t), 1.2 * np.exp(-0.3 * t) - np.exp(-0.5 * t)
        return (well - exposed) ** 2 / (well + exposed)

    found = validation.deviate(meanfield.score(game, {"c": 1}), 50, replicas=3, jobs=1)
    assert found.gain == pytest.approx(quad(loss, 0, 10)[0], rel=1e-6)
    assert found.gain <= found.upper_bound < 1.001 * found.gain
    assert "means over the states" in found.notes[0]
