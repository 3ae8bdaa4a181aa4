"""The states of the rewritten game: an agent's own state, with what its neighbours are.

An agent who sees its neighbours has a *view* for each count of them by kind. One who sees nothing
needs only a view for each kind of one neighbour, since its neighbours are independent while it
stays susceptible. An agent to whom neighbours no longer matter has a single view.

Where degree matters only through the neighbours, all degrees share their views. The state whose
formulas they use is their *owner*.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.errors import InputError
from meanfield.game.model import Model
from meanfield.networks.degrees import classes_of
from meanfield.networks.static.kinds import Kinds, kinds_of
from meanfield.networks.static.lattice import FINENESSES, Counts, Fineness, Lattice

# The solver's time grows faster than the states do. The first is enough for SEIR up to degree 30.
_USUAL_VIEWS, _MOST_VIEWS = 520, 800
_FOR_RARITY = 1 / 3  # a degree with an eighth as many edges gets gaps twice as wide
_MOST_CASES_SHOWN = 2
SOURCE_WEIGHT = 4  # of a count of sources beside another, in finding the nearest view


class View(NamedTuple):
    owner: int
    counts: Counts  # of the neighbours by kind; empty where they do not matter


class Views:
    """Those of `model`, in order of owner and counts. With `shared`, degrees are not told apart."""

    def __init__(self, model: Model, shared: bool) -> None:
        assert model.game.network is not None
        self.model, self.shared, self.classes = model, shared, classes_of(model)
        self.sees = model.game.network.sees == "neighbours"
        self.kinds: Kinds = kinds_of(model)
        states, count = np.arange(len(model.space)), len(self.classes.degrees)
        self.owner_of: Ints = states - states % count + count - 1 if shared else states
        self.owners: list[int] = np.unique(self.owner_of).tolist()
        self.degrees: Ints = np.round(self.classes.degrees).astype(np.int64)[states % count]
        if not self.classes.binned and (odd := self.classes.degrees % 1 != 0).any():
            raise InputError(
                f"A static graph needs whole degrees, and this network has "
                f"{self.classes.degrees[odd][0]:g}. Round it, or use the annealed network."
            )
        self.watchers = [owner for owner in self.owners if self.kinds.watchers[owner]]
        moves = [move for move in model.moves if move.source in self.watchers]
        self._onwards = {o: [m.target for m in moves if m.source == o] for o in self.watchers}
        changes = {(self.kinds.of[m.source], self.kinds.of[m.target]) for m in model.moves}
        self.changes = sorted((int(old), int(new)) for old, new in changes if old != new)
        self._lattices: dict[int, Lattice] = {}
        seen = self._counted() if self.sees else self._tagged()
        others = (View(owner, ()) for owner in self.owners if owner not in self.watchers)
        self.listed = sorted([*seen, *others])
        self.number = {view: number for number, view in enumerate(self.listed)}
        self.view_owners: Ints = np.array([view.owner for view in self.listed])
        self.is_full = all(lattice.is_full for lattice in self._lattices.values())

    def __len__(self) -> int:
        return len(self.listed)

    def of(self, owner: int) -> range:
        first, last = np.searchsorted(self.view_owners, [owner, owner + 1]).tolist()
        return range(first, last)

    def nearest(self, state: int, counts: Floats) -> int:
        """The place, among those of `state`, of the view in which an agent with `counts` plays."""
        own = [self.listed[view].counts for view in self.of(self.owner_of[state])]
        if len(own) == 1:
            return 0
        weights = np.where(np.arange(len(counts)) < self.kinds.first_source, 1, SOURCE_WEIGHT)
        return int(np.argmin((np.abs(np.array(own) - counts) / (1 + counts) * weights).sum(axis=1)))

    def beside_cases(self, state: int) -> dict[str, int]:
        """The places of the views of `state` beside no case, one and two, by their words."""
        if not (self.sees and self.kinds.watchers[state]):
            return {"": 0}
        degree, first, found = int(self.degrees[state]), self.of(self.owner_of[state])[0], {}
        for cases in range(min(degree, _MOST_CASES_SHOWN) + 1):
            wanted = np.zeros(self.kinds.spent)
            wanted[0], wanted[-1] = degree - cases, cases
            place = self.nearest(state, wanted)
            beside = zip(self.listed[first + place].counts, self.kinds.names, strict=True)
            found[
                " beside " + (" and ".join(f"{n} {name}" for n, name in beside if n) or "nobody")
            ] = place
        return found

    def tag(self, kind: int) -> Counts:
        """The view of one who sees nothing, if its one neighbour is of this kind."""
        return tuple(int(other == kind) for other in range(self.kinds.spent))

    def moved(self, view: View, state: int) -> View:
        """After the agent's own move to `state`."""
        return View(state, view.counts if self.kinds.watchers[state] else ())

    def neighbours_moves(self, view: View) -> Iterator[tuple[int, int, View, float]]:
        """Each change of kind, a view that it leads to, and its rate over one neighbour's."""
        for old, new in self.changes if view.counts else ():
            if count := view.counts[old]:
                lattice = self._lattices.get(view.owner)
                found = lattice.after(view.counts, old, new) if lattice else {self.tag(new): 1.0}
                for counts, part in found.items():
                    if counts != view.counts:
                        yield old, new, View(view.owner, counts), count * part

    @cached_property
    def starts(self) -> Floats:
        return self.starts_among(self.model.initial)

    def starts_among(self, shares: Floats) -> Floats:
        """By state, the chance of each view at the start, if the population has these `shares`."""
        starts = np.zeros((len(shares), len(self)))
        for state, chances in enumerate(self._first_views(shares)):
            for view, chance in chances.items():
                starts[state, self.number[view]] = chance
        return starts / starts.sum(axis=1, keepdims=True)

    def _first_views(self, shares: Floats) -> list[dict[View, float]]:
        """Neighbours start independently of one another, but for their degrees."""
        kinds, count = self.kinds, len(self.classes.degrees)
        by_kind = np.zeros((count, kinds.spent + 1))
        np.add.at(by_kind, (np.arange(len(shares)) % count, kinds.of), shares)
        sizes = by_kind.sum(axis=1)
        met = self.classes._replace(shares=sizes).mixing @ (
            by_kind / np.maximum(sizes, 1e-300)[:, None]
        )
        met /= np.maximum(met.sum(axis=1, keepdims=True), 1e-300)
        found = []
        for state, owner in enumerate(self.owner_of.tolist()):
            chances, first = met[state % count].tolist(), dict[Counts, float]({(): 1.0})
            if owner in self._lattices:
                first = self._lattices[owner].start(int(self.degrees[state]), chances[:-1])
            elif owner in self.watchers:
                first = {self.tag(kind): chance for kind, chance in enumerate(chances) if chance}
            found.append({View(owner, counts): chance for counts, chance in first.items()})
        return found

    def _tagged(self) -> set[View]:
        kinds = np.unique(self.kinds.of).tolist()
        return {View(owner, self.tag(kind)) for owner in self.watchers for kind in kinds}

    def _counted(self) -> set[View]:
        """The views on the finest lattice that the solver can afford."""
        for fineness in FINENESSES:
            most = _MOST_VIEWS if fineness is FINENESSES[-1] else _USUAL_VIEWS
            if (found := self._reached(fineness, most)) is not None:
                return found
        raise InputError(
            f"Agents who see their neighbours would need more than {_MOST_VIEWS} states here. "
            "Give fewer different degrees (--degrees, or most_classes in on_network), fewer "
            "infectious states or stages, or let agents see nothing."
        )

    def _reached(self, fineness: Fineness, most: int) -> set[View] | None:
        kinds = self.kinds
        ends = np.maximum(self.classes.edge_shares, 1e-12)
        rarity = np.ones(len(ends)) if self.shared else (ends.max() / ends) ** _FOR_RARITY
        self._lattices = {
            owner: Lattice(
                int(self.degrees[owner]),
                kinds.spent,
                kinds.first_source,
                fineness.times(rarity[self.classes.of(owner)]),
            )
            for owner in self.watchers
        }
        room = most - len(self.owners) + len(self.watchers)
        # Neighbours of the first kind too, so that the views do not depend on who starts where.
        waiting = [
            View(owner, counts)
            for state, owner in enumerate(self.owner_of.tolist())
            if owner in self._lattices
            for counts in self._lattices[owner].around(
                [int(self.degrees[state]) * n for n in self.tag(0)]
            )
        ]
        found: set[View] = set()
        for _ in range(2):  # the starts are dear to list, so only once the rest has fitted
            while waiting:
                if (view := waiting.pop()).counts and view not in found:
                    found.add(view)
                    if len(found) > room:
                        return None
                    waiting += [self.moved(view, state) for state in self._onwards[view.owner]]
                    waiting += [later for _, _, later, _ in self.neighbours_moves(view)]
            waiting = [view for first in self._first_views(self.model.initial) for view in first]
        return found
