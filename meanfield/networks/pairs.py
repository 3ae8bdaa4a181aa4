"""The pairwise system: the limit of a game on large random graphs that do not change.

Let x_a be the share in state a, and p_ab the number of their neighbours in state b, per head of the
population. A move m from a, in which a neighbour in b adds β_mb to the rate α_m, has the flow

    x_a (α_m + π_m),   π_m = Σ_b β_mb p_ab / x_a,

and takes the a-end of an (a, b) pair with it at the rate α_m + β_mb + π_m (k_a − 1) / k_a.

The last term takes an agent's other neighbours to be independent of this one. On a graph that is
locally a tree they are, if the agent has been in state a from the start. So where nobody enters a
state in which neighbours matter, the system is exact, and equals the edge-based one. Controls
enter α and β, so it holds under any policy.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise as consecutive
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.dynamics.flow import mesh_of
from meanfield.dynamics.outcomes import missing_notes, outcomes_of
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError
from meanfield.game import Game, model_of
from meanfield.game.combinations import check_combines
from meanfield.game.model import Model
from meanfield.networks.contacts import bad_part, contacts_of, is_one_way
from meanfield.networks.degrees import classes_of, sight_of
from meanfield.networks.groups import observed_model
from meanfield.networks.static.result import GraphEquilibrium
from meanfield.numerics.times import merged
from meanfield.results import display
from meanfield.results.equilibrium import Equilibrium, Outcomes
from meanfield.symbolic.graph import Node
from meanfield.symbolic.layout import Blocks, pack
from meanfield.symbolic.native import evaluate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

APPROXIMATE = (
    "Agents can enter a state in which their neighbours matter, so the pairwise system only "
    "approximates a static graph, however large."
)
_INEXACT = "This only approximates a static graph, as the notes of the solution say."
_MOST_STEPS = 100_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Pairwise(display.Summarised):
    """What a policy leads to on a large static graph.

    Attributes
    ----------
    shares
        By time and state.
    outcomes
        The game's own, with `value` and `welfare`.
    exact
        Whether this is the limit of such graphs, or only an approximation to it.
    """

    game: Game
    shares: pd.DataFrame
    outcomes: Mapping[str, float]
    exact: bool

    @property
    def notes(self) -> tuple[str, ...]:
        inexact = () if self.exact else (_INEXACT if sight_of(self.game) else APPROXIMATE,)
        return (*inexact, *missing_notes(self.game, self.outcomes))

    def to_frame(self) -> pd.DataFrame:
        """A row for each time and state."""
        return self.shares.rename_axis(columns="state").stack().rename("share").reset_index()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the share of each health state over time, in dashes."""
        ax, model = display.axes(ax), model_of(self.game)
        paths = display.by_health(model, self.shares.to_numpy()).T
        for path, (label, colour) in zip(paths, display.health_colours(model).items(), strict=True):
            ax.plot(self.shares.index, path, "--", color=colour, label=f"{label}, static graph")
        ax.set(xlabel="time", ylabel="share of the population")
        ax.legend(frameon=False)
        return ax

    def _summary(self) -> tuple[str, Mapping[str, Any], tuple[str, ...]]:
        return (
            f"{self.game.name} on a static graph, by the pairwise system",
            self.outcomes,
            self.notes,
        )


def pairwise(equilibrium: Equilibrium) -> Pairwise:
    """Play a solved or scored policy on a large static graph with the game's degrees."""
    model, policy = observed_model(equilibrium), equilibrium.policy
    check_combines(equilibrium.game, "fixed graph")
    if isinstance(equilibrium, GraphEquilibrium):  # which is on such a graph already
        found = {name: equilibrium.outcomes[name] for name in (*model.measures, "value", "welfare")}
        return Pairwise(
            game=equilibrium.game,
            shares=equilibrium.shares,
            outcomes=Outcomes(found),
            exact=equilibrium.exact,
        )
    times = equilibrium.shares.index.to_numpy(dtype=float)
    mesh = mesh_of(model, policy, merged(model.breakpoints, times))
    system = _System(model, policy)
    shares, totals = system.solve(model.initial, np.concatenate([mesh.times.ravel(), times]))
    mesh.shares[:] = shares[: mesh.times.size].reshape(mesh.shares.shape)
    return Pairwise(
        game=equilibrium.game,
        shares=pd.DataFrame(model.shown(shares[-len(times) :]), *equilibrium.shares.axes),
        outcomes=Outcomes(outcomes_of(model, mesh) | totals),
        exact=is_one_way(model),
    )


def pairwise_shares(game: Game, policy: Policy, times: Floats, start: Floats) -> Floats:
    """The share of each state at `times`, from the shares `start`."""
    return _System(model_of(game), policy).solve(start, times)[0]


def _outputs(model: Model) -> list[Node]:
    contacts = contacts_of(model)
    return model.conforming(
        [*contacts.parts, *(n for nodes in contacts.formulas[1:] for n in nodes)]
    )


