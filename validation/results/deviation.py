"""The result of the deviation test at one size."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from meanfield.results.display import Summarised

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Deviation(Summarised):
    """What one agent among N gains by leaving the policy, while the others keep to it.

    Attributes
    ----------
    gain, gain_ci
        The gain of `deviation`, the best of those tried: a lower bound on what can be gained.
    response_gain, response_gain_se
        The gain of the mean-field best response, from which a study reads the limit as N → ∞.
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
    response_gain: float = math.nan
    response_gain_se: float = math.nan

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The gain of each deviation, beside the upper bound."""
        from validation.results.figures import draw_deviations

        return draw_deviations(self.table, self.n, self.upper_bound, ax)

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
