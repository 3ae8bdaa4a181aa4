"""A policy on a large static graph: where it leads, and what a lone agent could gain."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from meanfield.arrays import Bools, Floats
from meanfield.certificate.best_response import gains_against
from meanfield.certificate.gains import Gains
from meanfield.dynamics.carriers import unlisted_notes
from meanfield.dynamics.constraints import breach_notes
from meanfield.dynamics.equations import rates
from meanfield.dynamics.flow import BASE_CELLS, shares_at, trace
from meanfield.dynamics.outcomes import fitted_to_outcomes, outcomes_of
from meanfield.dynamics.policy import Policy
from meanfield.game import game_of, model_of
from meanfield.networks.contacts import are_linear
from meanfield.networks.degrees import sight_of
from meanfield.networks.static.game import StaticGame, static_game
from meanfield.networks.static.remarks import inexact_notes, sight_notes
from meanfield.networks.static.unseeing import gains_of_plans
from meanfield.numerics.mesh import Mesh
from meanfield.results import display
from meanfield.results.equilibrium import Equilibrium, certified, full
from meanfield.results.recording import checked_times, move_names, moves_between, played_controls
from meanfield.results.stake import stake_from
from meanfield.results.tabulation import tabulated
from meanfield.symbolic.native import evaluate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TRACE = 1e-200  # an empty state's views count as they would at the start


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GraphEquilibrium(Equilibrium):
    """An `Equilibrium` of agents on a large static graph, as solved for a game with `sees`.

    `values`, `controls` and `gains` are means over the neighbourhoods of those in each state.
    If agents see their neighbours, `policy` has a decision for each neighbourhood: "n[S_S5_I1]"
    is n in the state S, beside five neighbours who look susceptible and one in I.

    Attributes
    ----------
    exact
        Whether this is the limit of such graphs. If not, the notes say why.
    """

    exact: bool = True

    @cached_property
    def stake(self) -> float:
        """What is at stake for the focal agent, over the neighbourhoods in which it may start."""
        static = static_of(self)
        start = np.zeros(len(static.inner.space))
        start[: len(static.views)] = static.views.starts[static.model.focal]
        return stake_from(static.inner, static.inner_policy(self.policy), start)

    def to_frame(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """A row for each time and state: its share, its mean value and its mean controls."""
        if times is None:
            return super().to_frame()
        shares, values, controls = _tables(static_of(self), *self._mesh_through(times))
        tables = {"shares": shares, "values": values, "controls": controls, "_full": None}
        return replace(self, gains=full(self).gains, **tables).to_frame()

    def moves(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """The `share`, per head, that makes each `move` in each interval from `start` to `end`."""
        static, times = static_of(self), self.shares.index if times is None else times
        table = moves_between(static.inner, *self._mesh_through(times))
        table = table[table.move.isin(move_names(static.model))].reset_index(drop=True)
        return table.assign(share=table.share / static.written.people)

    def _mesh_through(self, times: ArrayLike) -> tuple[Mesh, Floats]:
        static = static_of(self)
        times = checked_times(times, static.model.horizon, len(static.inner.space))
        return trace(static.inner, static.inner_policy(self.policy), times, tolerance=1e-7), times

    def plot_policy(self, ax: Axes | None = None) -> Axes:
        """Draw the policy over time. If agents see, draw the focal agent's beside a few cases."""
        static = static_of(self)
        views, kinds, focal = static.views, static.views.kinds, static.model.focal
        if not (views.sees and kinds.watchers[focal]):
            policy = static.gathered(static.inner_policy(self.policy))
            return Equilibrium.plot_policy(replace(self, policy=policy), ax)
        ax, decided, model = display.axes(ax), self.policy(self.shares.index), static.model
        chosen = [d for d, one in enumerate(model.decisions) if one.states[0] == focal]
        for decision, dashes in zip(chosen, cycle(("-", "--", ":", "-."))):
            beside = views.beside_cases(focal).items()
            for (words, place), colour in zip(beside, display.PALETTE, strict=False):
                path, name = (
                    decided[:, static.decided[decision][place]],
                    model.decisions[decision].name,
                )
                ax.plot(self.shares.index, path, dashes, color=colour, label=name + words)
        return self._labelled(ax, ", ".join(self.game.controls) or "control")

    def _title(self) -> str:
        return f"{self.game.name} on a static graph, {self.concept} policy"


def static_of(equilibrium: Equilibrium) -> StaticGame:
    return static_game(model_of(equilibrium.game), equilibrium.policy)


def path_of(equilibrium: Equilibrium, times: Floats, start: Floats | None = None) -> Floats:
    """`shares_at` for any equilibrium, be its network annealed or static."""
    if not isinstance(equilibrium, GraphEquilibrium):
        return shares_at(equilibrium.game, equilibrium.policy, times, start)
    static = static_of(equilibrium)
    first = static.model.initial if start is None else start
    return static.shares_at(equilibrium.policy, times, first)


def mean_policy(equilibrium: Equilibrium) -> Policy:
    """The policy, or where that reads the neighbours, its mean in each of the author's states."""
    if sight_of(equilibrium.game) != "neighbours":
        return equilibrium.policy
    names = [decision.name for decision in model_of(equilibrium.game).decisions]
    table = full(equilibrium).controls[names]
    rows = table.to_numpy()
    points = np.stack([rows[:-1], (rows[:-1] + rows[1:]) / 2, rows[1:]], axis=1)
    return Policy(tuple(names), table.index.to_numpy(), points)


