"""What one agent who cannot tell some states apart earns along one realised path of the others.

Every deviation is a plan that is the same in the states that look alike, so none can use the
agent's hidden state. Those that react see the past alone: the rates and rewards that the agent
faces, and the counts that anybody could see. The clairvoyant knows the others' whole path, but
not its own state, and is solved by the certificate's search over beliefs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.beliefs.cohorts import Cohort, all_or_nothing, cohorts_of
from meanfield.beliefs.feedback import review_times
from meanfield.certificate import hidden_states as certificate
from meanfield.certificate.cell_laws import follow
from meanfield.certificate.hidden_states import Search, choose_where_observed, laws_of
from meanfield.dynamics.flow import bounds_on, flow_of, mesh_of, split, stabilised
from meanfield.game import model_of
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.results.equilibrium import Equilibrium
from validation.deviations import anticipation
from validation.deviations.focal import fixed_plans

# Each reacts to what it sees, with this much of the first-order change in its values.
REACTIONS = {"reacts to the pressure": 0.0, "reacts and half anticipates": 0.5}
REACTIONS |= {"reacts and anticipates": 1.0}
REPLANS = "plans anew"

_REPLANNINGS = 6
_CELLS_TO_SWITCH_IN = 1600  # over the horizon, where a choice is all or nothing


class Forecast(NamedTuple):
    """What the focal agent knows beforehand. The same in every replica."""

    edges: Floats
    rows: Floats  # of the mean-field mesh, with the best response and its values
    periods: Ints  # the review period of each cell
    searches: dict[Cohort, Search]
    sensitivities: Floats | None  # at the end of each cell
    plans: dict[str, Floats]
    replannings: Ints  # the cells at whose start the agent may plan anew

    @property
    def names(self) -> tuple[str, ...]:
        reactions = [n for n, w in REACTIONS.items() if self.sensitivities is not None or not w]
        return (*self.plans, *reactions, *[REPLANS] * bool(len(self.replannings)))

    def mesh(self, model: Model) -> Mesh:
        mesh = Mesh(model.layout, self.edges)
        mesh.rows[:] = self.rows
        return mesh


def forecast_for(equilibrium: Equilibrium, world: Model) -> Forecast:
    game, policy = equilibrium.game, equilibrium.policy
    model, reviews = model_of(game), review_times(model_of(game), policy)
    mesh = _short_cells(model, _short_cells(world, mesh_of(model, policy, reviews)))
    if all_or_nothing(model):
        # A switch that misses its time by h loses in proportion to h², discounted.
        wanted = _CELLS_TO_SWITCH_IN / model.horizon * np.exp(-model.discount * mesh.edges[:-1] / 2)
        mesh = split(model, mesh, np.ceil(mesh.widths * wanted - 1e-9).clip(1).astype(np.int64))
    flow_of(model).run(mesh)
    certificate.gains_on(model, mesh, certificate.RUNGS)
    mesh.backward(flow_of(model).slope, flow_of(model).terminal)
    times = mesh.rows[..., model.layout.time]
    few = model.layout.states <= anticipation.MOST_STATES
    return Forecast(
        mesh.edges,
        mesh.rows,
        np.searchsorted(reviews, mesh.times[:, 1]) - 1,
        {
            cohort: certificate.search(model, mesh, cohort, _rungs(model))
            for cohort in cohorts_of(model)
        },
        anticipation.sensitivities(model, np.concatenate(mesh.rows))[2::3] if few else None,
        fixed_plans(equilibrium, times, mesh.crowd, mesh.own, bounds_on(model, mesh)),
        # On a singular arc, an agent who merely reacts jumps between the bounds and loses by it.
        _eventful_cells(model, mesh, _REPLANNINGS if all_or_nothing(model) else 0),
    )


def _rungs(model: Model) -> int:
    """In the built-in games, twice as many move the clairvoyant's gain by under a thousandth."""
    return 48 if all_or_nothing(model) else 12


def _eventful_cells(model: Model, mesh: Mesh, count: int) -> Ints:
    """So many cells, spread evenly over the discounted distance that the epidemic travels."""
    steps = np.abs(mesh.shares[:, 2] - mesh.shares[:, 0]).sum(axis=1)
    travelled = np.cumsum(steps * np.exp(-model.discount * mesh.edges[1:]))
    return np.unique(np.searchsorted(travelled, travelled[-1] * np.linspace(0, 1, count + 2)[1:-1]))


def _short_cells(model: Model, mesh: Mesh) -> Mesh:
    """Cells in which no reply, by an agent of this game, is too fast to integrate."""
    mesh = stabilised(model, flow_of(model), mesh)
    parts = np.ceil(2 * certificate.fastest_rates(model, mesh) * mesh.widths).clip(1)
    return split(model, mesh, parts.astype(np.int64))


