"""The agents' arrays, and the order in which agents stand in them.

Agents stand state by state, so that one can be drawn from a state at once. Within a state they
stand in three *tiers*:

- `IN_STEP`: those who run their own filter, never held a control, and have had no event since
  the last review. They differ only in their beliefs, so a review takes them in one sweep.
- `ALONE`: all others with a belief or a control of their own. A review takes them one by one.
- `PLAIN`: those who play what their state plays, and need no attention.

One who has held a control stays alone for good. Who is drawn depends on the order, so two runs with
one seed would otherwise part as soon as that agent let go in one of them.

A state's tier is a *segment* of the arrays. The last place is spare: an agent is lifted there while
it changes, and then put back. No step here takes longer as N grows.
"""

from typing import NamedTuple

from meanfield.arrays import Floats, Ints
from meanfield.symbolic.jit import inline

IN_STEP, ALONE, PLAIN, TIERS = range(4)
NUMBER, FLAGS, SEGMENT = range(3)  # an agent's tags
# Its flags: it runs its own filter; it chooses by that belief; it has held a control.
FILTERS, CHOOSES, HAS_HELD = 1, 2, 4
# An account: when it was opened, and then what the state had earned and the averaged slots' areas.
SINCE, EARNED, SNAPSHOT = range(3)


class Agents(NamedTuple):
    """An agent has a number, which it keeps, and a place, which changes.

    Its payoff is its excess plus what its state has earned. Where it plays NaN, it follows the
    crowd's policy or its rule.
    """

    table: Floats  # by column and place; see kernels.py
    tags: Ints  # by place
    starts: Ints  # the first place of each segment
    places: Ints  # by number
    held: Floats  # by number and control: what it was told to hold, or NaN
    accounts: Floats  # by number for those who are alone, and then by state for those in step


@inline
def lift(agents: Agents, place: int) -> int:
    """Copy an agent to the spare place, and return that."""
    spare = len(agents.places)
    _copy(agents.table, agents.tags, place, spare)
    return spare


@inline
def put_back(agents: Agents, hole: int, target: int) -> None:
    """Put the agent who was lifted from `hole` into the segment `target`.

    The hole crosses each segment on the way by changing places with the agent at its far end.
    """
    table, tags, starts, spare = agents.table, agents.tags, agents.starts, len(agents.places)
    segment, tags[spare, SEGMENT] = tags[spare, SEGMENT], target
    while hole != spare:
        if segment < target:
            segment += 1
            starts[segment] -= 1
            filler = starts[segment]
        elif segment > target:
            filler = starts[segment]
            starts[segment] += 1
            segment -= 1
        else:
            filler = spare
        if filler != hole:
            _copy(table, tags, filler, hole)
            agents.places[tags[hole, NUMBER]] = hole
        hole = filler


@inline
def _copy(table: Floats, tags: Ints, source: int, target: int) -> None:
    for column in range(len(table)):
        table[column, target] = table[column, source]
    for tag in range(SEGMENT + 1):
        tags[target, tag] = tags[source, tag]
