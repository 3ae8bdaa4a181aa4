"""Where each quantity stands in the input vector of a kernel."""

from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats


class Layout(NamedTuple):
    """Slot numbers. The last four each start a block, with a slot for each state or decision."""

    states: int
    decisions: int
    size: int
    time: int
    agent_weight: int  # 1 / (N − 1); shares are then counts times this
    foresight: int  # how much the future counts in a choice: 0 is myopic, 1 is rational
    smoothing: int  # the weight of a penalty that makes a linear choice continuous
    shares: int
    values: int
    crowd: int  # the controls that everybody else plays
    own: int  # the controls of the agent whose rates and rewards are asked for


def lay_out(states: int, decisions: int) -> Layout:
    shares, values, crowd = 4, 4 + states, 4 + 2 * states
    own = crowd + decisions
    return Layout(states, decisions, own + decisions, 0, 1, 2, 3, shares, values, crowd, own)


def pack(
    layout: Layout,
    times: Floats | float,
    shares: Floats | float = 0.0,
    controls: Floats | float = 0.0,
    values: Floats | float = 0.0,
) -> Floats:
    """Input vectors for a rational agent who plays `controls`, as the crowd does."""
    blocks = (np.shape(block)[:-1] for block in (shares, controls, values))
    inputs = np.zeros((*np.broadcast_shapes(np.shape(times), *blocks), layout.size))
    inputs[..., layout.time] = times
    inputs[..., layout.foresight] = 1.0
    inputs[..., layout.shares : layout.values] = shares
    inputs[..., layout.values : layout.crowd] = values
    inputs[..., layout.crowd : layout.own] = controls
    inputs[..., layout.own :] = controls
    return inputs
