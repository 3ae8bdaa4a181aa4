"""One agent who plays a strategy of its own, while all the others keep to the policy."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Protocol

from meanfield.arrays import Floats, Ints

PAYOFF = "deviator"  # the name of its payoff among a batch's extras


class View(NamedTuple):
    """All that the agent has to go by."""

    time: float
    others: Ints  # how many of them are in each state
    beliefs: Mapping[int, float]  # the chance of each state that it may be in
    decisions: list[int]  # those that it has to make there


class Strategy(Protocol):
    """A frozen dataclass, so that it can be sent to a worker."""

    reacts: ClassVar[bool]  # whether it reads the others, and is asked after each of their moves

    def choose(self, view: View) -> tuple[Floats, float]:
        """A value for each of the view's decisions, and until when at most to hold them."""

    def seconds(self, events: float) -> float:
        """Roughly what it costs to play in a replica with so many events."""


class Deviator(NamedTuple):
    """The first agent of the state `start`. Without a `strategy` it keeps to the policy too.

    Its true state is drawn from `prior`, which is over the states that look like `start`.
    """

    start: int
    prior: tuple[float, ...]
    strategy: Strategy | None = None
