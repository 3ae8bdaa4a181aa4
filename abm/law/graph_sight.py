"""The law of agents on a graph whose controls depend on their own neighbours.

The engines go on in the author's states. They draw candidates as if every agent played whichever
of the policy's controls gives the highest rate, and accept one by the rate in the agent's own view.
So every formula is written out for each view, as the rewritten game has it.
"""

from typing import NamedTuple

import numpy as np

from abm.law.channels import law_on_graph, parts_of
from abm.law.rates import Law, bounds_of, discounted, rewards, shares_read, terminal
from abm.law.setup import Setup
from abm.law.timeline import Timeline, timeline_of
from meanfield.arrays import Floats, Ints
from meanfield.game.expansion import Expander, Viewer
from meanfield.networks.contacts import finite_contacts_of
from meanfield.networks.static.game import StaticGame, static_game
from meanfield.symbolic.calculus import derivative
from meanfield.symbolic.graph import ZERO, Node, slots_read, substitute, variable
from meanfield.symbolic.native import Kernel, compile_kernel

_UNSEEN = 64  # rewards that read the shares may miss √N over this many events


class Sight(NamedTuple):
    """What every replica shares. The kernels take the inputs of the rewritten game."""

    timeline: Timeline
    kinds: Ints  # by state
    first_source: int
    spans: Ints  # by state: its first view, and the one after its last
    counts: Ints  # by view and kind
    decisions: Ints  # by view and control; −1 where there is none
    outputs: Ints  # by part: with a view added, its place among the `parts` and the `lumps`
    parts: Kernel
    lumps: Kernel
    fixed_lumps: Floats  # NaN where one is not a constant
    rewards: Kernel
    terminal: Kernel
    agent_weight: float
    reads_others: bool  # whether a part or a lump reads the population
    events_a_piece: int  # after which the rewards are read anew


def static_of(setup: Setup) -> StaticGame:
    return static_game(setup.model, setup.population.policy)


def inner_setup(setup: Setup) -> Setup:
    """The same agents, counted by their views. They are only a part of its N if it has probes."""
    static = static_of(setup)
    counts, n = np.zeros(len(static.inner.space), int), round(setup.n / static.written.people)
    return Setup(static.written.game, setup.population.policy, n, counts, setup.times)


def sight_of(setup: Setup) -> Sight:
    static = static_of(setup)
    views, inner = static.views, static.inner
    parts, lumps, outputs = _by_view(static)
    counts = np.zeros((len(views), views.kinds.spent), dtype=np.int64)
    decisions = np.full((len(views), len(inner.game.controls)), -1)
    for number, view in enumerate(views.listed):
        counts[number, : len(view.counts)] = view.counts
        for place, control in enumerate(inner.game.controls):
            if isinstance(entry := inner.controls.get((control, number)), int):
                decisions[number, place] = entry
    spans = [(own.start, own.stop) for own in map(views.of, views.owner_of)]
    is_steady = not shares_read(inner, rewards(inner))
    return Sight(
        timeline=setup.planned(inner_setup).planned(timeline_of),
        kinds=views.kinds.of,
        first_source=views.kinds.first_source,
        spans=np.array(spans),
        counts=counts,
        decisions=decisions,
        outputs=outputs,
        parts=compile_kernel(parts),
        lumps=compile_kernel(lumps),
        fixed_lumps=np.array([node.value if node.is_constant else np.nan for node in lumps]),
        rewards=inner.kernel(rewards),
        terminal=inner.kernel(terminal),
        agent_weight=static.written.people / max(setup.n - 1, 1),
        reads_others=bool(shares_read(inner, parts + lumps)),
        events_a_piece=2**62 if is_steady else 1 + int(setup.n**0.5 / _UNSEEN),
    )


class _OwnNeighbours(Expander):
    """Reads the rewritten game among N agents, with each sum over neighbours as an input."""

    def __init__(self, static: StaticGame) -> None:
        inner, calls = static.inner, finite_contacts_of(static.model).calls
        super().__init__(inner.game, inner.space, inner.controls, inner.layout, finite=True)
        self.slots = inner.layout.blocks(sums=len(calls))["sums"]
        sums = [static.written.sums[call] for call in calls]
        self.terms = [term for _, term in sums]
        self._sums = {
            name: variable(slot) for (name, _), slot in zip(sums, self.slots, strict=True)
        }

    def _name(self, name: str, viewer: Viewer) -> Node:
        return self._sums.get(name) or super()._name(name, viewer)


def _by_view(static: StaticGame) -> tuple[list[Node], list[Node], Ints]:
    """The parts and the lumps for each view, and where those of each of the author's parts are."""
    model, views, inner = static.model, static.views, static.inner
    contacts, expander = finite_contacts_of(model), _OwnNeighbours(static)
    moves = [
        *enumerate(model.moves),
        *((one.move, model.moves[one.move]) for one in contacts.links),
    ]
    terms = [None] * len(model.moves) + [link.term for link in contacts.links]
    parts, lumps, outputs, places = list[Node](), list[Node](), list[int](), dict[object, int]()

    def place(key: object, state: int) -> tuple[int, list[Viewer]]:
        """Degrees that share their views share these too, so they are written only once."""
        own, is_new = views.of(views.owner_of[state]), (key, views.owner_of[state]) not in places
        first = places.setdefault((key, views.owner_of[state]), len(parts))
        return first - own.start, [Viewer(view, own=True) for view in own if is_new]

    for (_, move), term in zip(moves, terms, strict=True):
        offset, viewers = place((move.key, term), move.source)
        rate, lump = static.written.texts[move.key]
        rates = [expander.expand(move.key, rate, viewer) for viewer in viewers]
        if term is None:
            parts += substitute(rates, dict.fromkeys(expander.slots, ZERO))
            lumps += [expander.expand(move.key, lump, viewer) for viewer in viewers]
        else:
            parts += derivative(rates, [expander.slots[term]])
        outputs.append(offset)
    for source in contacts.sources:
        offset, viewers = place(source.term, source.state)
        parts += [expander.expand("neighbours", expander.terms[source.term], v) for v in viewers]
        outputs.append(offset)
    return inner.conforming(parts), discounted(inner, lumps), np.array(outputs, dtype=np.int64)


def seeing_slots(setup: Setup) -> dict[int, tuple[float, float]]:
    """The slots of the author's decisions that differ from view to view, and their ranges."""
    points, first = setup.population.policy.points, setup.model.layout.crowd
    return {
        first + decision: (float(points[..., inner].min()), float(points[..., inner].max()))
        for decision, inner in enumerate(static_of(setup).decided)
        if len(inner) > 1
    }


def _bounds(setup: Setup) -> list[Node]:
    ends: dict[int, float] = {}
    for slot, (low, high) in seeing_slots(setup).items():
        ends |= {slot: low, setup.model.layout.size + slot: high}
    return substitute(bounds_of(setup.model, parts_of(setup.model), signed=True), ends)


def seeing_law(setup: Setup) -> Law:
    """`law_on_graph`, with bounds that hold in every view."""
    return setup.planned(law_on_graph)._replace(bounds=compile_kernel(_bounds(setup)))


def highest_parts(setup: Setup) -> list[Node]:
    """Each part at one time and with given shares, as high as it can be in any view."""
    size, parts, seeing = setup.model.layout.size, parts_of(setup.model), seeing_slots(setup)
    point = {size + slot: variable(slot) for slot in range(size)}
    highs = substitute(_bounds(setup)[len(parts) :], point)
    return [
        part if slots_read([part]).isdisjoint(seeing) else high
        for part, high in zip(parts, highs, strict=True)
    ]
