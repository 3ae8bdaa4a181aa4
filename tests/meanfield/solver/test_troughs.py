"""An infection that comes back from next to nothing."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from meanfield import Game, Transition, score, solve


def waves(horizon, waning=0.01, imported=0.0):
    return Game(
        parameters={"horizon": horizon},
        states={"health": {"S": 0.999, "I": 0.001, "R": 0}},
        transitions=[
            Transition("S", "I", f"150 * I + {imported}"),
            Transition("I", "R", 50),
            Transition("R", "S", waning),
        ],
        infected="I",
    )


def trough_note(found):
    return next((note for note in found.notes if "die out" in note), None)


def test_the_wave_after_a_deep_trough_comes_on_time():
    """Against SciPy's DOP853 on the logarithm of the prevalence, which has no trough to lose."""

    def slopes(_, point):
        susceptible, infected = point[0], np.exp(point[1])
        recovered = 1 - susceptible - infected
        return [0.02 * recovered - 150 * susceptible * infected, 150 * susceptible - 50]

    found = solve(waves(60, waning=0.02))
    times, start = found.shares.index.to_numpy(), [0.999, np.log(0.001)]
    known = solve_ivp(slopes, (0, 60), start, "DOP853", times, rtol=1e-12, atol=1e-13, max_step=0.1)
    assert known.y[1].min() < np.log(1e-50)
    assert found.shares["S"].to_numpy() == pytest.approx(known.y[0], abs=2e-6)
    assert f"about {np.exp(known.y[1].min()):.0e}" in trough_note(found)
    assert trough_note(score(found.game, found.policy)) == trough_note(found)


@pytest.mark.parametrize("game", [waves(10, waning=0.0), waves(40, 0.02, imported=1e-4)])
def test_an_epidemic_that_ends_or_is_kept_alive_from_outside_gets_no_note(game):
    assert trough_note(solve(game)) is None


def test_the_trough_of_one_strain_is_not_hidden_by_another():
    plain = waves(40, waning=0.02)
    game = Game(
        parameters={"horizon": 40},
        states={"health": {"S": 0.989, "I": 0.001, "J": 0.01, "R": 0}},
        transitions=[*plain.transitions, Transition("S", "J", "0.01 * J")],
        infected="I, J",
    )
    assert "The share in I falls below" in trough_note(solve(game))
