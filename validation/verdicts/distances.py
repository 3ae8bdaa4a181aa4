"""What the convergence verdict is given of the replicas of each size."""

import math
from typing import NamedTuple

import pandas as pd

from meanfield.arrays import Floats


class Distances(NamedTuple):
    """What is kept of the replicas of one size. Arrays have a row for each replica."""

    n: int
    engine: str
    first_cases: float
    squared: Floats  # the time average of the squared distance
    squared_infected: Floats
    residuals: Floats  # at a few times, from the limit that starts where the agents do
    outcomes: pd.DataFrame
    paths: pd.DataFrame
    bottleneck_cases: float = math.inf  # the fewest in a trough, or in a further seed

    @property
    def fewest_cases(self) -> float:
        return min(self.first_cases, self.bottleneck_cases)
