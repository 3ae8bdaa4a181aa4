"""A policy that reads the agent's belief as well as the time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
import pandas as pd

from meanfield.arrays import Floats, frozen
from meanfield.beliefs.grid import Grid, lattice, node_count, rank_table, weights_at
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError, one_of, quoted

_TIMES_IN_A_FRAME = 101


@dataclass(frozen=True, eq=False, repr=False)
class PolicyOnBeliefs(Policy):
    """The decisions as functions of the time and the belief, for agents whose beliefs differ.

    `choice` gives a decision at one belief. Called with times, as any `Policy` is, it gives the
    mean of each decision over those who make it.

    Attributes
    ----------
    states
        For each decision, the states that its belief is over.
    resolution
        The table has the beliefs whose chances are all multiples of one over this.
    table
        The decisions by cell, sample (the start, middle and end of the cell), belief and decision.
    """

    states: tuple[tuple[str, ...], ...]
    resolution: int
    table: Floats

    reads_beliefs: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "table", frozen(self.table))

    def choice(self, name: str, time: float, belief: Mapping[str, float]) -> float:
        """The decision `name` at `time`, at a belief such as {"S": 0.7, "E": 0.3}."""
        decision = self.names.index(one_of("decision", name, self.names))
        chances = checked_belief(belief, self.states[decision])
        return float(self.sampled(np.array([time]), decision, chances[None])[0, 0])

    def sampled(
        self, times: Floats, decision: int, beliefs: Floats, near: Floats | None = None
    ) -> Floats:
        """One decision by time and belief. Where it jumps, it is read on the side of `near`."""
        size, n = len(self.states[decision]), self.resolution
        sizes = np.array([node_count(size, n)])
        grid = Grid(n, False, lattice(size, n), sizes, rank_table(size, n))
        cells = np.searchsorted(self.times[1:-1], times if near is None else near, side="right")
        u = np.clip((times - self.times[cells]) / np.diff(self.times)[cells], 0, 1)[:, None]
        samples = self.table[cells, :, : sizes[0], decision]
        first, middle, last = np.moveaxis(samples, 1, 0)
        # In differences, so that a constant stays exact, and within the range of the table.
        nodes = middle + (2 * u - 1) * ((u - 1) * (first - middle) + u * (last - middle))
        found = nodes[:, :1] + (nodes - nodes[:, :1]) @ weights_at(grid, beliefs).T
        return np.clip(found, samples.min(axis=(1, 2))[:, None], samples.max(axis=(1, 2))[:, None])

    def to_frame(self) -> pd.DataFrame:
        """A row for each decision, time and belief, with each state's chance and the `choice`."""
        times, parts = np.linspace(0, self.times[-1], _TIMES_IN_A_FRAME), []
        for decision, (name, states) in enumerate(zip(self.names, self.states, strict=True)):
            beliefs = lattice(len(states), 20 if len(states) < 3 else 10)
            columns = {"decision": name, "at_time": np.repeat(times, len(beliefs))}
            columns["choice"] = self.sampled(times, decision, beliefs).ravel()
            chances = zip(states, np.tile(beliefs.T, len(times)), strict=True)
            parts.append(pd.DataFrame(columns | {f"P({state})": x for state, x in chances}))
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]} and {self.table.shape[2]} beliefs>"


def checked_belief(belief: object, states: tuple[str, ...]) -> Floats:
    """The chances of `states`, from a dict by their names or by their health labels."""
    if not isinstance(belief, Mapping):
        raise InputError(f"Give a belief as a dict of chances by state, not {quoted(belief)}.")
    places = {name.partition(".")[0]: place for place, name in enumerate(states)}
    places |= {name: place for place, name in enumerate(states)}
    chances = np.zeros(len(states))
    for name, chance in belief.items():
        if isinstance(chance, bool) or not isinstance(chance, Real) or not 0 <= float(chance) <= 1:
            raise InputError(f"A chance lies between 0 and 1, and {quoted(chance)} does not.")
        if name in places:
            chances[places[name]] += chance
        elif chance:
            raise InputError(
                f"This agent can see that it is not in {quoted(name)}. "
                f"Share its belief among {', '.join(states)}."
            )
    if abs(chances.sum() - 1) > 1e-6:
        raise InputError(f"These chances add up to {chances.sum():g}. Make them add up to 1.")
    return chances / chances.sum()
