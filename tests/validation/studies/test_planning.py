"""Studies that choose their own sizes and replicas."""

import logging
import math
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import meanfield
import validation
from meanfield import Choice, Game, InputError, Outcome, Transition
from validation.populations.well_mixed import WellMixed
from validation.studies.planning.rounds import Rounds, share_of

QUICK = {"engine": "compiled", "seed": 1, "jobs": 1}


@pytest.fixture(scope="module")
def study(guessing):
    return validation.validate(guessing, **QUICK)


@pytest.fixture(scope="module")
def nearly(guessing_game):
    """A guess that is d too high costs 2d² in all: here five tolerances of 2·10⁻⁴."""
    return meanfield.score(guessing_game, lambda t: [1 + math.sqrt(5e-4) - np.exp(-t)] * 2)


def outbreak(i0, **parameters):
    """SIRS with R₀ = 3, in which nobody has a choice."""
    game = Game(
        parameters={"horizon": 12, "waning": 0, "i0": i0},
        states={"health": {"S": "1 - i0", "I": "i0", "R": 0}},
        infected="I",
        transitions=[
            Transition("S", "I", "3 * I"),
            Transition("I", "R", 1),
            Transition("R", "S", "waning"),
        ],
        outcomes={"peak": Outcome("max", "I")},
    )
    return meanfield.solve(game.with_parameters(**parameters))


def test_an_equilibrium_passes_with_no_options(study):
    assert study.verdict == "pass"
    assert study.budget_needed is None
    assert study.convergence.rounds.verdict.iloc[-1] == "pass"
    assert "How the study was planned" in study.to_html()


def test_the_manifest_counts_the_replicas_of_every_round(study):
    rounds = pd.concat([study.convergence.rounds, study.deviation.rounds])
    assert study.manifest["total_replicas"] == rounds.replicas.sum()


def test_a_policy_five_tolerances_off_fails(nearly):
    result = validation.validate(nearly, tolerance=2e-4, **QUICK).deviation
    assert result.verdict == "fail"
    assert result.limit_gain == pytest.approx(1e-3, abs=np.ptp(result.limit_gain_ci))


def test_agents_two_percent_off_fail(guessing):
    result = validation.converge(guessing, game=guessing.game.with_parameters(rate=1.02), **QUICK)
    assert result.verdict == "fail"


def test_an_error_that_passes_lies_below_the_stated_bound(guessing):
    rate, times = 1.0002, np.linspace(0, 2, 201)
    result = validation.converge(guessing, game=guessing.game.with_parameters(rate=rate), **QUICK)
    moved = np.sqrt(2 * np.mean((np.exp(-times) - np.exp(-rate * times)) ** 2))
    assert result.verdict == "pass"
    assert moved < result.floor_bound
    assert f"{result.floor_bound:.2g}" in result.reason


def test_the_result_is_the_same_for_any_number_of_workers(guessing, study):
    again = validation.converge(guessing, **QUICK | {"jobs": 2})
    pd.testing.assert_frame_equal(again.outcomes, study.convergence.outcomes)
    pd.testing.assert_frame_equal(again.rounds, study.convergence.rounds)


@given(st.integers(1, 1_000))
def test_the_rounds_together_never_exceed_the_usual_error_rates(rounds):
    assert sum(share_of(number) for number in range(1, rounds + 1)) < 1


@pytest.mark.slow
def test_the_advice_of_a_spent_budget_settles_the_verdict_and_keeps_the_work(
    epinash, guessing_file, tmp_path
):
    words = ["validate", guessing_file, "--engine", "compiled", "--tolerance", "2e-7", "--json"]
    status, first, _ = epinash(*words, "--budget=0.001", "--out", tmp_path / "out", "--jobs", 1)
    assert (status, first["verdict"]) == (1, "inconclusive")
    assert "cannot yet tell" in first["equilibrium"]["reason"]
    assert f"--budget {first['equilibrium']['budget_needed']:g}" in first["equilibrium"]["reason"]

    status, second, errors = epinash(*shlex.split(first["next_command"])[1:])
    assert (status, second["verdict"], second["next_command"]) == (0, "pass", None)
    assert "Reused" in errors
    assert "The equilibrium verdict is open, round 2: " in errors
    saved = validation.load(tmp_path / "out").deviation.rounds
    assert saved.groupby("round").verdict.first().tolist()[:1] == ["inconclusive"]

    status, _, errors = epinash(*words, "--budget=0.001", "--out", tmp_path / "out")
    assert status == 2
    assert "a larger budget" in errors


