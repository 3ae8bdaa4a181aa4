"""Candidates that are settled inside a leap, against the master equation of one count."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import abm
import meanfield
from abm.compiled import leaps, rate_parts, well_mixed
from abm.compiled.leap_rows import TIMED
from meanfield import Game, Outcome, Transition
from meanfield.symbolic.graph import ZERO

N, START = 600, 150


@cache
def solved():
    """One rate rises with B and swings with time. The other falls with A, and both are curved."""
    game = Game(
        parameters={"horizon": 1},
        states={"health": {"A": 1 - START / N, "B": START / N}},
        transitions=[
            Transition("A", "B", "(3 + 2 * sin(9 * t)) * B**0.5", name="up"),
            Transition("B", "A", "1 / (0.1 + A)"),
        ],
        rewards={"B": 1},
        outcomes={
            "last": Outcome("final", "B"),
            "area": Outcome("integral", "B"),
            "most": Outcome("max", "B"),
            "ups": Outcome("moves", "up"),
        },
    )
    return meanfield.solve(game)


@cache
def master_equation(absorbed_above=N):
    """The chance of each count of B at the end, and the means of its area and of the moves up."""
    b = np.arange(N + 1)

    def slope(time, state):
        chances = state[:-2] * (b <= absorbed_above)
        up = chances * (N - b) * (3 + 2 * np.sin(9 * time)) * np.sqrt(b / (N - 1))
        down = chances * b / (0.1 + (N - b) / (N - 1))
        change = np.roll(up, 1) + np.roll(down, -1) - up - down
        return np.append(change, [chances @ b / N, up.sum() / N])

    found = solve_ivp(slope, (0, 1), np.append(b == START, [0.0, 0.0]), rtol=1e-7, atol=1e-10).y
    return found[:-2, -1], *found[-2:, -1]


@pytest.fixture
def errors(monkeypatch, errors_from):
    """Standard errors from the exact values, where leaps are long and full of candidates."""
    rules = {"FEWEST_AGENTS": 0, "LEAP_COST": 0.001, "MOVE_COST": 0.0, "AGENTS_FOR_WORTH": 1}
    rules |= {"WELL_FILLED": 1.0, "MARGIN": 1.5, "SPARE": 1.5, "DOUBTS": 6.0}
    for name, value in rules.items():
        monkeypatch.setattr(leaps, name, value)
    logs, make = [], well_mixed.new_leaps
    monkeypatch.setattr(well_mixed, "new_leaps", lambda *a: logs.append(make(*a)) or logs[-1])

    def run(replicas, game=None):
        found = abm.simulate(solved(), N, replicas, game=game, times=[1], jobs=1).outcomes
        assert logs[-1].rows[:, TIMED].max() >= 5
        chances, area, ups = master_equation()
        shares = np.arange(N + 1) / N
        mean, level = chances @ shares, round(solved().outcomes["most"] * N)
        return [
            errors_from(found["last"], mean),
            errors_from((found["last"] - mean) ** 2, chances @ (shares - mean) ** 2),
            errors_from(found["area"], area),
            errors_from(found["welfare"], area),
            errors_from(found["ups"], ups),
            errors_from(found["most"] * N > level + 0.5, master_equation(level)[0][level + 1]),
        ]

    return run


@pytest.mark.parametrize("replicas", [1500, pytest.param(20_000, marks=pytest.mark.slow)])
def test_candidates_inside_leaps_follow_the_master_equation(errors, replicas):
    assert max(errors(replicas)) < 4


@pytest.mark.slow
def test_wrong_slopes_are_caught(errors, monkeypatch):
    monkeypatch.setattr(rate_parts, "gradient", lambda rate, slots: [ZERO] * len(slots))
    unplanned = solved().game.with_parameters(horizon=1.0)  # a game keeps its kernels
    assert max(errors(10_000, unplanned)) > 4


@pytest.mark.slow
def test_the_payoff_of_the_focal_agents_has_no_bias_to_speak_of(errors_from):
    """Independent agents have the mean field's value at any N. Leaps are as long as they get."""
    game = Game(
        parameters={"horizon": 1},
        states={"health": {"A": 0.75, "B": 0.25}},
        focal="B",
        transitions=[Transition("A", "B", 2), Transition("B", "A", 1)],
        rewards={"A": 1},
    )
    found = meanfield.solve(game)
    runs = abm.simulate(found, 20_000, 20_000, times=[1], jobs=1)
    assert errors_from(runs.outcomes["value"], found.outcomes["value"]) < 4
