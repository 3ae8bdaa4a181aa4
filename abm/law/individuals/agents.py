"""The agents' arrays, and what is done to one agent: settling its account, and its choice.

An agent who plays what all others in its state play needs no attention. One who has its own belief
or holds a control is *apart*. Its reward and its filter are brought up to date at its own events
and at reviews, from the means over time of what they read. No step here takes longer as N grows.
"""

from typing import NamedTuple

import numpy as np

from abm.law.individuals.rules import UNEXPECTED, Rules
from abm.law.stepper import Clock
from meanfield.arrays import Floats, Ints
from meanfield.beliefs.grid import Stencil, interpolate
from meanfield.beliefs.observations import UNSEEN, class_size, posterior
from meanfield.symbolic.jit import inline
from meanfield.symbolic.native import call

# An agent's flags: it runs its own filter; it chooses by that belief; it needs attention.
FILTERS, CHOOSES, APART = 1, 2, 4
# The columns of its account. Its payoff is its EXCESS plus what its state has earned.
EXCESS, SINCE, _EARNED, SNAPSHOT = range(4)


class Agents(NamedTuple):
    """A row for each agent."""

    states: Ints
    flags: Ints
    beliefs: Floats  # by place in its class
    held: Floats  # by control: what it was told to hold, or NaN
    playing: Floats  # by control: what it plays, or NaN for the crowd's policy or its rule
    accounts: Floats  # from SNAPSHOT on, the areas of the averaged slots at SINCE
    places: Ints  # in `order`
    order: Ints  # the agents, state by state
    starts: Ints  # where each state begins in `order`


class Scratch(NamedTuple):
    inputs: Floats
    supposed: Floats  # the filter's inputs: the same array, if it is fed the realised pressure
    box: Floats
    outputs: Floats
    belief: Floats  # by state
    stencil: Stencil


class Replica(NamedTuple):
    """All that a replica under way reads and writes. The moments stand in the clock's inputs."""

    rules: Rules
    clock: Clock
    agents: Agents
    scratch: Scratch
    marks: Ints  # see events.py
    areas: Floats  # of each slot of the inputs, over time
    worlds: Floats  # by period: the areas of the inputs over it, and the inputs at its end
    calibration: Floats  # by bin of belief, summed over time: agents, their beliefs, the truth


@inline
def load_controls(run: Replica, agent: int, inputs: Floats) -> None:
    """Write the agent's controls for every state that it may be in, as its filter reads all."""
    controls, seen = run.rules.controls, run.rules.filter.seen
    group = seen.classes[run.agents.states[agent]]
    for control in range(controls.entries.shape[1]):
        value = run.agents.playing[agent, control]
        for member in range(seen.firsts[group], seen.firsts[group + 1]):
            entry = controls.entries[seen.members[member], control]
            if entry >= 0:
                slot = controls.first_slot + 2 * entry
                inputs[slot], inputs[slot + 1] = (0.0, 0.0) if np.isnan(value) else (1.0, value)


@inline
def load_present(run: Replica, agent: int) -> None:
    """Make the scratch inputs what this agent faces now."""
    for slot in range(len(run.scratch.inputs)):
        run.scratch.inputs[slot] = run.clock.inputs[slot]
    load_controls(run, agent, run.scratch.inputs)


@inline
def _load_forecast(run: Replica, agent: int, period: int, time: float) -> None:
    """Make the filter's inputs the forecast for `time`, unless it is fed the scratch inputs."""
    belief_filter, reviews, inputs = run.rules.filter, run.rules.reviews, run.scratch.supposed
    if belief_filter.realised:
        return
    u = (time - reviews[period]) / (reviews[period + 1] - reviews[period])
    inputs[run.rules.law.timeline.layout.time], forecast = time, belief_filter.forecast
    for slot in belief_filter.foreseen:
        middle = forecast[period, 1, slot]
        end = forecast[period, 2 if u > 0.5 else 0, slot]
        inputs[slot] = middle + abs(2 * u - 1) * (end - middle)
    load_controls(run, agent, inputs)


@inline
def peek(run: Replica, agent: int, period: int, now: float) -> float:
    """The agent's excess as of `now`. Its belief then goes into the scratch. Changes nothing."""
    rules, agents, scratch, seen = run.rules, run.agents, run.scratch, run.rules.filter.seen
    state, excess = agents.states[agent], agents.accounts[agent, EXCESS]
    first, size = seen.firsts[seen.classes[state]], class_size(seen, seen.classes[state])
    for place in range(size):
        scratch.belief[seen.members[first + place]] = agents.beliefs[agent, place]
    span, layout = now - agents.accounts[agent, SINCE], rules.law.timeline.layout
    if not (agents.flags[agent] & APART and span > 1e-13 * now):
        return excess
    for number, slot in enumerate(rules.averaged):
        scratch.inputs[slot] = (run.areas[slot] - agents.accounts[agent, SNAPSHOT + number]) / span
        if slot < layout.values:  # rounding must leave an empty state empty, and a lone agent alone
            count = np.rint(scratch.inputs[slot] / rules.law.agent_weight * 2.0**20) * 2.0**-20
            scratch.inputs[slot] = count * rules.law.agent_weight if count > 0 else 0.0
    scratch.inputs[layout.time] = now - span / 2
    load_controls(run, agent, scratch.inputs)
    if rules.pays:
        call(rules.law.rewards, scratch.inputs, scratch.outputs)
        own = scratch.outputs[state] * span * (1 + (rules.discount * span) ** 2 / 24)
        excess += own - (run.clock.earned[state] - agents.accounts[agent, _EARNED])
    if size > 1:
        _load_forecast(run, agent, period, now - span / 2)
        inputs, weight = scratch.supposed, 0.0
        inputs[layout.smoothing] = span
        for place in range(size):
            inputs[layout.values + seen.members[first + place]] = agents.beliefs[agent, place]
        call(rules.filter.step, inputs, scratch.outputs)
        for member in range(first, first + size):
            weight += scratch.outputs[seen.members[member]]
        for member in range(first, first + size if 0 < weight < np.inf else first):
            scratch.belief[seen.members[member]] = scratch.outputs[seen.members[member]] / weight
    return excess


