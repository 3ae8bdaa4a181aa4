"""What is done to agents: settling their accounts and beliefs, and letting them choose anew.

The reward and the filter of an agent are brought up to date at its own events and at reviews, from
the means over time of what they read. Each step works on the places from `first` up to `last`,
which hold either one agent or all of a state who are in step.
"""

from typing import NamedTuple

import numpy as np

from abm.law.individuals.agents import (
    ALONE,
    CHOOSES,
    EARNED,
    FILTERS,
    FLAGS,
    HAS_HELD,
    IN_STEP,
    NUMBER,
    PLAIN,
    SEGMENT,
    SINCE,
    SNAPSHOT,
    TIERS,
    Agents,
    lift,
    put_back,
)
from abm.law.individuals.choices import read_choices
from abm.law.individuals.kernels import PLAYING
from abm.law.individuals.rules import UNEXPECTED, Controls, Filter, Rules
from abm.law.observer import Log
from abm.law.stepper import NOW, Clock
from meanfield.arrays import Floats, Ints
from meanfield.beliefs.grid import Stencil
from meanfield.beliefs.observations import UNSEEN
from meanfield.symbolic.columns import run_along
from meanfield.symbolic.jit import inline, jit_routine
from meanfield.symbolic.routines import NEVER_CALLED, Routine, invoke

# The marks of a replica: its period; a change that has yet to be taken in, by the agent's place,
# its new state and the edge; the flags of those in step; and how many moves are in the log.
PERIOD, CHANGED, TARGET, EDGE, USUAL_FLAGS, LOGGED = range(6)
NOBODY = NO_EDGE = -1


class Scratch(NamedTuple):
    inputs: Floats
    supposed: Floats  # the filter's inputs: the same array, if it is fed the realised pressure
    guided: Floats  # the inputs of the rates, while the agents face the mean field
    box: Floats
    outputs: Floats
    stencil: Stencil


class Routines(NamedTuple):
    """The steps of these names, once linking.py has filled them in. Each is then compiled once."""

    take_in: Routine = NEVER_CALLED
    review: Routine = NEVER_CALLED
    settle: Routine = NEVER_CALLED
    choose: Routine = NEVER_CALLED
    play_by_belief: Routine = NEVER_CALLED
    count_in: Routine = NEVER_CALLED
    calibrate: Routine = NEVER_CALLED


class Replica(NamedTuple):
    """All that a replica under way reads and writes. The moments stand in the clock's inputs."""

    rules: Rules
    clock: Clock
    agents: Agents
    scratch: Scratch
    marks: Ints
    areas: Floats  # of each slot of the inputs, over time
    worlds: Floats  # by period: the areas of the inputs over it, and the inputs at its end
    calibration: Floats  # by bin of belief, summed over time: agents, their beliefs, the truth
    log: Log  # of no length where the caller carries out the moves
    fired: Ints
    routines: Routines = Routines()


@jit_routine
def take_in(run: Replica, period: int) -> None:
    """Settle the agent in the marks, move it, and let it learn from that and choose anew."""
    rules, agents, clock = run.rules, run.agents, run.clock
    place, target, edge = run.marks[CHANGED], run.marks[TARGET], run.marks[EDGE]
    run.marks[CHANGED] = NOBODY
    spare = settled_copy(run, place, period)
    source, tier = divmod(agents.tags[spare, SEGMENT], TIERS)
    if tier != PLAIN:
        invoke(run.routines.count_in, (run, source, spare, spare + 1, -1.0))
    observation = rules.filter.observations[edge] if edge != NO_EDGE else UNEXPECTED
    if observation != UNSEEN:  # a new choice would otherwise betray a move that it cannot see
        _learn(run, source, target, observation, period)
        tier = invoke(run.routines.choose, (run, target, spare, spare + 1, period))
    if tier != PLAIN:
        invoke(run.routines.count_in, (run, target, spare, spare + 1, 1.0))
        _open_account(run, agents.tags[spare, NUMBER], target)
    put_back(agents, place, TIERS * target + max(tier, ALONE))
    for state in (source, target):
        present = agents.starts[TIERS * (state + 1)] - agents.starts[TIERS * state]
        share = (present + rules.law.bystanders[state]) * rules.law.agent_weight
        clock.inputs[rules.law.timeline.layout.shares + state] = share
    if agents.starts[TIERS * source] == agents.starts[TIERS * source + PLAIN]:
        for slot in rules.controls.moments[source]:
            if slot >= 0:  # whatever rounding has left
                clock.inputs[slot] = 0.0


