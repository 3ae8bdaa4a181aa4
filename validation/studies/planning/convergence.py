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
from validation.studies.planning.rounds import Rounds, share_of
from validation.studies.running import Study
from validation.verdicts.convergence import SLOPE_BAND, judge
from validation.verdicts.distances import Distances
from validation.verdicts.rulings import FEWEST_CASES_TO_FAIL, FEWEST_CASES_TO_FIT
from validation.verdicts.statistics import standard_errors

_SECONDS = 200.0
_SHOWN = (1, 5)  # first cases; these sizes show what chance does, and count in no verdict
_RATIOS = (8, 4)  # of one size to the last; the second suits a cost that grows as N
_USUAL_VARIANCE = 2.0  # of χ² with one degree of freedom: an outbreak that is early or late
_ROOM = 2.2  # standard errors by which a true slope's interval should clear the band
_FEWEST = 50
_MESA_REPLICAS = 200


def convergence_rounds(study: Study, engine: str, budget: float) -> tuple[Rounds, list[Rung]]:
    """The rounds, and the first of them."""
    rounds = Rounds(
        study, "convergence", engine, budget, _SECONDS, patience=study.population.patience
    )
    return rounds, rounds.within_reach(_opening(rounds, study.population.predicted_noise()[1]))


def planned_convergence(
    study: Study, engine: str, budget: float, with_mesa: bool
) -> tuple[Convergence, list[Distances]]:
    """The verdict, and the latest sample of each size. Mesa may take the sizes that are shown."""
    population, (rounds, rungs) = study.population, convergence_rounds(study, engine, budget)
    shown = [
        Rung(n, "mesa", _MESA_REPLICAS)
        if with_mesa and n <= LARGEST_FOR_MESA
        else rounds.rung(n, min(_FEWEST, rungs[0].replicas))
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
        shown, rungs = [], _next(rounds, samples, bool(fit.ruling.replicas_needed))
    if advice := rounds.advice():
        fit = fit._replace(ruling=fit.ruling.advising(advice))
    draws, kept = zip(*(latest[n] for n in sorted(latest)), strict=True)
    found = population.judged(convergence_of(kept, population.limit_name, study.seed, fit), draws)
    return replace(found, rounds=rounds.table(), budget_needed=rounds.budget_needed()), list(kept)


def _opening(rounds: Rounds, normal_from: float) -> list[Rung]:
    """The first round. It starts near the N from which noise is normal, if that is cheap."""
    usual, fewer = (cases * rounds.unit for cases in (FEWEST_CASES_TO_FAIL, FEWEST_CASES_TO_FIT))
    if usual < normal_from / 2 < math.inf:
        rungs = _design(rounds, normal_from / 2, _USUAL_VARIANCE)
        if rounds.work(rungs) < rounds.plain_allowance / 8:
            return rungs
    rungs = _design(rounds, usual, _USUAL_VARIANCE)
    affordable = rounds.work(rungs) < rounds.usual_allowance
    return rungs if affordable else _design(rounds, fewer, _USUAL_VARIANCE)


def _next(rounds: Rounds, samples: Sequence[Distances], noisy: bool) -> list[Rung]:
    """Larger sizes, which bend the slope less. If noise was the trouble, more replicas as well."""
    smallest = 2 * samples[0].n if noisy else samples[1].n
    variance = _USUAL_VARIANCE
    if noisy:
        variance = max(variance, *(s.squared.var() / s.squared.mean() ** 2 for s in samples[1:]))
    if 2 * samples[-1].n > rounds.largest:  # only replicas are left to add
        variance *= 2**rounds.number
    return _design(rounds, smallest, variance)


def _design(rounds: Rounds, smallest: float, variance: float) -> list[Rung]:
    """The cheapest three sizes from `smallest` up that should settle the slope."""
    error = SLOPE_BAND / (standard_errors(share_of(rounds.number + 1)) + _ROOM)
    designs = []
    for ratio in _RATIOS:
        sizes = low, _, high = rounds.sizes(smallest * ratio**2, ratio)
        wanted = (2 * math.log(high / low) * error) ** 2 / variance  # 1/R₁ + 1/R₃
        more = math.sqrt(rounds.seconds(high) / rounds.seconds(low))
        replicas = max((1 + 1 / more) / wanted, _FEWEST)
        designs.append(list(map(rounds.rung, sizes, (more * replicas, replicas, replicas))))
    # The widest range also sees the smallest floor, so it wins wherever cost hardly matters.
    return min(designs, key=lambda rungs: max(rounds.work(rungs), rounds.plain_allowance / 4))
