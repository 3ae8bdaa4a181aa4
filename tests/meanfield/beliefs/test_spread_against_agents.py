"""Games whose beliefs differ, against agents in plain NumPy who filter and play the policy."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import meanfield
from meanfield import Choice, Signal, Transition

pytestmark = pytest.mark.slow

AGENTS, STEP, FINE = 10_000, 0.1, 100


def tables_of(found, times):
    """The hidden decisions by time and by each chance but the first, in steps of 1 / FINE."""
    policy, tables = found.policy, {}
    for number, (name, states) in enumerate(zip(policy.names, policy.states, strict=True)):
        if len(states) > 1:
            tails = np.array(list(product(range(FINE + 1), repeat=len(states) - 1)))
            beliefs = np.column_stack([(FINE - tails.sum(axis=1)).clip(0), tails]).astype(float)
            beliefs /= beliefs.sum(axis=1, keepdims=True)
            tables[name[0]], hidden = policy.sampled(times, number, beliefs), states
    return tables, hidden


def lives(found, moves, signals, price):
    """Each agent's states at every tenth of the horizon, and its payoff.

    `moves` gives rates by source and target from the contacts and the pressure of the ill, and
    `signals` each signal's rates by state from the rate of testing.
    """
    names, random = list(found.shares), np.random.default_rng(0)
    times = np.arange(STEP / 2, found.game.horizon, STEP)
    tables, hidden = tables_of(found, times)
    alike, ill = [names.index(name) for name in hidden], names.index("I")
    looks = np.array([alike[0] if name in hidden else n for n, name in enumerate(names)])
    contacts = found.controls[[f"c[{name}]" for name in names]].to_numpy()
    contacts = np.array([np.interp(times, found.shares.index, c) for c in contacts.T]).T
    pressures = 0.03 * contacts[:, ill] * np.interp(times, found.shares.index, found.shares.I)
    states = np.where(np.arange(AGENTS) < 0.01 * AGENTS, ill, names.index("S"))
    beliefs, payoffs, path = np.eye(len(names))[:, states], np.zeros(AGENTS), []
    for step, pressure in enumerate(pressures):
        unsure = looks[states] == alike[0]
        tails = np.rint(FINE * beliefs[alike[1:]]).astype(int)
        nodes = np.ravel_multi_index(tails, [FINE + 1] * len(tails))
        c = np.where(unsure, tables["c"][step, nodes], contacts[step, states])
        x = unsure * (tables["x"][step, nodes] if "x" in tables else 1.0)
        utility = np.maximum(c * (np.where(states == ill, 6, 10) - c), 0) ** 0.25
        payoffs += STEP * (utility - 4 * (states == ill) - price * x**2)
        luck, later, expected = random.random(AGENTS), states.copy(), beliefs.copy()
        for (source, target), rate in moves(c, pressure).items():
            source, target = names.index(source), names.index(target)
            chance = STEP * rate * (states == source)
            later[(luck >= 0) & (luck < chance)] = target
            luck -= chance
            expected[source] -= STEP * rate * beliefs[source]
            expected[target] += STEP * rate * beliefs[source]
        states, beliefs = later, expected * (looks[:, None] == looks[later])
        luck, silence = random.random(AGENTS), np.ones_like(beliefs)
        for rates in signals:
            chances = STEP * np.outer([rates.get(name, 0.0) for name in names], x)
            chance = chances[states, np.arange(AGENTS)]
            beliefs *= np.where((luck >= 0) & (luck < chance), chances, 1.0)
            luck, silence = luck - chance, silence - chances
        beliefs *= np.where(luck >= 0, silence, 1.0)
        beliefs /= beliefs.sum(axis=0)
        if (step + 1) % (len(times) // 10) == 0:
            path.append(states)
    return np.array(path), payoffs


def check(game, moves, signals=(), price=0.0):
    found = meanfield.solve(game)
    assert found.exploitability < 5e-5 * found.values.abs().max().max()
    path, payoffs = lives(found, moves, signals, price)
    expected = found.shares.to_numpy()[40::40]
    shares = (path[..., None] == np.arange(expected.shape[1])).mean(axis=1)
    errors = np.sqrt(expected.clip(1e-3) * (1 - expected) / AGENTS)
    welfare_error = payoffs.std() / np.sqrt(AGENTS)
    assert (np.abs(shares - expected) < 4 * errors).all()
    assert abs(payoffs.mean() - found.outcomes["welfare"]) < 4 * welfare_error
    return found


def seir(c, pressure, nu=0.2):
    return {("S", "E"): c * pressure, ("E", "I"): nu, ("I", "R"): 0.1}


def test_three_hidden_states_with_a_test_for_antibodies():
    results = [{"S": 0.002, "E": 0.002, "Q": 0.09}, {"S": 0.098, "E": 0.098, "Q": 0.01}]
    signals = [Signal(f"result {n}", rates) for n, rates in enumerate(results)]
    game = replace(meanfield.scenario("silent-recovery"), signals=signals)
    found = check(game, lambda *faced: seir(*faced) | {("E", "Q"): 0.1}, results)
    immune, susceptible = (found.policy.choice("c[S|E|Q]", 40, {state: 1}) for state in "QS")
    assert immune == pytest.approx(5, abs=1e-3)  # what one likes best who has nothing to fear
    assert susceptible < 4.5


@pytest.mark.parametrize("hidden", ["S, E", "S, E, R"])
def test_immunity_that_wanes_noticed_or_unnoticed(hidden):
    game = meanfield.scenario("seir-distancing")
    transitions = [*game.transitions, Transition("R", "S", 0.02)]
    game = replace(game, transitions=transitions, hidden=[hidden])
    check(game, lambda *faced: seir(*faced) | {("R", "S"): 0.02})


def test_tests_that_are_bought_only_for_what_they_tell():
    game = meanfield.scenario("seir-distancing", nu=0.05)
    results = [{"S": 0.02, "E": 0.9}, {"S": 0.98, "E": 0.1}]
    signals = [
        Signal(f"result {n}", {state: f"{rate} * x" for state, rate in rates.items()})
        for n, rates in enumerate(results)
    ]
    game = replace(
        game,
        controls={**game.controls, "x": {"S, E": Choice(0, 1)}},
        signals=signals,
        rewards={**game.rewards, "S, E": "-0.05 * x**2"},
    )
    found = check(game, lambda *faced: seir(*faced, nu=0.05), results, price=0.05)
    sure, unsure = (found.policy.choice("x[S|E]", 60, {"S": 1 - a, "E": a}) for a in (1, 0.5))
    assert sure == pytest.approx(0, abs=0.01)
    assert unsure > 0.05
