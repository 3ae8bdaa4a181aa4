"""Mesa agents on a fixed graph who each play by their own neighbourhood."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from abm.agents.model import AgentModel
from abm.agents.on_graph import GraphSampler
from abm.agents.person import Person
from abm.law.graph_sight import highest_parts, static_of
from abm.law.graph_watch import Watched, has_room, note_move, rate_in_view
from abm.law.graphs import NOBODY, Graphs
from abm.law.rates import ROUNDING, Law
from abm.law.setup import Setup
from meanfield.arrays import Floats
from meanfield.game.expansion import Viewer
from meanfield.game.model import Model
from meanfield.networks.contacts import bad_part
from meanfield.symbolic.graph import Node
from meanfield.symbolic.jit import direct
from meanfield.symbolic.native import Kernel, compile_kernel, evaluate


class SeeingSampler(GraphSampler):
    """The clock offers moves at the highest rate of any view, and pays nothing itself."""

    def __init__(self, model: AgentModel, graphs: Graphs, law: Law) -> None:
        super().__init__(model, graphs, law)
        self._parts, self._pays = self.setup.planned(_highest), False
        self._watched = Watched(self.setup, self._placement)
        self._earned: tuple[float, Floats] = (-1.0, np.zeros(0))
        self.on_move = self._note

    @cached_property
    def _note_move(self) -> Callable[..., None]:
        return direct(note_move, self._watched.watch, 0.0, 0, 0, 0)

    @cached_property
    def _rate_in_view(self) -> Callable[..., float]:
        return direct(rate_in_view, self._watched.watch, 0.0, 0, 0, 0, 0)

    def controls_of(self, person: Person) -> dict[str, float]:
        inner, view = static_of(self.setup).inner, self._watched.watch.views[self._node_of(person)]
        played = evaluate(inner.kernel(_played), self._watched.inputs(self.model.now))
        pairs = zip(inner.controls, played.tolist(), strict=True)
        return {name: value for (name, state), value in pairs if state == view}

    def excess_of(self, person: Person) -> float:
        watch, node = self._watched.watch, self._node_of(person)
        if self._earned[0] != (now := self.model.now):
            self._earned = now, self._watched.earned(now)
        return float(watch.accounts[node] + self._earned[1][watch.views[node]])

    def finish(self) -> None:
        pass  # the accounts include the last rewards

    def extras(self) -> dict[str, np.ndarray]:
        return super().extras() | self._watched.extras(self.model.now)

    def _node_of(self, person: Person) -> int:
        return self._nodes[person._number]

    def _offer(self, person: Person, move: int, lump: float) -> None:
        if move >= self._moves:
            self._reach_out(person, move - self._moves)
        elif self._accepts(person, move, 0, NOBODY, evaluate(self._parts, self.clock.inputs)[move]):
            self.model.offer(person, move)

    def _reached(self, person: Any, link: int, source: int, parts: Floats) -> None:
        part = self._moves + len(self._channels.links) + source
        if self._accepts(person, part, link, self._cause, parts[part] * parts[link]):
            self.model.offer(person, int(self._channels.moves[link]))

    def _accepts(self, person: Person, part: int, link: int, cause: int, highest: float) -> bool:
        now, node = self.model.now, self._node_of(person)
        rate = self._rate_in_view(self._watched.watch, now, part, node, link, cause)
        if not -ROUNDING <= rate < np.inf:
            raise bad_part(self.setup.model, part, rate, now)
        return self._draws.random() * highest < rate

    def _note(self, agent: int, target: int, move: int) -> None:
        if self._kept:
            super()._note(agent, target, move)
        self._note_move(self._watched.watch, self.model.now, self._nodes[agent], target, move)
        if not has_room(self._watched.watch):
            self._watched.flush(self.model.now)


def _highest(setup: Setup) -> Kernel:
    return compile_kernel(highest_parts(setup))


def _played(model: Model) -> list[Node]:
    expander = model.finite_expander
    return [expander.control(control, Viewer(state)) for control, state in model.controls]
