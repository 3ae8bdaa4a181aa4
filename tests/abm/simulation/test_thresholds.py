import math

import numpy as np
import pytest
from scipy.stats import binom

import abm
from meanfield import Game, Outcome, Transition, solve

HORIZON = 7.0


@pytest.fixture(scope="module")
def decay():
    """Agents leave A independently, so the count in B is binomial at every time."""
    outcomes = {
        "half": Outcome("argmax", "B > 0.5"),
        "below_half": Outcome("argmin", "A >= 0.5"),
        "never": Outcome("argmax", "B > 0.99"),
        "empty": Outcome("argmax", "C"),
        "at_once": Outcome("argmax", "A"),
        "last": Outcome("final", "B"),
    }
    return solve(
        Game(
            parameters={"horizon": HORIZON},
            states={"health": {"A": 1.0, "B": 0.0, "C": 0.0}},
            transitions=[Transition("A", "B", 0.1)],
            outcomes=outcomes,
        )
    )


@pytest.mark.parametrize(
    ("engine", "n", "replicas"), [("mesa", 20, 20), ("compiled", 20, 50), ("compiled", 10**6, 5)]
)
def test_a_replica_has_a_time_just_if_it_passes_the_threshold(decay, engine, n, replicas):
    found = abm.simulate(decay, n, replicas, engine=engine, seed=1, jobs=1).outcomes
    assert (found.half.notna() == (found["last"] > 0.5)).all()
    assert (found.half.dropna() > 0).all()
    assert found.below_half.equals(found.half)
    assert found[["never", "empty"]].isna().all(axis=None)
    assert (found.at_once == 0).all()


def test_a_summary_gives_the_share_that_crossed_and_the_mean_among_them(decay):
    n, replicas = 20, 2_000
    runs = abm.simulate(decay, n, replicas, seed=1, jobs=1)
    summary, notes = runs.summary, runs.notes

    times = np.linspace(0, HORIZON, 2001)
    crossed = binom.sf(n // 2, n, 1 - np.exp(-0.1 * times))
    share = crossed[-1]
    mean = HORIZON - ((crossed[1:] + crossed[:-1]) / 2 @ np.diff(times)) / share
    half = summary.loc["half"]
    assert abs(half.share_defined - share) < 4 * math.sqrt(share * (1 - share) / replicas)
    assert abs(half["mean"] - mean) < 4 * half.se
    assert half.se == pytest.approx(half.sd / math.sqrt(half.share_defined * replicas))
    assert summary.share_defined[["never", "last"]].tolist() == [0, 1]
    assert summary.loc["never"].drop("share_defined").isna().all()
    assert [note.split()[0] for note in notes] == ["half", "below_half", "There", "There"]
