"""How a leap is written into a row of numbers, and what its readers share.

A row holds the counts at the leap's start, and how many events of each move it has. Some of those
events are *timed*: the row lists when they happen. The times of all others are uniform and
independent. The list has the accepted candidates at its front. At its back are the sure events that
were looked at, whose times are uniform too, so a reader who needs only means may pass them over.
"""

from abm.law.rates import Law
from meanfield.arrays import Floats
from meanfield.symbolic.jit import inline

MOST_CANDIDATES = 96  # in a leap. Each may be accepted, and may look at one sure event.

# Its start and end, the cell of the timeline at its start, the move of one further event at its
# very end or −1, a random key for the order of its events, and the entries at each end of the list.
START, END, FIRST_CELL, LAST, KEY, TIMED, SEEN = range(7)
LIST = SEEN + 1  # a time and a move for each
COUNTS = LIST + 4 * MOST_CANDIDATES  # of each state, and then the events of each move


def row_width(law: Law) -> int:
    return COUNTS + len(law.bystanders) + len(law.sources)


@inline
def shift(law: Law, move: int, events: float, counts: Floats) -> None:
    """Change the counts as so many `events` of the move do."""
    counts[law.sources[move]] -= events * (law.sources[move] != law.outside)
    counts[law.targets[move]] += events


@inline
def lead(row: Floats, time: float, start: float, end: float) -> float:
    """How much more of `start` to `end` lies after an event at `time` than after a uniform one."""
    uniform = (end - start) * ((start - row[START]) + (end - start) / 2) / (row[END] - row[START])
    return end - min(max(time, start), end) - uniform