def test_progress_names_the_size_and_the_time_left(guessing, caplog):
    with caplog.at_level(logging.INFO, "epinash"):
        result = validation.converge(guessing, **QUICK)
    assert f"N = {result.fitted_sizes[-1]:,}. About " in caplog.text


@pytest.mark.slow
def test_mesa_takes_part_with_more_first_cases_where_no_size_is_small_enough():
    result = validation.validate(outbreak(1e-5), [100_000, 200_000], 3, jobs=1)
    section = result.sections["cross_check"]
    assert section.verdict == "pass"
    assert "8 first cases" in section.text
    assert section.table.set_index("outcome").mesa["peak"] > 0.2


def test_a_first_share_of_one_in_a_million_is_not_refused():
    result = validation.converge(outbreak(1e-6), replicas=2, jobs=1)
    assert result.table.first_cases.tolist() == [1, 5, 20, 80, 320]


def test_a_study_that_cannot_reach_one_first_case_says_so():
    with pytest.raises(InputError, match=r"Start with more infected, or use the compiled"):
        validation.converge(outbreak(1e-6), engine="mesa")


def test_extinction_between_two_waves_is_no_failure_to_converge():
    """At these sizes every replica misses the second wave, and they all gather on one path."""
    waves = outbreak(0.05, horizon=150, waning=0.008)
    infected = waves.shares.I
    assert WellMixed(waves).bottleneck_cases(8_000) == pytest.approx(8_000 * infected.min())
    assert 8_000 * infected.min() < 0.1 < 10 * infected[infected.idxmin() :].max()
    result = validation.converge(waves, [500, 2_000, 8_000], 60, **QUICK)
    assert result.verdict == "inconclusive"
    assert "between two waves" in result.reason


@pytest.mark.slow
def test_a_wave_that_never_comes_is_no_evidence_of_an_equilibrium():
    """Care pays only in the second wave, which these populations do not live to see."""
    game = outbreak(0.05, horizon=150, waning=0.008).game
    infection = Transition("S", "I", "3 * a * I", "-30 if t > 30 else 0")
    game = replace(
        game,
        controls={"a": {"S": Choice(min=0, max=1)}},
        transitions=[infection, *game.transitions[1:]],
        rewards={"S": "-(1 - a)**2"},
    )
    careless = meanfield.score(game, {"a": 1})
    result = validation.validate(careless, [500, 2_000], 30, **QUICK).deviation
    assert result.table.upper_bound.max() < result.tolerance < careless.exploitability
    assert result.verdict == "inconclusive"


@pytest.mark.slow
def test_no_budget_is_promised_where_no_population_outlasts_the_trough():
    result = validation.converge(outbreak(0.05, horizon=700, waning=0.002), **QUICK)
    assert (result.verdict, result.budget_needed) == ("inconclusive", None)
    assert "no budget will help" in result.reason


@pytest.mark.parametrize("infected", ["", "R"])
def test_a_seed_counts_although_it_is_not_named_as_infected(infected):
    solved = meanfield.solve(replace(outbreak(1e-5).game, infected=infected))
    assert WellMixed(solved).smallest_size() == 100_000
    result = validation.converge(solved, [1_000, 4_000], 30, **QUICK)
    assert result.verdict == "inconclusive"
    assert "grows from only 0.01 cases" in result.reason


def test_a_small_share_that_changes_nothing_is_no_seed():
    game = replace(
        outbreak(0.01).game, states={"health": {"S": "0.99 - 1e-6", "I": 0.01, "R": 1e-6}}
    )
    assert WellMixed(meanfield.solve(game)).unit_size() == 100


