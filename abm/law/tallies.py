"""Which moves the observer counts. Those that are counted alike share a column."""

import numpy as np

from abm.law.setup import Setup
from meanfield.arrays import Ints
from meanfield.game.model import Model


def move_names(model: Model) -> tuple[str, ...]:
    """One name covers a transition in every state that it starts from."""
    return tuple(dict.fromkeys(move.name for move in model.moves))


class Tallies:
    """The columns of a setup's running counts of moves.

    Attributes
    ----------
    size
        How many columns are recorded. There are none unless something reads them.
    columns
        That of each move, and lastly of those that agents force. It is `size` if none is needed.
    """

    def __init__(self, setup: Setup) -> None:
        model = setup.model
        names = move_names(model) if setup.counts_moves else ()
        numbers = {name: number for number, name in enumerate(names)}
        self.size = len(names)
        columns = [numbers.get(move.name, self.size) for move in model.moves]
        self.columns = np.array([*columns, self.size], dtype=np.uint32)

    def by_name(self, tallies: Ints) -> Ints:
        """From columns to the `move_names`, along the last axis."""
        return tallies
