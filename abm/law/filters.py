"""Belief filters that are fed the realised infection pressure, for both engines.

Agents with the same prior who have seen no symptoms have seen the same, so they share one filter
and make one choice. An event only adds to two moments in time of the counts that it changes. At a
review, a straight line with those moments stands for each count, and Runge–Kutta steps carry the
filter along it: fourth order in the time between reviews. The cohort then shifts its control from
the policy, and holds that shift until the next review. Given the shift, events are exact.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm.law.observer import Log
from abm.law.rates import Law, law_of, new_inputs
from abm.law.setup import Setup
from abm.law.timeline import Timeline, cell_at, set_time, timeline_of
from meanfield.arrays import Floats, Ints
from meanfield.beliefs.cohorts import coefficients, cohorts_of, filter_drift
from meanfield.beliefs.feedback import Feedback, feedback_of
from meanfield.dynamics.flow import bounds_on
from meanfield.dynamics.policy import Policy, bernstein, refined
from meanfield.game.model import Formulas, Model
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.runge_kutta import (
    REPEATED_TIME,
    STAGES,
    add_stage,
    offset_of,
    set_stage,
)
from meanfield.symbolic.graph import ZERO, Node, total, variable
from meanfield.symbolic.jit import inline, jit_in_place
from meanfield.symbolic.layout import Blocks
from meanfield.symbolic.native import Kernel, call

_LONGEST_STEP = 0.25  # in units of the fastest mean waiting time
_MOST_STEPS = 10_000


class BeliefPolicy(NamedTuple):
    """How agents get from what they see to what they play. The same in every replica."""

    feedback: Feedback
    firsts: Ints  # the cell of the timeline that starts at each review
    points: Floats  # the policy in each cell
    floors: Floats  # the range of each control, at the same points
    ceilings: Floats
    drift: Kernel  # of the chance of each state, and last a bound on their rates
    first_belief: int  # of its input; see `belief_slots`


class Filters(NamedTuple):
    """The filters of a replica under way."""

    period: Ints  # one number: the review that was held last
    beliefs: Floats  # by review and state
    shifts: Floats  # by period and decision
    counts: Ints
    lags: Floats  # by state: sums of τ and τ²/2 since the review, over departures less arrivals
    inputs: Floats
    drifts: Floats
    work: Floats


def feedback_law(setup: Setup, model: Model, myopic: bool) -> tuple[Law, BeliefPolicy]:
    """The law with an edge at each review, and the policy of agents who believe in `model`."""
    names, plain = setup.policy.names, setup.planned(timeline_of)
    feedback = feedback_of(model, setup.policy, myopic=myopic)
    policy = refined(Policy(names, plain.edges, plain.points), feedback.reviews)
    timeline = Timeline(policy.times.copy(), policy.points.copy(), model.layout)
    floors, ceilings = map(bernstein, bounds_on(model, Mesh(model.layout, timeline.edges)))
    firsts = np.searchsorted(timeline.edges, feedback.reviews)
    drift = model.kernel(_drifts), belief_slots(model, model.layout.size).start
    belief_policy = BeliefPolicy(feedback, firsts, timeline.points, floors, ceilings, *drift)
    # The bounds on the rates must hold for the lowest controls, which may be negative.
    law = law_of(replace(setup, policy=Policy(names, timeline.edges, floors)))
    return law._replace(timeline=timeline), belief_policy


def _drifts(model: Model) -> list[Node]:
    return cohort_drifts(model, model.finite_formulas, model.layout.size)


def belief_slots(model: Model, size: int) -> range:
    """The chance of each state follows the `size` slots that the formulas read."""
    return Blocks(size, beliefs=len(model.space))["beliefs"]


def cohort_drifts(model: Model, formulas: Formulas, size: int) -> list[Node]:
    drifts, rates, slots = [ZERO] * len(model.space), [], belief_slots(model, size)
    for cohort in cohorts_of(model):
        belief = [variable(slots[state]) for state in cohort.states]
        changes = filter_drift(model, formulas, cohort, belief)
        for state, change in zip(cohort.states, changes, strict=True):
            drifts[state] = change
        rates += [rate for row in coefficients(model, formulas, cohort) for rate in row[:-1]]
    return model.conforming([*drifts, total(rates)])


def private(law: Law) -> Law:
    """A copy whose controls one replica at a time may change."""
    return law._replace(timeline=law.timeline._replace(points=law.timeline.points.copy()))


def new_filters(law: Law, belief_policy: BeliefPolicy) -> Filters:
    states, feedback = len(law.bystanders), belief_policy.feedback
    return Filters(
        period=np.zeros(1, dtype=np.int64),
        beliefs=np.zeros(feedback.expected.shape),
        shifts=np.zeros(feedback.slack.shape),
        counts=np.zeros(states, dtype=np.int64),
        lags=np.zeros((states, 2)),
        inputs=np.pad(new_inputs(law), (0, states)),
        drifts=np.zeros(states + 1),
        work=np.zeros(states),
    )


@jit_in_place
def start(law: Law, belief_policy: BeliefPolicy, filters: Filters, counts: Ints) -> None:
    """Give every cohort its prior, and hold the first review."""
    filters.period[0] = 0
    for state in range(len(counts)):
        filters.counts[state] = counts[state]
        filters.beliefs[0, state] = belief_policy.feedback.expected[0, state]
    _choose(law, belief_policy, filters)


@jit_in_place
def absorb(reviews: Floats, filters: Filters, log: Log, events: int) -> None:
    """Take in the first `events` of the log, which all come before the next review."""
    if events == 0:
        return
    opened = reviews[filters.period[0]]
    for event in range(events):
        source, target, lag = log.sources[event], log.targets[event], log.times[event] - opened
        filters.counts[source] -= 1
        filters.counts[target] += 1
        filters.lags[source, 0] += lag
        filters.lags[target, 0] -= lag
        filters.lags[source, 1] += lag * lag / 2
        filters.lags[target, 1] -= lag * lag / 2


@jit_in_place
def review(law: Law, belief_policy: BeliefPolicy, filters: Filters) -> None:
    """Bring the beliefs up to the next review, and put the new choices into the law."""
    period = filters.period[0] + 1
    believe(
        law, belief_policy, filters, belief_policy.feedback.reviews[period], filters.beliefs[period]
    )
    filters.period[0] = period
    _choose(law, belief_policy, filters)


@jit_in_place
def believe(
    law: Law, belief_policy: BeliefPolicy, filters: Filters, time: float, beliefs: Floats
) -> None:
    """Write each state's chance within its cohort at `time`. All events must be absorbed."""
    period, drifts, change = filters.period[0], filters.drifts, filters.work
    span, first = time - belief_policy.feedback.reviews[period], belief_policy.first_belief
    for state in range(len(beliefs)):
        beliefs[state] = filters.beliefs[period, state]
    if not span > 0:
        return
    _load(law, belief_policy, filters, span, 0.5)
    call(belief_policy.drift, filters.inputs, drifts)
    wanted = span * drifts[-1] / _LONGEST_STEP
    steps = 1 + int(min(wanted, _MOST_STEPS)) if wanted > 0 else 1
    for step in range(steps):
        for stage in range(STAGES):
            if stage != REPEATED_TIME:
                _load(law, belief_policy, filters, span, (step + offset_of(stage)) / steps)
            set_stage(stage, span / steps, beliefs, drifts, filters.inputs[first:])
            call(belief_policy.drift, filters.inputs, drifts)
            add_stage(stage, span / steps, drifts, change)
        for state in range(len(beliefs)):
            if np.isfinite(change[state]):  # the rate of an empty state may be undefined
                beliefs[state] = min(max(beliefs[state] + change[state], 0.0), 1.0)


