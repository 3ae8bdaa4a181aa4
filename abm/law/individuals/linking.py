"""Find the machine code that plays a replica, and compile only the parts that it can reach."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from abm.law.individuals import events, updates
from abm.law.individuals.updates import Replica, Routines
from meanfield.symbolic.jit import direct
from meanfield.symbolic.pinned import Pinned, pin
from meanfield.symbolic.routines import NEVER_CALLED, outline, routine


class Linked(NamedTuple):
    """The functions of events.py, and their first argument. Valid in this process only."""

    pinned: Pinned[Replica]
    next_event: Callable[[Pinned[Replica], float, bool], int]
    look_at: Callable[[Pinned[Replica], int], None]


_found: dict[Hashable, tuple[Routines, Any, Any]] = {}


def linked(run: Replica) -> Linked:
    chooses, calibrates = bool(run.rules.filter.choices.size), bool(run.calibration.size)
    key = outline(run), chooses, calibrates
    if key not in _found:  # even finding the types takes longer than a small replica does
        sample = pin(run)
        routines = Routines(
            routine(updates.take_in, sample, 0),
            routine(updates.review, sample, 0, 0),
            routine(updates.settle, sample, 0, 0, 0),
            routine(updates.choose, sample, 0, 0, 0, 0),
            routine(updates.play_by_belief, sample, 0, 0, 0, 0, 0) if chooses else NEVER_CALLED,
            routine(updates.count_in, sample, 0, 0, 0, 0.0),
            routine(updates.calibrate, sample, 0.0) if calibrates else NEVER_CALLED,
        )
        entries = direct(events.next_event, sample, 0.0, True), direct(events.look_at, sample, 0)
        _found[key] = routines, *entries
    routines, next_event, look_at = _found[key]
    return Linked(pin(run._replace(routines=routines)), next_event, look_at)
