"""Studies of agents whose beliefs differ, and of cohorts with three states that look alike."""

from dataclasses import replace

import numpy as np
import pytest

import meanfield
import validation
from abm.law.setup import Batch
from abm.running.runner import Runner
from meanfield import Game, Signal, Transition
from validation.populations.choice import population_for

SMALL = {"sizes": (200, 1_600), "replicas": 40, "engine": "compiled", "jobs": 1}


@pytest.fixture(scope="module")
def testing():
    return meanfield.solve(meanfield.scenario("testing", i0=0.2, horizon=50))


def calibration(study):
    return study.sections["calibration"]


@pytest.mark.parametrize(
    "policy", [None, pytest.param({"c[S]": 5, "c[I]": 3, "c[R]": 5}, marks=pytest.mark.slow)]
)
def test_along_the_mean_field_a_deviator_gains_what_the_certificate_finds(testing, policy):
    if policy:
        testing = meanfield.score(testing.game.with_parameters(a_i=0.5), policy)
    population = population_for(testing, None, None, None, None)
    agent, setup = population.focal_agent, population.setup(10**7, "compiled")
    ((others, score, _),) = agent.trials(setup, [0], agent.deviations)
    forecast = others.planned(others.population.rules).filter.forecast
    extras = {"worlds": [np.array([1, 2, 1]) / 4 @ forecast]}
    value, reply, *_, reacting, best = score(Batch(range(1), *[None] * 4, extras))["earned"][0, 0]
    tolerance = population.default_tolerance(testing.stake)
    assert value == pytest.approx(testing.outcomes["value"], rel=1e-5)
    gains = np.array([reply, reacting, best]) - value
    assert gains == pytest.approx(testing.gains["S"], rel=0.02, abs=tolerance / 100)


def test_a_study_that_starts_from_many_cases_leaves_out_no_time(testing):
    assert not population_for(testing, None, None, None, None).affordable().scope


@pytest.mark.slow
def test_engines_that_share_their_code_are_not_compared(testing):
    study = validation.validate(testing, (100, 200), 3, jobs=1)
    assert "cross_check" not in study.sections
    assert any("run the same code" in note for note in study.notes)


@pytest.mark.slow
def test_a_spread_of_right_beliefs_is_calibrated_and_the_study_can_be_saved(testing, tmp_path):
    # Among 1,600 agents the top bin's interval takes up most of the gap that is allowed.
    study = validation.validate(testing, **SMALL | {"sizes": (200, 12_800)})
    section = calibration(study)
    assert section.verdict == "pass"
    assert section.table.belief.max() > 10 * section.table.belief.min() > 0
    study.save(tmp_path)
    assert (validation.load(tmp_path).equilibrium.policy.table == testing.policy.table).all()


@pytest.mark.slow
def test_agents_who_assume_a_wrong_sensitivity_are_not_calibrated(testing):
    world = testing.game.with_parameters(sensitivity=0.5)
    assert calibration(validation.validate(testing, game=world, **SMALL)).verdict == "fail"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["testing", "silent-recovery"])
def test_the_gain_against_a_policy_that_is_no_equilibrium_is_its_exploitability(name):
    game = meanfield.scenario(name, i0=0.2, horizon=30)
    policy = meanfield.score(game, {"c[S]": 5, "c[I]": 3, "c[R]": 5})
    found = validation.deviate(policy, 2_000, replicas=8, engine="compiled", jobs=1)
    assert policy.exploitability > 0.5
    assert abs(found.gain - policy.exploitability) < 4 * found.gain_se + 0.02 * found.gain
    assert found.gain <= found.upper_bound < 1.1 * found.gain


def test_a_belief_on_the_border_of_a_bin_does_not_part_agents_by_their_true_state():
    """A quarter are in E at any time, and the signal tells nothing, so every belief stays 0.25."""
    game = Game(
        parameters={"horizon": 5},
        states={"health": {"S": 0.75, "E": 0.25}},
        infected="E",
        hidden=["S, E"],
        transitions=[Transition("S", "E", 1), Transition("E", "S", 3)],
        signals=[Signal("noise", {"S, E": 1})],
    )
    setup = population_for(meanfield.score(game, {}), None, None, None, None).setup(400, "compiled")
    setup = replace(setup, population=replace(setup.population, record=True, calibrates=True))
    (sums,) = Runner(1).map(setup, 0, "", range(1), lambda batch: dict(batch.extras))
    agents, _, infected = sums["calibration"][0, 49:51].T
    assert agents == pytest.approx(sums["calibration"][0, :, 0].sum() / 2, rel=1e-3)
    assert infected[0] == pytest.approx(infected[1], rel=1e-3)
