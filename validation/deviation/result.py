"""The deviation test at one size: choose on pilot replicas, and estimate on fresh ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.results.display import summary_html, summary_text
from validation.arena import Arena, Draw
from validation.statistics import estimate
from validation.verdicts import FEWEST_REPLICAS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Deviation:
    """What one agent among N gains by leaving the policy, while the others keep to it.

    Attributes
    ----------
    gain, gain_ci
        The gain of `deviation`, the best of those tried: a lower bound on what can be gained.
    upper_bound, upper_bound_ci
        The gain of a clairvoyant, who knows the others' whole path.
    value, value_ci
        The payoff of keeping to the policy.
    exact
        False if the agent's own effect on the others matters to it; `notes` then says so.
    table
        Every deviation's gain on the pilot replicas, on which the best was chosen.
    """

    n: int
    start: str
    engine: str
    replicas: int
    deviation: str
    gain: float
    gain_ci: tuple[float, float]
    gain_se: float
    upper_bound: float
    upper_bound_ci: tuple[float, float]
    upper_bound_se: float
    value: float
    value_ci: tuple[float, float]
    exact: bool
    notes: tuple[str, ...]
    table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The gain of each deviation, beside the upper bound."""
        from validation.report.trends import draw_deviations

        return draw_deviations(self, ax)

    def _summary(self) -> tuple[str, dict[str, Any], tuple[str, ...]]:
        figures = {
            "best deviation": self.deviation,
            "gain": self.gain,
            "95 % interval": self.gain_ci,
            "upper bound": self.upper_bound,
            "its 95 % interval": self.upper_bound_ci,
            "value of the policy": self.value,
            "replicas": self.replicas,
        }
        return f"Deviation from {self.start} among N = {self.n:,}", figures, self.notes

    def __repr__(self) -> str:
        return summary_text(*self._summary())

    def _repr_html_(self) -> str:
        return summary_html(*self._summary())


def deviations_from(arena: Arena, draw: Draw, starts: Sequence[int]) -> list[Deviation]:
    """One result for each starting state, all from the same replicas."""
    names = arena.deviations
    pilots = max(draw.replicas // 4, min(draw.replicas, FEWEST_REPLICAS))
    pilot = arena.payoffs(
        draw._replace(replicas=pilots, purpose=f"{draw.purpose}, pilot"), starts, names
    )
    best = [names[index] for index in pilot.gains.mean(axis=0).argmax(axis=1)]
    chosen = list(dict.fromkeys(best))
    fresh = arena.payoffs(draw, starts, chosen)
    results = []
    for column, (start, name) in enumerate(zip(starts, best, strict=True)):
        gain = estimate(fresh.gains[:, column, chosen.index(name)])
        upper, value = estimate(fresh.upper[:, column]), estimate(fresh.value[:, column])
        notes = [caveat] if (caveat := arena.caveat(start)) else []
        notes += arena.start_notes(start)
        if draw.replicas < FEWEST_REPLICAS:
            notes.append(
                f"With fewer than {FEWEST_REPLICAS} replicas the intervals are too narrow."
            )
        results.append(
            Deviation(
                n=draw.n,
                start=arena.model.space.names[start],
                engine=draw.engine,
                replicas=draw.replicas,
                deviation=name,
                gain=gain.mean,
                gain_ci=gain.interval,
                gain_se=gain.se,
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
