"""How often a study is right on games that were drawn at random, and how often its intervals hold.

Each study runs on one core, and its time is the CPU time of that core, solving included. A true
equilibrium is studied with every default, and a fault on the compiled engine alone. An ordinary
game's i0 is raised to at least `SMALLEST_I0`: errors depend on the first cases, and the time on N.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import joblib
import numpy as np

import meanfield
import validation
from benchmarks import faults
from benchmarks.calibration import share
from benchmarks.faults import Case
from benchmarks.games import composed_game, drawn_game
from benchmarks.timing import duration, table
from benchmarks.wider_games import wider_game
from meanfield import ConvergenceError, Equilibrium, Game, InputError
from meanfield.game import model_of
from meanfield.results.equilibrium import full
from validation import Convergence, GainLimit

SMALLEST_I0 = 1e-4
_ROUNDING = 1e-3  # of the tolerance: how exactly the certificate gives the true gain


def ordinary_game(seed: int) -> Game:
    game = drawn_game(seed)
    return game.with_parameters(i0=max(float(game.parameter("i0").value), SMALLEST_I0))


def nash(game: Game) -> Case:
    return Case(meanfield.solve(game))


# How the games are drawn, what is done to them, and how many there are.
CASES: dict[str, tuple[Callable[[int], Game], Callable[[Game], Case | None], int]] = {
    "the Nash policy of an ordinary game": (ordinary_game, nash, 20),
    "the Nash policy of a composed game": (composed_game, nash, 24),
    "the Nash policy of a wider game": (wider_game, nash, 21),
    "a policy 5 tolerances from Nash": (ordinary_game, faults.off_nash, 20),
    "the same in a composed game": (composed_game, faults.off_nash, 8),
    "the same in a wider game": (wider_game, faults.off_nash, 5),
    "the same with a wage of 200 in every state": (ordinary_game, faults.off_nash_with_a_wage, 8),
    "a policy 8 % beyond a wide tolerance": (ordinary_game, faults.just_outside, 8),
    "agents whose costs leave 2.5 tolerances": (ordinary_game, faults.other_costs, 8),
    "agents whose transmission is 2 % too high": (ordinary_game, faults.faster_spread, 12),
    "the same in a wider game, 2 % too high": (wider_game, faults.faster_spread, 5),
    "agents who die twice as often, 2 in 1,000": (ordinary_game, faults.more_deaths, 12),
    "agents who earn 2 % of the stake more": (ordinary_game, faults.higher_pay, 12),
    "agents in 11 groups, of which two trade risks": (ordinary_game, faults.swapped_groups, 8),
}


class Trial(NamedTuple):
    """`used` has, for each interval, the part of it that was needed to reach the truth."""

    verdict: str
    seconds: float
    used: dict[str, float]
    is_nash: bool


def run() -> str:
    def trials(name: str, games: int) -> list[Trial]:
        found = joblib.Parallel(-1)(joblib.delayed(trial)(name, seed) for seed in range(games))
        return [one for one in found if one]

    return tables({name: trials(name, games) for name, (_, _, games) in CASES.items()})


def trial(name: str, seed: int) -> Trial | None:
    """None if the game is not solved, or does not have the case."""
    (draw, plant, _), started = CASES[name], time.process_time()
    try:
        if (case := plant(draw(seed))) is None:
            return None
    except ConvergenceError:
        return None
    options = {"game": case.agents, "seed": seed, "jobs": 1, "progress": False}
    options["engine"] = None if plant is nash else "compiled"
    try:
        if case.with_gain:
            study = validation.validate(case.equilibrium, tolerance=case.tolerance, **options)
            verdict, convergence, gain = study.verdict, study.convergence, study.deviation
        else:
            convergence, gain = validation.converge(case.equilibrium, **options), None
            verdict = convergence.verdict
    except InputError:
        return Trial("refused", time.process_time() - started, {}, plant is nash)
    seconds, truth = time.process_time() - started, case.equilibrium
    if case.agents is not None:
        truth = meanfield.score(case.agents, truth.policy)
    used = of_convergence(convergence, case.equilibrium, truth) | of_gain(gain, truth)
    return Trial(verdict, seconds, used, plant is nash)


def of_convergence(found: Convergence, said: Equilibrium, truth: Equilibrium) -> dict[str, float]:
    moved = math.sqrt(np.square(truth.shares - said.shares).sum(axis=1).mean())
    members, parts = model_of(truth.game).space.members, []
    for row in found.quantities.dropna(subset="low").itertuples():
        if row.kind == "state":
            true = truth.shares.loc[row.time, row.quantity]
        elif row.kind == "group":
            true = full(truth).shares.loc[row.time].iloc[sorted(members[row.quantity])].sum()
        else:
            true = truth.outcomes[row.quantity]
        parts.append(part_used(row.agents, (row.low, row.high), true))
    return {
        "`floor_bound` (99.5 %)": moved / found.floor_bound,
        "all of `quantities` at once (99.5 %)": max(parts, default=math.nan),
    }


def of_gain(found: GainLimit | None, truth: Equilibrium) -> dict[str, float]:
    if found is None or not found.start:
        return {}
    true, margin = truth.gains[found.start], _ROUNDING * faults.TOLERANCE * truth.stake
    intervals = {
        "`limit_gain_ci` (95 %)": (found.limit_gain, found.limit_gain_ci),
        "`limit_upper_bound_ci` (95 %)": (found.limit_upper_bound, found.limit_upper_bound_ci),
    }
    return {
        name: part_used(middle, (low - margin, high + margin), true)
        for name, (middle, (low, high)) in intervals.items()
    }


def part_used(middle: float, interval: tuple[float, float], truth: float) -> float:
    """How far the truth lies from `middle` towards the end on its side. Above 1 is a miss."""
    reach = abs(interval[int(truth > middle)] - middle)
    return abs(truth - middle) / max(reach, 1e-300)


def tables(trials: Mapping[str, Sequence[Trial]]) -> str:
    heads = ["case", "games", "pass", "inconclusive", "fail", "refused", "median time", "longest"]
    verdicts = table(heads, [(name, *summary(found)) for name, found in trials.items()])
    every, rows = [one for found in trials.values() for one in found], []
    for name in dict.fromkeys(name for one in every for name in one.used):
        for label, is_nash in (("Nash", True), ("a fault", False)):
            used = [one.used[name] for one in every if name in one.used and one.is_nash == is_nash]
            # Under Nash the truth is 0, which is also where these intervals are cut off.
            wider = "" if is_nash else f"{1 / np.quantile(used, 0.95):.1f}"
            held = share(sum(part <= 1 for part in used), len(used))
            rows.append((name, label, str(len(used)), held, wider))
    heads = ["interval", "under", "studies", "holds the truth", "width ÷ what would hold 95 %"]
    return f"{verdicts}\n\n{table(heads, rows)}"


def summary(trials: Sequence[Trial]) -> list[str]:
    counts, seconds = Counter(one.verdict for one in trials), [one.seconds for one in trials]
    numbers = [len(trials), *(counts[name] for name in ("pass", "inconclusive", "fail", "refused"))]
    return [*map(str, numbers), duration(float(np.median(seconds))), duration(max(seconds))]