@inline
def settle(run: Replica, agent: int, period: int, now: float) -> None:
    """Bring the agent's excess and belief up to `now`. `choose` must follow."""
    agents, seen = run.agents, run.rules.filter.seen
    agents.accounts[agent, EXCESS] = peek(run, agent, period, now)
    group = seen.classes[agents.states[agent]]
    for place in range(class_size(seen, group)):
        agents.beliefs[agent, place] = run.scratch.belief[seen.members[seen.firsts[group] + place]]


@inline
def learn(run: Replica, agent: int, period: int, now: float, edge: int, target: int) -> None:
    """Update a settled agent's belief for an edge, or with −1 for a move that was forced."""
    belief_filter, agents, scratch = run.rules.filter, run.agents, run.scratch
    seen, source = belief_filter.seen, agents.states[agent]
    group, before = seen.classes[target], seen.classes[source]
    observation = belief_filter.observations[edge] if edge >= 0 else UNEXPECTED
    size = class_size(seen, group)
    if observation == UNSEEN or (observation == UNEXPECTED and group == before):
        return
    if observation != UNEXPECTED and size > 1 and agents.flags[agent] & FILTERS:
        if belief_filter.realised:
            load_present(run, agent)
        _load_forecast(run, agent, period, now)
        call(belief_filter.rates, scratch.supposed, scratch.outputs)
        posterior(seen, observation, scratch.belief, scratch.outputs, agents.beliefs[agent])
    elif size != class_size(seen, before) or seen.places[target] != seen.places[source]:
        # A change of group alone keeps the belief. Any other surprise shows where it leads.
        for place in range(size):
            agents.beliefs[agent, place] = place == seen.places[target]


@inline
def count_in(run: Replica, agent: int, sign: float) -> None:
    """Add the agent's features to the moments of its state, or take them out."""
    controls, state = run.rules.controls, run.agents.states[agent]
    if (
        run.agents.flags[agent] & APART
        and controls.moments.shape[1]
        and controls.moments[state, 0] >= 0
    ):
        load_controls(run, agent, run.scratch.inputs)
        call(controls.features, run.scratch.inputs, run.scratch.outputs)
        for moment in controls.moments[state]:
            if moment >= 0:
                step = sign * run.rules.law.agent_weight * run.scratch.outputs[moment]
                run.clock.inputs[controls.first_moment + moment] += step


@inline
def choose(run: Replica, agent: int, period: int, now: float) -> None:
    """Let a settled agent, who is not counted in the moments, choose what it plays from now on."""
    controls, belief_filter, agents = run.rules.controls, run.rules.filter, run.agents
    state, flags, stencil = agents.states[agent], agents.flags[agent], run.scratch.stencil
    size = class_size(belief_filter.seen, belief_filter.seen.classes[state])
    apart, length, box = size > 1 and flags & FILTERS > 0, 0, run.clock.box
    if size > 1 and flags & CHOOSES:
        for place in range(size):
            stencil.point[place] = agents.beliefs[agent, place]
        length = interpolate(belief_filter.grid, size, stencil)
    for control in range(controls.entries.shape[1]):
        entry = controls.entries[state, control]
        value = agents.held[agent, control] if entry >= 0 else np.nan
        if np.isnan(value) and length and entry >= 0 and controls.believed[entry] >= 0:
            value, decision = 0.0, controls.believed[entry]
            for corner in range(length):
                choice = belief_filter.choices[period, stencil.nodes[corner], decision]
                value += stencil.weights[corner] * choice
        if not np.isnan(value):
            value = min(
                max(value, controls.limits[period, entry, 0]), controls.limits[period, entry, 1]
            )
            # The box of the rates' bounds must hold this control too.
            low = controls.first_slot + 2 * entry
            high = low + len(box) // 2
            box[low + 1] = min(box[low + 1], value) if box[high] else value
            box[high + 1] = max(box[high + 1], value) if box[high] else value
            box[high], apart = 1.0, True
        agents.playing[agent, control] = value
    agents.flags[agent] = flags | APART if apart else flags & ~APART
    agents.accounts[agent, SINCE], agents.accounts[agent, _EARNED] = now, run.clock.earned[state]
    for number, slot in enumerate(run.rules.averaged):
        agents.accounts[agent, SNAPSHOT + number] = run.areas[slot]
    count_in(run, agent, 1.0)


@inline
def reorder(agents: Agents, agent: int, target: int) -> None:
    """Move the agent to the part of the order that its new state has, by a swap at each border."""
    state = agents.states[agent]
    while state != target:
        if state < target:
            state += 1
            agents.starts[state] -= 1
            place = agents.starts[state]
        else:
            place = agents.starts[state]
            agents.starts[state] += 1
            state -= 1
        other, left = agents.order[place], agents.places[agent]
        agents.order[left], agents.places[other] = other, left
        agents.order[place], agents.places[agent] = agent, place
    agents.states[agent] = target
