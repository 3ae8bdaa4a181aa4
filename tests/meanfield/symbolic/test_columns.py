"""Formulas that run along a table."""

import pickle

import numpy as np
import pytest

from meanfield.symbolic.columns import Case, column, compile_cases, run_along
from meanfield.symbolic.graph import apply, variable
from meanfield.symbolic.jit import jit_in_place
from meanfield.symbolic.native import compile_kernel, evaluate

INPUTS = np.array([0.7, -1.3])


@jit_in_place
def run(kernel, case, inputs, table, first, last, sums):
    run_along(kernel, case, inputs, table, first, last, sums)


def every_operation(x, y, a, b):
    return [
        x * a + y - b,
        x / y,
        x**0.25 + x**-1.5 + x**a,
        *(apply(op, x * (a - b)) for op in ("exp", "log", "sin", "cos", "floor")),
        *(apply(op, x, y) for op in ("min", "max", "lt", "le")),
        apply("select", y, x, b),
    ]


@pytest.mark.parametrize("vectorised", [True, False])
def test_every_operation_gives_the_digits_of_an_ordinary_kernel(vectorised):
    x = [0.0, 0.3, 2.0, -1.0, np.nan, np.inf, 5.5, 1e-300, 1.0, 4.0, 0.0]
    y = [0.0, 0.3, np.nan, 2.0, 1.0, -3.0, 0.0, 7.0, -np.inf, 9.0, 2.0]
    formulas = every_operation(column(0), column(1), variable(0), variable(1))
    table = np.vstack([x, y, np.zeros((len(formulas), len(x)))])
    kernel = compile_cases([Case(dict(enumerate(formulas, 2)), vectorised=vectorised)])
    run(kernel, 0, INPUTS, table, 0, len(x), np.zeros(0))
    ordinary = compile_kernel(every_operation(*map(variable, range(4))))
    expected = evaluate(ordinary, np.column_stack([x, y, np.tile(INPUTS, (len(x), 1))]))
    np.testing.assert_array_equal(table[2:], expected.T)


@pytest.mark.parametrize(("first", "last"), [(0, 0), (5, 6), (1, 4), (1, 5), (2, 13), (0, 13)])
def test_a_case_changes_and_sums_its_own_places_alone(first, last):
    kernel = compile_cases([Case({0: column(1), 1: column(0)}, [column(0), variable(0)])])
    before = np.arange(26.0).reshape(2, 13)
    table, expected, sums = before.copy(), before.copy(), np.full(2, np.nan)
    run(kernel, 0, INPUTS, table, first, last, sums)
    expected[:, first:last] = before[::-1, first:last]
    np.testing.assert_array_equal(table, expected)
    assert sums == pytest.approx([before[0, first:last].sum(), 0.7 * (last - first)])


def test_cases_share_what_they_have_in_common_and_survive_pickling():
    common = apply("exp", variable(0)) * 3
    scaled = column(0) * common
    cases = [Case({0: scaled + 1}), Case({}), Case({0: scaled - variable(1)}), Case({0: common})]
    kernel, factor = pickle.loads(pickle.dumps(compile_cases(cases))), 3 * np.exp(0.7)
    for case, expected in enumerate([2 * factor + 1, 2, 2 * factor + 1.3, factor]):
        table = np.full((1, 6), 2.0)
        run(kernel, case, INPUTS, table, 0, 6, np.zeros(0))
        assert table[0] == pytest.approx([expected] * 6)
