"""Agents who act on a belief, in both engines."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import ks_2samp, ttest_ind

import abm
import meanfield
from meanfield import InputError

FEEDS = ["forecast", "realised"]


@pytest.fixture(scope="module")
def presymptomatic():
    return meanfield.solve(meanfield.scenario("presymptomatic"))


@pytest.fixture(scope="module")
def seir():
    return meanfield.solve(meanfield.scenario("seir-distancing", i0=0.05))


@pytest.fixture(scope="module")
def groups():
    game = meanfield.scenario("presymptomatic-groups")
    return meanfield.score(game, {"u[S]": 0.8, "u[I]": 0})


def in_doubt(model):
    return next(person for person in model.people if person.health == "S")


@pytest.mark.parametrize("feed", FEEDS)
def test_an_agent_acts_on_its_belief_alone_until_symptoms_tell_it(presymptomatic, feed):
    model = abm.Population(presymptomatic, 2_000, filter=feed)
    assert {person.belief for person in model.people} == {0.01}
    model.advance_to(25.1)
    seen = {p.state: (p.belief, p.controls) for p in model.people}
    assert seen["S"] == seen["A"]
    assert 0.1 < seen["S"][0] < 0.3
    assert 0 < seen["S"][1]["u"] < 1
    assert seen["I"] == (1.0, {"u": 0.0})
    assert seen["R"][0] == 0.0


def test_a_filter_that_is_fed_the_forecast_gives_the_mean_fields_belief(presymptomatic):
    model = abm.Population(presymptomatic, 500)
    for time, belief in (
        meanfield.belief_distribution(presymptomatic).beliefs["S|A"][3:40:5].items()
    ):
        model.advance_to(time)
        assert in_doubt(model).belief == pytest.approx(belief, abs=1e-7)


def test_a_filter_that_is_fed_the_realised_pressure_solves_the_papers_equation(presymptomatic):
    n, model = 300, abm.Population(presymptomatic, 300, filter="realised", history=True, seed=1)
    times, activity, beliefs = np.arange(0, 40.01, 0.125), [], []
    for time in times:  # the activity is steady between these
        model.advance_to(time)
        activity.append(in_doubt(model).controls["u"])
        beliefs.append(in_doubt(model).belief)
    events = model.history()
    carriers = np.cumsum([3, *((events.target == "A") * 1 - (events.source == "A"))])
    edges, belief, expected = np.union1d(times, events.time), 0.01, {0.0: 0.01}
    for start, end in pairwise(edges):
        u = activity[int(start * 8)]
        rate = 0.6 * u * u * carriers[np.searchsorted(events.time, start, "right")] / (n - 1)
        step = solve_ivp(lambda _, a, q=rate: (1 - a) * (q - 0.2 * a), (start, end), [belief])
        belief = expected[end] = step.y[0, -1]
    forecast = meanfield.belief_distribution(presymptomatic).beliefs["S|A"][:40.0]
    assert np.abs(beliefs[::4] - forecast).max() > 0.02
    assert beliefs == pytest.approx([expected[time] for time in times], abs=2e-5)


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), n=st.integers(60, 400))
def test_on_the_arc_a_belief_above_its_forecast_means_less_activity(presymptomatic, seed, n):
    model = abm.Population(presymptomatic, n, filter="realised", seed=seed)
    forecast = meanfield.belief_distribution(presymptomatic).beliefs["S|A"]
    for time in (22.0, 26.0, 30.0):
        model.advance_to(time)
        for person in [p for p in model.people if p.health in "SA"][:1]:
            shift = person.controls["u"] - presymptomatic.policy(time)[0]
            assert 0 <= person.belief <= 1
            assert 0 <= person.controls["u"] <= 1
            assert np.sign(shift) == np.sign(forecast[time] - person.belief)


def test_each_cohort_starts_from_its_own_prior(groups):
    model = abm.Population(groups, 4_000, filter="realised")
    priors = {person.labels["exposure"]: person.belief for person in model.people}
    assert priors == pytest.approx({"unworried": 0.005, "unsure": 0.05, "worried": 0.4})
    model.advance_to(3.3)
    assert len({person.belief for person in model.people if person.health in "SA"}) == 6


def test_looking_at_beliefs_changes_nothing(seir):
    model = abm.Population(seir, 300, filter="realised", seed=5, replica=2)
    for time in np.arange(0.1, 30, 0.7):
        model.advance_to(time)
        assert 0 < in_doubt(model).belief < 1
    model.run_model()
    runs = abm.simulate(seir, 300, 3, engine="mesa", filter="realised", seed=5, jobs=1)
    expected = runs.outcomes.iloc[2][list(model.outcomes())].to_dict()
    assert model.outcomes() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("feed", FEEDS)
def test_an_event_touches_no_more_agents_in_a_larger_population(presymptomatic, feed):
    touches = Counter()

    class Watched(abm.Person):
        def __getattribute__(self, name):
            touches["any"] += 1
            return super().__getattribute__(name)

    each = []
    for n in (400, 4_000):
        model = abm.Population(presymptomatic, n, agent=Watched, filter=feed)
        touches.clear()
        model.advance_to(100)
        each.append(touches["any"] / model.events)
    assert each[1] == pytest.approx(each[0], rel=0.05)
    assert each[1] < 20


def agreement(first, second):
    """The least p-value over the outcomes, of their means and of two whole distributions."""
    means = [ttest_ind(first[x], second[x], equal_var=False).pvalue for x in ("value", "welfare")]
    return min(*means, *(ks_2samp(first[x], second[x]).pvalue for x in ("final_size", "peak")))


def outcomes(equilibrium, n, replicas, engine, feed):
    seed = engine == "mesa"
    runs = abm.simulate(equilibrium, n, replicas, engine=engine, filter=feed, seed=+seed, jobs=1)
    return runs.outcomes


@pytest.mark.slow
def test_the_engines_share_a_law_that_depends_on_the_feed(presymptomatic):
    replicas = 800
    mesa = outcomes(presymptomatic, 400, replicas, "mesa", "realised")
    same, other = (
        outcomes(presymptomatic, 400, 8 * replicas, "compiled", feed) for feed in reversed(FEEDS)
    )
    assert agreement(mesa, same) > 0.001
    assert agreement(mesa, other) < 0.001


@pytest.mark.slow
@pytest.mark.parametrize(("name", "n"), [("seir", 40), ("groups", 150)])
@pytest.mark.parametrize("feed", FEEDS)
def test_the_engines_agree_in_other_games(request, name, n, feed):
    equilibrium = request.getfixturevalue(name)
    mesa = outcomes(equilibrium, n, 500, "mesa", feed)
    assert agreement(mesa, outcomes(equilibrium, n, 3_000, "compiled", feed)) > 0.001


@pytest.mark.parametrize("feed", FEEDS)
def test_a_million_agents_follow_the_mean_field(presymptomatic, feed):
    summary = abm.simulate(presymptomatic, 10**6, 12, filter=feed, jobs=1).summary
    summary = summary.loc[["final_size", "deaths", "value", "welfare"]]
    assert ((summary["mean"] - summary.mean_field).abs() < 4 * summary.se).all()
    assert summary.se["final_size"] < 5e-4


def test_replicas_do_not_depend_on_the_jobs_or_on_how_many_follow(seir):
    few, many = (
        abm.simulate(seir, 500, replicas, filter="realised", jobs=jobs).outcomes
        for replicas, jobs in ((7, 1), (40, 2))
    )
    pd.testing.assert_frame_equal(few, many[:7], check_exact=True)


def test_the_filter_uses_the_rates_that_agents_believe_in_and_not_the_true_ones(presymptomatic):
    world = presymptomatic.game.with_parameters(lambda_sa=0, lambda_ai=1)
    model = abm.Population(presymptomatic, 2_000, game=world, filter="realised")
    model.advance_to(20)
    assert model.counts["A"] == 0
    before = in_doubt(model).belief
    model.advance_to(25)
    odds = [a / (1 - a) for a in (before, in_doubt(model).belief)]
    assert odds[1] / odds[0] == pytest.approx(np.exp(-0.2 * 5), rel=1e-5)


def test_an_agent_who_knows_its_state_is_certain():
    model = abm.Population(meanfield.solve(meanfield.scenario("presymptomatic-observed")), 100)
    assert {(person.state, person.belief) for person in model.people} == {("S", 0.0), ("A", 1.0)}


def test_what_no_filter_could_follow_is_refused(seir):
    with pytest.raises(InputError, match="Did you mean 'realised'"):
        abm.simulate(seir, 100, filter="realise")
    with pytest.raises(InputError, match="hold no beliefs"):
        abm.simulate(meanfield.solve(meanfield.scenario("sir-distancing")), 100, filter="realised")
    with pytest.raises(InputError, match="same states"):
        abm.simulate(seir, 100, game=replace(seir.game, hidden=()))