class _System:
    """The `totals` among its unknowns are the two payoffs, and the outcomes that count moves."""

    def __init__(self, model: Model, policy: Policy) -> None:
        from scipy.sparse import csr_array

        self._model, self._policy = model, policy
        self._contacts = contacts = contacts_of(model)
        self._classes = classes = classes_of(model)
        self._states = states = len(model.space)
        self._degrees = classes.degrees[classes.of(np.arange(states))]
        self._from = np.array([move.source for move in model.moves], dtype=int)
        to, moves = [move.target for move in model.moves], np.arange(len(model.moves))
        signs, ends = np.repeat([-1.0, 1.0], len(moves)), np.concatenate([self._from, to])
        self._change = csr_array((signs, (ends, np.tile(moves, 2))), shape=(states, len(moves)))
        self._links = tuple(np.array([p[:2] for p in contacts.links], dtype=int).reshape(-1, 2).T)
        self._sources = tuple(np.array([p[:2] for p in contacts.sources], int).reshape(-1, 2).T)
        sizes = [len(moves), len(contacts.links), len(contacts.sources), len(moves), states]
        self._cuts = np.cumsum(sizes).tolist()
        self._counting = {name: m for name, m in model.measures.items() if m.statistic == "moves"}
        totals = 2 + len(self._counting)
        self._blocks = Blocks(0, shares=states, totals=totals, focal=states, pairs=states**2)

    def solve(self, start: Floats, times: Floats) -> tuple[Floats, dict[str, float]]:
        """The shares at `times`, and the totals at the horizon."""
        from scipy.integrate import RK45

        model, states = self._model, self._states
        wanted, order = np.unique(np.minimum(times, model.horizon), return_inverse=True)
        now = np.concatenate(
            [
                start,
                np.zeros(len(self._blocks["totals"])),
                np.eye(states)[model.focal],
                self._pairs(start).ravel(),
            ]
        )
        path, done = np.empty((len(wanted), states)), 0
        for begin, end in consecutive(self._jumps()):
            margin = 1e-12 * (end - begin)  # to stay on this side of a jump

            def slope(t: float, y: Floats, span: Any = (begin + margin, end - margin)) -> Floats:
                return self._slope(min(max(t, span[0]), span[1]), y)

            stepper = RK45(slope, begin, now, end, rtol=1e-8, atol=1e-10 / states)
            while stepper.status == "running":
                if stepper.step() is not None or stepper.nfev > 6 * _MOST_STEPS:
                    raise ConvergenceError(
                        f"The pairwise system could not be integrated past t = {stepper.t:g}: some "
                        "rate is very large for this horizon. Shorten it, or lower the rate."
                    )
                passed, done = done, int(np.searchsorted(wanted, stepper.t, side="right"))
                if done > passed:
                    between = stepper.dense_output()
                    path[passed:done] = [between(t)[:states] for t in wanted[passed:done]]
            now = stepper.y
        final = np.exp(-model.discount * model.horizon) * self._parts(model.horizon, now)[-1]
        shares, totals, focal, _ = (now[self._blocks.at(name)] for name in self._blocks)
        totals[:2] += _mean(np.stack([focal, shares]), final)
        names = ("value", "welfare", *self._counting)
        return np.maximum(path, 0.0)[order], dict(zip(names, totals.tolist(), strict=True))

    def _jumps(self) -> Floats:
        points = self._policy.points
        steps = np.abs(points[1:, 0] - points[:-1, 2]) > 1e-4 * np.abs(points).max(axis=(0, 1))
        return merged(
            self._model.breakpoints,
            np.append(self._policy.times[1:-1][steps.any(axis=1)], self._model.horizon),
        )

    def _pairs(self, shares: Floats) -> Floats:
        """At the start, neighbours' states are independent but for their degrees."""
        classes, kinds = self._classes, self._classes.of(np.arange(self._states))
        sizes = np.bincount(kinds, shares).astype(float)
        within = shares / np.maximum(sizes[kinds], 1e-300)
        chances = classes._replace(shares=sizes).mixing[np.ix_(kinds, kinds)]
        pairs = (self._degrees * shares)[:, None] * chances * within
        return (pairs + pairs.T) / 2

    def _parts(self, time: float, unknowns: Floats) -> list[Floats]:
        shares = np.maximum(unknowns[: self._states], 0.0)
        inputs = pack(self._model.layout, time, shares, self._policy(time))
        numbers = evaluate(self._model.kernel(_outputs), inputs)
        if not (sound := np.isfinite(rates := numbers[: self._cuts[2]]) & (rates > -1e-9)).all():
            raise bad_part(self._model, part := int(np.argmin(sound)), rates[part], time)
        return [numbers[a:b] for a, b in consecutive([0, *self._cuts, len(numbers)])]

    def _slope(self, time: float, unknowns: Floats) -> Floats:
        states, source = self._states, self._from
        shares, _, focal, pairs = (unknowns[self._blocks.at(name)] for name in self._blocks)
        pairs = pairs.reshape(states, states)[source]
        alone, links, sources, lumps, rewards, _ = self._parts(time, unknowns)
        response = np.zeros((len(source), self._contacts.terms))
        weights = np.zeros((self._contacts.terms, states))
        response[self._links], weights[self._sources] = links, sources
        along = response @ weights
        degrees = self._degrees[source]
        pressure = np.einsum("mb,mb->m", along, pairs) / np.maximum(shares[source], 1e-200)
        # In a state that has all but emptied, that ratio is one of rounding errors.
        pressure = np.clip(pressure, 0.0, degrees * along.max(axis=1))
        along += (alone + pressure * (1 - 1 / np.maximum(degrees, 1)))[:, None]
        one_end = self._change @ (pairs * along)
        people = np.stack([focal, shares])
        flows = people[:, source] * (alone + pressure)
        payoffs = np.exp(-self._model.discount * time) * (
            _mean(people, rewards) + _mean(flows, lumps)
        )
        changes = self._change @ flows.T
        counting = self._counting.values()
        made = [
            flows[1, list(one.moves)].sum() * (one.since < time < one.until) for one in counting
        ]
        return np.concatenate(
            [changes[:, 1], payoffs, made, changes[:, 0], (one_end + one_end.T).ravel()]
        )


def _mean(weights: Floats, rewards: Floats) -> Floats:
    """The reward of a state that nobody is in may be undefined."""
    return weights @ np.where(weights.any(axis=0), rewards, 0.0)
