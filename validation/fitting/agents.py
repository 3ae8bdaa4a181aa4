"""What there is to be seen among N agents who play an equilibrium."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from abm.law.setup import Batch, Setup
from abm.running.checkpoint import Summary
from abm.running.runner import Runner
from abm.simulation.replicas import early_extinction
from abm.simulation.simulate import setup_for
from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.game import model_of
from meanfield.game.counts import infected_share
from meanfield.results.equilibrium import Equilibrium
from validation.fitting.problem import Problem
from validation.fitting.readings import AmongAgents
from validation.fitting.rows import Rows

_PURPOSE = "fit"
_MOST_TRIES = 20  # times the replicas that are wanted


class Outbreaks(NamedTuple):
    readings: Floats  # by replica and row
    tried: int
    died_out: int
    keeps_all: bool  # since too few took off


def recording(setup: Setup, rows: Rows) -> tuple[Setup, AmongAgents]:
    """The setup that records what the rows need, and what reads them off its batches."""
    times = np.union1d(rows.times, [0.0, setup.model.horizon])
    reader = AmongAgents(setup.game, setup.policy, rows, setup.n, times)
    return replace(setup, times=times, counts_moves=True), reader


def outbreaks(
    equilibrium: Equilibrium, rows: Rows, n: int, replicas: int, seed: int, runner: Runner
) -> Outbreaks:
    """The first replicas that do not die out early, as nobody has data on one that does."""
    setup, reader = recording(setup_for(equilibrium, n), rows)
    summarise, tried = _Summary(equilibrium, reader), 0
    readings, extinct = np.zeros((0, len(rows))), np.zeros(0, dtype=bool)
    while (lasting := tried - int(extinct.sum())) < replicas and tried < _MOST_TRIES * replicas:
        more = math.ceil((replicas - lasting) * (tried + 1) / (lasting + 1))
        wanted = range(tried, min(tried + more, _MOST_TRIES * replicas))
        batches = list(runner.map(setup, seed, _PURPOSE, wanted, summarise))
        readings, extinct = (
            _joined(readings, batches, "readings"),
            _joined(extinct, batches, "extinct"),
        )
        tried = wanted.stop
    keeps_all = lasting < replicas / 4
    kept = readings if keeps_all else readings[~extinct]
    return Outbreaks(kept[:replicas], tried, int(extinct.sum()), keeps_all)


def _joined(earlier: np.ndarray, batches: Iterable[Summary], name: str) -> np.ndarray:
    return np.concatenate([earlier, *(batch[name] for batch in batches)])


@dataclass(frozen=True, eq=False)
class _Summary:
    equilibrium: Equilibrium
    reader: AmongAgents

    def __call__(self, batch: Batch) -> Summary:
        return {
            "readings": self.reader(batch),
            "extinct": early_extinction(self.equilibrium, batch),
        }


def with_whole_cases(problem: Problem, point: Floats) -> Floats:
    """The nearby point at which N agents can start, if the first cases are estimated.

    Rounding them would otherwise look like an error of the estimate.
    """

    def cases(at: Floats) -> float:
        return problem.n * infected_share(model_of(problem.game_at(at)))

    now = cases(point)
    wanted = max(round(now), 1)
    for number in np.flatnonzero(problem.solved) if now > 0 else ():
        values = problem.axes.values(point)
        values[number] *= wanted / now
        try:
            if now != wanted and math.isclose(
                cases(moved := problem.axes.point(values)), wanted, rel_tol=1e-6
            ):
                return moved
        except InputError:
            continue
    return point