@jit_routine
def review(run: Replica, ended: int, period: int) -> None:
    """Settle everybody for the period that has `ended`, and let them choose for `period`."""
    agents, clock, starts = run.agents, run.clock, run.agents.starts
    size = len(clock.inputs)
    for slot in range(run.rules.controls.first_slot, size):
        clock.inputs[slot] = clock.box[slot] = clock.box[size + slot] = 0.0
    for state in range(len(clock.counts)):
        in_step, alone, plain = TIERS * state, TIERS * state + ALONE, TIERS * state + PLAIN
        doubts, first = run.rules.filter.sizes[state] > 1, starts[in_step]
        while first < starts[plain]:
            last = max(starts[alone], first + 1)
            invoke(run.routines.settle, (run, first, last, ended))
            usual = doubts and agents.tags[first, FLAGS] == run.marks[USUAL_FLAGS]
            if usual and first >= starts[alone]:
                lift(agents, first)
                put_back(agents, first, in_step)
            first = last
        first = starts[in_step]
        while first < starts[plain]:
            last = max(starts[alone], first + 1)
            invoke(run.routines.choose, (run, state, first, last, period))
            invoke(run.routines.count_in, (run, state, first, last, 1.0))
            _open_account(run, _account_at(agents, first), state)
            first = last


@inline
def settled_copy(run: Replica, place: int, period: int) -> int:
    """Lift an agent to the spare place, bring that copy up to the present, and return the place."""
    spare = lift(run.agents, place)
    if run.agents.tags[spare, SEGMENT] % TIERS != PLAIN:
        invoke(run.routines.settle, (run, spare, spare + 1, period))
    return spare


@inline
def _account_at(agents: Agents, place: int) -> int:
    state, tier = divmod(agents.tags[place, SEGMENT], TIERS)
    return len(agents.places) + state if tier == IN_STEP else agents.tags[place, NUMBER]


@inline
def _open_account(run: Replica, row: int, state: int) -> None:
    account, averaged = run.agents.accounts[row], run.rules.averaged
    account[SINCE], account[EARNED] = run.clock.readings[NOW], run.clock.earned[state]
    for number in range(len(averaged)):
        account[SNAPSHOT + number] = run.areas[averaged[number]]


@jit_routine
def settle(run: Replica, first: int, last: int, period: int) -> None:
    """Bring excesses and beliefs from when the account was opened up to the present."""
    rules, agents, scratch = run.rules, run.agents, run.scratch
    account, now = agents.accounts[_account_at(agents, first)], run.clock.readings[NOW]
    state, span = agents.tags[first, SEGMENT] // TIERS, now - account[SINCE]
    if not span > 1e-13 * now:
        return
    inputs, layout, weight = scratch.inputs, rules.law.timeline.layout, rules.law.agent_weight
    for number in range(len(rules.averaged)):
        slot = rules.averaged[number]
        inputs[slot] = (run.areas[slot] - account[SNAPSHOT + number]) / span
        if slot < layout.values:  # rounding must leave an empty state empty, and a lone agent alone
            present = np.rint(inputs[slot] / weight * 2.0**20) * 2.0**-20
            inputs[slot] = present * weight if present > 0 else 0.0
    inputs[layout.time] = now - span / 2
    inputs[rules.kernels.span] = scratch.supposed[rules.kernels.span] = span
    differs = False  # if not, it has earned exactly what its state has
    for column in range(PLAYING, rules.filter.first_belief):
        differs |= not np.isnan(agents.table[column, first])
    if rules.pays and differs:
        inputs[rules.kernels.earned] = run.clock.earned[state] - account[EARNED]
        run_along(rules.kernels.earn, state, inputs, agents.table, first, last, scratch.outputs)
    if rules.filter.sizes[state] > 1:
        supposed, cohort = scratch.supposed, rules.filter.classes[state]
        if not rules.filter.realised:
            _forecast(rules.filter, rules.reviews, period, now - span / 2, supposed)
            supposed[layout.time] = now - span / 2
        run_along(rules.kernels.drift, cohort, supposed, agents.table, first, last, scratch.outputs)


@inline
def _forecast(
    belief_filter: Filter, reviews: Floats, period: int, time: float, inputs: Floats
) -> None:
    """Write what the filter reads of the mean field at `time`."""
    u = (time - reviews[period]) / (reviews[period + 1] - reviews[period])
    middle = belief_filter.forecast[period, 1]
    end = belief_filter.forecast[period, 2 if u > 0.5 else 0]
    for slot in belief_filter.foreseen:
        inputs[slot] = middle[slot] + abs(2 * u - 1) * (end[slot] - middle[slot])


@inline
def _learn(run: Replica, source: int, target: int, observation: int, period: int) -> None:
    """Update the belief of the agent in the spare place for what it has seen."""
    rules, table, spare = run.rules, run.agents.table, len(run.agents.places)
    sizes, classes, places = rules.filter.sizes, rules.filter.classes, rules.filter.places
    if observation != UNEXPECTED and sizes[target] > 1 and run.agents.tags[spare, FLAGS] & FILTERS:
        inputs, now = run.clock.inputs, run.clock.readings[NOW]
        if not rules.filter.realised:
            inputs = run.scratch.supposed
            _forecast(rules.filter, rules.reviews, period, now, inputs)
            inputs[rules.law.timeline.layout.time] = now
        outputs = run.scratch.outputs
        run_along(rules.kernels.learn, observation, inputs, table, spare, spare + 1, outputs)
    elif classes[target] != classes[source] and (
        sizes[target] != sizes[source] or places[target] != places[source]
    ):
        # A change of group alone keeps the belief. Any other surprise shows where it leads.
        for place in range(sizes[target]):
            table[rules.filter.first_belief + place, spare] = place == places[target]


