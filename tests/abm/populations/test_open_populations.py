"""Arrivals, departures, stocks, stages and counted moves, against closed forms in both engines."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import abm
import meanfield
from abm.agents import model as mesa_model
from meanfield import Arrival, Choice, Departure, Game, Outcome, Transition

HORIZON = 2.0
# Single events, leaps, and agent objects.
WAYS = [("compiled", 10, 3000), ("compiled", 10**5, 500), ("mesa", 10, 400)]


@cache
def immigration_and_death(arriving=1.5, dying=0.8):
    """Each earns 1 while it lives and 2 at the horizon, 5 on arriving, and −3 on leaving."""
    game = Game(
        parameters={"horizon": HORIZON},
        states={"health": {"A": 1}},
        arrivals=[Arrival("A", arriving, 5, name="in")],
        departures=[Departure("A", dying, -3, name="out")],
        rewards={"A": 1},
        terminal_rewards={"A": 2, "newcomers": 7},
        outcomes={
            "alive": Outcome("final", "A"),
            "lived": Outcome("integral", "A"),
            "most": Outcome("max", "A"),
            "squared": Outcome("max", "A**2"),
            "came": Outcome("moves", "in", since=0.31, until=1.17),
        },
    )
    return meanfield.solve(game)


def assert_moments(sample, mean, variance, errors_from):
    assert errors_from(sample, mean) < 4
    assert errors_from((sample - mean) ** 2, variance) < 4


@pytest.mark.parametrize(("engine", "n", "replicas"), WAYS)
def test_immigration_and_death(errors_from, engine, n, replicas):
    """Survivors are binomial, and the newcomers who are still there are Poisson."""
    runs = abm.simulate(immigration_and_death(), n, replicas, engine=engine, times=[0, 2], jobs=1)
    found, stays = runs.outcomes, np.exp(-0.8 * HORIZON)
    newcomers, lifetime = 1.5 / 0.8 * (1 - stays), (1 - stays) / 0.8
    mean, variance = stays + newcomers, (stays * (1 - stays) + newcomers) / n
    assert_moments(found["alive"], mean, variance, errors_from)
    assert_moments(found["came"], 1.5 * 0.86, 1.5 * 0.86 / n, errors_from)
    assert errors_from(found["lived"], lifetime + 1.5 / 0.8 * (HORIZON - lifetime)) < 4
    assert errors_from(found["value"], lifetime - 3 * (1 - stays) + 2 * stays) < 4
    came, left = runs.move_counts[:, 0, [runs.move_names.index(x) for x in ("in", "out")]].T / n
    np.testing.assert_allclose(found["alive"], 1 + came - left)
    welfare = found["lived"] + 5 * came - 3 * left + 2 * found["alive"] + 7
    np.testing.assert_allclose(found["welfare"], welfare, rtol=1e-7)
    np.testing.assert_allclose(found["squared"], found["most"] ** 2)
    assert (found["most"] >= found["alive"]).all()
    assert list(runs.mean) == ["A"]


@cache
def birth_and_death(breeding=1.0, dying=1.1):
    """The units of a stock breed and die, and so do people."""
    game = Game(
        parameters={"horizon": HORIZON},
        states={"health": {"A": 1}},
        stocks={"W": 0.5},
        arrivals=[Arrival("A", f"{breeding} * A"), Arrival("W", f"{breeding} * W")],
        departures=[Departure("A, W", dying)],
        outcomes={"A": Outcome("final", "A"), "W": Outcome("final", "W")},
    )
    return meanfield.solve(game)


@pytest.mark.parametrize(("engine", "n", "replicas"), WAYS)
def test_birth_and_death(errors_from, engine, n, replicas):
    """By Kendall's formulas, in "On the generalized birth-and-death process" (1948)."""
    found = abm.simulate(birth_and_death(), n, replicas, engine=engine, jobs=1).outcomes
    growth = np.exp(-0.1 * HORIZON)
    variance, dies_out = 2.1 / 0.1 * growth * (1 - growth), 1.1 * (1 - growth) / (1.1 - growth)
    for name, start in (("A", 1), ("W", 0.5)):
        assert_moments(found[name], start * growth, start * variance / n, errors_from)
    if n == 10:
        assert errors_from(found["W"] == 0, dies_out**5) < 4


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_a_population_that_explodes_is_refused(engine, monkeypatch):
    monkeypatch.setattr(mesa_model, "_ALWAYS_ROOM_FOR", 2000)
    solved = birth_and_death()
    game = replace(solved.game, arrivals=[Arrival("A", "1e15 * (t > 1)")], departures=[])
    with pytest.raises(meanfield.InputError, match=r"At t = 1\S* the count of A .* without bound"):
        abm.simulate(solved, 10, 1, engine=engine, game=game)


