"""What is at stake for the focal agent: the scale against which a gain is large or small.

With running rewards r, final rewards g and discount ρ, over the states that the agent can reach,

    ideal = ∫ e^(−ρt) max_s r_s dt + e^(−ρT) max_s g_s,
    stake = ideal − value + 2·E[the lump rewards that are positive].

That is how much less the agent earns than the best of those states pays, with every lump counted
by its size, be it a cost or a prize. In a game of costs with a state that is free of them it is
|value|. A constant that all of those states pay cancels.
"""

from __future__ import annotations

import sys
from functools import partial, reduce

import numpy as np

from meanfield.arrays import Floats
from meanfield.beliefs.population import followed, individual_formulas
from meanfield.dynamics.flow import bounds_on, trace
from meanfield.dynamics.policy import Policy
from meanfield.game.model import Formulas, Model
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.runge_kutta import march
from meanfield.symbolic.graph import ZERO, Node, apply
from meanfield.symbolic.native import compile_kernel, evaluate

# A state that pays well and is hardly ever reached must not set the scale. So the shortfall counts
# for at most this many times the mean absolute deviation of what the agent is really paid.
_MOST_DEVIATIONS = 10
_OF_THE_LARGEST = 1e-3  # the least stake, as a share of the largest from any state and time
_BESIDE = 1e-3  # how far the shares are moved towards equal ones, to leave the path
_NEGLIGIBLE = 1e-9  # a share of a payoff that may be the solver's error, or rounding


def stake_of(
    model: Model, policy: Policy, times: Floats, values: Floats, *, endless: bool = False
) -> float:
    """`values` are those of `policy`, by time and state. If `endless`, the game is a cut one."""
    if policy.reads_beliefs or model.beliefs_differ:
        mesh, formulas = followed(model, policy, times).mesh, individual_formulas(model).formulas
        mesh.own[:] = mesh.crowd  # the mean of each decision
    else:
        mesh, formulas = trace(model, policy, times, tolerance=1e-7), model.formulas
    starts = [1.0 * (np.arange(len(model.space)) == state) for state in _starts(model)]
    if not model.game.focal and {d.states for d in model.decisions} == {(model.space.source,)}:
        # The only choice is where to be born, so the stake is in those states, each alike.
        born = np.isin(range(len(model.space)), [m.target for m in model.moves if m.is_arrival])
        born[model.space.people :] = False
        starts = [born / born.sum()] if born.any() else starts
    pays = (_Pay(model, formulas, mesh, start, endless=endless) for start in starts)
    return min(_stake(pay, times, values) for pay in pays)


def stake_from(model: Model, policy: Policy, start: Floats) -> float:
    """For an agent who starts in each state with the chance that `start` gives."""
    mesh = trace(model, policy, tolerance=1e-7)
    values = mesh.at_edges(mesh.values, mesh.edges)
    return _stake(_Pay(model, model.formulas, mesh, start, endless=False), mesh.edges, values)


def _starts(model: Model) -> list[int]:
    """The focal state that the game names, or else the commonest that can lead to a choice.

    The usual default is the first that chooses, which would depend on the order of the states.
    """
    if model.game.focal:
        return [model.focal]
    choosing = (state for decision in model.decisions for state in decision.states)
    people = model.initial[: model.space.people]
    shares = people * model.reachable(choosing, backwards=True)[: len(people)]
    shares = shares if shares.any() else people
    return np.flatnonzero(shares >= (1 - _NEGLIGIBLE) * shares.max()).tolist()


def _stake(pay: _Pay, times: Floats, values: Floats) -> float:
    ideal = pay.ideal(times)
    own, values = float(ideal[0] - values[0] @ pay.start), values[:, pay.reached]
    shortfalls = ideal[:, None] - values
    prizes, costs, deviation = pay.expected()
    stake = min(own + 2 * prizes, prizes + costs + _MOST_DEVIATIONS * deviation)
    # Where all states pay alike, the only thing at stake is what a control can lose.
    if pay.differences() <= _NEGLIGIBLE * (reach := pay.reach_of_controls()):
        stake = reach
    largest, rounding = np.abs(shortfalls).max(), _NEGLIGIBLE * np.abs(values).max()
    return float(max(stake, _OF_THE_LARGEST * largest, rounding) or sys.float_info.epsilon)


