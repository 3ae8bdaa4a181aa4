"""From a model's states to those that results show: the author's own, and the stocks."""

import numpy as np
from numpy.typing import NDArray

from meanfield.game.states import StateSpace


class ShownStates:
    """Merges the stages of a state, and leaves out the bookkeeping of an open game."""

    def __init__(self, space: StateSpace) -> None:
        members: dict[str, list[int]] = {}
        for state in range(space.stocks.stop):
            members.setdefault(".".join(filter(None, space.labels[state])), []).append(state)
        self.names, self.members = tuple(members), list(members.values())
        self.firsts = [states[0] for states in self.members]
        # For each of the model's states. To start in a state is to start in its first stage.
        first = dict(zip(self.firsts, self.names, strict=True))
        self.starts = [first.get(state, name) for state, name in enumerate(space.names)]
        self.differ = self.names != space.names
        self._order = np.concatenate(self.members)
        self._starts = np.cumsum([0, *map(len, self.members[:-1])])

    def __call__(self, by_state: NDArray, join: np.ufunc = np.add) -> NDArray:
        """Sum a last axis of the model's states into one of those shown."""
        if not self.differ:
            return by_state
        return join.reduceat(np.asarray(by_state)[..., self._order], self._starts, axis=-1)
