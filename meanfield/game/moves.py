"""Write out transitions, arrivals, departures and signals as moves from one state to one state."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from meanfield.errors import InputError
from meanfield.game.description import Description
from meanfield.game.expansion import Expander, Viewer
from meanfield.game.network import DegreeClasses
from meanfield.game.parts import Arrival, Departure, Transition
from meanfield.game.start import Tables, arriving_shares
from meanfield.game.states import StateSpace
from meanfield.game.syntax import Expression, located
from meanfield.symbolic.graph import Node, apply

# A flow would empty a state at an infinite rate. So nobody's mean wait is shorter than the horizon
# over this, which the solver can follow in a few thousand steps.
FASTEST_FLOW = 5_000
NEXT_STAGE = "next stage"  # the name of the moves along a chain of stages


class Flow(NamedTuple):
    """Marks a rate that is a total, and is shared out `among` some states."""

    among: tuple[int, ...]
    fastest: float


class Move(NamedTuple):
    """One transition out of one state. An arrival takes nothing from its source."""

    name: str
    key: str
    source: int
    target: int
    rate_text: Expression
    reward_text: Expression
    is_arrival: bool = False
    flow: Flow | None = None

    @property
    def is_inner(self) -> bool:
        """Whether it only leads to the next stage, which results do not show."""
        return self.name == NEXT_STAGE

    def rate(self, expander: Expander, *, own: bool = True) -> Node:
        """For each agent in the source, who plays its `own` controls or the crowd's."""
        rate = expander.expand(self.key, self.rate_text, Viewer(self.source, own=own))
        if self.flow is None:
            return rate
        waiting = expander.per_head(self.flow.among)
        return rate / apply("max", waiting, rate / self.flow.fastest)

    def change(self, values: Sequence[Node]) -> Node:
        """What the move adds to the sum of `values`, of which each state has one."""
        return values[self.target] if self.is_arrival else values[self.target] - values[self.source]

    def total_rate(self, expander: Expander, space: StateSpace) -> Node:
        """Of all agents together, per head at the start."""
        if self.flow or self.source >= space.people:
            return expander.per_head([self.source]) * self.rate(expander, own=False)
        # As a sum over the agents, since they may differ in their controls.
        return expander.summed(self.key, self.rate_text, space.names[self.source])


def name_of(part: Transition | Arrival | Departure) -> str:
    if isinstance(part, Transition):
        return part.name or f"{part.source} → {part.target}"
    return part.name or (f"→ {part.target}" if isinstance(part, Arrival) else f"{part.source} →")


def key_of(number: int, part: Transition | Arrival | Departure) -> str:
    """How an error names the part."""
    return f"{type(part).__name__.lower()} {number} ({' '.join(name_of(part).split())[:60]})"


def numbered_parts(game: Description) -> Iterator[tuple[int, Transition | Arrival | Departure]]:
    for listed in (game.transitions, game.arrivals, game.departures):
        yield from enumerate(listed, start=1)


def moves_of(
    game: Description,
    tables: Tables,
    space: StateSpace,
    classes: DegreeClasses | None,
    expander: Expander,
    duration: float,
) -> Iterator[Move]:
    """Those whose rate is not always 0. `duration` is the time that the game is about."""
    for number, part in numbered_parts(game):
        with located(key := key_of(number, part)):
            if isinstance(part, Arrival):
                found = list(_arrivals(part, key, tables, space, expander))
            else:
                found = list(_exits(part, key, space, FASTEST_FLOW / duration))
            if classes and any(classes.of(move.source - move.target) for move in found):
                raise InputError("An agent keeps its degree. Take the degree out of 'to'.")
            if part.reward and any(
                m.source in space.stocks or m.target in space.stocks for m in found
            ):
                raise InputError("A stock has no payoff. Remove the reward.")
        yield from (move for move in found if not move.rate(expander).equals(0))


def _exits(
    part: Transition | Departure, key: str, space: StateSpace, fastest: float
) -> Iterator[Move]:
    sources = space.select_people(part.source, stocks=True)
    if isinstance(part, Transition):
        pairs = [(s, target) for s in sources if (target := space.moved(s, part.target)) != s]
    else:
        assert space.gone is not None
        pairs = [(source, space.gone) for source in sources]
    if not pairs:
        raise InputError("This leads back to where it starts. Change 'from' or 'to'.")
    flow = None if part.flow is None else Flow(tuple(source for source, _ in pairs), fastest)
    rate = part.rate if part.flow is None else part.flow
    assert rate is not None
    for source, target in pairs:
        yield Move(name_of(part), key, source, target, rate, part.reward, flow=flow)


def _arrivals(
    part: Arrival, key: str, tables: Tables, space: StateSpace, expander: Expander
) -> Iterator[Move]:
    assert space.source is not None
    for target, share in arriving_shares(part.target, tables, space, expander).items():
        rate = part.rate if share == 1 else f"({part.rate}) * {share!r}"
        yield Move(name_of(part), key, space.source, target, rate, part.reward, is_arrival=True)


def signals_of(game: Description, space: StateSpace, expander: Expander) -> Iterator[Move]:
    """Each signal in each state, as a move that leads back to that state."""
    for number, signal in enumerate(game.signals, start=1):
        key = f"signal {number} ({' '.join(signal.name.split())[:60]})"
        rates: dict[int, Expression] = {}
        with located(key):
            if not game.hidden:
                raise InputError(
                    "A signal tells nothing to agents who know their state. List the states "
                    'that look alike, as in hidden = ["S, E"], or remove the signal.'
                )
            if any(signal.name == other.name for other in game.signals[: number - 1]):
                raise InputError("An earlier signal has this name. Merge or rename them.")
            for selection, rate in signal.rates.items():
                for state in space.select_people(selection):
                    if state in rates:
                        raise InputError(f"{space.names[state]} has two rates. Give one.")
                    rates[state] = rate
        found = (Move(signal.name, key, state, state, rate, 0.0) for state, rate in rates.items())
        yield from (move for move in found if not move.rate(expander).equals(0))
