"""Does an agent who really deviates gain what the deviation test says?

The test integrates a focal agent who does not affect the others. Here a Mesa agent plays the same
deviation among them, and again the policy with the same random numbers. Its payoffs are sampled.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.law.deviator import PAYOFF, Deviator, Strategy
from abm.law.names import state_names
from abm.law.setup import Batch, Setup
from abm.running.workers import seconds_a_replica
from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import chances_in
from meanfield.errors import InputError
from meanfield.game.infections import case_states
from meanfield.game.model import Model
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.symbolic.graph import Node
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate
from validation.deviations.focal import FocalAgent, seat_of
from validation.deviations.gains import payoffs_of
from validation.results.section import Section
from validation.sampling.draw import Draw
from validation.verdicts.rulings import FALSE_ALARM, FEWEST_REPLICAS
from validation.verdicts.statistics import Estimate, estimate, joined

_NAME, _TITLE = "real_deviator", "Does an agent who really deviates gain as much?"
_MOST_PILOTS = 200  # or as many as take a second
_PAIRS_A_PATH = 4  # an integrated gain is far less noisy than a sampled one
_MOST_OVERDRAFT = 20  # times the allowance, for the fewest pairs
_SLACK = 0.1  # of the gain, as the integral reads the path on a mesh that suits a large N
_UNSEEN_JUMPS = 8


class Sample(NamedTuple):
    """The agent's payoff in each replica, where it keeps to the policy and where it deviates."""

    kept: Floats
    deviated: Floats


def real_deviator_section(
    equilibrium: Equilibrium, agent: FocalAgent, setup: Setup, draw: Draw, seconds: float
) -> Section:
    """The check in the population `setup`, with `seconds` of work or the draw's replicas."""
    try:
        return _compared(equilibrium, agent, setup, draw, seconds)
    except InputError as error:  # a formula may make no sense among so few
        text = f"This could not be tried among {setup.n} agents. {error}"
        return Section(name=_NAME, title=_TITLE, text=text, table=pd.DataFrame())


def sampled(setup: Setup, strategy: Strategy, draw: Draw) -> Sample:
    """Pairs of runs that share their random numbers."""
    runs = (draw.summaries(_with_deviator(setup, played), _payoffs) for played in (None, strategy))
    return Sample(*(joined(batches)[PAYOFF] for batches in runs))


def _compared(
    equilibrium: Equilibrium, agent: FocalAgent, setup: Setup, draw: Draw, seconds: float
) -> Section:
    start, strategies = seat_of(setup), agent.strategies(setup)
    names = list(strategies)
    count = np.clip(min(draw.replicas, 1 / agent.seconds), FEWEST_REPLICAS, _MOST_PILOTS)
    pilots = draw._replace(replicas=int(count), purpose=f"{draw.purpose}, pilot")
    name = names[payoffs_of(agent, setup, pilots, [start], names).gains.mean(axis=0).argmax()]
    work = agent.seconds / _PAIRS_A_PATH
    work += sum(seconds_a_replica(_with_deviator(setup, s)) for s in (None, strategies[name]))
    if work * FEWEST_REPLICAS > _MOST_OVERDRAFT * seconds:
        raise InputError("Its replicas have too many events. A larger budget would allow it.")
    pairs = max(min(int(seconds / work), draw.replicas), FEWEST_REPLICAS)
    paths = draw._replace(replicas=max(pairs // _PAIRS_A_PATH, FEWEST_REPLICAS))
    found = payoffs_of(agent, setup, paths, [start], [name])
    integrated = Sample(found.value[:, 0], found.value[:, 0] + found.gains[:, 0, 0])
    draw = draw._replace(replicas=pairs, engine="mesa", purpose=f"{draw.purpose}, in earnest")
    real = sampled(setup, strategies[name], draw)
    cases = int(setup.counts[case_states(setup.model)].sum())
    opening = (
        f"Among N = {setup.n} Mesa agents, {cases} of them infected at the start, one who starts "
        f"in {state_names(setup.model)[start]} played '{name}' in {pairs:,} runs, each paired with "
        "a run in which it kept to the policy."
    )
    jump = max(_largest_jump(equilibrium, setup.model), float(np.ptp(real)))
    return compare(integrated, real, jump, not agent.caveat(start), opening)


def compare(integrated: Sample, real: Sample, jump: float, exact: bool, opening: str) -> Section:
    """There is a verdict if the two should agree. One move changes a payoff by up to `jump`."""
    rows = {
        "payoff under the policy": (integrated.kept, real.kept),
        "payoff of the deviation": (integrated.deviated, real.deviated),
        "gain": (integrated.deviated - integrated.kept, real.deviated - real.kept),
    }
    table = []
    for quantity, (first, second) in rows.items():
        claimed, found = estimate(first), estimate(second)
        # The few pairs whose fates differ carry the noise, and a sample may hold too few of them.
        variance = claimed.se**2 + found.se**2 + _UNSEEN_JUMPS * (jump / len(second)) ** 2
        gap = Estimate(found.mean - claimed.mean, math.sqrt(variance), found.freedom)
        table.append((quantity, claimed.mean, found.mean, gap.mean, *gap.interval))
    text = (
        f"{opening} It gained {found.mean:.3g}, against {claimed.mean:.3g} by the deviation test. "
        f"The gap is {gap.mean:.2g} (95 % interval {gap.interval[0]:.2g} to {gap.interval[1]:.2g})"
    )
    low, high = gap.bounds(FALSE_ALARM / 0.05)
    slack = _SLACK * abs(claimed.mean) + 1e-6 * float(np.abs(real).max())
    if not exact:
        verdict = ""
        text += (
            ". The two may differ in this game, as the test leaves out how the agent affects the "
            "others. That effect vanishes as N grows."
        )
    elif low > slack or high < -slack:
        verdict, text = "fail", f"{text}, and should be 0. Do not rely on this study's gains."
    else:
        verdict, text = "pass", f"{text}, which is 0 within chance."
    if verdict != "fail" and slack + high - gap.mean > abs(claimed.mean) / 2:
        text += " The interval is wide beside the gain, so an error of half of it might not show."
    columns = ["quantity", "integrated", "sampled", "gap", "gap_low", "gap_high"]
    frame = pd.DataFrame(table, columns=columns)
    return Section(name=_NAME, title=_TITLE, text=text, table=frame, verdict=verdict)


def _with_deviator(setup: Setup, strategy: Strategy | None) -> Setup:
    model, start = setup.model, seat_of(setup)
    prior = chances_in(model, model.initial)[list(model.alike[start])]
    deviator = Deviator(start, tuple(prior.tolist()), strategy)
    return replace(setup, engine="mesa", times=setup.times[[0, -1]], deviator=deviator)


def _payoffs(batch: Batch) -> dict[str, np.ndarray]:
    return {PAYOFF: batch.extras[PAYOFF]}


def _largest_jump(equilibrium: Equilibrium, model: Model) -> float:
    """The most that one move changes an agent's prospects by, in the mean field."""
    tables = full(equilibrium)
    times, shares = tables.shares.index.to_numpy(dtype=float), tables.shares.to_numpy()
    controls, values = equilibrium.policy(times), tables.values.to_numpy()
    inputs = pack(model.layout, times, shares, controls, values)
    jumps = np.abs(evaluate(model.kernel(_jumps), inputs))
    return float(jumps[np.isfinite(jumps)].max(initial=0.0))


def _jumps(model: Model) -> list[Node]:
    values, moves = model.value_nodes(), zip(model.moves, model.formulas.lumps, strict=True)
    return [lump + move.change(values) for move, lump in moves if move.source < model.space.people]
