"""What the theories of finite populations share: their scope, and how they follow the limit."""

from collections.abc import Callable
from itertools import count, pairwise

import numpy as np
import scipy

from meanfield.arrays import Floats
from meanfield.dynamics.policy import Policy
from meanfield.game import model_of
from meanfield.game.combinations import check_combines
from meanfield.game.model import Model
from meanfield.numerics.times import merged
from meanfield.results.equilibrium import Equilibrium, solved_game

_MOST_EVALUATIONS = 50_000  # between two jumps


class NoExpansionError(Exception):
    """An approximation does not hold. The message is the sentence to show in place of a number."""


def observed_model(equilibrium: Equilibrium) -> Model:
    check_combines(solved_game(equilibrium), "counts")
    return model_of(equilibrium.game)


def jumps(model: Model, policy: Policy) -> Floats:
    """The start, the horizon, and the times between at which a formula or the policy jumps."""
    gaps = np.abs(policy.points[1:, 0] - policy.points[:-1, 2])
    jumping = (gaps > 1e-6 * np.abs(policy.points).max(axis=(0, 1))).any(axis=1)
    return merged(model.breakpoints, policy.times[np.r_[True, jumping, True]])


def follow(
    model: Model,
    policy: Policy,
    slope: Callable[[float, np.ndarray], np.ndarray],
    start: np.ndarray,
    times: Floats,
) -> np.ndarray:
    """Solve an ODE that reads the policy, from the first of `times`, which rise or fall."""
    rising = times[0] < times[-1]
    edges = merged(times[[0, -1]], jumps(model, policy))
    edges = edges[(times.min() <= edges) & (edges <= times.max())]
    rows, state = np.empty((len(times), len(start)), dtype=start.dtype), start
    rows[0] = start
    for begin, end in pairwise(edges if rising else edges[::-1]):
        wanted = (times - begin) * np.sign(end - begin) > 0
        wanted &= (end - times) * np.sign(end - begin) >= 0
        stops = times[wanted & (times != end)]
        solution = scipy.integrate.solve_ivp(
            _guarded(slope, begin, end, 1e-13 * model.horizon),
            (begin, end),
            state,
            t_eval=np.append(stops, end),
            rtol=1e-7,
            atol=1e-11,
            max_step=model.horizon / 50,
        )
        if not solution.success:
            raise _too_steep(begin)
        rows[wanted], state = solution.y.T[: wanted.sum()], solution.y[:, -1]
    return rows


def _guarded(
    slope: Callable[[float, np.ndarray], np.ndarray], begin: float, end: float, rounding: float
) -> Callable[[float, np.ndarray], np.ndarray]:
    """The slope from strictly between two jumps, given up where it is infinite or never settles."""
    first, last, evaluations = min(begin, end) + rounding, max(begin, end) - rounding, count()

    def guarded(time: float, state: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            change = slope(min(max(time, first), last), state)
        if next(evaluations) > _MOST_EVALUATIONS or not np.isfinite(change).all():
            raise _too_steep(time)
        return change

    return guarded


def _too_steep(time: float) -> NoExpansionError:
    return NoExpansionError(
        f"A formula is too steep in the shares near t = {time:.3g} for an expansion in 1/N."
    )