class _Pay:
    """What the states within reach of `start` pay, along `mesh`, whose values it overwrites."""

    def __init__(
        self, model: Model, formulas: Formulas, mesh: Mesh, start: Floats, *, endless: bool
    ) -> None:
        self._model, self._formulas, self._mesh = model, formulas, mesh
        self.start, self.reached = start, model.reachable(np.flatnonzero(start).tolist())
        self._states = states = np.flatnonzero(self.reached).tolist()
        prizes, costs = [ZERO] * len(model.space), [ZERO] * len(model.space)
        for move, rate, lump in zip(model.moves, formulas.rates, formulas.lumps, strict=True):
            prizes[move.source] += rate * apply("max", lump, 0.0)
            costs[move.source] += rate * apply("max", -lump, 0.0)
        parts = (formulas.rewards, prizes, costs)
        self._flows = compile_kernel([part[state] for part in parts for state in states])
        self._rewards, self._prizes, self._costs = np.split(evaluate(self._flows, mesh.rows), 3, -1)
        # Past the cut of an infinite horizon, each flow goes on as it is there.
        self._tail = 1 / model.discount if endless else 0.0
        final = compile_kernel([ZERO if endless else formulas.terminal[s] for s in states])
        self._final = evaluate(final, mesh.rows[-1, 2])
        self._discounts = np.exp(-model.discount * mesh.times)

    def ideal(self, times: Floats) -> Floats:
        """By the steps that gave the values, so that their errors in a common wage cancel."""
        model, mesh = self._model, self._mesh
        best = reduce(partial(apply, "max"), (self._formulas.rewards[s] for s in self._states))
        mesh.values[-1, 2, 0] = self._final.max() + self._tail * self._rewards[-1, 2].max()
        self._march([best - model.discount * model.value_nodes()[0]], backward=True)
        return mesh.at_edges(mesh.values[..., 0], times)

    def expected(self) -> tuple[float, float, float]:
        """The agent's lump prizes, its lump costs, and the mean absolute deviation of the rest."""
        chances = self._chances()
        prizes, costs = ((chances * flow).sum(axis=-1) for flow in (self._prizes, self._costs))
        running, final = _deviation(chances, self._rewards), _deviation(chances[-1, 2], self._final)
        return self._total(prizes), self._total(costs), self._total(running, float(final))

    def differences(self) -> float:
        """A bound on what the state that an agent is in can change in its payoff."""
        flows = np.ptp(self._rewards, axis=-1) + (self._prizes + self._costs).max(axis=-1)
        return self._total(flows, float(np.ptp(self._final)))

    def reach_of_controls(self) -> float:
        """The most that an agent changes its flow of payoff by, if it plays other controls.

        One who is indifferent on the very path has a stake in what happens just beside it.
        """
        rows, layout = self._mesh.rows.copy(), self._model.layout
        on_the_path, shares = self._reach_at(rows.copy()), rows[..., layout.shares : layout.values]
        shares += _BESIDE * (1 / layout.states - shares)
        return max(on_the_path, self._reach_at(rows) / 2)

    def _reach_at(self, rows: Floats) -> float:
        def flows() -> Floats:
            rewards, prizes, costs = np.split(evaluate(self._flows, rows), 3, -1)
            return rewards + prizes - costs

        low, high = bounds_on(self._model, self._mesh)
        layout, reach = self._model.layout, np.zeros(rows.shape[:2])
        with np.errstate(invalid="ignore"):  # as at log(0), which is no choice
            played = flows()
            for controls in (low, (low + high) / 2, high):
                rows[..., layout.own : layout.size] = controls
                change = np.nan_to_num(np.abs(flows() - played), posinf=0.0)
                reach = np.maximum(reach, change.max(axis=-1))
        return self._total(reach)

    def _chances(self) -> Floats:
        """Of the agent's being in each state that it can reach, at every sample."""
        model, mesh = self._model, self._mesh
        chances, change = model.value_nodes(), [ZERO] * len(model.space)
        for move, rate in zip(model.moves, self._formulas.rates, strict=True):
            if self.reached[move.source]:
                change[move.source] -= chances[move.source] * rate
                change[move.target] += chances[move.source] * rate
        mesh.values[0, 0] = self.start
        self._march(change, backward=False)
        return np.maximum(mesh.values[..., self.reached], 0.0)

    def _march(self, slopes: list[Node], *, backward: bool) -> None:
        mesh = self._mesh
        march(compile_kernel(slopes), mesh.rows, mesh.widths, mesh.layout.values, backward, False)

    def _total(self, flow: Floats, final: float = 0.0) -> float:
        """The present value of a flow that is given at every sample, and of a `final` payment."""
        running = self._mesh.by_cell(self._discounts * flow).sum()
        return float(running + self._discounts[-1, 2] * (final + self._tail * flow[-1, 2]))


def _deviation(chances: Floats, pay: Floats) -> Floats:
    """The mean absolute deviation from the mean, over a last axis of states."""
    pay = pay - pay.max(axis=-1, keepdims=True)
    mean = (chances * pay).sum(axis=-1, keepdims=True)
    return (chances * np.abs(pay - mean)).sum(axis=-1)
