"""Find a random number among increasing thresholds, with no branch that depends on it.

The processor would guess such a branch wrongly about once an event, which costs more than all the
rest of the event. LLVM turns a written-out bisection back into branches, so this compares eight
thresholds at a time and counts.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from meanfield.arrays import Floats
from meanfield.symbolic.jit import inline, intrinsic

_LANES = 8


def new_thresholds(size: int) -> Floats:
    """Room for `size` thresholds, padded with some that are never passed."""
    return np.full(size + -size % _LANES, np.inf)


def _passed_in_python(thresholds: Floats, first: int, number: float) -> int:
    return int(np.sum(thresholds[first : first + _LANES] <= number))


@intrinsic(_passed_in_python)
def _passed(typing_context: Any, thresholds: Any, first: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, mask = ir.VectorType(ir.DoubleType(), _LANES), ir.IntType(_LANES)
        data = context.make_array(thresholds)(context, builder, value=args[0]).data
        loaded = builder.load(
            builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer()), align=8
        )
        repeated = vector(ir.Undefined)
        for lane in range(_LANES):
            repeated = builder.insert_element(repeated, args[2], ir.IntType(32)(lane))
        passed = builder.bitcast(builder.fcmp_ordered("<=", loaded, repeated), mask)
        return builder.zext(builder.ctpop(passed), ir.IntType(64))

    return types.int64(thresholds, types.int64, types.float64), generate


@inline
def last_passed(thresholds: Floats, number: float) -> np.uint64:
    """The index of the last threshold that is at most `number`. The first one must be."""
    passed = first = 0
    while first < len(thresholds):
        passed += _passed(thresholds, first, number)
        first += _LANES
    return np.uint64(passed - 1)
