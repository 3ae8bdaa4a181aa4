"""From a problem to its estimate, and from that to an interval for each parameter."""

from typing import NamedTuple

import numpy as np

from abm.running.runner import Runner
from meanfield.arrays import Floats
from meanfield.errors import ConvergenceError
from validation.fitting.agents import Outbreaks, outbreaks, with_whole_cases
from validation.fitting.bootstrap import Bootstrap, bootstrap
from validation.fitting.problem import Predictor, Problem, posed
from validation.fitting.profiles import Heading, Profile, profile
from validation.fitting.rows import check_possible
from validation.fitting.search import SAME, Starts, Summit, maximum_from, starts_of
from validation.fitting.steps import Steps

_HIGHER = 5 * SAME
_CLEARLY_NOT = 10.0  # the fall in log-likelihood by which a value is ruled out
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


def rescaled(problem: Problem, best: Summit) -> Problem | None:
    """The problem in which each start at 0 that the data rule out is moved to the estimate.

    Such a start says nothing of a parameter's size. So its axis is all but straight, and the
    interval of a small one, such as a starting share, would be far from that on a logarithmic axis.
    """
    axes, predictor = problem.axes, Predictor(problem)
    starts = {}
    for number in np.flatnonzero((axes.start == 0) & (best.point != 0)):
        at_zero = np.where(np.arange(len(best.point)) == number, 0.0, best.point)
        if predictor.log_likelihood(at_zero) < best.log_likelihood - _CLEARLY_NOT:
            starts[axes.names[number]] = float(axes.values(best.point)[number])
    if not starts:
        return None
    game = problem.game.with_parameters(**starts)
    return posed(game, problem.concept, problem.tolerance, problem.rows, problem.n, axes.names)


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