def test_mesa_agents_are_really_added_and_removed():
    model = abm.Population(immigration_and_death(), 20, seed=3, history=True)
    first = list(model.agents)
    model.advance_to(1)
    twin = copy.deepcopy(model)
    for one in (model, twin):
        one.run_model()
    assert twin.outcomes() == model.outcomes()
    history = model.history()
    came, left = (history[history.name == name] for name in ("in", "out"))
    assert came.agent.tolist() == list(range(21, 21 + len(came)))
    there = set(range(1, 21 + len(came))) - set(left.agent)
    assert {agent.unique_id for agent in model.agents} == there
    assert model.counts == {"A": len(there)}
    assert len(model.people) < 20 + len(came)
    for agent in (agent for agent in first if agent.unique_id not in there):
        assert agent.state == "departed"
        assert agent.payoff == pytest.approx(agent.history[-1].time - 3)


def test_an_agent_may_leave_by_itself_but_not_come():
    model = abm.Population(immigration_and_death(0.01, 0.01), 3)
    model.advance_to(0.5)
    agent = next(iter(model.agents))
    agent.remove()
    with pytest.raises(meanfield.InputError, match="has left"):
        agent.move_to("A")
    with pytest.raises(meanfield.InputError, match="arrivals"):
        abm.Person(model, "A")
    model.run_model()
    assert (len(model.agents), agent.payoff) == (2, pytest.approx(0.5))


class Wasteful(abm.Person):
    def __init__(self, model, state):
        super().__init__(model, state)
        if self.unique_id % 2:
            self.controls = {"c": 1.0}


def test_newcomers_may_hold_controls_that_fill_a_stock(errors_from):
    """Every other agent plays 1, and so both pays and sheds as much as the time it lives."""
    game = replace(
        immigration_and_death().game,
        stocks={"W": 0},
        controls={"c": {"A": Choice(0, 1)}},
        arrivals=[Arrival("A", 1.5), Arrival("W", "total(c, A)", name="shed")],
        departures=[Departure("A", 0.8), Departure("W", 1)],
        rewards={"A": "-c**2"},
        terminal_rewards={},
        outcomes={"shed": Outcome("moves", "shed"), "lived": Outcome("integral", "A")},
    )
    idle = meanfield.score(game, {"c[A]": 0})
    found = abm.simulate(idle, 10, 150, engine="mesa", agent=Wasteful, jobs=1).outcomes
    assert errors_from(found["shed"] + found["welfare"], 0) < 4
    assert errors_from(found["value"], -(1 - np.exp(-1.6)) / 0.8 / 2) < 4
    assert 0.48 < -found["welfare"].mean() / found["lived"].mean() < 0.54


@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_a_wait_in_stages_is_erlang_and_shows_no_stages(engine):
    game = Game(
        parameters={"horizon": 1.5},
        states={"health": {"A": 1, "B": 0}},
        transitions=[Transition("A", "B", 1, name="leave", stages=4)],
    )
    solved = meanfield.solve(game)
    runs = abm.simulate(solved, 3000, 1, engine=engine, times=[0, 0.5, 1, 1.5])
    assert (runs.move_names, list(runs.mean)) == (("leave",), ["A", "B"])
    counts = runs.move_counts[0, :, 0]
    assert runs.events == counts.sum()
    chances = np.diff(stats.gamma.cdf([0, 0.5, 1, 1.5, np.inf], 4, scale=1 / 4))
    assert stats.chisquare([*counts, 3000 - counts.sum()], 3000 * chances).pvalue > 1e-3
    np.testing.assert_allclose(runs.to_frame().mean_field[3::2], chances.cumsum()[:3], atol=1e-6)
    model = abm.Population(solved, 20, history=True)
    model.advance_to(0.7)
    assert {agent.state for agent in model.agents} == set(model.counts) == {"A", "B"}
    assert set(model.history().name) == {"leave"}
    assert model.events == model.counts["B"]
