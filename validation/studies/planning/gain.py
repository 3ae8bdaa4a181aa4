"""Plan the rounds of the equilibrium verdict.

Among N agents the gain exceeds its limit by about a/N, and its noise is as large as that excess.
Halving both takes twice the agents, which costs √2 as much, whereas halving the noise alone takes
four times the replicas. So each round keeps to few replicas, and goes to the size at which the
excess should have become small beside the distance of the limit from the tolerance.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from validation.deviations.gains import pilot_for
from validation.populations.gains import gain_limit_of, limits_of
from validation.results.deviation import Deviation
from validation.results.gain_limit import GainLimit
from validation.studies.ladder import Rung
from validation.studies.planning.rounds import Rounds
from validation.studies.running import Study
from validation.verdicts.gain import Limit
from validation.verdicts.rulings import FEWEST_REPLICAS, Verdict, worst

_SECONDS = 320.0
_DEAR, _DEAR_IF_SLOW = 0.4, 0.1  # of the allowance, for one round
_OPENING = 80  # cases, at the largest size of the first round
_REPLICAS = 40
_REPLICAS_FOR_A_SLOPE = 80  # where agents are indifferent
_SMALL = {"pass": 0.45, "fail": 0.2}  # the excess to aim for, as a share of that distance
_LEAST_STEP, _LONGEST_STEP, _LONGEST_SLOW_STEP = 3, 1000, 16  # factors of N between two rounds
_SHORTER = 1.3  # the factor by which a step is cut until it can be paid for
_CONVERGE_FIRST = "It can be judged once the agents are shown to converge."


def gain_rounds(
    study: Study, engine: str, budget: float, part: float = 1.0
) -> tuple[Rounds, list[Rung]]:
    """The rounds, within a `part` of what the budget allows for them, and the first of them."""
    population = study.population
    agent, smallest = population.focal_agent, population.setup(population.smallest_size(), engine)
    trials = len(agent.trials(smallest, population.starts, ()))
    rounds = Rounds(study, "deviation", engine, budget, part * _SECONDS, agent.seconds, trials)
    opening = [rounds.rung(n, _REPLICAS) for n in rounds.sizes(_OPENING * rounds.unit, 4)]
    return rounds, rounds.within_reach(opening)


def planned_gain_limit(
    study: Study, engine: str, budget: float, part: float, tolerance: float, convergence: str
) -> GainLimit:
    population, starts = study.population, study.population.starts
    if not starts:
        return gain_limit_of(population, [], [], tolerance)
    agent, (rounds, rungs) = population.focal_agent, gain_rounds(study, engine, budget, part)
    latest: dict[int, list[Deviation]] = {}
    while rounds.opens(rungs, piloting := _piloting(rounds, rungs)):
        # The middle size is cheap, and near enough to the largest to choose its deviation.
        draw = study.draw(rungs[1], f"deviation, round {rounds.number}")
        pilot = pilot_for(agent, population.setup(draw.n, engine), draw, starts)
        rounds.pay(piloting)
        for draw in rounds.draws(rungs, "The equilibrium verdict is open"):
            latest[draw.n] = population.deviations(draw, starts, pilot)
        results = [one for rung in rungs for one in latest[rung.n]]
        judged = partial(limits_of, population, results, tolerance, share=rounds.share)
        plan = partial(_next, study, rounds, rungs, results, tolerance=tolerance)
        limits = decided = judged(False)
        following = plan(limits, by_slope=False)
        cost = rounds.work(following) / rounds.usual_allowance
        if convergence != "fail" and cost > _DEAR_IF_SLOW:
            # Replicas alone are the stronger evidence, so the limit helps only where they are dear.
            # A gain that falls as 1/N is first followed as far as one dear round can.
            has_tried = rounds.work(rungs) > _DEAR / 2 * rounds.usual_allowance
            decided = judged(True, is_dear=cost > _DEAR and has_tried)
            following = plan(decided, by_slope=True)
            limits = decided if convergence == "pass" else _advising(limits, _CONVERGE_FIRST)
        rounds.close(_verdict(limits))
        if _verdict(decided) != "inconclusive":
            break
        rungs = following
    if advice := rounds.advice():
        limits = _advising(limits, advice)
    results = [one for n in sorted(latest) for one in latest[n]]
    found = gain_limit_of(population, results, limits, tolerance)
    return replace(found, rounds=rounds.table(), budget_needed=rounds.budget_needed())


def _piloting(rounds: Rounds, rungs: Sequence[Rung]) -> float:
    return min(rungs[1].replicas, FEWEST_REPLICAS) * rounds.seconds(rungs[1].n)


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
    """The next round. `by_slope`, a gain need only show that it falls."""
    known, step, replicas = study.population.gains_along_limit(), float(_LEAST_STEP), _REPLICAS
    for limit in filter(_is_open, limits):
        *_, before, last = (one for one in results if one.start == limit.start)
        # A guess at the limit steers the plan, and has no say in the verdict.
        guess = known.get(limit.start, (limit.gain.mean + limit.gain.interval[0]) / 2)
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
    if rungs[-1].n * 2 > rounds.largest:  # only replicas are left to add
        replicas = 4 * rungs[-1].replicas

    def design(step: float) -> list[Rung]:
        largest = step * rungs[-1].n
        ratio = 8 if largest >= 8**2 * 20 * rounds.unit else 4
        return [rounds.rung(n, replicas) for n in rounds.sizes(largest, ratio)]

    can_be_shorter = by_slope and bool(known)
    while can_be_shorter and step > _LEAST_STEP:
        if rounds.work(design(step)) <= _DEAR * rounds.usual_allowance:
            break
        step = max(step / _SHORTER, _LEAST_STEP)
    return design(step)
