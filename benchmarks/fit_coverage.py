"""How often the intervals of a fit hold the parameters under which agents produced the data.

Each data set is one outbreak that took off, seen weekly. It is fitted from wrong starting values
with the usual 200 replicas. The draws of the outcomes are left out, as no interval here needs them.
"""

import math
import time
from collections import Counter
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

import meanfield
import validation
from abm.running.runner import Runner
from benchmarks.timing import table
from meanfield import Choice, Equilibrium, Game, Observation, Parameter, Transition
from meanfield.solver.concepts import USUAL_TOLERANCE
from validation.fitting.adequacy import checks_of
from validation.fitting.bootstrap import USUAL_MARGIN
from validation.fitting.estimation import doubted, estimated
from validation.fitting.problem import Predictor, Problem, posed
from validation.fitting.public import USUAL_REPLICAS
from validation.fitting.rows import read_rows
from validation.fitting.search import Summit, descended
from validation.fitting.steps import Steps

WRONG_BY = 1.3  # the factor between the starting values and the truth
TOOK_OFF = 0.02  # of N, in reported cases


class Case(NamedTuple):
    n: int
    first_cases: int
    estimate: str
    data_sets: int
    chooses: bool = False


CASES = (
    Case(10**3, 1, "beta", 100),
    Case(10**3, 10, "beta,reported,size", 80),
    Case(10**4, 10, "beta", 100),
    Case(10**4, 10, "beta,i0", 60),
    Case(10**4, 30, "beta,loss", 20, chooses=True),
    Case(10**5, 100, "beta", 80),
    Case(10**5, 10, "beta,reported,size", 60),
    Case(10**6, 3, "beta", 60),
    Case(10**7, 10, "beta", 50),
)


def run() -> str:
    headings = ["N", "first cases", "estimated", "data sets", "our interval holds it"]
    headings += ["the usual one does", "said not to fit", "CPU a fit"]
    return table(headings, [row for case in CASES for row in measured(case)])


def game_of(case: Case) -> Game:
    """SIR with R₀ = 2.4. Its noise is Poisson, unless the size is estimated."""
    has_size = "size" in case.estimate
    weeks = math.ceil((math.log(case.n / case.first_cases) / 0.175 + 50) / 7)
    parameters = {"horizon": 7 * weeks, "i0": case.first_cases / case.n, "beta": 0.3}
    parameters |= {"gamma": 0.125, "reported": 0.5, "size": 20, "loss": 15}
    rate = "beta * a * I" if case.chooses else "beta * I"
    return Game(
        parameters={name: Parameter(value, min=0) for name, value in parameters.items()},
        states={"health": {"S": "1 - i0", "I": "i0", "R": 0}},
        infected="I",
        controls={"a": {"S": Choice(0.05, 1)}} if case.chooses else {},
        transitions=[Transition("S", "I", rate, "-loss", "case"), Transition("I", "R", "gamma")],
        rewards={"S": "-(1 - a)**2 / 2"} if case.chooses else {},
        observations={
            "cases": Observation(
                moves="case", reported="reported", size="size" if has_size else None
            )
        },
    )


def data_sets(equilibrium: Equilibrium, n: int) -> Iterator[tuple[int, pd.DataFrame]]:
    weeks = np.arange(7, equilibrium.game.horizon + 1, 7)
    for seed in count():
        data = validation.observe(equilibrium, n, weeks, seed=seed)
        if data.cases.sum() > TOOK_OFF * n:
            yield seed, data


def measured(case: Case) -> list[tuple[str, ...]]:
    game, names = game_of(case), case.estimate.split(",")
    truth = np.array([game.parameter(name).value for name in names])
    wrong = game.with_parameters(**dict(zip(names, (WRONG_BY * truth).tolist(), strict=True)))
    hits, began = Counter[object](), time.process_time()
    for seed, data in islice(data_sets(meanfield.solve(game), case.n), case.data_sets):
        rows = read_rows(wrong, data, None, None, None)[0]
        problem, steps = (
            posed(wrong, "nash", USUAL_TOLERANCE, rows, case.n, names),
            Steps(None, 1, False),
        )
        best = estimated(problem, steps).best
        doubt = doubted(problem, best, USUAL_REPLICAS, seed, steps, Runner(1, False))
        point, (low, high) = problem.axes.point(truth), doubt.ends
        for number, name in enumerate(names):
            hits[name] += bool(low[number] <= point[number] <= high[number])
            hits[name, "usual"] += usual_interval_holds(problem, doubt.best, number, point[number])
        means = Predictor(problem).means(doubt.best.point)
        residuals = problem.noise(doubt.best.point).residuals(rows.values, means)
        hits["misfit"] += not checks_of(rows, residuals, doubt.bootstrap.residuals).passed.all()
    total, seconds = case.data_sets, (time.process_time() - began) / case.data_sets
    first = (f"{case.n:,}", str(case.first_cases))
    last = (f"{hits['misfit']}", f"{seconds:.1f} s")
    label = "`{}`, under Nash" if case.chooses else "`{}`"
    return [
        (
            *(first if number == 0 else ("", "")),
            label.format(name),
            str(total),
            with_error(hits[name], total),
            with_error(hits[name, "usual"], total),
            *(last if number == 0 else ("", "")),
        )
        for number, name in enumerate(names)
    ]


def usual_interval_holds(problem: Problem, best: Summit, number: int, place: float) -> bool:
    """Whether the profile falls by less than 1.92 on the way to the truth."""
    predictor, point = Predictor(problem), best.point.copy()
    point[number] = place
    free = problem.of_means[problem.of_means != number]
    point = descended(predictor, point, free, problem.noise(point), 0.01)
    return best.log_likelihood - predictor.log_likelihood(point) <= USUAL_MARGIN**2 / 2


def with_error(hits: int, total: int) -> str:
    """A share with its standard error. That is taken at (hits + 1)/(total + 2), to be never 0."""
    shrunk = (hits + 1) / (total + 2)
    return f"{100 * hits / total:.0f} ± {100 * math.sqrt(shrunk * (1 - shrunk) / total):.0f} %"
