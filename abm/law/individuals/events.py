"""Find the next event among agents who each have their own rates, exactly, by thinning.

Interval arithmetic bounds the rate of each edge over a stretch of time and over all the controls
that agents now hold. A candidate picks an edge by those bounds and an agent of its source at
random, and is accepted with the ratio of that agent's own rate to the bound. As in stepper.py the
wait is carried across pauses, so pausing changes nothing.
"""

import numpy as np

from abm.law.individuals.agents import (
    APART,
    EXCESS,
    Replica,
    choose,
    count_in,
    learn,
    load_controls,
    load_present,
    peek,
    reorder,
    settle,
)
from abm.law.rates import ROUNDING, set_shares
from abm.law.stepper import AGENT, BAD_MOVE, CELL, LUMP, NOW, STEPS, WAIT, earn
from abm.law.streams import exponential, load, store, uniform
from abm.law.timeline import cell_at, set_span, set_time
from meanfield.beliefs.observations import class_size
from meanfield.symbolic.jit import inline, jit_in_place
from meanfield.symbolic.native import call

# The marks of a replica: its period, and a change to one agent that has yet to be taken in.
PERIOD, CHANGED, TARGET, EDGE = range(4)
NOBODY = -1

_STEPS_A_CALL = 4096


@jit_in_place
def next_event(run: Replica, until: float, tell_signals: bool) -> int:
    """Go on to the next event and return its edge, or −1 if the clock stopped without one.

    The agent and its lump are noted in the clock. A move is not carried out: the caller changes
    the counts, and notes the change in the marks. A signal is, and is returned only on request.
    """
    law, clock, agents, marks = run.rules.law, run.clock, run.agents, run.clock.marks
    rng, wait, chosen = load(clock.rng), clock.readings[WAIT], -1
    last_step, layout = marks[STEPS] + _STEPS_A_CALL, law.timeline.layout
    while chosen < 0 and clock.readings[NOW] < until and marks[STEPS] < last_step:
        if run.marks[CHANGED] != NOBODY:
            take_in(run)
        marks[STEPS] += 1
        start, due = clock.readings[NOW], run.rules.reviews[run.marks[PERIOD] + 1]
        cell = marks[CELL] = cell_at(law.timeline, marks[CELL], start)
        end = min(law.timeline.edges[cell + 1], due)
        set_shares(law, clock.counts, clock.inputs)
        bound = _bound(
            run, cell, max(law.timeline.edges[cell], run.rules.reviews[run.marks[PERIOD]]), end
        )
        if marks[BAD_MOVE] >= 0:
            break
        if wait < 0:
            rng, wait = exponential(rng)
        end = min(end, until)
        arrives = wait < bound * (end - start)
        time = clock.readings[NOW] = min(start + wait / bound, end) if arrives else end
        wait = -1.0 if arrives else wait - bound * (end - start)
        if arrives:
            rng, draw = uniform(rng)
            chosen = _pick(run, draw * bound)
        highest = clock.outputs[max(chosen, 0)]
        if run.rules.pays:
            earn(law, clock, cell, start, time)
        set_time(law.timeline, cell, (start + time) / 2, clock.inputs)
        for slot in range(layout.shares, layout.own):
            run.areas[slot] += (time - start) * clock.inputs[slot]
        for slot in range(run.rules.controls.first_moment, layout.size):
            run.areas[slot] += (time - start) * clock.inputs[slot]
        set_time(law.timeline, cell, time, clock.inputs)
        if time == due:
            _review(run)
        if chosen >= 0:
            rng, draw = uniform(rng)
            source, outputs = law.sources[chosen], run.scratch.outputs
            agent = marks[AGENT] = agents.order[
                agents.starts[source] + int(draw * clock.counts[source])
            ]
            load_present(run, agent)
            call(law.rates, run.scratch.inputs, outputs)
            rng, draw = uniform(rng)
            if not -ROUNDING <= outputs[chosen] < np.inf:
                marks[BAD_MOVE], clock.outputs[chosen] = chosen, outputs[chosen]
                chosen = -1
                break
            if not draw * highest < outputs[chosen]:
                chosen = -1
            elif chosen < law.lumps.size:
                call(law.lumps, run.scratch.inputs, outputs)
                clock.readings[LUMP] = outputs[chosen]
            else:
                run.marks[CHANGED], run.marks[TARGET], run.marks[EDGE] = agent, source, chosen
                chosen = chosen if tell_signals else -1
    store(rng, clock.rng)
    clock.readings[WAIT] = wait
    return chosen


@jit_in_place
def take_in(run: Replica) -> None:
    """Settle the agent in the marks, move it, and let it learn from that and choose anew."""
    agent, target, now = run.marks[CHANGED], run.marks[TARGET], run.clock.readings[NOW]
    period, source = min(run.marks[PERIOD], len(run.worlds) - 1), run.agents.states[agent]
    controls, run.marks[CHANGED] = run.rules.controls, NOBODY
    settle(run, agent, period, now)
    count_in(run, agent, -1.0)
    learn(run, agent, period, now, run.marks[EDGE], target)
    reorder(run.agents, agent, target)
    if run.agents.starts[source] == run.agents.starts[source + 1]:
        for moment in controls.moments[source]:
            if moment >= 0:  # whatever rounding has left
                run.clock.inputs[controls.first_moment + moment] = 0.0
    choose(run, agent, period, now)


