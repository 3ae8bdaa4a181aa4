"""Studies in which agents whose beliefs differ face the mean field while cases are few."""

import numpy as np
import pytest

import meanfield
import validation
from abm.running.runner import Runner
from meanfield.beliefs.population import followed
from meanfield.game import model_of
from validation.populations.choice import population_for
from validation.populations.later_start import later_start
from validation.verdicts.statistics import joined

TIMES = np.linspace(0, 100, 101)


@pytest.fixture(scope="module")
def rare():
    game = meanfield.scenario("testing", i0=1e-6, beta=0.1, nu=0.3, test=0.03, horizon=30)
    return meanfield.solve(game)


def planned(equilibrium, game=None):
    return population_for(equilibrium, game, None, None, None).affordable()


def shares_of(population, n, replicas, engine="compiled"):
    setup = population.setup(n, engine)
    batches = Runner(1, False).map(setup, 0, "test", range(replicas), counts_of)
    return joined(batches)["counts"] / n


def counts_of(batch):
    return {"counts": batch.counts}


def start_of(infected):
    model = model_of(meanfield.scenario("testing"))
    return later_start(model, TIMES, np.outer(infected, model.space.names == np.array("I")), np.inf)


@pytest.mark.parametrize(
    ("knots", "spans", "fewest"),
    [
        ([0.02, 0.1, 0.05, 1e-4, 1e-6], (), 0.01),  # nothing grows again
        ([0.005, 0.1, 0.1, 0.1, 0.1], (), 0.005),  # it would spare too little
        ([1.01e-4, 0.01001, 0.1, 1e-3, 1e-6], ((0, 25),), 0.01),
        ([0.1, 0.01001, 1e-5, 0.01001, 0.1], ((26, 75),), 0.01),
        ([1e-6, 1.001e-3, 2e-3, 1e-4, 1e-6], ((0, 25),), 1e-3),  # half of a low peak
    ],
)
def test_the_spans_are_those_from_which_few_cases_have_to_grow(knots, spans, fewest):
    found = start_of(np.exp(np.interp(TIMES, TIMES[::25], np.log(knots))))
    assert found.spans == spans
    assert found.fewest == pytest.approx(fewest, rel=0.01)


@pytest.mark.parametrize("changes", [{}, pytest.param({"i0": 1e-5}, marks=pytest.mark.slow)])
def test_agents_reach_the_later_start_as_draws_from_the_mean_field_of_their_game(rare, changes):
    world = rare.game.with_parameters(**changes)
    population, n, replicas = planned(rare, world), 4_000, 12
    row = np.searchsorted(population.times, population._later.spans[0][1])
    mesh = followed(model_of(world), rare.policy, population.times).mesh
    expected = 1 - mesh.at_edges(mesh.shares, population.times)[row, 0]
    found = 1 - shares_of(population, n, replicas)[:, row, 0]
    sd = np.sqrt(expected * (1 - expected) / n)
    assert abs(found.mean() - 1 / n - expected) < 4 * sd / np.sqrt(replicas)
    assert found.std() < 2 * sd


def test_after_the_later_start_agents_face_each_other(rare):
    population = planned(rare)
    found, limit = shares_of(population, 2_000, 30)[..., 0], population.limit()[:, 0]
    row = np.abs(limit - 0.6).argmin()
    assert found[:, row].std() > 2 * np.sqrt(0.6 * 0.4 / 2_000)  # that of independent agents
    assert abs(found[:, row].mean() - limit[row]) < 4 * found[:, row].std() / np.sqrt(30)


@pytest.mark.slow
def test_mesa_agents_start_later_too(rare):
    population = planned(rare)
    assert (shares_of(population, 500, 1, "mesa") == shares_of(population, 500, 1)).all()


def test_only_a_planned_study_starts_later(rare):
    whole = population_for(rare, None, None, None, None)
    assert (whole.scope, whole.unit_size(), planned(rare).unit_size()) == ("", 10**6, 100)
    assert not planned(rare).setup(20, "mesa", cases=1).population.guided_in


@pytest.mark.slow
def test_a_verdict_from_a_later_start_says_so(rare):
    found = validation.converge(rare, jobs=1)
    assert found.verdict == "pass"
    assert "This leaves out the time until t =" in found.reason


@pytest.mark.slow
def test_a_fault_before_the_later_start_still_fails(rare, monkeypatch):
    world = rare.game.with_parameters(i0=2e-6)
    monkeypatch.setattr(
        "validation.studies.options.population_for", lambda *_: planned(rare, world)
    )
    assert validation.converge(rare, (2_000, 16_000), 40, jobs=1).verdict == "fail"
