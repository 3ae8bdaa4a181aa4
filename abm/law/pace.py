"""How a long run is stopped: by the user, or because it would never end."""

import threading
from concurrent.futures import CancelledError
from contextvars import ContextVar

from abm.law.names import state_names
from abm.law.setup import Setup
from meanfield.arrays import Ints
from meanfield.errors import InputError
from meanfield.game.model import Model

MOST_EVENTS = {"compiled": 10**11, "mesa": 10**9}  # in a replica: about an hour's work

cancellation: ContextVar[threading.Event | None] = ContextVar("cancellation", default=None)


def check_cancelled() -> None:
    """End this thread's batch if nobody waits for it any more. Engines call this now and then."""
    event = cancellation.get()
    if event is not None and event.is_set():
        raise CancelledError


def exploded(model: Model, counts: Ints, most: int, time: float) -> InputError:
    """The error for an open population that has outgrown its engine."""
    name = state_names(model)[counts.argmax()]
    return InputError(
        f"At t = {time:.6g} the count of {name} is {counts.max():,}, and this engine follows "
        f"at most {most:,}. Look for arrivals that grow without bound, or reduce N or the horizon."
    )


class Pace:
    """Refuses a replica whose clock has all but stopped."""

    def __init__(self, setup: Setup) -> None:
        self._horizon = setup.model.horizon
        self._most = MOST_EVENTS[setup.engine]
        # A fast rate is harmless if it soon empties its state, so that gets time to happen.
        self._grace = min(setup.n * len(setup.model.space), self._most // 50) + self._most // 10_000
        self._steps, self._time = 0, 0.0

    def check(self, steps: int, time: float) -> None:
        """Note that the replica under way has reached `time`, in `steps` since its start."""
        check_cancelled()
        recent, elapsed = steps - self._steps, time - self._time
        if self._steps > self._grace and recent * (self._horizon - time) > self._most * elapsed:
            raise InputError(
                f"At t = {time:.6g} the rates are so high that a replica would take more than "
                f"{self._most:,} events. Look for a rate that explodes, or reduce N."
            )
        self._steps, self._time = steps, time
