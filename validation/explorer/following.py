"""From what was typed to a solution, leaving out only the entries that are at fault."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import reduce

from meanfield import InputError
from validation.explorer.settings import Entry, Settings, SolvedSettings, checked_game
from validation.explorer.wording import told


def follow(
    last: SolvedSettings, typed: Mapping[Entry, str], suspects: Collection[Entry] = ()
) -> tuple[SolvedSettings, dict[Entry, str]]:
    """The solution under as many entries as work together, and what is wrong with the others.

    `typed` has the newest entry last. An entry that is left out keeps its value from `last`.
    Where the solver fails, the `suspects` are left out first, and then the newest entry.
    """
    changes = {e: text for e, text in typed.items() if text != last.settings.text(e, last.game)}
    unsolved: dict[Entry, str] = {}
    while True:
        refused = _refused(last, changes)
        taken = [entry for entry in changes if entry not in refused]
        if not taken:
            return last, refused | unsolved
        try:
            return last.changed(_with(last, changes, taken)), refused | unsolved
        except Exception as error:  # not even a fault of ours may end the session
            blamed = max(reversed(taken), key=lambda entry: entry in suspects)
            unsolved[blamed] = told(error)
            del changes[blamed]


def _with(last: SolvedSettings, changes: Mapping[Entry, str], taken: list[Entry]) -> Settings:
    return reduce(lambda so_far, e: so_far.with_entry(e, changes[e]), taken, last.settings)


def _refused(last: SolvedSettings, changes: Mapping[Entry, str]) -> dict[Entry, str]:
    """One entry can put another right, as a larger N does a small share of first cases."""

    def complaint(entries: list[Entry]) -> str:
        try:
            checked_game(last.game, _with(last, changes, entries))
        except InputError as error:
            return str(error)
        return ""

    if not complaint(list(changes)):
        return {}
    taken: list[Entry] = []
    while True:
        refused, before = {}, len(taken)
        for entry in [entry for entry in changes if entry not in taken]:
            if message := complaint([*taken, entry]):
                refused[entry] = message
            else:
                taken.append(entry)
        if len(taken) == before:
            return refused
