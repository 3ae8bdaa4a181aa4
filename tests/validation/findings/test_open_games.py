"""The theory of finite populations in open games, against the engines."""

from dataclasses import replace

import pytest

import abm
import meanfield
from abm.running.runner import Runner
from meanfield import Game, Transition
from meanfield.game.parts import Arrival, Departure
from validation.findings.exact_law import exact_law_section

DYING = Game(
    infected="I",
    parameters={"horizon": 4},
    states={"health": {"S": 0.8, "I": 0.2}},
    stocks={"W": 0.2},
    transitions=[Transition("S", "I", "2 * I + W"), Transition("I", "S", 1, stages=2)],
    departures=[Departure("I", 0.3), Departure("W", 1)],
)


@pytest.mark.slow
def test_the_exact_law_is_checked_unless_agents_arrive():
    def section(game):
        policy = meanfield.solve(game).policy
        with Runner(jobs=1) as runner:
            return exact_law_section(policy, game, None, {"compiled": 3000, "mesa": 200}, 1, runner)

    assert section(DYING).verdict == "pass"
    unbounded = section(replace(DYING, arrivals=[Arrival("S", 0.1)]))
    assert not unbounded.verdict
    assert "no bound" in unbounded.text


@pytest.mark.slow
def test_outbreaks_through_water_end_early_as_often_as_their_branching_process_says():
    equilibrium = meanfield.solve(meanfield.scenario("cholera", i0=0.0005), "myopic")
    chance = meanfield.approximate(equilibrium, 2_000).early_extinction
    runs = abm.simulate(equilibrium, n=2_000, replicas=2_000, seed=1, jobs=1).outcomes
    error = (chance * (1 - chance) / len(runs)) ** 0.5
    assert runs.early_extinction.mean() == pytest.approx(chance, abs=4 * error)
