"""The log-likelihood as a plain function, for a sampler or an optimiser of the user's choice."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from meanfield.errors import InputError, quoted
from validation.fitting.problem import UNSOLVED, Predictor, Problem


class LogLikelihood:
    """Call it with a value for each of its `names`, as a sequence or by name. It can be pickled."""

    def __init__(self, problem: Problem) -> None:
        self.names, self._problem = problem.axes.names, problem

    def __call__(self, values: Sequence[float] | Mapping[str, float]) -> float:
        problem, axes = self._problem, self._problem.axes
        try:
            by_name = hasattr(values, "keys") and set(values.keys()) == set(self.names)
            given = np.array([values[name] for name in self.names] if by_name else values, float)  # type: ignore[call-overload]
        except (TypeError, ValueError):
            given = np.zeros(0)
        if given.shape != (len(self.names),):
            raise InputError(
                f"Expected a number for each of {', '.join(self.names)}, not {quoted(values)}."
            )
        if not ((axes.low <= given) & (given <= axes.high) & np.isfinite(given)).all():
            return -math.inf
        point, data = np.arcsinh(given / axes.units), problem.rows.values
        try:
            means, noise = Predictor(problem).means(point), problem.noise(point)
        except UNSOLVED:
            return -math.inf
        if (~noise.is_normal & (means <= 0) & (data > 0)).any():
            return -math.inf
        return float(noise.log_densities(data, means).sum())

    def __repr__(self) -> str:
        return f"<log-likelihood of {', '.join(self.names)} in {self._problem.game.name}>"
