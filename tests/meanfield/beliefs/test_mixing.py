"""Equilibria in which agents with the same belief follow different plans."""

import numpy as np
import pytest

import meanfield
from meanfield import Choice, Outcome, Transition


@pytest.mark.slow
def test_where_nobody_learns_their_state_two_plans_are_equally_good():
    """Schnyder et al., "Understanding Nash Epidemics", whose first-order plans have a closed form.

    One who expects to escape with the chance s plays k = 4 − 200·s·I(t), or else 0.
    """
    game = meanfield.Game(
        parameters={"horizon": 60},
        states={"health": {"S": 1 - 1e-4, "I": 1e-4, "R": 0}},
        infected="I",
        hidden=["S, I, R"],
        controls={"k": {"S, I, R": Choice(0, 4)}},
        transitions=[Transition("S", "I", "k * I"), Transition("I", "R", 1)],
        rewards={"S, I, R": "-(k - 4)**2", "I": -400},
        terminal_rewards={"I": -400},
        outcomes={"peak": Outcome("max", "I")},
    )
    found = meanfield.solve(game)
    assert len(found.game.states["plan"]) == 2
    assert "It is no equilibrium" in found.notes[0]
    times, ill = found.shares.index, found.shares.filter(like="I.").sum(axis=1).to_numpy()
    plans = np.clip(4 - 200 * np.linspace(0, 1, 101)[:, None] * ill, 0, 4)
    escapes = (1 - 1e-4) * np.exp(-np.trapezoid(plans * ill, times))
    payoffs = -np.trapezoid((plans - 4) ** 2, times) - 400 * (1 - escapes)
    peaks = payoffs[1:-1][(payoffs[1:-1] > payoffs[:-2]) & (payoffs[1:-1] > payoffs[2:])]
    assert peaks == pytest.approx([found.outcomes["welfare"]] * 2, abs=0.1)
