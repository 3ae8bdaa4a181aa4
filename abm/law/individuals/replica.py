"""Set up a replica of agents with their own beliefs and controls, and read what it recorded."""

from __future__ import annotations

import numpy as np

from abm.law.individuals.agents import (
    APART,
    CHOOSES,
    FILTERS,
    SINCE,
    SNAPSHOT,
    Agents,
    Replica,
    Scratch,
)
from abm.law.individuals.events import NOBODY, review_everybody
from abm.law.individuals.rules import Rules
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
    rules: Rules, clock: Clock, states: Ints, priors: Floats | None = None, record: bool = False
) -> Replica:
    """Agents in `states`, who go on from `clock`.

    With `priors`, by state, each runs its own filter, and chooses by it if the rules have choices.
    """
    law, seen, n, now = rules.law, rules.filter.seen, len(states), clock.readings[NOW]
    room = max(
        len(clock.counts), len(law.sources), rules.filter.rates.size, rules.controls.features.size
    )
    clock = clock._replace(box=new_inputs(law, 2), inputs=new_inputs(law), outputs=np.zeros(room))
    order = np.argsort(states, kind="stable")
    agents = Agents(
        states=states.copy(),
        flags=np.zeros(n, dtype=np.int64),
        beliefs=np.zeros((n, np.diff(seen.firsts).max())),
        held=np.full((n, rules.controls.entries.shape[1]), np.nan),
        playing=np.full((n, rules.controls.entries.shape[1]), np.nan),
        accounts=np.zeros((n, SNAPSHOT + len(rules.averaged))),
        places=np.argsort(order),
        order=order,
        starts=np.searchsorted(states[order], np.arange(len(clock.counts) + 1)),
    )
    agents.beliefs[:, 0], agents.accounts[:, SINCE] = 1.0, now
    if priors is not None:
        by_class = np.zeros((len(seen.firsts) - 1, agents.beliefs.shape[1]))
        by_class[seen.classes, seen.places] = priors
        agents.beliefs[:] = by_class[seen.classes[states]]
        agents.flags[:] = FILTERS | APART | (CHOOSES if rules.filter.choices.size else 0)
    size, periods = len(clock.inputs), len(rules.reviews) - 1
    period = min(int(np.searchsorted(rules.reviews, now, "right")) - 1, periods)
    inputs = new_inputs(law)
    run = Replica(
        rules,
        clock,
        agents,
        Scratch(
            inputs,
            inputs if rules.filter.realised else np.zeros(size),
            new_inputs(law, 2),
            np.zeros(room),
            np.zeros(len(clock.counts)),
            new_stencil(rules.filter.grid),
        ),
        np.array([period, NOBODY, 0, 0], dtype=np.int64),
        np.zeros(size),
        np.zeros((periods, 2, size)),
        np.zeros((CALIBRATION_BINS * record, 3)),
    )
    set_shares(law, clock.counts, clock.inputs)
    clock.marks[CELL] = np.searchsorted(law.timeline.edges[1:-1], now, "right")
    set_time(law.timeline, cell_at(law.timeline, clock.marks[CELL], now), now, clock.inputs)
    if priors is not None:
        review_everybody(run, period)
    return run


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
        if max(slots_read([node]), default=0) < found.first_moment:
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
    return (
        {"worlds": mean_worlds(run)[0], "calibration": run.calibration}
        if run.calibration.size
        else {}
    )
