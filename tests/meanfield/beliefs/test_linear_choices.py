"""Arcs that repel small adjustments, and a planner who takes turns, against plain NumPy."""

import numpy as np
import pytest
from scipy.optimize import minimize

import meanfield
from meanfield.solver import without_horizon

DISCOUNT = 0.05


def stepped(slope, state, widths):
    """Classical Runge–Kutta steps. `slope` takes the number of the step, the time and the state."""
    time = 0.0
    for step, h in enumerate(widths):
        first = slope(step, time, state)
        second = slope(step, time + h / 2, state + h / 2 * first)
        third = slope(step, time + h / 2, state + h / 2 * second)
        fourth = slope(step, time + h, state + h * third)
        state, time = state + h / 6 * (first + 2 * second + 2 * third + fourth), time + h
    return state


def payoffs(onset, widths, u, squares, own=None):
    """In `presymptomatic`, with the ill at home: the mean payoff of the crowd, or of a lone agent.

    The crowd's activity has the mean `u` and the mean square `squares`, by step and variant.
    """
    ill = (1 + 0.002 * 100) / (DISCOUNT + 0.102)

    def slope(step, time, state):
        (s, a, i, r, lone_s, lone_a, _), mean, square = state, u[step], squares[step]
        active, together = (mean, square) if own is None else (own[step], own[step] * mean)
        new, caught = 0.6 * square * a * s, 0.6 * together * a * lone_s
        earned = (together * (s + a) + active * r) * (lone_s + lone_a) - active * lone_a
        earned = np.exp(-DISCOUNT * time) * (earned - onset * ill * lone_a)
        crowd = [-new, new - onset * a, onset * a - 0.102 * i, 0.1 * i]
        return np.array([*crowd, -caught, caught - onset * lone_a, earned])

    variants = np.ones((u if own is None else own).shape[1])
    start = np.outer([0.99, 0.01, 0, 0, 0.99, 0.01, 0], variants)
    s, _, _, r, lone_s, lone_a, earned = stepped(slope, start, widths)
    last = lone_s * (s + r) / DISCOUNT - lone_a * onset * ill / (DISCOUNT + onset)
    return earned + np.exp(-DISCOUNT * 200) * last


def highest(payoff, start, steps):
    """The most that L-BFGS-B finds. `payoff` takes many variants at once, as columns."""

    def depth(point):
        found = payoff(point[:, None] + 1e-7 * np.eye(len(point), len(point) + 1, 1))
        return -found[0], (found[0] - found[1:]) / 1e-7

    options = {"maxiter": steps, "ftol": 1e-12}
    return -minimize(depth, start, jac=True, bounds=[(0, 1)] * len(start), options=options).fun


@pytest.mark.slow
@pytest.mark.parametrize("onset", [0.1, 0.08, 0.05, 0.02])
def test_with_slow_symptoms_all_act_alike_and_no_other_plan_is_better(onset):
    found = meanfield.solve(meanfield.scenario("presymptomatic", lambda_ai=onset))
    assert "plan" not in found.game.states
    assert found.exploitability < 5e-5 * found.values.abs().max().max()
    assert "Newton's method" in " ".join(found.notes)
    times = np.union1d(found.policy.times, np.linspace(0, 200, 801))
    widths, u = np.diff(times), found.policy((times[1:] + times[:-1]) / 2)[:, :1]
    assert payoffs(onset, widths, u, u**2) == pytest.approx(found.outcomes["welfare"], abs=1e-4)
    # Among these are the plans that beat a train of pulses: stay in, and go out at other times.
    random = np.random.default_rng(0)
    spans = np.sort(random.uniform(0, 80, (4, 2000)), axis=0)
    middles = (times[1:] + times[:-1])[:, None] / 2
    plans = np.where((spans[0] < middles) & (middles < spans[1]), 0, u)
    plans = np.where((spans[2] < middles) & (middles < spans[3]), 1, plans)
    best = payoffs(onset, widths, u, u**2, plans).max()
    assert best < payoffs(onset, widths, u, u**2)[0] + 1e-3


@pytest.mark.slow
def test_doubling_the_horizon_stays_with_one_equilibrium(monkeypatch):
    """The game has others, whose values differ in the fourth digit."""
    solve, pieces = without_horizon.solve_piece, []

    def recorded(*arguments, **options):
        pieces.append(solve(*arguments, **options))
        return pieces[-1]

    monkeypatch.setattr(without_horizon, "solve_piece", recorded)
    found = meanfield.solve(meanfield.scenario("presymptomatic", lambda_ai=0.08, horizon="inf"))
    assert len({piece.game.horizon for piece in pieces}) > 1
    path = found.to_frame([10, 30, 60])["share"].to_numpy()
    for piece in pieces:
        assert piece.outcomes["value"] == pytest.approx(found.outcomes["value"], rel=1e-6)
        assert piece.to_frame([10, 30, 60])["share"].to_numpy() == pytest.approx(path, abs=1e-5)
    assert found.exploitability < 5e-5 * found.values.abs().max().max()


@pytest.mark.slow
def test_groups_with_slow_symptoms_are_solved():
    found = meanfield.solve(meanfield.scenario("presymptomatic-groups", lambda_ai=0.1))
    assert found.exploitability < 5e-5 * found.values.abs().max().max()


@pytest.mark.slow
def test_the_planner_reaches_the_limit_of_switching_infinitely_fast():
    """In that limit all are active at the level v for a part θ of the time, and else at home."""
    found = meanfield.solve(meanfield.scenario("presymptomatic"), "optimum")
    welfare, times = found.outcomes["welfare"], found.policy.times
    u = found.policy((times[1:] + times[:-1]) / 2)[:, :1]
    assert payoffs(0.2, np.diff(times), u, u**2) == pytest.approx(welfare, abs=1e-4)
    assert found.outcomes["price_of_anarchy"] > 1.1
    assert "switching some controls back and forth" in " ".join(found.notes)

    widths = np.append(np.ones(60), np.full(70, 2.0))

    def in_the_limit(point):
        part, level = np.split(point, 2)
        return payoffs(0.2, widths, part * level, part * level**2)

    def without_turns(level):
        return payoffs(0.2, widths, level, level**2)

    limit = highest(in_the_limit, np.full(2 * len(widths), 0.9), 150)
    steady = highest(without_turns, np.full(len(widths), 0.9), 150)
    assert welfare == pytest.approx(limit, rel=1e-4)
    assert welfare > steady
