"""Plan the rounds of the convergence verdict.

A round has three sizes, and its slope rests on the outer two. If a replica's squared distance has
the relative variance v, R₁ and R₃ replicas of sizes N₁ and N₃ give the slope a variance of
v·(1/R₁ + 1/R₃) / (2·log(N₃/N₁))². The cheapest way to a given variance has R in inverse proportion
to the root of a replica's cost.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from validation.populations.distances import measure
from validation.results.convergence import Convergence, convergence_of
from validation.studies.ladder import LARGEST_FOR_MESA, Rung
from validation.studies.planning.rounds import Rounds, advice_for, share_of
from validation.studies.running import Study
from validation.verdicts.convergence import SLOPE_BAND, judge
from validation.verdicts.distances import Distances
from validation.verdicts.statistics import standard_errors

_SECONDS = 200.0
_SHOWN = (1, 5)  # first cases; these sizes show what chance does, and count in no verdict
# The fewest cases and the ratio of sizes, best first. The later ones suit a cost that grows as N.
_OPENINGS = ((20, 8), (20, 4), (5, 4))
_USUAL_VARIANCE = 2.0  # of χ² with one degree of freedom: an outbreak that is early or late
_ROOM = 2.2  # standard errors by which a true slope's interval should clear the band
_FEWEST = 50
_MESA_REPLICAS = 200


def planned_convergence(
    study: Study, engine: str, budget: float, with_mesa: bool
) -> tuple[Convergence, list[Distances]]:
    """The verdict, and the latest sample of each size. Mesa may take the sizes that are shown."""
    population, rounds = study.population, Rounds(study, "convergence", engine, budget, _SECONDS)
    rungs, ratio = _opening(rounds, population.predicted_noise()[1])
    shown = [
        Rung(n, "mesa", _MESA_REPLICAS)
        if with_mesa and n <= LARGEST_FOR_MESA
        else rounds.rung(n, _FEWEST)
        for cases in _SHOWN
        if (n := cases * population.smallest_size()) < rungs[0].n
    ]
    latest = {}
    while rounds.opens(shown + rungs):
        for draw in rounds.draws(shown + rungs, "Convergence is open"):
            latest[draw.n] = draw, measure(population, draw)
        samples, rng = [latest[rung.n][1] for rung in rungs], np.random.default_rng(study.seed)
        fit = judge(samples, population.limit_name, rng, rounds.share)
        rounds.close(fit.ruling.verdict)
        if fit.ruling.verdict != "inconclusive":
            break
        shown, rungs = [], _next(rounds, samples, ratio, bool(fit.ruling.replicas_needed))
    if needed := rounds.budget_needed():
        fit = fit._replace(ruling=fit.ruling.advising(advice_for(needed)))
    draws, kept = zip(*(latest[n] for n in sorted(latest)), strict=True)
    found = population.judged(convergence_of(kept, population.limit_name, study.seed, fit), draws)
    return replace(found, rounds=rounds.table(), budget_needed=needed), list(kept)


def _opening(rounds: Rounds, normal_from: float) -> tuple[list[Rung], int]:
    """The best design that leaves room for another round, or else the cheapest.

    Where theory says from which N the noise is normal, it starts near that if it can do so cheaply.
    """
    if _OPENINGS[0][0] * rounds.unit < normal_from / 2 < math.inf:
        ratio = _OPENINGS[0][1]
        rungs = _design(rounds, normal_from / 2 * ratio**2, ratio, _USUAL_VARIANCE)
        if rounds.work(rungs) < rounds.usual_allowance / 8:
            return rungs, ratio
    designs = [
        (_design(rounds, cases * rounds.unit * ratio**2, ratio, _USUAL_VARIANCE), ratio)
        for cases, ratio in _OPENINGS
    ]
    return min(designs, key=lambda one: max(rounds.work(one[0]), rounds.usual_allowance / 2))


def _next(rounds: Rounds, samples: Sequence[Distances], ratio: int, noisy: bool) -> list[Rung]:
    """Larger sizes, which bend the slope less. If noise was the trouble, more replicas as well."""
    largest = samples[-1].n * (2 if noisy else ratio)
    variance = _USUAL_VARIANCE
    if noisy:
        variance = max(variance, *(s.squared.var() / s.squared.mean() ** 2 for s in samples[1:]))
    if largest > rounds.largest:  # only replicas are left to add
        variance *= 2**rounds.number
    return _design(rounds, largest, ratio, variance)


def _design(rounds: Rounds, largest: float, ratio: int, variance: float) -> list[Rung]:
    low, middle, high = rounds.sizes(largest, ratio)
    error = SLOPE_BAND / (standard_errors(share_of(rounds.number + 1)) + _ROOM)
    wanted = (2 * math.log(high / low) * error) ** 2 / variance  # 1/R₁ + 1/R₃
    more = math.sqrt(rounds.seconds(high) / rounds.seconds(low))
    replicas = max((1 + 1 / more) / wanted, _FEWEST)
    return [
        rounds.rung(low, more * replicas),
        rounds.rung(middle, replicas),
        rounds.rung(high, replicas),
    ]
