"""Compiled functions that call one another by address."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from meanfield.symbolic.jit import jit_in_place, jit_routine
from meanfield.symbolic.routines import invoke, outline, routine


class Pair(NamedTuple):
    numbers: np.ndarray
    double: bool


@jit_routine
def add(pair, amount):
    pair.numbers[0] += 2 * amount if pair.double else amount
    return len(pair.numbers)


@jit_in_place
def through(callee, pair, amount):
    return invoke(callee, (pair, amount))


def test_a_routine_gets_its_arguments_and_gives_its_result():
    pair = Pair(np.ones(3), True)
    assert through(routine(add, pair, 0.0), pair, 1.25) == 3
    assert pair.numbers.tolist() == [3.5, 1, 1]


def test_a_call_with_other_types_is_refused():
    pair = Pair(np.ones(3), True)
    with pytest.raises(TypeError, match="other types"):
        through(routine(add, pair, 0.0), pair, 1)


def test_outlines_differ_where_numbas_types_do():
    square, fixed = np.ones((2, 2)), np.ones((2, 2))
    fixed.flags.writeable = False
    arrays = [square, np.ones((5, 3)), square.T, fixed, square[0], square.astype(int)]
    values = [Pair(array, flag) for array in arrays for flag in (True, False, 0.5)]
    for one in values:
        same = [numba.typeof(one) == numba.typeof(other) for other in values]
        assert same == [outline(one) == outline(other) for other in values]
