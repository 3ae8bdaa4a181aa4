"""A game on a static graph beside its rewrite, and the ways between their states and policies.

A policy for agents who see nothing decides what the author's game does. One for agents who see
their neighbours decides what the rewritten game does, with a decision for each view.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.flow import trace
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError
from meanfield.files.policies import PolicyLike, as_policy
from meanfield.game import model_of
from meanfield.game.combinations import check_combines
from meanfield.game.model import Model
from meanfield.networks.contacts import finite_contacts_of
from meanfield.networks.degrees import classes_of, sight_of
from meanfield.networks.static.kinds import ignores_degree
from meanfield.networks.static.views import Views
from meanfield.networks.static.writing import probe_shares, written
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.runge_kutta import march
from meanfield.symbolic.graph import ZERO, Node


class StaticGame:
    """`model` is the author's, and `inner` the rewritten one, whose first states are the views."""

    def __init__(self, model: Model, shared: bool) -> None:
        self.model, self.views = model, Views(model, shared)
        self.written = written(self.views)
        self.inner = model_of(self.written.game)
        self.last_moves: tuple[Policy | None, Floats] = None, np.zeros(0)  # see `moves_made`

    @cached_property
    def decided(self) -> list[list[int]]:
        """For each of the author's decisions, the inner ones that stand for it, view by view."""
        found = {}
        for (control, state), decision in self.model.controls.items():
            if isinstance(decision, int):
                views = self.views.of(self.views.owner_of[state])
                entries = (self.inner.controls[control, view] for view in views)
                found[decision] = [entry for entry in entries if isinstance(entry, int)]
        return [found[decision] for decision in range(len(self.model.decisions))]

    def spread(self, policy: Policy) -> Policy:
        """A policy for the author's decisions, played alike in every view."""
        columns = np.zeros(len(self.inner.decisions), dtype=np.int64)
        for decision, inner in enumerate(self.decided):
            columns[inner] = decision
        names = tuple(decision.name for decision in self.inner.decisions)
        return Policy(names, policy.times, policy.points[..., columns])

    def gathered(self, inner: Policy) -> Policy:
        """A policy for the author's decisions, each as it is made in the first of its views."""
        names = tuple(decision.name for decision in self.model.decisions)
        return Policy(names, inner.times, inner.points[..., [first for first, *_ in self.decided]])

    def inner_policy(self, policy: Policy) -> Policy:
        return policy if self.views.sees else self.spread(policy)

    def start(self, shares: Floats) -> Floats:
        """The inner shares of a population that starts with the author's `shares`."""
        people, probes = self.written.people, self.written.probes
        views = people * shares @ self.views.starts_among(shares)
        met = probe_shares(self.views, probes, shares) if probes else np.zeros(0)
        return np.append(views, (1 - people) * met)

    def followed(self, mesh: Mesh, start: Floats) -> Floats:
        """Where those who `start` in some views are at each sample, among the crowd on `mesh`."""
        kept, count = mesh.values.copy(), len(self.views)
        mesh.values[0, 0] = np.append(start, np.zeros(len(self.inner.space) - count))
        march(self.inner.kernel(_chances), mesh.rows, mesh.widths, mesh.layout.values, False, False)
        chances = np.maximum(mesh.values[..., :count], 0.0)
        mesh.values[:] = kept
        return chances

    def by_state(self, mesh: Mesh, times: Floats, shares: Floats) -> list[Floats]:
        """For each of the author's states, the shares of its views at `times`, from `shares`."""
        views = self.views
        classes: Ints = views.classes.of(np.arange(len(shares)))
        if views.shared and classes.any():
            starts = shares[:, None] * views.starts_among(shares)
            paths = [
                mesh.at_edges(self.followed(mesh, starts[classes == one].sum(axis=0)), times)
                for one in range(len(views.classes.degrees))
            ]
        else:
            path = np.maximum(mesh.at_edges(mesh.shares, times), 0.0) / self.written.people
            paths = [path] * len(views.classes.degrees)
        return [paths[one][:, views.of(o)] for one, o in zip(classes, views.owner_of, strict=True)]

    def shares_at(self, policy: Policy, times: Floats, start: Floats) -> Floats:
        """The share of each of the author's states at `times`, from the shares `start`."""
        mesh = trace(self.inner, self.inner_policy(policy), times, self.start(start), 1e-7)
        return np.stack([part.sum(axis=1) for part in self.by_state(mesh, times, start)], axis=1)

    def in_authors_words(self, note: str) -> str:
        """A note on the inner game's constraints, with each as its author wrote it."""
        for inner, own in zip(self.inner.constraints, self.model.constraints, strict=True):
            note = note.replace(inner.text, own.text)
        return note

    @cached_property
    def open_model(self) -> Model:
        """The inner model, with the hazards and then the weights left open, to be measured."""
        game, names = self.inner.game, [*self.written.hazards.values(), *self.written.weights]
        fields = {name: field for name, field in game.fields.items() if name not in names}
        parameters = {**game.parameters, **dict.fromkeys(names, 1.0)}
        return Model(replace(game, fields=fields, parameters=parameters), names)


def _chances(model: Model) -> list[Node]:
    """The forward equation of a few agents, whose shares stand in the slots of the values."""
    chances, change = model.value_nodes(), [ZERO] * len(model.space)
    for move, rate in zip(model.moves, model.formulas.rates, strict=True):
        change[move.source] -= chances[move.source] * rate
        change[move.target] += chances[move.source] * rate
    return change


def static_game(model: Model, policy: Policy | None = None) -> StaticGame:
    """Degrees share their views where they can, unless `policy` tells them apart."""
    usual = _made(model, by_degree=False)
    if policy is None or not usual.views.sees or _fits(usual, policy):
        return usual
    if not _fits(found := _made(model, by_degree=True), policy):
        raise InputError(
            "The policy was made for agents who see other things of their neighbours than these "
            "do. Change only parameters that leave the same states infectious and the degrees as "
            "alike as they were, or fit the policy to this game with meanfield.score."
        )
    return found


def read_policy(
    model: Model, given: PolicyLike, hold: bool = False
) -> tuple[StaticGame, Policy, tuple[str, ...]]:
    """`given` as an inner policy, with notes on what was assumed."""
    usual = static_game(model)
    if not usual.views.sees:
        policy, notes = as_policy(model, given, hold)
        return usual, usual.spread(policy), notes
    try:
        return usual, *as_policy(usual.inner, given, hold)
    except InputError:
        if usual.views.shared and len(usual.views.classes.degrees) > 1:
            with suppress(InputError):  # it may name degrees
                by_degree = _made(model, by_degree=True)
                return by_degree, *as_policy(by_degree.inner, given, hold)
        raise


def _fits(static: StaticGame, policy: Policy) -> bool:
    return tuple(policy.names) == tuple(decision.name for decision in static.inner.decisions)


def _made(model: Model, *, by_degree: bool) -> StaticGame:
    """Each is kept with the model, to which it refers."""
    made: dict[bool, StaticGame] = vars(model).setdefault("_static_games", {})
    if by_degree not in made:
        check_combines(model.authored, "fixed graph")
        finite_contacts_of(model)  # refuses rates that mean nothing on a graph
        may_share = sight_of(model.game) == "neighbours" and not by_degree
        shared = len(classes_of(model).degrees) == 1 or (may_share and ignores_degree(model))
        made[by_degree] = StaticGame(model, shared)
    return made[by_degree]
