"""The value V(s, k) of one agent in state s, when the counts of all N agents are k.

    −dV(s, k)/dt = r_s − ρ V(s, k) + Σ_{m out of s} qₘ (gₘ + V(to(m), k + Δₘ) − V(s, k))
                                   + Σₘ (others who can make m) q̃ₘ (V(s, k + Δₘ) − V(s, k))

The agent's controls enter its rates q and rewards r and g, and the rates q̃ of those who meet it.
A best response maximises the whole right side.
"""

from collections import deque
from itertools import count
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools, Floats, Ints
from meanfield.dynamics.equations import chooser_for, decisions_by_states
from meanfield.errors import InputError
from meanfield.finite.deviant import Deviant
from meanfield.finite.lattice import Lattice
from meanfield.finite.lattice_inputs import Crowd, LatticeView, look_from, view_of
from meanfield.finite.stepping import STEPS_A_WAIT, integrate
from meanfield.game.model import Model
from meanfield.numerics.argmax import Chooser, choose, improve, make_chooser, slopes_of, workspace
from meanfield.symbolic.graph import ZERO, Node, apply, slots_read, substitute, variable
from meanfield.symbolic.jit import inline, jit
from meanfield.symbolic.native import Kernel, call, compile_kernel, evaluate

# How the agent plays: as the crowd does, at the nearest maximum, or at the highest.
CONFORM, CLIMB, SEARCH = range(3)

_SEARCH_EVERY = 200  # evaluations, where the mean-field choice is concave
_NEWTON_REACH = 0.01  # of the way to the nearer bound, within which a parabola stands for the rest
_HEIGHT, _PACE, _LEAST_RATE, _SLOPE, _BEND, _LOW, _HIGH = range(7)


class Role(NamedTuple):
    """An agent in one compartment. Its j-th decision reads the j-th of the `own` slots."""

    compartment: int
    decisions: Ints
    landings: Ints  # for each move: where it takes this agent, or −1
    conforming: Kernel
    deviating: Kernel
    chooser: Chooser
    first_spare: int  # each move has three slots: the gains if one or another makes it, and others


class Backward:
    """The right side of the value equation. Values are indexed by compartment and point."""

    def __init__(self, model: Model, lattice: Lattice) -> None:
        self._model, self._lattice = model, lattice
        self._scene, inputs = view_of(model, lattice)
        self._inputs = np.append(inputs, np.zeros(len(_link_slots(model, lattice))))
        self.roles = [_role(model, lattice, c) for c in range(len(lattice.compartments.states))]
        self._aloof = _aloof(model)[lattice.compartments.states]
        self._occupied = [
            np.flatnonzero(agents)[: 1 if aloof else None]
            for agents, aloof in zip(lattice.counts.T, self._aloof, strict=True)
        ]
        self._work = [np.append(workspace(role.chooser), np.zeros(7)) for role in self.roles]
        self._concave, self._evaluations = chooser_for(model).concave, count()

    def terminal(self, crowd: Floats) -> Floats:
        model, view, states = self._model, self._scene, self._lattice.compartments.states
        inputs = np.tile(self._inputs[: model.layout.own], (len(view.counts), 1))
        inputs[:, model.layout.time] = model.horizon
        inputs[:, view.share_slots], inputs[:, view.crowd_slot :] = view.shares, crowd
        kernel = compile_kernel([model.finite_formulas.terminal[state] for state in states])
        return np.where((view.counts > 0) | self._aloof, evaluate(kernel, inputs), 0.0).T.copy()

    def effort(self) -> int:
        """How hard to look for the best controls this time."""
        return CLIMB if next(self._evaluations) % _SEARCH_EVERY and self._concave else SEARCH

    def slope(
        self,
        time: float,
        values: Floats,
        crowd: Floats,
        own: Floats,
        how: int,
        only: Bools | None = None,
    ) -> tuple[Floats, float]:
        """−dV/dt and its pace. Unless the agent conforms, its controls are updated in `own`."""
        self._inputs[self._model.layout.time] = time
        change, pace = np.zeros_like(values), 0.0
        for role, work, points in zip(self.roles, self._work, self._occupied, strict=True):
            play, aloof = how if len(role.decisions) else CONFORM, self._aloof[role.compartment]
            some = points if only is None or aloof else points[only[points]]
            fastest = _sweep(
                role, self._scene, some, play, crowd, own, values, change, self._inputs, work
            )
            if fastest < 0:
                raise self._undefined(role, time)
            if aloof:
                change[role.compartment] = change[role.compartment, points]
                if play != CONFORM:
                    own[:, role.decisions] = own[points, role.decisions]
            pace = max(pace, fastest)
        if discount := self._model.discount:
            change -= discount * values
        return change, pace + STEPS_A_WAIT * discount

    def _undefined(self, role: Role, time: float) -> InputError:
        model, view = self._model, self._scene
        states = (view.share_slots - model.layout.shares).tolist()
        agents = self._inputs[view.share_slots] / self._inputs[model.layout.agent_weight]
        counts = ", ".join(
            f"{k:.0f} in {model.space.names[s]}"
            for s, k in zip(states, agents, strict=True)
            if k and s < model.space.stocks.stop
        )
        state = model.space.names[self._lattice.compartments.states[role.compartment]]
        return InputError(
            f"With {counts} at t = {time:.4g}, an agent in {state} meets a negative rate, or a "
            "rate or reward that is not a finite number. Define each formula for all counts and "
            "controls, for example with max(0, ...)."
        )


