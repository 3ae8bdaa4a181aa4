"""Where an engine writes a batch of replicas, a row for each, and how it reports its progress."""

from typing import NamedTuple, Protocol

import numpy as np

from abm.law.observer import Observer
from abm.law.setup import Batch, Setup
from meanfield.arrays import Floats
from meanfield.errors import InputError

FOCAL, EVERYBODY = range(2)  # the columns of the payoffs
OWN_OUTCOME = "outcome "  # before the name of one that a population measures itself, in the extras


class Progress(NamedTuple):
    """The row that is under way, with the steps taken in it and the time that it has reached."""

    row: int
    steps: int = 0
    time: float = 0.0


class Engine(Protocol):
    """Plays the replicas of one batch, in order, into its `Records`."""

    def advance(self, row: int) -> Progress:
        """Carry on with `row`, and perhaps with later ones, for a fraction of a second."""


class Records:
    """The rows of one batch.

    Attributes
    ----------
    observables, observed
        What the observer records, and what it has recorded.
    fired, forced
        How often each of the game's moves was made, and how often an agent moved itself.
    payoffs
        The summed payoffs of those who start in the focal state, and of everybody.
    """

    def __init__(self, setup: Setup, replicas: range) -> None:
        self._setup, self._replicas, size = setup, replicas, len(replicas)
        self._observer = setup.planned(Observer)
        self.observables, self.observed = (
            self._observer.observables,
            self._observer.new_observed(size),
        )
        self.fired = np.zeros((size, len(setup.model.moves)), dtype=np.int64)
        self.forced = np.zeros(size, dtype=np.int64)
        self.payoffs = np.zeros((size, 2))
        self._corrections: dict[str, Floats] = {}
        self._extras: dict[str, np.ndarray] = {}

    def keep(self, row: int, extras: dict[str, np.ndarray]) -> None:
        """Keep whatever else the kind of population records of one replica."""
        for name, array in extras.items():
            if name not in self._extras:
                self._extras[name] = np.empty((len(self._replicas), *array.shape), array.dtype)
            self._extras[name][row, ...] = array

    def correct(self, row: int, corrections: dict[str, float]) -> None:
        """Add to outcomes what the observer misses, as it reads only the crowd's controls."""
        for name, amount in corrections.items():
            self._corrections.setdefault(name, np.zeros(len(self._replicas)))[row] = amount

    def batch(self) -> Batch:
        outcomes = self._observer.outcomes(self.observed)
        outcomes |= {name: outcomes[name] + more for name, more in self._corrections.items()}
        outcomes = {name: self._extras.get(OWN_OUTCOME + name, x) for name, x in outcomes.items()}
        shown = np.flatnonzero([not move.is_inner for move in self._setup.model.moves])
        return Batch(
            self._replicas,
            self._observer.counts(self.observed),
            outcomes | self._mean_payoffs(),
            self.fired[:, shown].sum(axis=1) + self.forced,
            self.fired,
            self._extras,
            self._observer.moves(self.observed),
        )

    def _mean_payoffs(self) -> dict[str, Floats]:
        focal, everybody = self.payoffs.T
        if not np.isfinite(everybody).all():
            raise InputError(
                "rewards: An agent's payoff is not a finite number. Look for a division by zero, "
                "or a root or log of a negative number, in a state or at a control that the "
                "agents reach."
            )
        starters = self._setup.counts[self._setup.model.focal]
        value = {"value": focal / starters} if starters else {}
        return value | {"welfare": everybody / max(1, self._setup.heads)}
