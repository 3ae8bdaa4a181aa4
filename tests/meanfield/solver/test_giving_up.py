"""The solver stops by its work and not by the clock, and hands over what it has."""

import itertools
import logging
import pickle
import re
import time

import numpy as np
import pytest

from meanfield import Choice, ConvergenceError, Game, Transition, equilibria, scenario, score, solve
from meanfield.numerics.work import Budget
from meanfield.solver import progress, task, without_horizon
from meanfield.solver.hidden import solution, spread


def distancing(cost="0.3 * (a - 1)", horizon=150, waning=0.0, **more):
    return Game(
        parameters={"horizon": horizon},
        discount=0.002,
        states={"health": {"S": 0.99, "I": 0.01, "R": 0}},
        controls={"a": {"S": Choice(0.05, 1)}},
        transitions=[
            Transition("S", "I", "0.35 * a * I", reward=-40),
            Transition("I", "R", 0.12),
            Transition("R", "S", waning),
        ],
        rewards={"S": cost},
        **more,
    )


def work_of(game):
    budget = Budget(np.inf)
    return solve(game), budget.spent


def given_up(game, concept="nash", **options):
    with pytest.raises(ConvergenceError) as caught:
        solve(game, concept, **options)
    message, candidate = str(caught.value), caught.value.candidate
    assert not candidate.converged
    assert "no solution" in candidate.notes[0]
    assert re.findall(r"([\d,]+) (?:iterations|sweeps)", message) == [f"{candidate.iterations:,}"]
    assert f"exploitability of {candidate.exploitability:.3g}" in message
    return caught.value


def named_tolerance(error):
    return float(re.search(r"--solver-tolerance (\S+)", str(error))[1])


def test_a_slow_machine_finds_the_same_solution_with_the_same_work(monkeypatch):
    game = distancing("-(1 - a)**2", horizon=np.inf)
    usual, work = work_of(game)
    hours = itertools.count(step=3600.0)
    for clock in ("thread_time", "process_time", "perf_counter", "monotonic"):
        monkeypatch.setattr(time, clock, lambda: next(hours))
    slow, slow_work = work_of(game)
    assert slow_work == work > 0
    assert slow.shares.equals(usual.shares)


def test_a_spent_budget_hands_over_a_candidate_that_the_named_tolerance_accepts(monkeypatch):
    game = distancing()
    solved, work = work_of(game)
    for part in 0.8 ** np.arange(1, 20):
        monkeypatch.setattr(task, "_SECONDS", part * work)
        try:
            solve(game)
        except ConvergenceError:
            break
    error = given_up(game)
    near = error.candidate
    assert near.exploitability == pytest.approx(score(game, near.policy).exploitability, rel=0.05)
    assert near.outcomes["welfare"] == pytest.approx(solved.outcomes["welfare"], rel=1e-2)
    assert solve(game, tolerance=named_tolerance(error)).converged
    assert pickle.loads(pickle.dumps(error)).candidate.exploitability == near.exploitability


def test_the_progress_and_the_error_count_the_same_iterations(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", -1.0)
    monkeypatch.setattr(without_horizon, "_LONGEST", 100)
    with caplog.at_level(logging.INFO, "epinash"):
        error = given_up(distancing("-(1 - a)**2", horizon=np.inf, waning=0.001))
    assert f": {error.candidate.iterations} iterations so far" in caplog.messages[-1]
    assert error.candidate.original_game.horizon == np.inf


def test_an_infinite_horizon_names_the_tolerance_at_which_it_stands_still(monkeypatch):
    monkeypatch.setattr(without_horizon, "_LONGEST", 200)
    game = distancing("-(1 - a)**2", horizon=np.inf, waning=0.01)
    error = given_up(game, tolerance=1e-9)
    accepted = solve(game, tolerance=named_tolerance(error))
    assert accepted.outcomes["value"] == pytest.approx(error.candidate.outcomes["value"], rel=1e-3)


def test_a_cap_that_cannot_be_met_hands_over_the_least_breach():
    game = distancing("-(1 - a)**2", constraints=["I <= 0.02 - 0.002 * t"], horizon=8)
    error = given_up(game, "optimum")
    assert "--solver-tolerance" not in str(error)
    assert error.candidate.policy(4.0) == pytest.approx(0.05, abs=0.05)


def test_several_starts_hand_over_a_candidate(monkeypatch):
    monkeypatch.setattr(task, "_SECONDS", 0.0)
    with pytest.raises(ConvergenceError, match="None of 2 starts") as caught:
        equilibria(distancing(), starts=2)
    assert not caught.value.candidate.converged


@pytest.mark.slow
def test_the_solvers_for_hidden_states_hand_over_their_candidates(monkeypatch):
    monkeypatch.setattr(solution, "_ACCEPTED", 0.0)
    monkeypatch.setattr(solution, "can_mix", lambda _: False)
    monkeypatch.setattr("meanfield.solver.hidden.search._PATIENCE", 1e5)
    game = scenario("presymptomatic")
    error = given_up(game, tolerance=1e-10)
    assert solve(game, tolerance=named_tolerance(error)).converged
    monkeypatch.setattr(spread, "_RESOLUTIONS", {2: (2, 3, 4), 3: (2, 3, 4)})
    monkeypatch.setattr(spread, "_ROUGH_AGREEMENT", 0.0)
    assert given_up(scenario("testing"), tolerance=1e-10).candidate.policy.reads_beliefs