def values_and_best(model: Model, lattice: Lattice, crowd: Crowd, edges: Floats) -> Floats:
    """The value of conforming and that of a best response, at time 0, by compartment and point."""
    backward = Backward(model, lattice)
    own = np.zeros((len(lattice.counts), len(model.decisions)))

    def slope(time: float, both: Floats) -> tuple[Floats, float]:
        playing = crowd(time)
        conforming, pace = backward.slope(time, both[0], playing, own, CONFORM)
        best, best_pace = backward.slope(time, both[1], playing, own, backward.effort())
        return np.array([conforming, best]), max(pace, best_pace)

    terminal = backward.terminal(crowd(model.horizon))
    (at_start,) = deque(integrate(slope, np.array([terminal, terminal]), edges[::-1]), maxlen=1)
    return np.where(lattice.counts.T > 0, at_start, np.nan)


def _aloof(model: Model) -> Bools:
    """The states whose value cannot depend on anybody else, so that one point stands for all."""
    layout, formulas = model.layout, model.finite_formulas
    own = [list(pair) for pair in zip(formulas.rewards, formulas.terminal, strict=True)]
    for move, rate, lump in zip(model.moves, formulas.rates, formulas.lumps, strict=True):
        own[move.source] += [rate, lump]
    others = range(layout.shares, layout.own)
    watchful = [state for state, nodes in enumerate(own) if slots_read(nodes).intersection(others)]
    return ~model.reachable(watchful, backwards=True)


def _link_slots(model: Model, lattice: Lattice) -> range:
    return model.layout.blocks(links=3 * len(lattice.compartments.moves))["links"]


def _role(model: Model, lattice: Lattice, compartment: int) -> Role:
    layout, compartments = model.layout, lattice.compartments
    state = int(compartments.states[compartment])
    deviant, decisions = Deviant(model, state), decisions_by_states(model).get((state,), [])
    slots = _link_slots(model, lattice)
    height, everybody, fastest, least = deviant.reward(), ZERO, ZERO, ZERO
    for link, move in enumerate(compartments.moves.tolist()):
        own_gain, gain, others = map(variable, slots[3 * link : 3 * link + 3])
        rates = [apply("select", others, deviant.rate(move, own=False), 0.0)]
        height += rates[0] * gain
        everybody += rates[0] * others
        if compartments.sources[link] == compartment:
            rates.append(deviant.rate(move, own=True))
            height += rates[1] * (deviant.lump(move) + own_gain)
            everybody += rates[1]
        for rate in rates:
            fastest, least = apply("max", fastest, rate), apply("min", least, rate)
    outputs = [height, apply("max", everybody, STEPS_A_WAIT * fastest), least]

    packed = {layout.own + d: variable(layout.own + j) for j, d in enumerate(decisions)}
    chosen, turn = substitute(outputs, packed), np.arange(len(decisions))
    lows, highs = ([getattr(model.decisions[d], end) for d in decisions] for end in ("low", "high"))
    shape: list[Node] = []
    if len(decisions) == 1:
        slopes = slopes_of(chosen[:1], turn, layout.own)
        shape = [*slopes, *slopes_of(slopes, turn, layout.own), *lows, *highs]
    return Role(
        compartment,
        np.array(decisions, dtype=np.int64),
        np.where(compartments.sources == compartment, compartments.targets, -1),
        compile_kernel(model.conforming(outputs)),
        compile_kernel([*chosen, *shape]),
        make_chooser(chosen[:1] * len(turn), compile_kernel(lows + highs), turn, layout.own),
        slots.start,
    )


@jit
def _sweep(
    role: Role,
    view: LatticeView,
    points: Ints,
    how: int,
    crowd: Floats,
    own: Floats,
    values: Floats,
    change: Floats,
    inputs: Floats,
    work: Floats,
) -> float:
    """Fill in one compartment's row of `change`. Return the pace, or −1 at an undefined point."""
    here, first, pace = role.compartment, role.chooser.own, 0.0
    for point in points:
        look_from(view, point, crowd, inputs)
        for link in range(len(role.landings)):
            slot, there = role.first_spare + 3 * link, view.neighbours[point, link]
            others = view.counts[point, view.sources[link]]
            if role.landings[link] >= 0:
                inputs[slot] = values[role.landings[link], there] - values[here, point]
                others -= 1
            inputs[slot + 1] = others * (values[here, there] - values[here, point])
            inputs[slot + 2] = others
        if how == CONFORM:
            call(role.conforming, inputs, work)
        else:
            for j in range(len(role.decisions)):
                inputs[first + j] = own[point, role.decisions[j]]
            if how == SEARCH or not _finishes(role, inputs, work):
                if how == SEARCH:
                    choose(role.chooser, inputs, work)
                else:
                    improve(role.chooser, inputs, work)
                call(role.deviating, inputs, work)
            for j in range(len(role.decisions)):
                own[point, role.decisions[j]] = inputs[first + j]
        if not (abs(work[_HEIGHT]) < np.inf and work[_PACE] < np.inf and work[_LEAST_RATE] >= 0):
            return -1.0
        change[here, point] = work[_HEIGHT]
        pace = max(pace, work[_PACE])
    return pace


@inline
def _finishes(role: Role, inputs: Floats, work: Floats) -> bool:
    """Whether one Newton step from the last control, which is seldom far off, finds the top."""
    if len(role.decisions) > 1:
        return False
    call(role.deviating, inputs, work)
    control, slope = inputs[role.chooser.own], work[_SLOPE]
    if (control == work[_LOW] and slope < 0) or (control == work[_HIGH] and slope > 0):
        return True
    step = -slope / work[_BEND]
    room = min(control - work[_LOW], work[_HIGH] - control)
    if not (work[_BEND] < 0 and abs(step) < _NEWTON_REACH * room):
        return False
    inputs[role.chooser.own] += step
    work[_HEIGHT] += slope * step / 2
    return True