@jit_routine
def choose(run: Replica, state: int, first: int, last: int, period: int) -> int:
    """Let settled agents choose what they play from now on. Returns the tier for one alone."""
    controls, belief_filter, table = run.rules.controls, run.rules.filter, run.agents.table
    number, flags = run.agents.tags[first, NUMBER], run.agents.tags[first, FLAGS]
    size = belief_filter.sizes[state]
    apart = flags & HAS_HELD > 0 or (size > 1 and flags & FILTERS > 0)
    for control in range(controls.entries.shape[1]):
        entry, playing = controls.entries[state, control], table[PLAYING + control, first:last]
        held = run.agents.held[number, control] if flags & HAS_HELD and entry >= 0 else np.nan
        if not np.isnan(held):
            low, high = controls.limits[period, entry, 0], controls.limits[period, entry, 1]
            playing[0] = min(max(held, low), high)
        elif size > 1 and flags & CHOOSES and entry >= 0 and controls.believed[entry] >= 0:
            invoke(run.routines.play_by_belief, (run, state, control, first, last, period))
        else:
            for agent in range(len(playing)):
                playing[agent] = np.nan
    return ALONE if apart else PLAIN


@jit_routine
def play_by_belief(
    run: Replica, state: int, control: int, first: int, last: int, period: int
) -> None:
    """Set one control of these agents to the choice at each one's belief."""
    controls, belief_filter, table = run.rules.controls, run.rules.filter, run.agents.table
    entry, beliefs = controls.entries[state, control], belief_filter.first_belief
    read_choices(
        belief_filter.choices[period, controls.believed[entry]],
        belief_filter.grid,
        run.scratch.stencil,
        table[beliefs : beliefs + belief_filter.sizes[state]],
        first,
        (controls.limits[period, entry, 0], controls.limits[period, entry, 1]),
        table[PLAYING + control, first:last],
    )


@jit_routine
def count_in(run: Replica, state: int, first: int, last: int, sign: float) -> None:
    """Add the agents' features to the moments of their state, or take them out."""
    rules, inputs, table, sums = run.rules, run.clock.inputs, run.agents.table, run.scratch.outputs
    moments = rules.controls.moments[state]
    if len(moments) and moments[0] >= 0:
        run_along(rules.kernels.features, state, inputs, table, first, last, sums)
        for number in range(len(moments)):
            if moments[number] >= 0:
                inputs[moments[number]] += sign * rules.law.agent_weight * sums[number]
    if sign > 0:
        _widen_box(rules.controls, state, table, first, last, run.clock.box)


@inline
def _widen_box(
    controls: Controls, state: int, table: Floats, first: int, last: int, box: Floats
) -> None:
    """Make the box of the rates' bounds hold what these agents play."""
    for control in range(controls.entries.shape[1]):
        entry, playing = controls.entries[state, control], table[PLAYING + control, first:last]
        if entry >= 0 and not np.isnan(playing[0]):
            low = controls.first_slot + 2 * entry
            high = low + len(box) // 2
            least, most = (box[low + 1], box[high + 1]) if box[high] else (np.inf, -np.inf)
            for agent in range(len(playing)):
                least, most = min(least, playing[agent]), max(most, playing[agent])
            box[high], box[low + 1], box[high + 1] = 1.0, least, most


@jit_routine
def calibrate(run: Replica, weight: float) -> None:
    """Add all who are in doubt to the bins of their beliefs. They must be settled."""
    belief_filter, agents, sums = run.rules.filter, run.agents, run.calibration
    for state in range(len(belief_filter.sizes)):
        watched, size = belief_filter.watched[state], belief_filter.sizes[state]
        first, last = agents.starts[TIERS * state], agents.starts[TIERS * state + PLAIN]
        truth = watched[belief_filter.places[state]]
        for place in range(first, last if size > 1 else first):
            belief = 0.0
            for member in range(size):
                belief += watched[member] * agents.table[belief_filter.first_belief + member, place]
            # Those who have moved unseen hold the same belief as the rest, but for rounding. A hard
            # border could part them by their true state, so each is shared between two bins.
            position = min(max(belief * len(sums) - 0.5, 0.0), len(sums) - 1.0)
            row = min(int(position), len(sums) - 2)
            for upper in range(2):
                part = weight * (position - row if upper else 1 + row - position)
                sums[row + upper, 0] += part
                sums[row + upper, 1] += part * belief
                sums[row + upper, 2] += part * truth
