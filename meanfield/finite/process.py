"""The population as a vector z that jumps in steps of 1/N, and a formula of z that is asked for.

z holds the shares of the inhabited states. Where an outcome needs them, it also holds the shares
of those who started in the focal state, and last a running total of a quantity, a payoff or a count
of moves. A count jumps with the moves themselves, and so has their noise as well as their rate's.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.game.model import Formulas, Model
from meanfield.symbolic.graph import ZERO, Node, apply, substitute, total, variable


class Process(NamedTuple):
    """Its formulas read the time, the crowd's controls, the weight of an agent and `slots`."""

    slots: list[int]  # one for each entry of z
    start: Floats  # z at time 0 is this matrix times the starting shares
    steps: Floats  # what each kind of event adds to N·z, the running total aside
    fluxes: list[Node]  # how often each happens, over N
    lumps: list[Node]  # what each adds to N times the running total
    flow: Node  # what time adds to the running total
    readout: Node
    until: float

    @property
    def drift(self) -> list[Node]:
        counted = [
            total(column[event] * self.fluxes[event] for event in np.flatnonzero(column))
            for column in self.steps.T[:-1].tolist()
        ]
        paid = total(flux * lump for flux, lump in zip(self.fluxes, self.lumps, strict=True))
        return [*counted, self.flow + paid]


def process_of(model: Model, outcome: str | None, *, finite: bool) -> Process:
    """The shares, with what `outcome` needs. If `finite`, each agent sees only the others."""
    layout, states = model.layout, np.flatnonzero(model.inhabited).tolist()
    seen = _seen_by(model, finite)
    formulas = Formulas(*map(seen, model.finite_formulas if finite else model.formulas))
    cohort = np.flatnonzero(model.reachable([model.focal])).tolist() if outcome == "value" else []
    further = layout.blocks(cohort=len(cohort), running_total=1)
    slots = [*(layout.shares + s for s in states), *further["cohort"], *further["running_total"]]
    z, unit = [variable(slot) for slot in slots], np.eye(len(slots))
    everybody = {state: entry for entry, state in enumerate(states)}
    tagged = {state: entry for entry, state in enumerate(cohort, start=len(states))}
    earners = tagged or (everybody if outcome == "welfare" else {})
    worth = apply("exp", -model.discount * variable(layout.time))
    measure = model.measures.get(outcome or "")
    counted = measure.moves if measure else ()
    begun = apply("le", measure.since, variable(layout.time)) if measure else ZERO

    start = np.zeros((len(slots), len(model.space)))
    start[range(len(states)), states] = 1
    if tagged:
        start[tagged[model.focal], model.focal] = 1
    events = []
    for number, move in enumerate(model.moves):
        if move.source not in everybody:
            continue
        rate, lump, share = (
            formulas.rates[number],
            formulas.lumps[number],
            z[everybody[move.source]],
        )
        step = unit[everybody[move.target]] - unit[everybody[move.source]] * (not move.is_arrival)
        if move.source in tagged:
            member = z[tagged[move.source]]
            both = step + unit[tagged[move.target]] - unit[tagged[move.source]]
            events.append((both, member * rate, worth * lump))
            share -= member
        added = worth * lump if earners is everybody else begun if number in counted else ZERO
        events.append((step, share * rate, added))
    steps = np.reshape([event[0] for event in events], (-1, len(slots)))
    fluxes, lumps = [event[1] for event in events], [event[2] for event in events]

    flow, readout, until = ZERO, ZERO, model.horizon
    if earners:
        flow = worth * total(z[entry] * formulas.rewards[s] for s, entry in earners.items())
        left = worth * total(z[entry] * formulas.terminal[s] for s, entry in earners.items())
        readout = z[-1] + left
        if tagged:
            readout /= total(z[entry] for entry in tagged.values())
    elif measure:
        (quantity,) = _seen_by(model, finite=False)([measure.quantity])
        flow = quantity if measure.statistic == "integral" else ZERO
        readout, until = quantity if measure.statistic == "final" else z[-1], measure.until
    return Process(slots, start, steps, fluxes, lumps, flow, readout, until)


def _seen_by(model: Model, finite: bool) -> Callable[[Sequence[Node]], list[Node]]:
    """Rewrite formulas for a conforming agent, to whom k of N agents weigh k/(N − 1)."""
    scale = 1 + variable(model.layout.agent_weight) if finite else 1.0
    shares = {
        model.layout.shares + state: share * scale if model.inhabited[state] else ZERO
        for state, share in enumerate(model.share_nodes())
    }
    return lambda nodes: substitute(model.conforming(nodes), shares)
