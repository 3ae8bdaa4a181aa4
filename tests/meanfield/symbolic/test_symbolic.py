"""Compiled formulas, their derivatives and their bounds, against plain Python."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meanfield import Game
from meanfield.game import model_of
from meanfield.game.expansion import OUTSIDER
from meanfield.symbolic.calculus import derivative, gradient, is_separable
from meanfield.symbolic.graph import constant, substitute
from meanfield.symbolic.intervals import Interval, enclose
from meanfield.symbolic.native import compile_kernel, evaluate

MODEL = model_of(Game(parameters={"horizon": 1}, states={"h": {"x": 1, "y": 0}}, transitions=[]))
X, Y = MODEL.layout.shares, MODEL.layout.shares + 1
PYTHON = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
PYTHON |= {"floor": math.floor, "clip": lambda x, low, high: min(max(x, low), high)}
SMOOTH = [
    "({0}) + ({1})",
    "({0}) - ({1})",
    "({0}) * ({1})",
    "({0}) / (1 + ({1})**2)",
    "sqrt(1 + ({0})**2)",
    "(2 + sin({0}))**cos({1})",
    "(2 + cos({0}))**-1.75",
    "log(1 + exp(tanh({0})))",
]
ROUGH = ["min({0}, {1})", "abs({0})", "clip({0}, 0.2, 0.7)", "({0}) if x < y or not y else ({1})"]
ROUGH += ["floor(3 * x) * ({0})", "(y % 0.25) - ({0})", "(0.2 < x <= y) * ({0})"]


def formulas(forms):
    def joined(parts):
        return st.builds(str.format, st.sampled_from(forms), parts, parts)

    return st.recursive(st.sampled_from(["x", "y", "0.3", "-2"]), joined, max_leaves=6)


def node_of(formula):
    return MODEL.expander.expand("formula", formula, OUTSIDER)


def at(node, x, y):
    return substitute([node], {X: x, Y: y})[0].value


shares = st.integers(0, 1000).map(lambda thousandths: thousandths / 1000)


@given(formulas(SMOOTH + ROUGH), shares, shares)
def test_machine_code_agrees_with_python(formula, x, y):
    inputs = np.zeros(MODEL.layout.size)
    inputs[[X, Y]] = x, y
    expected = pytest.approx(eval(formula, PYTHON | {"x": x, "y": y}), abs=1e-12)
    assert evaluate(compile_kernel([node_of(formula)]), inputs)[0] == expected
    assert at(node_of(formula), x, y) == expected


@given(formulas(SMOOTH), shares, shares)
def test_derivatives_agree_with_differences(formula, x, y):
    node = node_of(formula)
    difference = pytest.approx((at(node, x + 1e-6, y) - at(node, x - 1e-6, y)) / 2e-6, abs=1e-6)
    assert at(derivative([node], [X])[0], x, y) == difference
    assert at(gradient(node, [X, Y])[0], x, y) == difference


@given(formulas(SMOOTH + ROUGH), st.tuples(*[shares] * 3), st.tuples(*[shares] * 3))
def test_an_enclosure_holds_every_value(formula, xs, ys):
    (x_low, x, x_high), (y_low, y, y_high), node = sorted(xs), sorted(ys), node_of(formula)
    box = {
        X: Interval(constant(x_low), constant(x_high), True),
        Y: Interval(constant(y_low), constant(y_high), True),
    }
    (bound,) = enclose([node], box)
    assert bound.low.value - 1e-12 <= at(node, x, y) <= bound.high.value + 1e-12


def test_nobody_to_meet_means_no_infection():
    assert evaluate(compile_kernel([node_of("x / (x + y)")]), np.zeros(MODEL.layout.size))[0] == 0


@pytest.mark.parametrize(
    ("formula", "separable"),
    [
        ("t * (x**2 - log(y)) / 3", True),
        ("x + y if t < 1 else x", True),
        ("x * y", False),
        ("1 / (x + y)", False),
        ("x + (x < y)", False),
        ("x if y else 0", False),
    ],
)
def test_separability(formula, separable):
    assert is_separable([node_of(formula)], [X, Y]) == separable