def moves_made(equilibrium: Equilibrium) -> Floats:
    """Per head, how often each of the author's moves is made. Shared views count as the owner."""
    static = static_of(equilibrium)
    if static.last_moves[0] is not equilibrium.policy:  # each batch of replicas asks again
        inner, made = static.inner, np.zeros(len(static.model.moves))
        mesh = trace(inner, static.inner_policy(equilibrium.policy), tolerance=1e-4)
        found = evaluate(inner.kernel(rates), mesh.rows)
        for number, move in enumerate(inner.moves):
            if (own := static.written.moves.get(move.key)) is not None:
                made[own] += mesh.by_cell(found[..., number] * mesh.shares[..., move.source]).sum()
        static.last_moves = equilibrium.policy, made / static.written.people
    return static.last_moves[1]


def assess_on_graph(
    static: StaticGame, policy: Policy, concept: str, tolerance: float = 1e-7
) -> GraphEquilibrium:
    """Everything about the inner `policy` that does not depend on how it was found."""
    model, inner, views = static.model, static.inner, static.views
    times = np.linspace(0, model.horizon, 2 * BASE_CELLS + 1)
    mesh = trace(inner, policy, tolerance=tolerance)
    if np.abs(mesh.at_edges(mesh.times, times) - times).max() > 1e-11 * model.horizon:
        mesh = trace(inner, policy, times, tolerance=tolerance)
    gains, residual = _gains(static, mesh, tolerance)
    shares, values, controls = _tables(static, mesh, times)
    start = values.to_numpy()[0]
    payoffs = {"value": float(start[model.focal]), "welfare": float(start @ model.initial)}
    inexact = inexact_notes(static, mesh)
    return GraphEquilibrium(
        game=game_of(model),
        concept=concept,
        policy=policy if views.sees else static.gathered(policy),
        shares=shares,
        values=values,
        controls=controls,
        outcomes=_outcomes(static, fitted_to_outcomes(inner, mesh)) | payoffs,
        **certified(model, gains),
        residual=residual,
        iterations=0,
        exact=not inexact,
        notes=(
            *sight_notes(static, concept),
            *inexact,
            *map(static.in_authors_words, breach_notes(inner, mesh)),
            *unlisted_notes(model),
        ),
    )


def _tables(static: StaticGame, mesh: Mesh, times: Floats) -> list[pd.DataFrame]:
    """The shares, and the mean values and controls, by the author's states."""
    model, inner, views = static.model, static.inner, static.views
    parts = static.by_state(mesh, times, model.initial)
    owned = [views.of(owner) for owner in views.owner_of]

    def mean(state: int, by_view: Floats) -> Floats:
        weights = parts[state] + _TRACE * views.starts[state, owned[state]]
        return (np.where(weights > 0, by_view, 0.0) * weights).sum(axis=1) / weights.sum(axis=1)

    by_view = mesh.at_edges(mesh.values, times)
    values = np.stack([mean(state, by_view[:, own]) for state, own in enumerate(owned)], axis=1)
    played = tabulated(mesh.edges, evaluate(inner.kernel(played_controls), mesh.rows), times).levels
    column = {key: number for number, key in enumerate(inner.controls)}
    controls = {
        name: mean(state, played[:, [column[control, view] for view in owned[state]]])
        for name, (control, state) in zip(model.played, model.controls, strict=True)
    }
    index, states = pd.Index(times, name="time"), pd.Index(model.space.names, name="state")
    return [
        pd.DataFrame(np.stack([part.sum(axis=1) for part in parts], axis=1), index, states),
        pd.DataFrame(values, index, states),
        pd.DataFrame(controls, index).rename_axis(columns="control"),
    ]


def _gains(static: StaticGame, mesh: Mesh, tolerance: float) -> tuple[Gains, float]:
    if not static.views.sees:
        at_start, residual = gains_of_plans(static, mesh)
        return Gains(at_start, math.nan, None, math.nan), residual
    gains, residual = gains_against(static.inner, mesh, tolerance)
    at_start = static.views.starts @ gains.at_start[: len(static.views)]
    return gains._replace(at_start=at_start), residual


def _outcomes(static: StaticGame, mesh: Mesh) -> dict[str, float]:
    found, people = outcomes_of(static.inner, mesh), static.written.people
    measures = static.inner.measures.items()
    return {name: found[name] / (people if one.moves else 1) for name, one in measures}


def outcomes_within(equilibrium: Equilibrium) -> Callable[[Bools], dict[str, float]]:
    """For some of the author's states, those outcomes that are sums, and the welfare."""
    static = static_of(equilibrium)
    inner, initial, views = static.inner, static.model.initial, static.views
    mesh = trace(inner, static.inner_policy(equilibrium.policy), tolerance=1e-6)
    values = full(equilibrium).values.to_numpy()[0]
    slots = range(inner.layout.shares, inner.layout.values)
    additive = are_linear([measure.quantity for measure in inner.measures.values()], slots)

    def within(members: Bools) -> dict[str, float]:
        start, among = initial[members] @ views.starts[members], mesh.copy()
        chances = static.followed(mesh, start / start.sum())
        among.shares[..., : len(views)] = static.written.people * chances
        found = _outcomes(static, among).items()
        sums = {name: figure for (name, figure), kept in zip(found, additive, strict=True) if kept}
        return sums | {"welfare": values[members] @ initial[members] / initial[members].sum()}

    return within
