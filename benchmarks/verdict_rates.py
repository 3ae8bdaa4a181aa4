"""How often `validate`, with every default, is right on games that were drawn at random.

Each study runs on one core, and its time is the CPU time of that core, solving included. A game's
i0 is raised to at least `SMALLEST_I0`: errors depend on the first cases, and the time on N.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import joblib
import numpy as np

import meanfield
import validation
from benchmarks.games import drawn_game
from benchmarks.timing import duration, table
from meanfield import ConvergenceError, Equilibrium
from meanfield.dynamics.flow import shares_at

GAMES, SMALLEST_I0 = 21, 1e-4
TOLERANCE, TIMES_THE_TOLERANCE = 1e-4, 5  # the first is a share of the value
TOO_HIGH = 1.02
_MOST_TRIES = 8


class Trial(NamedTuple):
    verdict: str
    seconds: float
    hidden_error: bool = False  # a pass, although the path is off by more than the stated bound


def run(seeds: Iterable[int] = range(GAMES)) -> str:
    cases: dict[str, Callable[[Equilibrium, int], Trial | None]] = {
        "the Nash policy": true_equilibrium,
        f"a policy {TIMES_THE_TOLERANCE} tolerances from Nash": exploitable_policy,
        f"agents whose transmission is {100 * (TOO_HIGH - 1):g} % too high": wrong_agents,
    }
    seeds, rows = list(seeds), []
    for name, case in cases.items():
        found = joblib.Parallel(-1)(joblib.delayed(trial)(case, seed) for seed in seeds)
        rows.append((name, *summary([one for one in found if one])))
    heads = ["case", "games", "pass", "inconclusive", "fail", "pass beyond the floor"]
    return table([*heads, "median time", "longest"], rows)


def trial(case: Callable[[Equilibrium, int], Trial | None], seed: int) -> Trial | None:
    """None if the game is not solved, or does not have the case."""
    game, started = drawn_game(seed), time.process_time()
    game = game.with_parameters(i0=max(float(game.parameter("i0").value), SMALLEST_I0))
    try:
        found = case(meanfield.solve(game), seed)
    except ConvergenceError:
        return None
    return found and found._replace(seconds=time.process_time() - started)


def true_equilibrium(nash: Equilibrium, seed: int) -> Trial:
    return Trial(validation.validate(nash, **_quiet(seed)).verdict, 0.0)


def exploitable_policy(nash: Equilibrium, seed: int) -> Trial | None:
    played = mis_set(nash)
    return played and Trial(validation.validate(played, **_quiet(seed)).verdict, 0.0)


def wrong_agents(nash: Equilibrium, seed: int) -> Trial:
    game = nash.game.with_parameters(beta=TOO_HIGH * float(nash.game.parameter("beta").value))
    found = validation.converge(nash, game=game, **_quiet(seed))
    errors = shares_at(game, nash.policy, nash.shares.index) - nash.shares.to_numpy()
    moved = math.sqrt(np.square(errors).sum(axis=1).mean())
    return Trial(found.verdict, 0.0, found.verdict == "pass" and moved > found.floor_bound)


def mis_set(nash: Equilibrium) -> Equilibrium | None:
    """The Nash policy for a larger loss from infection, scored in the true game.

    None if no loss that is tried leaves the wanted exploitability, as where nobody takes care.
    """
    game, loss = nash.game, float(nash.game.parameter("loss").value)
    low, high, excess = 0.0, math.inf, 0.1
    for _ in range(_MOST_TRIES):
        policy = meanfield.solve(game.with_parameters(loss=loss * (1 + excess))).policy
        played = meanfield.score(game, policy)
        wanted = TIMES_THE_TOLERANCE * TOLERANCE * abs(played.outcomes["value"])
        ratio = played.exploitability / wanted
        if 0.9 < ratio < 1.1:
            return played
        low, high = (excess, high) if ratio < 1 else (low, excess)
        excess /= math.sqrt(max(ratio, 0.04))  # a gain is of second order in the error
        if not low < excess < high:
            excess = (low + high) / 2
    return None


def summary(trials: Sequence[Trial]) -> list[str]:
    counts, seconds = Counter(one.verdict for one in trials), [one.seconds for one in trials]
    numbers = [len(trials), *(counts[name] for name in ("pass", "inconclusive", "fail"))]
    numbers.append(sum(one.hidden_error for one in trials))
    return [*map(str, numbers), duration(float(np.median(seconds))), duration(max(seconds))]


def _quiet(seed: int) -> dict[str, Any]:
    return {"seed": seed, "jobs": 1, "progress": False}
