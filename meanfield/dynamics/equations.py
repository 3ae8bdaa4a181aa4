"""The equations that follow from a game's description.

With shares x, values V, rates q, lump rewards g, running rewards r and discount ρ,

    dx_s/dt  = Σ_{m into s} x_{from(m)} q_m − x_s Σ_{m out of s} q_m
    −dV_s/dt = H_s − ρ V_s,    H_s = r_s + Σ_{m out of s} q_m (g_m + V_{to(m)} − V_s).

An arrival takes nothing from its source, so the terms with x_s and V_s drop out for it.

An agent chooses the controls of its state to maximise H_s. Where it cannot tell several states
apart, it maximises the mean of their H_s, weighted by their shares.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.game.model import Model
from meanfield.numerics.argmax import Chooser, make_chooser
from meanfield.symbolic.graph import ONE, ZERO, Node, apply, ordered, total, variable
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate

Derived = TypeVar("Derived")

# A choice made in an empty state is the limit of the choices made as that state empties.
TRACE_SHARE = 1e-100


def per_model(derive: Callable[[Model], Derived]) -> Callable[[Model], Derived]:
    """Derive something once, and keep it for as long as the model lives."""
    known: WeakKeyDictionary[Model, Derived] = WeakKeyDictionary()

    @wraps(derive)
    def cached(model: Model) -> Derived:
        if model not in known:
            known[model] = derive(model)
        return known[model]

    return cached


@per_model
def drift(model: Model) -> list[Node]:
    """The right side of the forward equation, for a crowd that plays the `crowd` slots."""
    shares, change = model.share_nodes(), [ZERO] * len(model.space)
    for move, rate in zip(model.moves, model.conforming(model.formulas.rates), strict=True):
        flow = shares[move.source] * rate
        change[move.source] -= ZERO if move.is_arrival else flow
        change[move.target] += flow
    return change


@per_model
def prospects(model: Model) -> list[list[Node]]:
    """For each state, what each move out of it adds to the Hamiltonian."""
    values, formulas = model.value_nodes(), model.formulas
    terms: list[list[Node]] = [[] for _ in values]
    for move, rate, lump in zip(model.moves, formulas.rates, formulas.lumps, strict=True):
        terms[move.source].append(rate * (lump + move.change(values)))
    return terms


def hamiltonians(model: Model) -> list[Node]:
    """H for each state, for an agent who plays the `own` slots."""
    return [r + total(p) for r, p in zip(model.formulas.rewards, prospects(model), strict=True)]


def value_slopes(model: Model) -> list[Node]:
    """−dV/dt for an agent who plays the `own` slots."""
    pairs = zip(hamiltonians(model), model.value_nodes(), strict=True)
    return [hamiltonian - model.discount * value for hamiltonian, value in pairs]


def terminal_values(model: Model) -> list[Node]:
    return model.formulas.terminal


def rates(model: Model) -> list[Node]:
    return model.formulas.rates


def bounds(model: Model) -> list[Node]:
    return [d.low for d in model.decisions] + [d.high for d in model.decisions]


def bounds_at(model: Model, times: Floats | float) -> tuple[Floats, Floats]:
    """The lowest and the highest value of each decision, along the last axis."""
    ends, count = evaluate(model.kernel(bounds), pack(model.layout, times)), len(model.decisions)
    return ends[..., :count], ends[..., count:]


def decisions_read(roots: Sequence[Node], first_slot: int, count: int) -> list[int]:
    """For each root, which of `count` slots it reads, as the bits of an integer."""
    bits: dict[Node, int] = {}
    for node in ordered(roots):
        slot = int(node.value) - first_slot if node.op == "input" else -1
        bits[node] = 1 << slot if 0 <= slot < count else 0
        for arg in node.args:
            bits[node] |= bits[arg]
    return [bits[root] for root in roots]


def decisions_by_states(model: Model) -> dict[tuple[int, ...], list[int]]:
    """The decisions that are made together, because they are made in the same states."""
    together: dict[tuple[int, ...], list[int]] = {}
    for number, decision in enumerate(model.decisions):
        together.setdefault(decision.states, []).append(number)
    return together


def turns(model: Model) -> Ints:
    """Each decision's place among those that are made together."""
    turn = np.zeros(len(model.decisions), dtype=np.int64)
    for members in decisions_by_states(model).values():
        turn[members] = range(len(members))
    return turn


def stakes(model: Model, first_slot: int) -> list[list[tuple[int, Node]]]:
    """For each state, the terms of its Hamiltonian and the decisions that each of them reads.

    What lies in the future is multiplied by `foresight`. The decisions are counted from
    `first_slot` to the end of the `own` block.
    """
    layout, foresight = model.layout, variable(model.layout.foresight)
    terms = [
        [reward, *(foresight * term for term in future)]
        for reward, future in zip(model.formulas.rewards, prospects(model), strict=True)
    ]
    flat = [term for state in terms for term in state]
    read = iter(decisions_read(flat, first_slot, layout.size - first_slot))
    return [[(next(read), term) for term in state] for state in terms]


def beliefs(model: Model, states: Sequence[int]) -> list[Node]:
    """How likely each of `states` is to an agent who knows only that it is in one of them."""
    if len(states) == 1:
        return [ONE]
    shares = [apply("max", variable(model.layout.shares + s), TRACE_SHARE) for s in states]
    return [share / total(shares) for share in shares]


@per_model
def objectives(model: Model) -> list[Node]:
    """What a lone agent maximises with each decision, less what it cannot change."""
    terms = stakes(model, model.layout.own)
    by_states = {
        states: total(
            belief * total(term for read, term in terms[state] if read)
            for state, belief in zip(states, beliefs(model, states), strict=True)
        )
        for states in decisions_by_states(model)
    }
    return [by_states[decision.states] for decision in model.decisions]


@per_model
def chooser_for(model: Model) -> Chooser:
    """The argmax of a lone agent, who takes the shares and the crowd's controls as given."""
    chooser = make_chooser(objectives(model), model.kernel(bounds), turns(model), model.layout.own)
    return chooser._replace(concave=_seems_concave(model, chooser))


def _seems_concave(model: Model, chooser: Chooser) -> bool:
    """Whether no objective bends upwards at any of a few hundred scattered inputs."""
    layout, random, count = model.layout, np.random.default_rng(0), 256
    shares = random.dirichlet(np.ones(layout.states), count)
    values = random.normal(size=shares.shape) * 10 ** random.uniform(-2, 6, (count, 1))
    inputs = pack(layout, random.uniform(0, model.horizon, count), shares, 0.0, values)
    low, high = np.split(evaluate(chooser.bounds, inputs), 2, axis=-1)
    inputs[:, layout.crowd :] = np.hstack([low + (high - low) * random.random(low.shape)] * 2)
    bends = evaluate(chooser.shape, inputs)[:, 2 * layout.decisions :]
    pieces = any(node.op in ("lt", "le", "floor", "min", "max") for node in _chosen_nodes(model))
    return chooser.turns == 1 and not pieces and bool((bends <= 0).all())


def _chosen_nodes(model: Model) -> list[Node]:
    """The parts of the objectives that depend on the agent's own controls."""
    nodes = ordered(objectives(model))
    read = decisions_read(nodes, model.layout.own, model.layout.decisions)
    return [node for node, bits in zip(nodes, read, strict=True) if bits]