class PathValues:
    """Scores plans from some starting states, in the game `model`, one path at a time."""

    def __init__(self, model: Model, forecast: Forecast, starts: Sequence[int], n: int) -> None:
        self._model, self._forecast, self._n = model, forecast, n
        self._expected, self._mesh, self._foreseen = (forecast.mesh(model) for _ in range(3))
        self._starts = list(starts)
        pairs = zip(cohorts_of(model), forecast.searches.values(), strict=True)
        self._searches = {c: found for c, found in pairs if not set(c.states).isdisjoint(starts)}
        # An agent in a hidden state does not know which, so its payoff is the mean over them.
        self._weights = np.eye(len(model.space))
        for cohort in self._searches:
            self._weights[list(cohort.states)] = cohort.expected(np.eye(len(model.space)))

    def meet(self, shares: Floats, shifts: Floats | None) -> None:
        """Face others with these `shares`, at each edge and middle, and `shifts` of controls."""
        mesh, expected = self._mesh, self._expected
        mesh.shares[:] = np.stack([shares[:-1:2], shares[1::2], shares[2::2]], axis=1)
        if shifts is not None:
            shifted = expected.crowd + shifts[self._forecast.periods, None]
            mesh.crowd[:] = np.clip(shifted, *bounds_on(self._model, mesh))

    def conforming(self) -> Floats:
        """The payoff of acting as the others with the same prior do."""
        return self.payoff(self._mesh.crowd)

    def payoff(self, plan: Floats) -> Floats:
        flow = flow_of(self._model)
        self._mesh.own[:] = plan
        self._mesh.backward(flow.slope, flow.terminal)
        return (self._weights @ self._mesh.values[0, 0])[self._starts]

    def plans(self, names: Sequence[str]) -> list[Floats]:
        reacting = self._reactions([name for name in names if name in REACTIONS])
        if REPLANS in names:
            reacting[REPLANS] = self._replanned()
        return [(self._forecast.plans | reacting)[name] for name in names]

    def clairvoyant(self, guess: Floats) -> Floats:
        """The most that can be earned along this path. The search sets out from `guess`."""
        model, mesh = self._model, self._mesh
        self.conforming()
        before = mesh.values[0, 0].copy()
        self.payoff(guess)
        certificate.respond_where_observed(model, mesh)
        best = mesh.values[0, 0].copy()
        for cohort in self._searches:
            conforming = float(cohort.expected(before))
            best[list(cohort.states)] = certificate.respond(
                model, mesh, cohort, _rungs(model), conforming
            )
        return best[self._starts]

    def _reactions(self, names: list[str]) -> dict[str, Floats]:
        if not names:
            return {}
        model, mesh, expected, foreseen = self._model, self._mesh, self._expected, self._foreseen
        # Through a cell, the agent expects the others to stay as far off course as at its start.
        surprise = (mesh.shares - expected.shares)[:, :1]
        foreseen.shares[:] = np.maximum(expected.shares + surprise, 0.0)
        foreseen.crowd[:], foreseen.own[:] = mesh.crowd, expected.own
        choose_where_observed(model, foreseen)
        plans = {name: foreseen.own.copy() for name in names}
        change = (
            self._anticipated() if any(REACTIONS[name] for name in names) else 0 * surprise[:, 0]
        )
        for cohort, found in self._searches.items():
            options = found.options
            real, awaited = (laws_of(model, m, cohort, options.trials) for m in (mesh, foreseen))
            for name, plan in plans.items():
                tilts = np.ascontiguousarray(REACTIONS[name] * change[:, list(cohort.states)])
                choices = found.choices(real, awaited, tilts)
                plan[..., cohort.decisions] = options.taken(choices)
        return plans

    def _anticipated(self) -> Floats:
        """How far each state's value is off its forecast, judging by what is seen in each cell."""
        slopes = self._forecast.sensitivities
        assert slopes is not None
        forecast, seen = (
            x.clip(0) + 0.5 / self._n for x in (self._expected.shares[:, 0], self._seen())
        )
        return np.einsum("tvs,ts->tv", slopes, forecast * np.log(seen / forecast))

    def _replanned(self) -> Floats:
        """Forecast anew from what is seen, a few times over, and best respond to that forecast."""
        model, flow, expected = self._model, flow_of(self._model), self._expected
        seen, plan = self._seen(), expected.own.copy()
        for cell in self._forecast.replannings:
            rest = Mesh(model.layout, expected.edges[cell:])
            rest.crowd[:], rest.own[:] = expected.crowd[cell:], plan[cell:]
            flow._replace(start=seen[cell]).run(rest)
            kept = rest.values[0, 0].copy()
            certificate.respond_where_observed(model, rest)
            for cohort in self._searches:
                now = cohort._replace(prior=tuple(self._beliefs(cohort, plan)[cell].tolist()))
                certificate.respond(model, rest, now, _rungs(model), float(now.expected(kept)))
            plan[cell:] = rest.own
        return plan

    def _seen(self) -> Floats:
        """The shares at the start of each cell. A cohort shows its size, and a filter splits it."""
        seen = self._mesh.shares[:, 0].copy()
        for cohort in cohorts_of(self._model):
            size = seen[:, cohort.states].sum(axis=1, keepdims=True)
            seen[:, cohort.states] = size * self._beliefs(cohort, self._mesh.crowd)
        return seen

    def _beliefs(self, cohort: Cohort, plan: Floats) -> Floats:
        """At the start of each cell, of one who keeps to `plan` and feels the realised pressure."""
        choices = np.ascontiguousarray(plan[:, :, None, cohort.decisions])
        path = np.tile(cohort.prior, (len(plan) + 1, 1))
        follow(
            laws_of(self._model, self._mesh, cohort, choices), np.zeros(len(cohort.states)), path
        )
        return path[:-1]
