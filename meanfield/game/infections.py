"""What counts as a case, and as a new infection.

A case is an infected person. An infected stock, such as a reservoir or a vector, is the way from
one case to the next, and what is added to it is no new infection. Only in a game in which no
person can be infected do the stocks stand in for the cases.
"""

import numpy as np

from meanfield.arrays import Bools
from meanfield.game.model import Model


def case_states(model: Model) -> Bools:
    people = model.infected & (np.arange(len(model.space)) < model.space.people)
    return people if people.any() else model.infected


def new_infections(model: Model) -> Bools:
    """The moves that make a case, among them the arrival of somebody who is infected."""
    cases = case_states(model)
    return np.array([cases[m.target] and not cases[m.source] for m in model.moves], dtype=bool)