@jit_in_place
def look_at(run: Replica, agent: int) -> float:
    """As `peek`, at the present."""
    return peek(run, agent, min(run.marks[PERIOD], len(run.worlds) - 1), run.clock.readings[NOW])


@jit_in_place
def review_everybody(run: Replica, settled_in: int) -> None:
    """Settle all who are apart, as of the period `settled_in`, and let them choose anew."""
    agents, clock, controls = run.agents, run.clock, run.rules.controls
    size, now, period = (
        len(clock.inputs),
        clock.readings[NOW],
        min(run.marks[PERIOD], len(run.worlds) - 1),
    )
    for slot in range(controls.first_slot, size):
        clock.inputs[slot] = clock.box[slot] = clock.box[size + slot] = 0.0
    seen, width = run.rules.filter.seen, run.rules.reviews[period + 1] - run.rules.reviews[period]
    for agent in range(len(agents.states)):
        if agents.flags[agent] & APART:
            settle(run, agent, settled_in, now)
            choose(run, agent, period, now)
            group, belief = seen.classes[agents.states[agent]], 0.0
            if len(run.calibration) and class_size(seen, group) > 1:
                for place in range(class_size(seen, group)):
                    if run.rules.filter.watched[seen.members[seen.firsts[group] + place]]:
                        belief += agents.beliefs[agent, place]
                row = min(int(belief * len(run.calibration)), len(run.calibration) - 1)
                run.calibration[row, 0] += width
                run.calibration[row, 1] += width * belief
                run.calibration[row, 2] += width * run.rules.filter.watched[agents.states[agent]]


@jit_in_place
def pay_terminal_rewards(run: Replica) -> None:
    law, clock, agents = run.rules.law, run.clock, run.agents
    set_shares(law, clock.counts, clock.inputs)
    call(law.terminal, clock.inputs, clock.outputs)
    for agent in range(len(agents.states)):
        if agents.flags[agent] & APART:  # what it sees of the others leaves out its own controls
            state = agents.states[agent]
            load_present(run, agent)
            call(law.terminal, run.scratch.inputs, run.scratch.outputs)
            agents.accounts[agent, EXCESS] += run.scratch.outputs[state] - clock.outputs[state]
    for state in range(len(clock.counts)):
        if clock.counts[state]:
            clock.earned[state] += clock.outputs[state]


@inline
def _review(run: Replica) -> None:
    """Note the period's world, which until now held the areas at the period's start."""
    period = run.marks[PERIOD]
    for slot in range(len(run.areas)):
        run.worlds[period, 0, slot] = run.areas[slot] - run.worlds[period, 0, slot]
        run.worlds[period, 1, slot] = run.clock.inputs[slot]
        if period + 1 < len(run.worlds):
            run.worlds[period + 1, 0, slot] = run.areas[slot]
    run.marks[PERIOD] += 1
    review_everybody(run, period)


@inline
def _bound(run: Replica, cell: int, start: float, end: float) -> float:
    """The rate of candidates. The clock's outputs get the bound on each edge."""
    law, clock, box = run.rules.law, run.clock, run.clock.box
    layout, total = law.timeline.layout, 0.0
    for slot in range(layout.shares, layout.values):
        box[slot] = box[layout.size + slot] = clock.inputs[slot]
    for slot in range(run.rules.controls.first_moment, layout.size):
        box[slot] = box[layout.size + slot] = clock.inputs[slot]
    set_span(law.timeline, cell, start, end, box)
    call(law.bounds, box, clock.outputs)
    for edge, source in enumerate(law.sources):
        if clock.counts[source]:
            if not clock.outputs[edge] < np.inf:
                clock.outputs[edge] = _bound_agent_by_agent(run, edge)
            if not -ROUNDING <= clock.outputs[edge] < np.inf:
                clock.marks[BAD_MOVE] = edge
            total += clock.counts[source] * max(clock.outputs[edge], 0.0)
    return total


@inline
def _bound_agent_by_agent(run: Replica, edge: int) -> float:
    """Among a few agents, a range of controls may put a zero under a fraction that none does."""
    law, agents, box, size = run.rules.law, run.agents, run.scratch.box, len(run.clock.inputs)
    for slot in range(2 * size):
        box[slot] = run.clock.box[slot]
    highest, source = 0.0, law.sources[edge]
    for place in range(agents.starts[source], agents.starts[source + 1]):
        load_controls(run, agents.order[place], box)
        load_controls(run, agents.order[place], box[size:])
        call(law.bounds, box, run.scratch.outputs)
        if not run.scratch.outputs[edge] < np.inf:
            return run.scratch.outputs[edge]
        highest = max(highest, run.scratch.outputs[edge])
    return highest


@inline
def _pick(run: Replica, draw: float) -> int:
    for edge, source in enumerate(run.rules.law.sources):
        if run.clock.counts[source]:
            draw -= run.clock.counts[source] * max(run.clock.outputs[edge], 0.0)
            if draw < 0:
                return edge
    return -1
