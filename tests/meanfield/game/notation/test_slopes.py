"""The printed equations, read back from the text, must give the slopes that the solver uses."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import meanfield
from meanfield import Choice, Game, Network, Transition
from meanfield.dynamics.equations import drift, value_slopes
from meanfield.game import equations, model_of
from meanfield.game.notation.vocabulary import Vocabulary
from meanfield.game.type_classes import type_classes
from meanfield.symbolic.graph import substitute

HERE = Path(__file__).parent
STAGED = Game(
    parameters={"horizon": 9, "n": 3},
    states={"health": {"S": 0.9, "I": 0.1, "R": 0}, "mood": {"calm": 0.5, "wary": 0.5}},
    controls={"a": {"S, I": Choice(0, 1)}},
    transitions=[
        Transition("S", "I", "a * total(a, I)"),
        Transition("I", "R", 0.2, reward=1, stages="n"),
        Transition("calm", "wary", "I", stages=2),
        Transition("wary", "I.calm", 0.1),
    ],
    rewards={"S, I": "-(1 - a)**2"},
)


TYPED = Game(
    parameters={"horizon": 9, "beta": meanfield.TimeTable([0, 5], [0.1, 0.6])},
    states={"health": {"S": "1 - x / 10", "I": "x / 10"}},
    types={
        "x": meanfield.Type("uniform", min=0, max=1, classes=3),
        "y": meanfield.Type("gamma", mean=1, sd=0.5, classes=2),
    },
    controls={"a": {"S": Choice(0, "1 + y"), "I": "x"}},
    fields={"near": "exp(-(own(x) - x)**2)", "risk": "total(near * a * y, I)"},
    transitions=[Transition("S", "I", "beta * a * y * risk", reward="-mean(own(y) * x)")],
    arrivals=[meanfield.Arrival("S", 0.1)],
    departures=[meanfield.Departure("I", flow=0.05)],
)


def by_age(groups):
    contacts = 1 + np.abs(np.subtract.outer(range(groups), range(groups)))
    rates = {"mu": np.linspace(0.1, 0.2, groups)}
    game = meanfield.scenario("sir-distancing")
    return meanfield.stratify(game, contacts, np.ones(groups), parameters=rates)


def with_edges():
    table = Network(degrees=[2, 4], shares=[2, 1], edges=[[3, 1], [1, 3]])
    return meanfield.on_network(meanfield.scenario("network-seir"), table)


# The settings of sirsd differ only in their numbers, and with signals there are no such slopes.
BUILT_IN = [
    n for n in meanfield.scenario_names() if not re.match("sirsd-|testing|network-seir-", n)
]
GAMES = {name: lambda name=name: meanfield.scenario(name) for name in BUILT_IN} | {
    "sirsd": lambda: meanfield.scenario("sirsd-switching", fatigue=2, vigilance=0.5),
    "assortative": lambda: meanfield.scenario(
        "network-seir-poisson", assortativity=0.3, beta_e=1, degree=1
    ),
    "edges": with_edges,
    "ages": lambda: by_age(8),
    "stages": lambda: STAGED,
    "types": lambda: TYPED,
    "awkward": lambda: meanfield.load(HERE / "awkward.toml"),
}


def check(read, game, text=None):
    model, text = model_of(game), text or equations(game)
    words, space, layout = Vocabulary(model), model.space, model.layout  # words gives the letters
    numbers = (
        dict(zip(model.classes.labels, model.classes.degrees, strict=True)) if model.classes else {}
    )
    ranges = {a.letter.plain: [numbers.get(x, x) for x in a.labels] for a in words.indices.axes}
    weights = {}
    for name, (labels, classes) in type_classes(game).items():
        numbers |= zip(labels, classes.values, strict=True)
        weights |= zip(labels, classes.shares, strict=True)
        ranges[name] = dict(zip(classes.values, classes.shares, strict=True))
    # The printed share of a type is one among the agents of that type.
    scale = [math.prod(weights.get(label, 1) for label in cell) for cell in space.cells]
    reader, value = read(text, ranges), words.value.plain
    inputs = np.random.default_rng(0).uniform(0.1, 0.9, layout.size)
    inputs[layout.time] = time = min(0.3 * game.horizon, 70)
    states = [[numbers.get(label, label) for label in cell if label] for cell in space.cells]
    if game.is_open:
        inputs[layout.shares + space.source] = 1
        inputs[[layout.values + state for state in (*space.stocks, space.gone)]] = 0
    reader.given = {("t",): time, ("π",): math.pi} | {(name,): 0 for name in game.events}
    for name, parameter in game.parameters.items():
        if isinstance(table := parameter.value, meanfield.TimeTable):
            reader.given[words.symbols[name].plain,] = np.interp(time, table.times, table.values)
    for state, labels in enumerate(states):
        reader.given[*labels] = inputs[layout.shares + state] / scale[state]
        reader.given[value, *labels] = inputs[layout.values + state]
    for number, decision in enumerate(model.decisions):
        if len(decision.states) > 1:  # these are printed for what is played
            inputs[layout.own + number] = inputs[layout.crowd + number]
        for state in decision.states:
            reader.given[decision.name.split("[")[0], *states[state]] = inputs[
                layout.crowd + number
            ]

    def solvers(nodes):
        return [node.value for node in substitute(nodes, dict(enumerate(inputs)))]

    def close(expected):  # the tables by group have six digits
        return pytest.approx(expected, rel=1e-4, abs=1e-5)

    forward, backward = solvers(drift(model)), solvers(value_slopes(model))
    final = solvers(model.formulas.terminal)
    for state in range(space.people + len(space.stocks)):
        health, *groups = states[state]
        assert reader.look_up(health, groups, kind="slope") == close(forward[state] / scale[state])
        start = reader.look_up(health, groups, kind="0") * scale[state]
        assert start == close(model.initial[state])
    for state in [*range(space.people), *([space.source] if game.arrivals else [])]:
        chosen = {
            d.name.split("[")[0]: n for n, d in enumerate(model.decisions) if (state,) == d.states
        }
        reader.own, reader.bounds = {c: inputs[layout.own + n] for c, n in chosen.items()}, {}
        assert reader.look_up(value, states[state], kind="slope") == close(backward[state])
        assert reader.bounds.keys() == chosen.keys()
        for control, number in chosen.items():
            assert reader.bounds[control] == close(solvers(model.decisions[number][-2:]))
        if game.terminal_rewards:
            assert reader.look_up(value, states[state], kind="horizon") == close(final[state])


@pytest.mark.parametrize("name", GAMES)
def test_the_printed_equations_give_the_solvers_slopes(read, name):
    check(read, GAMES[name]())


@pytest.mark.parametrize(
    ("right", "wrong"), [("c[I]·I", "c[S]·I"), ("β·c·", "β·c[S]·"), ("≤ b_i", "≤ b_s")]
)
def test_a_misprint_would_be_caught(read, right, wrong):
    game = meanfield.scenario("sir-distancing")
    with pytest.raises(AssertionError):
        check(read, game, equations(game).replace(right, wrong))


FORMULAS = st.recursive(
    st.sampled_from(["a", "beta", "I", "S.old", "t", "2", "0.5", "w"]),
    lambda parts: st.one_of(
        st.builds("({}) {} ({})".format, parts, st.sampled_from(["+", "-", "*", "<", "or"]), parts),
        st.builds("({}) / (1 + ({})**2)".format, parts, parts),
        st.builds("({}) if ({}) else ({})".format, parts, parts, parts),
        st.builds(
            str.format,
            st.sampled_from(["-({})", "not ({})", "total({}, S)", "mean({})", "crowd({}, I)"]),
            parts,
        ),
    ),
    max_leaves=8,
)


def test_any_formula_is_printed_with_its_meaning(read):
    @given(FORMULAS)
    def holds(formula):
        game = Game(
            parameters={"horizon": 5, "beta": 0.7},
            states={"health": {"S": 0.9, "I": 0.1}, "age": {"young": 0.6, "old": 0.4}},
            controls={"a": {"S": Choice(0, 1), "I": 0.3}},
            fields={"w": {"young": 1.5, "old": "a + I"}},
            transitions=[Transition("S", "I", "a * w", reward=formula)],
        )
        check(read, game)

    holds()


def test_more_groups_take_no_more_equations():
    few, many = (re.findall(r"(?m)^  \S+ = ", equations(by_age(n))) for n in (2, 16))
    assert few == many
    assert sum("/dt" in line for line in many) == 6


def test_the_printed_filter_is_the_one_in_the_manual(read):
    """With the chance a of being exposed, da/dt = (1 − a)·(c·pressure − a·(e_E − e_S))."""
    text = equations(meanfield.scenario("testing")).replace("negative test", "negative")
    reader = read(text, {"h": list("SEKIR")})
    reader.given = {("p", "S"): 0.7, ("p", "E"): 0.3, ("c", "S"): 2.0, ("pressure",): 0.1}
    slope = 0.7 * (2.0 * 0.1 - 0.3 * 0.05)  # a test shows something at the same rate in both
    assert reader.look_up("p", ["E"], kind="slope") == pytest.approx(slope)
    assert reader.look_up("p", ["S"], kind="slope") == pytest.approx(-slope)