@pytest.mark.slow
def test_the_cross_check_adds_no_cases_to_a_game_that_starts_with_none(guessing_game):
    solved = meanfield.solve(replace(guessing_game, infected="I"))
    section = validation.validate(solved, [30_000, 60_000], 2, jobs=1).sections["cross_check"]
    assert section.verdict == "pass"
    assert "first cases" not in section.text


@pytest.fixture(scope="module")
def betting():
    """Agents bet on whether more are ill than expected, and so are indifferent in the limit.

    One who sees the counts gains the mean absolute error of the share, which falls as N^(−1/2).
    """
    return Game(
        parameters={"horizon": 2, "rate": 1, "edge": 0, "stake": 300},
        states={"health": {"S": 1, "I": 0}},
        controls={"bet": {"S, I": Choice(min=-1, max=1)}},
        transitions=[Transition("S", "I", "rate")],
        rewards={"S, I": "1 + bet * stake * (I - 1 + exp(-t) + edge)"},
    )


@pytest.mark.slow
def test_indifferent_agents_pass_by_the_gain_along_their_limit(betting):
    """At these stakes no affordable N brings the gain within the tolerance."""
    played = meanfield.score(betting.with_parameters(stake=30_000), lambda t: [0, 0])
    result = validation.validate(played, **QUICK).deviation
    assert result.verdict == "pass"
    assert "indifferent" in result.reason
    last, times = result.table.iloc[-1], np.linspace(0, 2, 2001)
    sd = np.sqrt(np.exp(-times) * (1 - np.exp(-times)) / last.n)
    expected = 30_000 * np.sqrt(2 / np.pi) * np.trapezoid(sd, times)
    assert last.upper_bound == pytest.approx(
        expected, abs=last.upper_bound_high - last.upper_bound_low
    )


@pytest.mark.slow
def test_indifferent_agents_fail_if_a_gain_stays_along_their_limit(betting):
    edge = 5 * 2e-4 / (300 * 2)  # worth five tolerances to one who always bets on it
    played = meanfield.score(betting.with_parameters(edge=edge), lambda t: [0, 0])
    assert validation.validate(played, tolerance=2e-4, **QUICK).deviation.verdict == "fail"


@pytest.mark.slow
def test_agents_of_another_game_are_held_to_the_gain_in_their_own(betting):
    played, other = meanfield.score(betting, lambda t: [0, 0]), betting.with_parameters(edge=1e-5)
    result = validation.validate(played, [2_000, 16_000, 128_000], 150, game=other, **QUICK)
    assert (result.convergence.verdict, result.deviation.verdict) == ("pass", "fail")
    assert result.deviation.certified_gain == pytest.approx(300 * 1e-5 * 2, rel=1e-3)


@pytest.mark.parametrize("budget", [0, -1, math.nan, math.inf, "much", True])
def test_a_budget_must_be_a_positive_number(guessing, budget):
    with pytest.raises(InputError, match="budget must be a positive number"):
        validation.converge(guessing, budget=budget)


@pytest.mark.parametrize("fixed", [{"sizes": [100, 400]}, {"replicas": 50}])
def test_a_budget_is_not_ignored_in_silence(guessing, fixed):
    with pytest.raises(InputError, match="chooses its own sizes"):
        validation.validate(guessing, budget=2, **fixed)


def test_a_study_says_first_how_long_it_may_take(guessing, caplog):
    with caplog.at_level(logging.INFO, "epinash"):
        validation.converge(guessing, **QUICK)
    assert "after about 3 min of one core at the latest" in caplog.messages[0]


def test_a_first_round_beyond_the_budget_ends_as_a_glimpse_with_the_budget_that_it_needs(
    guessing, monkeypatch
):
    monkeypatch.setattr(Rounds, "seconds", lambda *_: 2.0)
    first = validation.converge(guessing, **QUICK)
    assert (first.verdict, first.rounds["round"].max()) == ("inconclusive", 1)
    assert first.rounds.work.sum() < 200
    assert "Enough of them would take about" in first.reason
    assert validation.converge(guessing, budget=first.budget_needed, **QUICK).verdict == "pass"
