"""The payoff of one agent on a fixed graph, along what its neighbours really did.

The agent stands in the graph as a bystander. Given its neighbours' histories, its own jumps are a
Markov chain with known rates, so its value under any plan solves

    −dV_s/dt = r_s + Σ rate·(lump + V_target − V_s) − discount·V_s,

on a mesh with an edge wherever a neighbour moves. Every plan meets the same histories. The
clairvoyant's is found by policy iteration.
"""

from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.equations import turns
from meanfield.dynamics.policy import Policy
from meanfield.game.model import Model
from meanfield.networks.contacts import contacts_of
from meanfield.numerics.argmax import choose_all, make_chooser
from meanfield.numerics.mesh import Mesh
from meanfield.symbolic.graph import slots_read, substitute, variable
from meanfield.symbolic.layout import lay_out
from meanfield.symbolic.native import compile_kernel, evaluate

_LONGEST_STEP = 0.5  # in units of the shortest mean waiting time
_MOST_ITERATIONS = 30


class Surroundings(NamedTuple):
    """One replica, as the bystander saw it."""

    times: Floats
    shares: Floats  # of the whole population, at `times`
    first_states: np.ndarray  # of its neighbours
    events: np.ndarray  # of its neighbours


class PathValues:
    """Only the states that the agent can reach are kept, so the other classes cost nothing."""

    def __init__(self, model: Model, start: int) -> None:
        contacts, full = contacts_of(model), model.layout
        self.states = np.flatnonzero(model.reachable([start])).tolist()
        self.decisions = [
            d for d, one in enumerate(model.decisions) if one.states[0] in self.states
        ]
        self._start, self._model = self.states.index(start), model
        formulas, values = contacts.formulas, model.value_nodes()
        slopes = {s: formulas.rewards[s] - model.discount * values[s] for s in self.states}
        leaving = {state: 0 * values[state] + model.discount for state in self.states}
        for move, rate, lump in zip(model.moves, formulas.rates, formulas.lumps, strict=True):
            if move.source in slopes:
                slopes[move.source] += rate * (lump + values[move.target] - values[move.source])
                leaving[move.source] += rate
        chosen = [model.decisions[d] for d in self.decisions]
        blocks = [
            list(slopes.values()),
            [formulas.terminal[state] for state in self.states],
            list(leaving.values()),
            [source.formula for source in contacts.sources],
            [one.low for one in chosen] + [one.high for one in chosen],
            [slopes[one.states[0]] for one in chosen],
        ]

        self._layout = layout = lay_out(len(self.states), len(chosen))
        read = slots_read([node for block in blocks for node in block])
        self._shares = [s for s in range(full.states) if full.shares + s in read]
        self._crowd = [d for d in range(full.decisions) if full.crowd + d in read]
        kept = {
            "shares": [full.shares + s for s in self._shares],
            "crowd": [full.crowd + d for d in self._crowd],
            "sums": list(full.blocks(sums=contacts.terms)["sums"]),
        }
        self._spare = spare = layout.blocks(**{name: len(old) for name, old in kept.items()})
        slots = {
            old: new for name in kept for old, new in zip(kept[name], spare[name], strict=True)
        }
        slots |= {full.values + s: layout.values + place for place, s in enumerate(self.states)}
        slots |= {full.own + d: layout.own + place for place, d in enumerate(self.decisions)}
        *blocks, objectives = (
            substitute(block, {old: variable(new) for old, new in slots.items()})
            for block in blocks
        )
        kernels = map(compile_kernel, blocks)
        self._slopes, self._terminal, self._leaving, self._weights, self._bounds = kernels
        turn = turns(model)[self.decisions]
        self._chooser = make_chooser(objectives, self._bounds, turn, layout.own)
        self._source_states = np.array([source.state for source in contacts.sources], dtype=int)
        self._terms = np.eye(contacts.terms)[[source.term for source in contacts.sources]]

    def mesh(self, policy: Policy, edges: Floats, seen: Surroundings) -> Mesh:
        """A mesh that holds all that the agent faces, with steps short enough for any plan."""
        mesh = self._filled(policy, np.union1d(edges, seen.events["time"]), seen)
        fastest = np.zeros(len(mesh))
        for controls in self.bounds(mesh):
            mesh.own[:] = controls
            rates = np.nan_to_num(evaluate(self._leaving, mesh.rows), posinf=0.0)
            fastest = np.maximum(fastest, rates.max(axis=(1, 2)))
        parts = np.ceil(np.clip(fastest * mesh.widths / _LONGEST_STEP, 1, 1e4)).astype(np.int64)
        if parts.max() == 1:
            return mesh
        return self._filled(policy, mesh.split(parts, self._layout.size).edges, seen)

    def _filled(self, policy: Policy, edges: Floats, seen: Surroundings) -> Mesh:
        mesh = Mesh(self._layout, edges, self._spare.up_to("sums"))
        times = mesh.rows[..., self._layout.time]
        for slot, state in zip(self._spare["shares"], self._shares, strict=True):
            mesh.rows[..., slot] = np.interp(times, seen.times, seen.shares[:, state])
        if self._crowd:
            mesh.rows[..., self._spare.at("crowd")] = among(policy, self._crowd)(times)
        sources, events = self._source_states, seen.events
        arrive, leave = (events[end][:, None] == sources for end in ("target", "source"))
        first = (seen.first_states[:, None] == sources).sum(axis=0)
        counts = np.cumsum(np.vstack([first, arrive.astype(int) - leave]), axis=0)
        counts = counts[np.searchsorted(events["time"], mesh.times[:, 1])][:, None]
        weights = np.where(counts > 0, evaluate(self._weights, mesh.rows), 0.0)
        mesh.rows[..., self._spare.at("sums")] = (weights * counts) @ self._terms
        return mesh

    def bounds(self, mesh: Mesh) -> list[Floats]:
        """The lowest and the highest controls."""
        return np.split(evaluate(self._bounds, mesh.rows), 2, axis=-1)

    def value(self, mesh: Mesh, controls: Floats) -> float:
        mesh.own[:] = controls
        mesh.backward(self._slopes, self._terminal)
        return float(mesh.values[0, 0, self._start])

    def best(self, mesh: Mesh) -> Floats:
        """The best controls at each moment, given the values that the mesh holds."""
        if self.decisions:
            choose_all(self._chooser, mesh.rows)
        return mesh.own.copy()

    def clairvoyant(self, mesh: Mesh, controls: Floats) -> float:
        """The value of knowing the neighbours' whole future, improving on `controls`."""
        value = self.value(mesh, controls)
        for _ in range(_MOST_ITERATIONS):
            previous, value = value, self.value(mesh, self.best(mesh))
            # Each round squares the error, so what is then left is far smaller than this.
            if not value - previous > 1e-5 * np.ptp(mesh.values, axis=-1).max():
                break
        return max(value, previous)


def among(policy: Policy, decisions: list[int]) -> Policy:
    names = tuple(policy.names[d] for d in decisions)
    return Policy(names, policy.times, policy.points[..., decisions])
