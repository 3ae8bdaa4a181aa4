"""One agent in the game of a static graph, among hazards that are the limit's or were measured."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics import equations
from meanfield.dynamics.flow import bounds_on, flow_of, mesh_of, payoff_scale, split, stabilised
from meanfield.dynamics.policy import Policy
from meanfield.game.expansion import OUTSIDER
from meanfield.game.model import Model
from meanfield.networks.static.game import StaticGame
from meanfield.networks.static.unseeing import LoneAgent, stable_parts
from meanfield.numerics.argmax import choose_all, make_chooser
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.times import merged
from meanfield.symbolic.native import Kernel, compile_kernel, evaluate

_MOST_IMPROVEMENTS = 30
_SETTLED = 1e-5  # of the payoffs. Each round squares the error, so far less than this is left.


class SeeingAgent:
    """One agent of each degree who sees its neighbours. It has the methods of a `LoneAgent`."""

    def __init__(self, static: StaticGame, model: Model) -> None:
        self.model, self._flow, self._views = model, flow_of(model), static.views
        self.spare_slots = model.spare.up_to("open_parameters")
        parts = (model.kernel(equations.bounds), equations.turns(model), model.layout.own)
        self._chooser = make_chooser(equations.objectives(model), *parts)

    def values(self, mesh: Mesh, controls: Floats, state: int, *, alone: bool = False) -> Floats:
        count = len(self._views.classes.degrees)
        mesh.own[:] = controls
        mesh.backward(self._flow.slope, self._flow.terminal)
        starts = self._views.starts[state - state % count :][:count]
        return starts @ mesh.values[0, 0, : len(self._views)]

    def best(self, mesh: Mesh, controls: Floats, state: int) -> tuple[Floats, Floats]:
        """By policy iteration."""
        best = self.values(mesh, controls, state)
        for _ in range(_MOST_IMPROVEMENTS if self.model.decisions else 0):
            before = mesh.values.copy()
            choose_all(self._chooser, mesh.rows)
            best = np.fmax(best, self.values(mesh, mesh.own, state))
            if not (mesh.values - before).max() > _SETTLED * payoff_scale(mesh):
                break
        return best, mesh.own.copy()


@lru_cache(maxsize=2)
def agent_in(static: StaticGame) -> tuple[SeeingAgent | LoneAgent, Kernel]:
    """The agent, and what gives the limit's hazards and weights."""
    inner, written = static.inner, static.written
    names = [*written.hazards.values(), *written.weights]
    limits = compile_kernel([inner.expander.expand(name, name, OUTSIDER) for name in names])
    return (SeeingAgent if static.views.sees else LoneAgent)(static, static.open_model), limits


class AlongTheLimit:
    """The crowd that plays `policy`, on a mesh that suits any plan, with each cell in `parts`."""

    def __init__(self, static: StaticGame, policy: Policy, times: Floats, parts: int = 1) -> None:
        inner, flow = static.inner, flow_of(static.inner)
        self.agent, limits = agent_in(static)
        crowd = mesh_of(inner, static.inner_policy(policy), merged(inner.breakpoints, times))
        crowd = stabilised(inner, flow, crowd)
        mesh = self._widened(crowd, limits)
        crowd = split(inner, crowd, parts * stable_parts(self.agent.model, mesh))
        flow.run(crowd)
        self.mesh = self._widened(crowd, limits)
        self.bounds = bounds_on(inner, crowd)
        self._responses: dict[int, Floats] = {}
        self._count = len(static.views.classes.degrees)

    def _widened(self, crowd: Mesh, limits: Kernel) -> Mesh:
        mesh = Mesh(crowd.layout, crowd.edges, self.agent.spare_slots)
        mesh.rows[..., : crowd.layout.size] = crowd.rows
        mesh.rows[..., self.agent.model.spare.at("open_parameters")] = evaluate(limits, crowd.rows)
        return mesh

    def response(self, state: int) -> Floats:
        """The best response of an agent who starts in `state`, at the samples of the mesh."""
        if (row := state // self._count) not in self._responses:
            self._responses[row] = self.agent.best(self.mesh.copy(), self.mesh.crowd, state)[1]
        return self._responses[row]
