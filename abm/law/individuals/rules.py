"""What is the same in every replica of agents who have their own beliefs and controls.

The horizon is cut into a few hundred *periods* by *reviews*. An agent chooses its controls at each
review and whenever it sees something, and holds them in between. Given those choices the events
are exact. At a review it chooses for the middle of the period, at the belief that it will then have
if it sees nothing, so holding a choice errs only to second order in the period's length.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abm.law.filters import cohort_drifts
from abm.law.individuals.choices import held_choices
from abm.law.individuals.guide import Spans, guided
from abm.law.individuals.kernels import Kernels, first_belief, kernels_of
from abm.law.rates import Law, discounted, law_of, pays
from abm.law.setup import Setup
from meanfield.arrays import Floats, Ints
from meanfield.beliefs.cohorts import hidden_states, watched_states
from meanfield.beliefs.grid import Grid, grid_of
from meanfield.beliefs.observations import (
    UNSEEN,
    appearance,
    observation_numbers,
    observations_of,
)
from meanfield.beliefs.population import BeliefPopulation, followed, population_under
from meanfield.dynamics.flow import base_edges, bounds_on
from meanfield.dynamics.policy import Policy
from meanfield.game.individual import Individual, among_agents, holding_slot
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.symbolic.graph import Node, slots_read, variable
from meanfield.symbolic.intervals import Interval, enclose
from meanfield.symbolic.native import Kernel, compile_kernel, evaluate

UNEXPECTED = -2  # in place of an observation: the agents' own game has no such thing


class Controls(NamedTuple):
    """An *entry* is one control in one state, as in `Model.controls`."""

    entries: Ints  # by state and control; −1 where there is none
    believed: Ints  # by entry: the decision if it is made on a belief, and otherwise −1
    limits: Floats  # by period, entry and end of the range
    first_slot: int  # the `holding_slot` of the first entry
    moments: Ints  # by state: the slots of its moments, padded with −1
    first_moment: int


class Filter(NamedTuple):
    """How agents get from what they see to what they believe and choose."""

    classes: Ints  # by state, as in `Observations`
    places: Ints
    sizes: Ints  # by state: how many look like it
    first_belief: int  # the column of the agents' table
    observations: Ints  # what each of the world's edges looks like to them
    drift: Kernel  # of the cohorts' filters, as in filters.py, but feeling the individuals
    realised: bool  # whether filters read the replica, or else the forecast
    foreseen: Ints  # the slots of the forecast that they read
    forecast: Floats  # by period, sample and slot
    watched: Floats  # by state and place in its class: 1 where the chance counts as "the belief"
    grid: Grid
    choices: Floats  # by period, decision and node


class Rules(NamedTuple):
    # Its moves are the game's and then the signals, and its inputs are longer. Its rates and lumps
    # are not used, as each agent has its own.
    law: Law
    pays: bool
    reviews: Floats
    controls: Controls
    filter: Filter
    kernels: Kernels
    changing: Ints  # the slots of the shares, the crowd's controls and the moments
    averaged: Ints  # those whose means over time an agent's reward or filter reads
    guide: Floats  # by cell and slot, as in guide.py; of no length if agents always face each other


def rules_of(setup: Setup, known: Model, realised: bool, guided_in: Spans = ()) -> Rules:
    """The rules of agents who take themselves to be in the game `known`.

    Within the spans `guided_in` they face the mean field of the game that they really are in.
    """
    model, policy, layout = setup.model, setup.policy, setup.model.layout
    world = among_agents(model)
    supposed = world if known.game == model.game else among_agents(known, world.size)
    both = [world] if supposed is world else [world, supposed]
    features = [feature for one in both for feature in one.features]
    owners = np.array([owner for one in both for owner in one.owners], dtype=np.int64)
    reviews = reviews_of(model, known, policy)
    controls = _controls(model, reviews, owners)
    changing = [*range(layout.shares, layout.values), *range(layout.crowd, layout.own)]
    changing += range(world.first_moment, supposed.size)
    numbers, seen = observation_numbers(known), observations_of(known)
    sizes = np.diff(seen.firsts)[seen.classes]
    in_doubt = np.flatnonzero((sizes[seen.sources] > 1) | (sizes[seen.targets] > 1))
    foreseen = sorted(slots_read(supposed.rates[edge] for edge in in_doubt).intersection(changing))
    forecast, crowd = np.zeros((len(reviews) - 1, 3, supposed.size)), None
    if known.game.hidden:
        times = Mesh(layout, reviews).times
        crowd = followed(known, policy, np.unique(times))
        forecast = _forecast(crowd, times, controls, features, owners, policy.reads_beliefs)
    law, guide = _law(setup, world, supposed.size), np.zeros((0, supposed.size))
    if guided_in:
        real = forecast
        if supposed is not world:
            limit = followed(model, policy, np.unique(times))
            real = _forecast(limit, times, controls, features, owners, policy.reads_beliefs)
        timeline, guide = guided(law.timeline, reviews, real, guided_in)
        law = law._replace(timeline=timeline)
    looks = (appearance(model, edge) for edge in model.moves + model.signals)
    watched = np.zeros((len(seen.firsts) - 1, sizes.max()))
    watched[seen.classes, seen.places] = watched_states(known)
    belief_filter = Filter(
        seen.classes,
        seen.places,
        sizes,
        first_belief(known),
        np.array([UNSEEN if x is None else numbers.get(x, UNEXPECTED) for x in looks], np.int64),
        compile_kernel(cohort_drifts(known, supposed.formulas, supposed.size) if realised else []),
        realised,
        np.array(foreseen, dtype=np.int64),
        forecast,
        watched[seen.classes],
        grid_of(seen, 2),
        np.zeros((0, 0, 0)),
    )
    by_state = [[features[n] for n in np.flatnonzero(owners == s)] for s in range(layout.states)]
    averaged = slots_read(world.formulas.rewards).intersection(changing)
    rules = Rules(
        law,
        pays(setup),
        reviews,
        controls,
        belief_filter,
        kernels_of(model, world, known, supposed, by_state),
        np.array(changing, dtype=np.int64),
        np.array(sorted(averaged.union(foreseen if realised else ())), dtype=np.int64),
        guide,
    )
    return choosing_as(rules, crowd) if crowd and policy.reads_beliefs else rules


def reviews_of(model: Model, known: Model, policy: Policy) -> Floats:
    """Times between which little happens to an agent in the mean field."""
    if not known.game.hidden:
        return base_edges(model)
    edges = population_under(known, policy, 2, base_edges(model)).mesh.edges
    return np.union1d(edges, model.breakpoints)


def choosing_as(rules: Rules, crowd: BeliefPopulation) -> Rules:
    """The same rules, where those who act on their own belief play the table of `crowd`."""
    choices = held_choices(crowd, rules.reviews)
    return rules._replace(filter=rules.filter._replace(grid=crowd.grid, choices=choices))


def _law(setup: Setup, world: Individual, size: int) -> Law:
    model, plain = setup.model, setup.planned(law_of)
    edges, formulas, layout = model.moves + model.signals, world.formulas, model.layout
    box = {s: Interval(variable(s), variable(size + s), s < layout.crowd) for s in range(size)}
    return plain._replace(
        timeline=plain.timeline._replace(layout=layout._replace(size=size)),
        sources=np.array([edge.source for edge in edges], dtype=np.uint32),
        targets=np.array([edge.target for edge in edges], dtype=np.uint32),
        bounds=compile_kernel([bound.high for bound in enclose(world.rates, box)]),
        rewards=compile_kernel(discounted(model, formulas.rewards)),
        terminal=compile_kernel(discounted(model, formulas.terminal)),
    )


def _controls(model: Model, reviews: Floats, owners: Ints) -> Controls:
    names, hidden = list(model.game.controls), hidden_states(model)
    entries = np.full((len(model.space), len(names)), -1)
    believed = np.full(len(model.controls), -1)
    limits = np.tile([-np.inf, np.inf], (len(reviews) - 1, len(model.controls), 1))
    low, high = bounds_on(model, Mesh(model.layout, reviews))
    for entry, ((name, state), decision) in enumerate(model.controls.items()):
        entries[state, names.index(name)] = entry
        if isinstance(decision, int):
            believed[entry] = decision if hidden[state] else -1
            limits[:, entry, 0] = low[..., decision].max(axis=1)
            limits[:, entry, 1] = high[..., decision].min(axis=1)
    first, last = holding_slot(model, 0), holding_slot(model, len(model.controls))
    moments = np.full((len(model.space), np.bincount(owners, minlength=1).max()), -1)
    for state, row in enumerate(moments):
        row[: np.count_nonzero(owners == state)] = last + np.flatnonzero(owners == state)
    return Controls(entries, believed, limits, first, moments, last)


def _forecast(
    crowd: BeliefPopulation,
    times: Floats,
    controls: Controls,
    features: list[Node],
    owners: Ints,
    holding: bool,
) -> Floats:
    """The mean field's inputs at `times`. With `holding`, the hidden hold their own controls."""
    mesh, layout, kernel = crowd.mesh, crowd.model.layout, compile_kernel(features)
    marks = np.searchsorted(mesh.times[:, 1], times)
    at = np.minimum(marks - [0, 0, 1], len(mesh) - 1), [0, 0, 2]  # from inside each period
    rows = np.zeros((*times.shape, controls.first_moment + len(owners)))
    rows[..., : layout.size] = mesh.rows[at][..., : layout.size]
    for period in range(len(times) if holding else 0):
        table = crowd.table[at[0][period], at[1]]
        inputs = np.zeros((*table.shape[:2], rows.shape[2]))
        for entry in np.flatnonzero(controls.believed >= 0):
            inputs[..., controls.first_slot + 2 * entry] = 1.0
            inputs[..., controls.first_slot + 2 * entry + 1] = table[..., controls.believed[entry]]
        weighted = evaluate(kernel, inputs) * crowd.masses[marks[period]][..., owners]
        rows[period, :, controls.first_moment :] = weighted.sum(axis=1)
    return rows
