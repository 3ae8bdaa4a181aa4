"""`simulate`: its start, its result, and what it refuses."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import abm
import meanfield
from meanfield import Game, InputError, Outcome, Transition
from meanfield.game.counts import largest_remainder

ENGINES = ["compiled", "mesa"]


@pytest.mark.parametrize("engine", ENGINES)
def test_starting_counts_are_rounded_by_largest_remainder(engine):
    solved = meanfield.solve(meanfield.scenario("sirsd-followers", i0=0.03))
    runs = abm.simulate(solved, 101, 3, engine=engine, jobs=1)
    counts = (runs.mean.iloc[0] * 101).round()
    assert counts[counts > 0].to_dict() == {
        **{"S.reckless": 49, "S.follower": 25, "S.optimiser": 24},
        **{"I.reckless": 1, "I.follower": 1, "I.optimiser": 1},
    }
    assert not runs.sd.iloc[0].any()


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=8).filter(any), st.integers(0, 10**12))
def test_rounding_keeps_the_total_and_misses_no_quota_by_a_whole_agent(weights, total):
    counts = largest_remainder(np.array(weights, dtype=float), total)
    assert counts.sum() == total
    assert np.abs(counts - np.array(weights) / sum(weights) * total).max() < 1


def test_a_population_with_nobody_infected_is_refused_with_the_smallest_that_works():
    solved = meanfield.solve(meanfield.scenario("sirsd-optimizers"))
    with pytest.raises(InputError, match=r"nobody is infected.*at least 101"):
        abm.simulate(solved, 100)
    assert abm.simulate(solved, 101, 1).mean.iloc[0]["I.optimiser"] == pytest.approx(1 / 101)


@given(
    rates=st.tuples(*3 * [st.sampled_from([0.0, 0.01, 0.7, 5.0])]),
    n=st.integers(3, 60),
    engine=st.sampled_from(ENGINES),
    seed=st.integers(0, 2**128 - 1),
)
def test_any_epidemic_keeps_its_books(rates, n, engine, seed):
    game = Game(
        parameters={"horizon": 3},
        states={"health": {"S": 0.75, "I": 0.25, "R": 0}},
        infected="I",
        transitions=[
            Transition("S", "I", f"{rates[0]} * I * (1 + t)", reward=-1),
            Transition("I", "R", rates[1], reward=-1),
            Transition("R", "S", rates[2], reward=-1),
        ],
        rewards={"I": 2},
        outcomes={"peak": Outcome("max", "I"), "illness": Outcome("integral", "I")},
    )
    runs = abm.simulate(meanfield.solve(game), n, 3, engine=engine, seed=seed, jobs=1)
    outcomes = runs.outcomes
    assert runs.paths.min() >= 0
    np.testing.assert_allclose(runs.paths.sum(axis=2), 1)
    assert (outcomes["peak"] >= runs.paths[:, :, 1].max(axis=1)).all()
    earned = 2 * outcomes["illness"] - outcomes["events"] / n
    np.testing.assert_allclose(outcomes["welfare"], earned, atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_outcomes_that_are_not_linear_agree_with_those_that_are(leaving, engine):
    outcomes = {
        "left": Outcome("final", "B"),
        "halfway": Outcome("final", "B", until=0.777),
        "fewest": Outcome("min", "A", until=0.777),
        "square": Outcome("max", "B**2"),
        "area": Outcome("integral", "B"),
        "curved_area": Outcome("integral", "sqrt(B**2) + t"),
    }
    table = abm.simulate(leaving(1, outcomes=outcomes), 30, 5, engine=engine, jobs=1).outcomes
    np.testing.assert_allclose(table["fewest"], 1 - table["halfway"])
    np.testing.assert_allclose(table["square"], table["left"] ** 2)
    np.testing.assert_allclose(table["curved_area"], table["area"] + 2)


def test_the_summary_is_that_of_the_replicas(switching):
    runs = abm.simulate(switching, 300, 150, jobs=1)
    np.testing.assert_allclose(runs.mean, runs.paths.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(runs.sd, runs.paths.std(axis=0, ddof=1), atol=1e-12)
    interval = stats.ttest_1samp(runs.outcomes["peak"], 0).confidence_interval()
    assert runs.summary.loc["peak", ["low", "high"]].tolist() == pytest.approx(interval)
    assert runs.summary.loc["peak", "mean_field"] == switching.outcomes["peak"]
    assert runs.events == runs.outcomes["events"].sum()


def test_early_extinctions_are_counted_and_kept(errors_from):
    game = Game(
        parameters={"horizon": 40},
        states={"health": {"S": 0.999, "I": 0.001, "R": 0}},
        infected="I",
        transitions=[Transition("S", "I", "4 * I"), Transition("I", "R", 1)],
    )
    runs = abm.simulate(meanfield.solve(game), 1000, 2000, jobs=1)
    assert errors_from(runs.outcomes["early_extinction"], 1 / 4) < 4  # a branching process's 1/R₀
    assert len(runs.outcomes) == 2000
    assert "died out early" in repr(runs)


def test_the_result_can_be_read_drawn_and_pickled(switching):
    runs = abm.simulate(switching, 100, 8, paths=3)
    assert runs.paths.shape == (3, len(switching.shares), 12)
    assert list(runs.to_frame()) == ["time", "state", "mean", "sd", "mean_field"]
    assert runs.plot().get_ylabel() == "share of the population"
    assert "8 replicas of N = 100" in runs._repr_html_()
    assert repr(pickle.loads(pickle.dumps(runs))) == repr(runs)
    with pytest.raises(dataclasses.FrozenInstanceError):
        runs.n = 5


def test_one_replica_without_its_path_has_no_interval(switching):
    runs = abm.simulate(switching, 100, 1, paths=0)
    assert runs.summary["low"].isna().all()
    assert runs.plot().lines


def test_the_progress_bar_goes_to_standard_error(distancing, capsys):
    abm.simulate(distancing, 50, 10, progress=True)
    printed = capsys.readouterr()
    assert not printed.out
    assert "N = 50" in printed.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": None}, "how many agents"),
        ({"n": 0}, "at least 1"),
        ({"n": 10.5}, "whole number"),
        ({"n": math.nan}, "whole number"),
        ({"n": "100"}, "whole number"),
        ({"n": 10**12 + 1}, "at most"),
        ({"n": 10**8, "engine": "mesa"}, "compiled engine"),
        ({"replicas": 0}, "at least 1"),
        ({"replicas": 10**12}, "at most"),
        ({"seed": -1}, "seed"),
        ({"seed": None}, "seed"),
        ({"engine": "messa"}, "Did you mean 'mesa'"),
        ({"agent": abm.Person}, "engine='mesa'"),
        ({"jobs": 0}, "jobs"),
        ({"paths": -1}, "paths"),
        ({"paths": 10**7, "replicas": 10**7}, "4 GB"),
        ({"checkpoint": 3}, "folder"),
        ({"scheduler": 8786}, "address"),
        ({"game": "sir-distancing"}, "Expected a Game"),
        ({"game": meanfield.scenario("sirsd-reckless")}, "states"),
        ({"equilibrium": meanfield.scenario("sir-distancing")}, "meanfield.solve"),
    ],
)
def test_bad_arguments_are_named(distancing, arguments, message):
    with pytest.raises(InputError, match=message):
        abm.simulate(**{"equilibrium": distancing, "n": 100, "replicas": 2} | arguments)


def test_numpy_integers_and_whole_floats_are_numbers(distancing):
    runs = abm.simulate(distancing, 1e2, np.int64(2), seed=np.int64(3), engine="mesa")
    assert runs.outcomes.equals(abm.simulate(distancing, 100, 2, seed=3, engine="mesa").outcomes)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("rate", ["A - 0.2", "1 / A", "sqrt(A - 0.01)"])
def test_a_rate_that_only_a_finite_population_breaks_is_reported(leaving, engine, rate):
    with pytest.raises(InputError, match="leave"):
        abm.simulate(leaving(rate, horizon=0.5), 2, 200, engine=engine, jobs=1)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_payoff_that_is_not_finite_is_reported(leaving, engine):
    with pytest.raises(InputError, match="not a finite number"):
        abm.simulate(leaving(1, rewards={"B": "log(A)"}), 2, 50, engine=engine, jobs=1)


def test_a_replica_that_would_never_end_is_refused():
    game = Game(
        parameters={"horizon": 1, "speed": 1},
        states={"health": {"A": 1, "B": 0}},
        transitions=[Transition("A", "B", "speed"), Transition("B", "A", "speed")],
    )
    with pytest.raises(InputError, match="rates are so high"):
        abm.simulate(meanfield.solve(game), 10, 1, game=game.with_parameters(speed=1e15))
