"""Each method by itself, and the kinds of game that once had no solution."""

import logging
import warnings

import numpy as np
import pytest

from meanfield import Choice, ConvergenceError, Game, Transition, load, scenario, score, solve
from meanfield.dynamics.flow import base_edges, mesh_of, myopic_reply, policy_of
from meanfield.game import model_of
from meanfield.solver import problem, progress, task
from meanfield.solver.barrier.conditions import conditions_near
from meanfield.solver.methods import METHODS, proximal, time_sharing


def distancing(cost, *, latent=False, i0=1e-4, horizon=300, loss=40, extra=0):
    moves = [Transition("S", "E" if latent else "I", "0.35 * a * I", reward=-loss)]
    return Game(
        parameters={"horizon": horizon},
        states={"health": {"S": 1 - i0, "E": 0, "I": i0, "R": 0}},
        controls={"a": {"S": Choice(0.05, 1)}},
        transitions=[*moves, Transition("E", "I", 0.25), Transition("I", "R", 0.12)],
        rewards={"S": cost, "S, E, I, R": extra},
        infected="E, I",
    )


def opened(game):
    model = model_of(game)
    work = task.Task(model, problem.nash(model), myopic_reply(model), 1e-6)
    opening = mesh_of(model, work.reference, base_edges(model), work.problem.spare_slots)
    work.problem.flow.run(opening)
    return work, opening


@pytest.mark.parametrize("method", [m for m in METHODS if m not in (proximal, time_sharing)])
def test_every_method_finds_the_same_smooth_equilibrium(method):
    game = scenario("sir-distancing")
    work, opening = opened(game)
    before = opening.rows.copy()
    assert method.suits(work)
    mesh = method.solve(work, opening)
    found = score(game, policy_of(work.model, mesh, mesh.crowd))
    assert found.outcomes["peak"] == pytest.approx(0.239519, abs=2e-6)
    assert found.exploitability < 1e-6
    assert np.array_equal(opening.rows, before)


def test_a_game_too_large_for_newton_gets_proximal_steps(games, monkeypatch):
    game = load(games / "vaccination.toml")
    usual = solve(game).outcomes["vaccinated"]
    monkeypatch.setattr(task, "SMALL", 0)
    assert proximal.suits(opened(game)[0])
    assert solve(game).outcomes["vaccinated"] == pytest.approx(usual, abs=1e-6)


def test_a_newton_step_inverts_the_change_in_the_conditions():
    work, opening = opened(scenario("sirs-vaccination"))
    conditions = conditions_near(work.model, work.problem, opening)
    random, barrier = np.random.default_rng(0), 0.01
    logits, change = random.normal(size=(2, *conditions.anchors.shape))

    def residual(at):
        conditions.play(at)
        return conditions.margins() - barrier * conditions.push(at)

    sides = (residual(logits + 1e-5 * change) - residual(logits - 1e-5 * change)) / 2e-5
    conditions.play(logits)
    found = conditions.solve(logits, barrier, sides[..., None])[0][..., 0]
    assert np.abs(found - change).mean() < 1e-2


@pytest.mark.parametrize(("latent", "i0"), [(False, 1e-6), (True, 1e-3)])
def test_a_linear_cost_of_distancing_keeps_agents_indifferent(latent, i0):
    found = solve(distancing("0.3 * (a - 1)", latent=latent, i0=i0))
    assert found.exploitability < 2e-5 * abs(found.outcomes["value"])
    activity = found.controls["a[S]"]
    arc = found.shares.index[activity.between(0.3, 0.9)][-20:-5]
    stake = 0.35 * found.shares["I"] * (40 + found.values["S"])
    assert stake[arc].to_numpy() == pytest.approx(0.3, rel=2e-3)
    assert "singular arc" in " ".join(found.notes)


def test_the_planners_optimum_hardly_depends_on_a_tiny_first_share():
    """With time to spare, a smaller first share only delays the epidemic."""
    games = (distancing("-(1 - a)**2", i0=i0, loss=10, horizon=500) for i0 in (1e-6, 1e-10))
    early, late = (solve(game, "optimum").outcomes["welfare"] for game in games)
    assert late == pytest.approx(early, rel=1e-4)


@pytest.mark.slow
def test_a_steep_penalty_holds_the_peak_at_its_threshold_without_a_warning():
    game = distancing("-(1 - a)**2 / 2", i0=0.01, loss=10, extra="-1e6 * max(I - 0.05, 0)**2")
    with warnings.catch_warnings(action="error"):
        peak = solve(game, "optimum").shares["I"].max()
    assert peak == pytest.approx(0.05, abs=2e-5)


def test_a_long_solve_shows_progress_and_a_failure_says_how_near_it_came(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    monkeypatch.setattr(task, "_SECONDS", 0.0)
    message = r"exploitability of \d.*gave up after"
    with caplog.at_level(logging.INFO, "epinash"), pytest.raises(ConvergenceError, match=message):
        solve(distancing("0.3 * (a - 1)"))
    assert "iterations so far" in caplog.text


@pytest.mark.parametrize(("horizon", "noted"), [(30, True), (600, False)])
def test_a_horizon_that_cuts_the_epidemic_short_is_noted(horizon, noted):
    notes = solve(distancing("-(1 - a)**2", horizon=horizon, loss=5)).notes
    assert any("not over at the horizon" in note for note in notes) == noted
