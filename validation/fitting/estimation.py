"""From a problem to its estimate, and from that to an interval for each parameter."""

from typing import NamedTuple

import numpy as np

from abm.running.runner import Runner
from meanfield.arrays import Floats
from meanfield.errors import ConvergenceError
from validation.fitting.agents import Outbreaks, outbreaks, with_whole_cases
from validation.fitting.bootstrap import Bootstrap, bootstrap
from validation.fitting.problem import Predictor, Problem
from validation.fitting.profiles import Heading, Profile, profile
from validation.fitting.rows import check_possible
from validation.fitting.search import SAME, Starts, Summit, maximum_from, starts_of
from validation.fitting.steps import Steps

_HIGHER = 5 * SAME
_MOST_RESTARTS = 2  # from a higher likelihood that a profile came upon


class Estimate(NamedTuple):
    best: Summit
    reached: Floats  # the log-likelihood from each start


class Doubt(NamedTuple):
    best: Summit
    ends: Floats  # of each interval, below and above; infinite where the data set none
    truth: Floats  # the point that the agents played
    outbreaks: Outbreaks
    bootstrap: Bootstrap
    profiles: list[Profile]

    @property
    def is_highest(self) -> bool:
        """Whether no profile rose above the estimate."""
        return all(one.falls.min() > -_HIGHER for one in self.profiles)


def estimated(problem: Problem, steps: Steps) -> Estimate:
    ((starts,),) = steps.map("starts", problem, starts_of, Starts, [()])
    # Half go by the path's rough shape first, as a strict noise can pin a search to a few rows.
    tasks = [(start, number % 2 == 0) for number, start in enumerate(starts)]
    summits = steps.map("estimate", problem, maximum_from, Summit, tasks)
    reached = np.array([one.log_likelihood for one in summits])
    # Of equals the first, so that a parameter which changes nothing keeps its given value.
    best = summits[int(np.argmax(reached >= reached.max() - SAME / 100))]
    try:
        means = Predictor(problem).means(best.point)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The fit found no point to start from. Give other starting values with --set. {error}"
        ) from None
    check_possible(problem.rows, problem.game, means, "at the best estimate")
    return Estimate(best, reached)


def doubted(
    problem: Problem, best: Summit, replicas: int, seed: int, steps: Steps, runner: Runner
) -> Doubt:
    found = _doubt_at(problem, best, replicas, seed, steps, runner)
    for _ in range(_MOST_RESTARTS):
        if found.is_highest:
            break
        lowest = min(found.profiles, key=lambda one: one.falls.min())
        start = lowest.points[lowest.falls.argmin()]
        (best,) = steps.map("estimate", problem, maximum_from, Summit, [(start, False)])
        found = _doubt_at(problem, best, replicas, seed, steps, runner)
    return found


def _doubt_at(
    problem: Problem, best: Summit, replicas: int, seed: int, steps: Steps, runner: Runner
) -> Doubt:
    truth = with_whole_cases(problem, best.point)
    runs = outbreaks(problem.equilibrium(truth), problem.rows, problem.n, replicas, seed, runner)
    task = (best.point, truth, runs.readings, seed)
    (found,) = steps.map("agents' data", problem, bootstrap, Bootstrap, [task])
    parts = zip(
        found.margins.T, found.reaches.T, found.widths.tolist(), found.directions, strict=True
    )
    tasks = [(best, Heading(number, *part)) for number, part in enumerate(parts)]
    profiles = steps.map("profiles", problem, profile, Profile, tasks)
    ends = np.transpose([one.ends for one in profiles])
    return Doubt(best, ends, truth, runs, found, profiles)
