"""Where each quantity stands in the input vector of a kernel."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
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

    def blocks(self, **sizes: int) -> Blocks:
        """Further slots for a kernel of its own, which follow these."""
        return Blocks(self.size, **sizes)


class Blocks(Mapping[str, range]):
    """Runs of slots by name, handed out one after another from `first`, so that none overlap."""

    def __init__(self, first: int, /, **sizes: int) -> None:
        self.first = self.size = first
        self._blocks: dict[str, range] = {}
        for name, size in sizes.items():
            self._blocks[name] = range(self.size, self.size + size)
            self.size += size

    def __getitem__(self, name: str) -> range:
        return self._blocks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def at(self, name: str) -> slice:
        """The block, as an index into a last axis of slots."""
        return slice(self[name].start, self[name].stop)

    def up_to(self, name: str) -> int:
        """How many slots there are from `first` to the end of this block."""
        return self[name].stop - self.first

    def then(self, **sizes: int) -> Blocks:
        """These blocks and some more. A name that is taken is an error."""
        return Blocks(self.first, **{name: len(block) for name, block in self.items()}, **sizes)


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
