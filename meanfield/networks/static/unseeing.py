"""The choice of an agent on a static graph who sees none of its neighbours.

It has k of them, and follows one, which is of kind c with the chance b_c. Let q_c be the rate of a
move if all k were of that kind. Rates are linear in the neighbours, and these are independent, so

    rate_c = q_c / k + (1 − 1/k) Σ_c' b_c' q_c'.

The chances depend on the agent's own past controls: one who took risks and stayed well probably
has no case beside it. Its controls act along all k edges alike, so by Pontryagin's principle they
maximise Σ_c b_c H_c, with the rates q_c in H_c.
"""

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics import equations
from meanfield.dynamics.flow import bounds_on, fastest_exits, flow_of, payoff_scale, split
from meanfield.game.expansion import Viewer
from meanfield.game.model import Formulas, Model
from meanfield.networks.static.game import StaticGame
from meanfield.numerics.argmax import choose_all, make_chooser
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.runge_kutta import march
from meanfield.symbolic.graph import ZERO, Node, apply, total, variable
from meanfield.symbolic.native import compile_kernel

_MOST_STEPS = 60
_SHORTEST, _GROWTH, _RETREAT = 1e-3, 2, 3  # of a step towards the best reply
_SETTLED = 1e-3  # of the gain so far: a step that adds less ends the search
_ROUNDING = 1e-11  # of the payoffs
_MOST_PARTS = 1_000


def along_all_edges(static: StaticGame, model: Model) -> Model:
    """`model`, which is an inner one, with the rates q."""

    def plain(model: Model) -> Formulas:
        fields = static.written.plain_rates
        rates = [
            model.expander.expand(move.key, fields[move.key], Viewer(move.source, own=True))
            if move.key in fields
            else rate
            for move, rate in zip(model.moves, model.formulas.rates, strict=True)
        ]
        return model.formulas._replace(rates=rates)

    return model.with_formulas(plain)


def stable_parts(model: Model, mesh: Mesh) -> np.ndarray:
    """How to cut the cells so that no step is longer than a mean wait, whatever an agent plays."""
    rows, fastest = mesh.rows.copy(), np.zeros(len(mesh))
    for controls in bounds_on(model, mesh):
        rows[..., model.layout.own : model.layout.size] = controls
        fastest = np.maximum(fastest, fastest_exits(model, rows).max(axis=1))
    return np.ceil(np.clip(fastest * mesh.widths, 1, _MOST_PARTS)).astype(np.int64)


def pooled(static: StaticGame) -> Floats:
    """For each start, the chances of the starts that one plan has to serve together with it.

    A plan goes by the present state, so it cannot tell where an agent began. That matters only
    where two starts lead to the same state with unseen neighbours, as they do with waning.
    """
    model, watchers = static.model, static.views.kinds.watchers
    reached = np.array([model.reachable([state]) & watchers for state in range(len(watchers))])
    weights = (reached @ reached.T) * model.initial
    is_pooled = (model.initial > 0) & weights.any(axis=1)
    weights = np.where(is_pooled[:, None], weights, np.eye(len(watchers)))
    return weights / weights.sum(axis=1, keepdims=True)


