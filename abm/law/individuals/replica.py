"""Set up a replica of agents with their own beliefs and controls, and read what it recorded."""

from __future__ import annotations

import numpy as np

from abm.law.individuals.agents import (
    CHOOSES,
    FILTERS,
    FLAGS,
    IN_STEP,
    NUMBER,
    PLAIN,
    SEGMENT,
    SNAPSHOT,
    TIERS,
    Agents,
)
from abm.law.individuals.kernels import PLAYING
from abm.law.individuals.rules import Rules
from abm.law.individuals.updates import NO_EDGE, NOBODY, Replica, Scratch
from abm.law.observer import new_log
from abm.law.rates import new_inputs, set_shares
from abm.law.setup import Setup
from abm.law.stepper import CELL, NOW, Clock
from abm.law.timeline import cell_at, set_time
from meanfield.arrays import Floats, Ints
from meanfield.beliefs.grid import new_stencil
from meanfield.errors import InputError
from meanfield.game.individual import among_agents
from meanfield.symbolic.graph import slots_read
from meanfield.symbolic.native import Kernel, compile_kernel, evaluate

CALIBRATION_BINS = 200


def new_replica(
    rules: Rules,
    clock: Clock,
    states: Ints,
    priors: Floats | None = None,
    calibrates: bool = False,
    log_capacity: int = 0,
) -> Replica:
    """Agents in `states`, who go on from `clock`.

    With `priors`, by state, each runs its own filter, and chooses by it if the rules have choices.
    They first do so at the next call of `next_event`.
    """
    law, now = rules.law, clock.readings[NOW]
    room = max(len(clock.counts), len(law.sources), rules.controls.moments.shape[1], 2)
    clock = clock._replace(box=new_inputs(law, 2), inputs=new_inputs(law), outputs=np.zeros(room))
    set_shares(law, clock.counts, clock.inputs)
    clock.marks[CELL] = np.searchsorted(law.timeline.edges[1:-1], now, "right")
    set_time(law.timeline, cell_at(law.timeline, clock.marks[CELL], now), now, clock.inputs)
    size, periods = len(clock.inputs), len(rules.reviews) - 1
    inputs = np.pad(new_inputs(law), (0, rules.kernels.size - size))
    period = np.searchsorted(rules.reviews, now, "right" if priors is None else "left") - 1
    flags = FILTERS | (CHOOSES if priors is None or rules.filter.choices.size else 0)
    return Replica(
        rules,
        clock,
        _new_agents(rules, states, priors, flags),
        Scratch(
            inputs,
            inputs if rules.filter.realised else np.zeros_like(inputs),
            np.zeros(size),
            new_inputs(law, 2),
            np.zeros(room),
            new_stencil(rules.filter.grid),
        ),
        np.array([period, NOBODY, 0, NO_EDGE, flags, 0], dtype=np.int64),
        np.zeros(size),
        np.zeros((periods, 2, size)),
        np.zeros((CALIBRATION_BINS * calibrates, 3)),
        new_log(log_capacity),
        np.zeros(law.lumps.size, dtype=np.int64),
    )


def _new_agents(rules: Rules, states: Ints, priors: Floats | None, flags: int) -> Agents:
    belief_filter, n, order = rules.filter, len(states), np.argsort(states, kind="stable")
    first, classes, states = belief_filter.first_belief, belief_filter.classes, states[order]
    table = np.zeros((first + belief_filter.sizes.max(), n + 1))
    table[PLAYING:first], table[first] = np.nan, 1.0
    tags, tiers = np.zeros((n + 1, 3), dtype=np.int64), np.full(len(classes), PLAIN)
    if priors is not None:
        by_class = np.zeros((belief_filter.sizes.max(), classes.max() + 1))
        by_class[belief_filter.places, classes] = priors
        table[first:, :n] = by_class.take(classes[states], axis=1)
        tags[:, FLAGS], tiers[belief_filter.sizes > 1] = flags, IN_STEP
    tags[:n, NUMBER], tags[:n, SEGMENT] = order, TIERS * states + tiers[states]
    places = np.empty(n, dtype=np.int64)
    places[order] = np.arange(n)
    return Agents(
        table,
        tags,
        np.searchsorted(tags[:n, SEGMENT], np.arange(TIERS * len(classes) + 1)),
        places,
        np.full((n, first - PLAYING), np.nan),
        np.zeros((n + len(classes), SNAPSHOT + len(rules.averaged))),
    )


def with_more_places(agents: Agents) -> Agents:
    """Twice as many. The new ones copy the last, which is in the last state, and are plain."""
    n, states = len(agents.places), len(agents.starts) // TIERS
    added, starts = np.arange(n, 2 * n), agents.starts.copy()
    copied = np.minimum(np.arange(2 * n + 1), n - 1)
    tags, starts[-1] = agents.tags[copied], 2 * n
    tags[added, NUMBER], tags[added, SEGMENT] = added, TIERS * (states - 1) + PLAIN
    return Agents(
        np.ascontiguousarray(agents.table[:, copied]),
        tags,
        starts,
        np.append(agents.places, added),
        np.pad(agents.held, ((0, n), (0, 0)), constant_values=np.nan),
        np.insert(agents.accounts, np.full(n, n), 0.0, axis=0),
    )


def mean_worlds(run: Replica, began: float = 0.0) -> tuple[Floats, Floats]:
    """The mean of the inputs over what was played of each period, and how long that was."""
    ends = np.maximum(run.rules.reviews, began)
    spans, layout = np.diff(ends), run.rules.law.timeline.layout
    means = run.worlds[:, 0] / np.maximum(spans, 1e-300)[:, None]
    means[:, layout.time] = ends[1:] - spans / 2
    return means, spans


def outcome_kernels(setup: Setup) -> dict[str, Kernel]:
    """The quantities of those outcomes that read the agents' controls."""
    found, kernels = among_agents(setup.model), {}
    for (name, measure), node in zip(setup.model.measures.items(), found.measures, strict=True):
        if measure.statistic == "moves" or max(slots_read([node]), default=0) < found.first_moment:
            continue
        if measure.statistic not in ("integral", "final"):
            raise InputError(
                f"outcomes.{name}: Where agents have their own controls, an outcome that reads a "
                f"control must be an integral or a final value, not a {measure.statistic}. "
                "Change it or remove it."
            )
        kernels[name] = compile_kernel([node])
    return kernels


def outcome_corrections(setup: Setup, run: Replica, began: float = 0.0) -> dict[str, float]:
    """What the agents' own controls add to outcomes that the observer reads off the crowd's."""
    corrections, layout = {}, setup.model.layout
    for name, kernel in setup.planned(outcome_kernels).items():
        measure, (rows, weights) = setup.model.measures[name], mean_worlds(run, began)
        counted = (weights > 0) & (rows[:, layout.time] < measure.until)
        rows, weights = rows[counted], weights[counted]
        if measure.statistic == "final":
            rows, weights = run.worlds[counted, 1][-1:], np.ones(len(weights[-1:]))
        first = run.rules.controls.first_moment
        for block in (slice(layout.shares, layout.values), slice(first, None)):
            rows[:, block] *= (setup.n - 1) / setup.n  # an outcome is over all N
        plain = rows * (np.arange(rows.shape[1]) < first)
        corrections[name] = float(
            weights @ (evaluate(kernel, rows) - evaluate(kernel, plain))[:, 0]
        )
    return corrections


def recorded(run: Replica) -> dict[str, np.ndarray]:
    """A batch's extras: the mean `worlds` of each period, and the sums for `calibration`."""
    return {"worlds": mean_worlds(run)[0], "calibration": run.calibration}
