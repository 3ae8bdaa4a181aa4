"""The game of one instant: with shares and values fixed, controls that are a reply to themselves.

There may be several. This finds the one to which a crowd comes by moving towards its best reply.
"""

import numpy as np

from meanfield.arrays import Floats
from meanfield.numerics.argmax import Chooser, choose, improve, workspace
from meanfield.symbolic.jit import jit
from meanfield.symbolic.native import call

_MOST_STEPS = 300
_AGREED = 1e-11  # of a control's range
_LONGEST_LEAP = 0.02  # a longer one could pass over the nearest solution


def agree_all(chooser: Chooser, rows: Floats) -> None:
    """Move the `crowd` slots of each row until they equal the best reply in the `own` slots."""
    _agree(chooser, rows.reshape(-1, rows.shape[-1]), workspace(chooser))


@jit
def _agree(chooser: Chooser, rows: Floats, work: Floats) -> None:
    n, own = len(chooser.turn), chooser.own
    crowd, ends, last = own - n, np.empty(2 * n), np.zeros(n)
    for row in range(len(rows)):
        inputs, pace, searching = rows[row], 1.0, True
        call(chooser.bounds, inputs, ends)
        for step in range(_MOST_STEPS):
            if searching:
                choose(chooser, inputs, work)
            else:
                improve(chooser, inputs, work)
            size, overlap, square = 0.0, 0.0, 0.0
            for d in range(n):
                gap = (inputs[own + d] - inputs[crowd + d]) / max(ends[n + d] - ends[d], 1e-300)
                size = max(size, abs(gap))
                overlap += gap * last[d]
                square += last[d] ** 2
                last[d] = gap
            if searching and not size > _AGREED:
                break
            searching = not size > _AGREED  # what a climb settles on, a full search must confirm
            if step > 0 and square > 0:  # the secant method, which at most doubles the pace
                pace /= 1 - min(overlap / square, 0.5)
                pace = 1.0 if searching else min(pace, max(1.0, _LONGEST_LEAP / size))
            for d in range(n):
                reply = inputs[own + d]
                onward = reply + (pace - 1) * (reply - inputs[crowd + d])
                if pace > 1:  # go at most half way from the reply to a bound
                    onward = min(max(onward, (ends[d] + reply) / 2), (ends[n + d] + reply) / 2)
                inputs[crowd + d] = onward
        for d in range(n):
            inputs[crowd + d] = inputs[own + d]