@inline
def _load(
    law: Law, belief_policy: BeliefPolicy, filters: Filters, span: float, through: float
) -> None:
    """Set the time, the controls and the shares, a part of the way `through` the `span`."""
    period, timeline = filters.period[0], law.timeline
    # From just inside, as a control or a formula may jump at either end.
    time = belief_policy.feedback.reviews[period] + span * min(max(through, 1e-9), 1 - 1e-9)
    cell = min(
        cell_at(timeline, belief_policy.firsts[period], time), belief_policy.firsts[period + 1] - 1
    )
    set_time(timeline, cell, time, filters.inputs)
    for state in range(len(filters.counts)):
        lag, square = filters.lags[state, 0], filters.lags[state, 1]
        mean = max(filters.counts[state] + lag / span, 0.0)
        rise = min(max((6 * square / span - 3 * lag) / span, -mean), mean)
        if belief_policy.first_belief > timeline.layout.size:  # beside moments, which are means too
            rise = 0.0
        count = mean + rise * (2 * through - 1) + law.bystanders[state]
        filters.inputs[timeline.layout.shares + state] = count * law.agent_weight


@inline
def _choose(law: Law, belief_policy: BeliefPolicy, filters: Filters) -> None:
    period, feedback = filters.period[0], belief_policy.feedback
    for state in range(len(filters.counts)):
        filters.lags[state, 0] = filters.lags[state, 1] = 0.0
    for decision in range(len(feedback.members) if period < len(filters.shifts) else 0):
        at = (period, decision)
        shift = feedback.slack[at]
        for member, state in enumerate(feedback.members[decision]):
            surprise = filters.beliefs[period, state] - feedback.expected[period, state]
            shift += feedback.gain[period, decision, member] * surprise
        shift = filters.shifts[at] = min(max(shift, feedback.least[at]), feedback.most[at])
        for cell in range(belief_policy.firsts[period], belief_policy.firsts[period + 1]):
            for point in range(3):
                place = (cell, point, decision)
                # Rounding must not carry a control past its bound.
                control = max(belief_policy.points[place] + shift, belief_policy.floors[place])
                law.timeline.points[place] = min(control, belief_policy.ceilings[place])
