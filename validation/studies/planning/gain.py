"""Plan the rounds of the equilibrium verdict.

Among N agents the gain exceeds its limit by about a/N, and its noise is as large as that excess.
Halving both takes twice the agents, which costs √2 as much, whereas halving the noise alone takes
four times the replicas. So each round keeps to few replicas, and goes to the size at which the
excess should have become small beside the distance of the limit from the tolerance.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from validation.deviations.gains import pilot_for
from validation.populations.gains import limits_of
from validation.results.deviation import Deviation
from validation.results.gain_limit import GainLimit, gain_limit
from validation.studies.ladder import Rung
from validation.studies.planning.rounds import Rounds
from validation.studies.running import Study
from validation.verdicts.gain import Limit
from validation.verdicts.rulings import FEWEST_REPLICAS, Verdict, worst

_SECONDS = 320.0
_DEAR = 0.1  # of the allowance, for one round
_OPENING = 80  # cases, at the largest size of the first round
_REPLICAS = 40
_REPLICAS_FOR_A_SLOPE = 80  # where agents are indifferent
_SMALL = {"pass": 0.45, "fail": 0.2}  # the excess to aim for, as a share of that distance
_LEAST_STEP, _LONGEST_STEP, _LONGEST_SLOW_STEP = 3, 1000, 16  # factors of N between two rounds
_CONVERGE_FIRST = "It can be judged once the agents are shown to converge."


def planned_gain_limit(
    study: Study, engine: str, budget: float, part: float, tolerance: float, convergence: str
) -> GainLimit:
    """The verdict, within a `part` of what the budget allows for it."""
    population, starts = study.population, study.population.starts
    if not starts:
        return population.qualified(gain_limit(population.equilibrium, [], [], tolerance))
    agent = population.focal_agent
    trials = agent.trials(population.setup(population.smallest_size(), engine), starts, ())
    rounds = Rounds(study, "deviation", engine, budget, part * _SECONDS, agent.seconds, len(trials))
    rungs = [rounds.rung(n, _REPLICAS) for n in rounds.sizes(_OPENING * rounds.unit, 4)]
    latest: dict[int, list[Deviation]] = {}
    while rounds.opens(rungs, piloting := FEWEST_REPLICAS * rounds.seconds(rungs[1].n)):
        # The middle size is cheap, and near enough to the largest to choose its deviation.
        draw = study.draw(rungs[1], f"deviation, round {rounds.number}")
        pilot = pilot_for(agent, population.setup(draw.n, engine), draw, starts)
        rounds.pay(piloting)
        for draw in rounds.draws(rungs, "The equilibrium verdict is open"):
            latest[draw.n] = population.deviations(draw, starts, pilot)
        results = [one for rung in rungs for one in latest[rung.n]]
        limits = decided = limits_of(population, results, tolerance, False, rounds.share)
        following = _next(study, rounds, rungs, results, limits, tolerance, by_slope=False)
        if convergence != "fail" and rounds.work(following) > _DEAR * rounds.usual_allowance:
            # Replicas alone are the stronger evidence, so the limit helps only where they are dear.
            decided = limits_of(population, results, tolerance, True, rounds.share)
            following = _next(study, rounds, rungs, results, decided, tolerance, by_slope=True)
            limits = decided if convergence == "pass" else _advising(limits, _CONVERGE_FIRST)
        rounds.close(_verdict(limits))
        if _verdict(decided) != "inconclusive":
            break
        rungs = following
    if advice := rounds.advice():
        limits = _advising(limits, advice)
    results = [one for n in sorted(latest) for one in latest[n]]
    found = population.qualified(gain_limit(population.equilibrium, results, limits, tolerance))
    return replace(found, rounds=rounds.table(), budget_needed=rounds.budget_needed())


def _verdict(limits: Sequence[Limit]) -> Verdict:
    return worst(limit.ruling.verdict for limit in limits)


def _advising(limits: Sequence[Limit], advice: str) -> list[Limit]:
    return [limit._replace(ruling=limit.ruling.advising(advice)) for limit in limits]


def _is_open(limit: Limit) -> bool:
    return limit.ruling.verdict == "inconclusive"


def _next(
    study: Study,
    rounds: Rounds,
    rungs: Sequence[Rung],
    results: Sequence[Deviation],
    limits: Sequence[Limit],
    tolerance: float,
    *,
    by_slope: bool,
) -> list[Rung]:
    """The next round. `by_slope`, a gain that falls slowly need only show that it falls."""
    known, step, replicas = study.population.gains_along_limit(), float(_LEAST_STEP), _REPLICAS
    for limit in filter(_is_open, limits):
        *_, before, last = (one for one in results if one.start == limit.start)
        # A guess at the limit steers the plan, and has no say in the verdict.
        guess = known.get(limit.start, max(limit.gain.mean - limit.gain.se, 0.0))
        excess = [
            max(one.upper_bound - guess, one.upper_bound_se, 1e-300) for one in (before, last)
        ]
        room = max(abs(tolerance - guess), tolerance / 10)
        factor = (excess[1] + last.upper_bound_se) / (
            room * _SMALL["pass" if guess < tolerance else "fail"]
        )
        power = math.log(excess[0] / excess[1]) / math.log(last.n / before.n)
        if study.population.linear and power < 0.8:
            longest = _LONGEST_SLOW_STEP if by_slope and limit.start in known else math.inf
            step = max(step, min(factor**2, longest))
            replicas = _REPLICAS_FOR_A_SLOPE if by_slope else _REPLICAS
        else:
            step = max(step, min(factor, _LONGEST_STEP))
    largest = step * rungs[-1].n
    if rungs[-1].n * 2 > rounds.largest:  # only replicas are left to add
        replicas = 4 * rungs[-1].replicas
    ratio = 8 if largest >= 8**2 * 20 * rounds.unit else 4
    return [rounds.rung(n, replicas) for n in rounds.sizes(largest, ratio)]