class LoneAgent:
    """One agent of each degree, who keeps chances of its own among the crowd on a mesh."""

    def __init__(self, static: StaticGame, model: Model) -> None:
        views, layout = static.views, model.layout
        self.model = plain = along_all_edges(static, model)
        blocks = model.spare.then(chances=layout.states)
        self.spare_slots, self._chances = blocks.up_to("chances"), blocks.at("chances")
        chances = list(map(variable, blocks["chances"]))
        held = [apply("max", chance, equations.TRACE_SHARE) for chance in chances]
        beliefs = [held[s] / total(held[o] for o in alike) for s, alike in enumerate(model.alike)]

        means: dict[int, Node] = {}
        made = [static.written.moves.get(move.key) for move in model.moves]
        for move, number, rate in zip(model.moves, made, plain.formulas.rates, strict=True):
            if number is not None:
                means[number] = means.get(number, ZERO) + beliefs[move.source] * rate
        rates, change = list(plain.formulas.rates), [ZERO] * layout.states
        for place, (move, number) in enumerate(zip(model.moves, made, strict=True)):
            if number is not None and len(model.alike[move.source]) > 1:
                one = 1 / max(
                    views.classes.degrees[views.classes.of(static.model.moves[number].source)], 1
                )
                rates[place] = one * rates[place] + (1 - one) * means[number]
            change[move.source] -= chances[move.source] * rates[place]
            change[move.target] += chances[move.source] * rates[place]
        lone = model.with_formulas(lambda _: model.formulas._replace(rates=rates))
        self._forward, self._backward = map(compile_kernel, (change, equations.value_slopes(lone)))
        self._terminal = model.kernel(equations.terminal_values)

        terms = equations.stakes(plain, layout.own)
        objectives = [
            total(beliefs[s] * total(term for read, term in terms[s] if read) for s in one.states)
            for one in model.decisions
        ]
        bounds = model.kernel(equations.bounds)
        self._chooser = make_chooser(objectives, bounds, equations.turns(model), layout.own)
        self._own_starts = np.zeros((len(views.starts), layout.states))
        self._own_starts[:, : len(views)] = views.starts
        self._starts = pooled(static) @ self._own_starts
        self._count = len(views.classes.degrees)
        firsts = [one.states[0] for one in model.decisions]
        self._classes = views.classes.of(views.view_owners[firsts])

    def values(self, mesh: Mesh, controls: Floats, state: int, *, alone: bool = False) -> Floats:
        """By degree class, the value of playing `controls` from the like of `state`.

        Unless that start is taken `alone`, this is the mean over those that it is `pooled` with.
        """
        starts = self._own_starts if alone else self._starts
        starts = starts[state - state % self._count :][: self._count]
        mesh.own[:], mesh.rows[0, 0, self._chances] = controls, starts.sum(axis=0)
        march(self._forward, mesh.rows, mesh.widths, self._chances.start, False, False)
        mesh.backward(self._backward, self._terminal)
        return starts @ mesh.values[0, 0]

    def best(self, mesh: Mesh, controls: Floats, state: int) -> tuple[Floats, Floats]:
        """The values and the controls that an ascent from `controls` ends at."""
        first = best = self.values(mesh, controls, state)
        rounding, steps = _ROUNDING * payoff_scale(mesh), np.ones(self._count)
        for _ in range(_MOST_STEPS if len(self._classes) else 0):
            choose_all(self._chooser, mesh.rows)
            tried = controls + steps[self._classes] * (mesh.own - controls)
            gains = self.values(mesh, tried, state) - best
            controls = np.where((gains > 0)[self._classes], tried, controls)
            best = best + np.fmax(gains, 0.0)
            settled = np.abs(gains) <= _SETTLED * steps * (best - first) + rounding
            if (settled | (steps < _SHORTEST)).all():
                break
            steps = np.where(gains > 0, np.minimum(_GROWTH * steps, 1.0), steps / _RETREAT)
            if not (gains > 0).all():
                self.values(mesh, controls, state)
        return best, controls


def gains_of_plans(static: StaticGame, mesh: Mesh) -> tuple[Floats, float]:
    """By starting state, what the best plan that is found gains, and how far the nearest is.

    The value of a plan need not be concave, so the search also sets out from both bounds.
    """
    inner, model, count = static.inner, static.model, len(static.views.classes.degrees)
    agent = LoneAgent(static, inner)
    mesh = split(inner, mesh, stable_parts(agent.model, mesh))
    flow_of(inner).run(mesh)
    wide = Mesh(inner.layout, mesh.edges, agent.spare_slots)
    wide.rows[..., : inner.layout.size] = mesh.rows
    low, high = bounds_on(inner, mesh)
    choosing = model.reachable([one.states[0] for one in model.decisions], backwards=True)
    gains, distance = np.zeros((len(model.space) // count, count)), 0.0
    for row in np.flatnonzero(choosing.reshape(gains.shape).any(axis=1)).tolist():
        state = row * count + count - 1
        usual = agent.values(wide, mesh.crowd, state)
        best, controls = agent.best(wide, mesh.crowd, state)
        apart = np.abs(controls - mesh.crowd) / np.maximum(high - low, 1e-300)
        distance = max(distance, float(apart[:, 1].max()))
        for opening in (low, high) if static.views.kinds.watchers[state] else ():
            best = np.fmax(best, agent.best(wide, opening, state)[0])
        gains[row] = best - usual
    return gains.ravel(), distance
