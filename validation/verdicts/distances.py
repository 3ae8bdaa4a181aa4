"""What the convergence verdict is given of the replicas of each size."""

import math
from typing import NamedTuple

import pandas as pd

from meanfield.arrays import Floats

# The kinds of figure that a limit predicts. A group is all the states that have one label, and
# `EXISTS` is the share of replicas in which an outcome is a number.
STATE, GROUP, OUTCOME, PAYOFF, EXISTS = "state", "group", "outcome", "payoff", "exists"


class Distances(NamedTuple):
    """What is kept of the replicas of one size. Arrays have a row for each replica.

    `errors` has a row for each predicted figure, and the same rows at every size. Its columns are:

    - `quantity`, `kind`, `time` (NaN but for shares) and `predicted`;
    - the `count` of replicas that have the figure, and the `mean` and `variance` of their errors;
    - `step`, about the most that one agent moves the figure;
    - `slack`, the error that whole starting counts and the limit's own accuracy can explain;
    - `may_jump`, if the agents' figure may stay off the prediction although their paths converge.
    """

    n: int
    engine: str
    first_cases: float
    squared: Floats  # the time average of the squared distance
    squared_infected: Floats
    errors: pd.DataFrame
    outcomes: pd.DataFrame
    paths: pd.DataFrame
    bottleneck_cases: float = math.inf  # the fewest in a trough, or in a further seed

    @property
    def fewest_cases(self) -> float:
        return min(self.first_cases, self.bottleneck_cases)
