"""Records that reach compiled code as one address."""

import copy
import pickle
from typing import NamedTuple

import numpy as np
import pytest

from meanfield.symbolic.jit import jit_in_place
from meanfield.symbolic.pinned import Pinned, contents


class Numbers(NamedTuple):
    whole: int
    part: float
    doubled: bool


class Inner(NamedTuple):
    numbers: Numbers
    table: np.ndarray


class Outer(NamedTuple):
    inner: Inner
    rows: np.ndarray
    sums: np.ndarray


@jit_in_place
def add_rows(pinned):
    record = contents(pinned)
    whole, part, doubled = record.inner.numbers
    for row in record.rows:
        for column, entry in enumerate(record.inner.table[row]):
            record.sums[column] += (whole + part) * entry * (2 if doubled else 1)


def outer(table):
    return Outer(Inner(Numbers(-3, 0.25, True), table), np.array([2, 0], np.uint32), np.zeros(2))


@pytest.mark.parametrize(
    "table", [np.arange(6.0).reshape(3, 2), np.arange(20.0).reshape(4, 5)[::-1, 1::2]]
)
def test_compiled_code_reads_and_writes_the_records_own_arrays(table):
    record = outer(table)
    add_rows(Pinned(record))
    assert record.sums.tolist() == (-5.5 * (table[2] + table[0])).tolist()


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_points_to_the_copied_arrays(copied):
    add_rows(original := Pinned(outer(np.ones((3, 2)))))
    add_rows(twin := copied(original))
    assert (original.record.sums[0], twin.record.sums[0]) == (-11, -22)


def test_a_field_that_cannot_be_pinned_is_refused():
    with pytest.raises(TypeError, match="named tuples, arrays and numbers"):
        add_rows(Pinned(outer("a table")))
