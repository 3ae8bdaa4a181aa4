"""The deviation test at one size: choose on pilot replicas, and estimate on fresh ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm.law.setup import Setup
from meanfield.arrays import Floats
from meanfield.errors import InputError
from validation.deviations.focal import BEST_RESPONSE, FocalAgent
from validation.results.deviation import Deviation
from validation.sampling.draw import Draw
from validation.verdicts.rulings import FEWEST_REPLICAS
from validation.verdicts.statistics import estimate


class Payoffs(NamedTuple):
    """By replica and starting state; `gains` also by deviation."""

    value: Floats  # of keeping to the policy
    gains: Floats
    upper: Floats  # what a clairvoyant gains; NaN if that is not known


def payoffs_of(
    agent: FocalAgent, setup: Setup, draw: Draw, starts: Sequence[int], deviations: Sequence[str]
) -> Payoffs:
    """What the focal agent earns in each replica, and what it gains by each deviation."""
    earned = agent.earned(setup, draw, starts, deviations)
    if not np.isfinite(earned).all():
        raise InputError(
            f"Among N = {draw.n:,} agents, a reward or a rate of the focal agent is not finite or "
            "is far too fast. Look for a log of, or a division by, a share or a control that can "
            "be 0."
        )
    gains = earned[..., 1:] - earned[..., :1]
    return Payoffs(earned[..., 0], gains[..., :-1], gains[..., -1])


def pilot_for(agent: FocalAgent, setup: Setup, draw: Draw, starts: Sequence[int]) -> Payoffs:
    """Every deviation, on replicas that are used for nothing but to choose among them."""
    pilots = max(draw.replicas // 4, min(draw.replicas, FEWEST_REPLICAS))
    draw = draw._replace(replicas=pilots, purpose=f"{draw.purpose}, pilot")
    return payoffs_of(agent, setup, draw, starts, agent.deviations)


def deviations_from(
    agent: FocalAgent, setup: Setup, draw: Draw, starts: Sequence[int], pilot: Payoffs | None = None
) -> list[Deviation]:
    """One result for each starting state. The `pilot` may be of another size."""
    names, pilot = agent.deviations, pilot or pilot_for(agent, setup, draw, starts)
    best = [names[index] for index in pilot.gains.mean(axis=0).argmax(axis=1)]
    chosen = list(dict.fromkeys([BEST_RESPONSE, *best]))
    fresh = payoffs_of(agent, setup, draw, starts, chosen)
    results = []
    for column, (start, name) in enumerate(zip(starts, best, strict=True)):
        gain = estimate(fresh.gains[:, column, chosen.index(name)])
        response = estimate(fresh.gains[:, column, 0])
        upper, value = estimate(fresh.upper[:, column]), estimate(fresh.value[:, column])
        notes = [caveat] if (caveat := agent.caveat(start)) else []
        notes += agent.notes(start)
        if draw.replicas < FEWEST_REPLICAS:
            notes.append(
                f"With fewer than {FEWEST_REPLICAS} replicas the intervals are too narrow."
            )
        results.append(
            Deviation(
                n=draw.n,
                start=setup.model.shown.starts[start],
                engine=draw.engine,
                replicas=draw.replicas,
                deviation=name,
                gain=gain.mean,
                gain_ci=gain.interval,
                gain_se=gain.se,
                response_gain=response.mean,
                response_gain_se=response.se,
                upper_bound=upper.mean,
                upper_bound_ci=upper.interval,
                upper_bound_se=upper.se,
                value=value.mean,
                value_ci=value.interval,
                exact=not caveat and not math.isnan(upper.mean),
                notes=tuple(notes),
                table=_pilot_table(names, pilot.gains[:, column], name),
            )
        )
    return results


def _pilot_table(names: Sequence[str], gains: Floats, best: str) -> pd.DataFrame:
    found = [estimate(column) for column in gains.T]
    low, high = np.array([one.interval for one in found]).T
    columns = {"gain": [one.mean for one in found], "gain_low": low, "gain_high": high}
    chosen = [name == best for name in names]
    return pd.DataFrame({"deviation": names, **columns, "replicas": len(gains), "chosen": chosen})
