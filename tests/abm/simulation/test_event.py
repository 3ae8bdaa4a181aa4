"""Each replica draws its own date for a public event."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

import abm
import meanfield
from meanfield import Choice, Event, Game, InputError, Outcome, Transition


def leaving(event):
    """Once the bell has rung, agents are paid for leaving A at the rate 1, and do so."""
    return Game(
        parameters={"horizon": 2},
        states={"health": {"A": 1, "B": 0}},
        events={"bell": event},
        controls={"c": {"A": Choice(0, 2)}},
        transitions=[Transition("A", "B", "c * bell", name="leaving")],
        rewards={"A": "-(c - bell)**2"},
        outcomes={"left": Outcome("final", "A"), "rung": Outcome("integral", "bell")},
    )


@pytest.fixture(scope="module")
def listed():
    return meanfield.solve(leaving(Event(dates={0.5: 0.25, 1.5: 0.25})))


def assert_binomial_given_the_date(runs):
    dates = runs.outcomes["date"].to_numpy().clip(max=2)
    assert runs.outcomes["rung"].to_numpy() == pytest.approx(2 - dates, abs=1e-6)
    staying = np.exp(dates - 2)
    errors = runs.outcomes["left"].to_numpy() - staying
    assert (errors[dates == 2] == 0).all()
    scores = errors[dates < 2] / np.sqrt(staying * (1 - staying) / runs.n)[dates < 2]
    assert abs(scores.mean()) < 4 / math.sqrt(len(scores))
    assert abs(scores.std() - 1) < 4 / math.sqrt(2 * len(scores))


@pytest.mark.parametrize("engine", ["compiled", pytest.param("mesa", marks=pytest.mark.slow)])
def test_given_its_date_a_replica_is_an_ordinary_one(listed, engine):
    runs = abm.simulate(listed, 100, 160, engine=engine, times=[0, 0.5, 2], jobs=1)
    assert_binomial_given_the_date(runs)
    shares = runs.outcomes["date"].value_counts(normalize=True)
    assert dict(shares) == pytest.approx({0.5: 0.25, 1.5: 0.25, math.inf: 0.5}, abs=4 * 0.04)
    assert runs.move_counts[:, 0].sum() == 0 < runs.move_counts[:, 1].sum() == runs.events
    assert "date" not in runs.summary.index
    expected = 0.5 + (math.exp(-1.5) + math.exp(-0.5)) / 4
    last = runs.to_frame().set_index(["time", "state"])["mean_field"][2, "A"]
    assert [last, runs.summary["mean_field"]["left"]] == pytest.approx([expected] * 2, rel=1e-5)


@pytest.mark.slow
def test_under_a_hazard_the_dates_are_continuous():
    runs = abm.simulate(meanfield.solve(leaving(Event("t"))), 1000, 150, jobs=1)
    assert_binomial_given_the_date(runs)
    dates = runs.outcomes["date"][lambda dates: dates < 2]
    assert dates.is_unique
    assert kstest(dates, lambda t: np.expm1(-(t**2) / 2) / math.expm1(-2)).pvalue > 0.001


@pytest.mark.slow
def test_a_seed_gives_the_same_dates_whatever_else_differs(listed, tmp_path):
    few = abm.simulate(listed, 100, 10, seed=3, jobs=1, checkpoint=tmp_path)
    more = abm.simulate(listed, 100, 30, seed=3, jobs=2, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(few.outcomes, more.outcomes[:10])
    larger, other = (abm.simulate(listed, 10**6, 30, seed=seed, jobs=1) for seed in (3, 4))
    assert larger.outcomes["date"].equals(more.outcomes["date"])
    assert not other.outcomes["date"].equals(more.outcomes["date"])


def test_what_plays_one_path_refuses_the_event(listed):
    with pytest.raises(InputError, match="cannot combine a public event"):
        abm.Population(listed, 100)
    with pytest.raises(InputError, match="cannot combine a public event"):
        abm.simulate(listed, 100, graph="static")
    with pytest.raises(InputError, match="both have the event"):
        abm.simulate(listed, 100, game=listed.given(None).game)
