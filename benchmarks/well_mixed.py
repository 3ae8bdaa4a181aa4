"""Both engines in a well-mixed population."""

import tracemalloc
from functools import partial
from unittest.mock import patch

import numpy as np

import abm
import meanfield
from abm.compiled import leaps
from benchmarks import sirs
from benchmarks.timing import Contender, duration, interleaved, race, table, times

_COMPILED = partial(sirs.in_epinash, "compiled")
_BY_HAND = "a Numba loop written for W1"


def large() -> str:
    contenders = [
        Contender("epinash, compiled", _COMPILED, 20),
        Contender(_BY_HAND, sirs.by_hand, 4),
        Contender("rebop", sirs.in_rebop, 4, "rebop"),
        Contender("batss", sirs.in_batss, 2, "batss"),
        Contender("GillesPy2, C++ solver", sirs.in_gillespy2, 1, "gillespy2"),
        Contender("Starsim", sirs.in_starsim, 1, "starsim", step=1),
    ]
    return "W1, N = 1,000,000.\n\n" + race(contenders, 10**6, 5, sirs.reference(10**6, 200))


def huge() -> str:
    contenders = [
        Contender("epinash, compiled", _COMPILED, 4),
        Contender("batss", sirs.in_batss, 1, "batss"),
    ]
    return "W1, N = 100,000,000.\n\n" + race(contenders, 10**8, 3, sirs.reference(10**8, 40))


def growth() -> str:
    replicas = {10**6: 100, 10**8: 10, 10**10: 2, 10**12: 1}
    work = {f"{n:,}": partial(_simulate, sirs.solved(), n, r) for n, r in replicas.items()}
    _simulate(sirs.solved(), 10**6, 1, 0)
    timings, rows, seconds = interleaved(work, 3), [], []
    for n, (name, timing) in zip(replicas, timings.items(), strict=True):
        tracemalloc.start()
        events = _simulate(sirs.solved(), n, 1, 0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds.append(timing.median / replicas[n])
        rows.append([name, duration(seconds[-1]), f"{events:,}", f"{peak / 1e6:.2f} MB"])
    power = np.polyfit(np.log(list(replicas)), np.log(seconds), 1)[0]
    heads = ["N", "a replica", "its events", "the memory that it takes"]
    return f"W1. The time grows as N^{power:.2f}.\n\n{table(heads, rows)}"


def small() -> str:
    contenders = [
        Contender("epinash, compiled", _COMPILED, 4000),
        Contender(_BY_HAND, sirs.by_hand, 4000),
        Contender("rebop", sirs.in_rebop, 400, "rebop"),
        Contender("GillesPy2, C++ solver", sirs.in_gillespy2, 400, "gillespy2"),
    ]
    return "W1, N = 1,000.\n\n" + race(contenders, 1000, 5, sirs.reference(1000, 10_000))


def with_mesa() -> str:
    contenders = [
        Contender("epinash, Mesa", partial(sirs.in_epinash, "mesa"), 5),
        Contender("Mesa's `shuffle_do`", partial(sirs.in_mesa_steps, 0.1), step=0.1),
        Contender("a bare event loop over Mesa agents", sirs.in_mesa_events, 5),
    ]
    return "W1, N = 10,000.\n\n" + race(contenders, 10**4, 3, sirs.reference(10**4, 1000))


def under_policy() -> str:
    solved, rows = meanfield.solve(meanfield.scenario("sirsd-switching")), []
    _simulate(solved, 10**4, 1, 0)
    for n, replicas in ((10**3, 500), (10**5, 10), (10**6, 2), (10**7, 1)):
        ways = {"usual": _simulate, "events": _event_by_event}
        work = {name: partial(way, solved, n, replicas) for name, way in ways.items()}
        usual, events = interleaved(work, 3).values()
        costs = (duration(timing.median / replicas) for timing in (usual, events))
        rows.append([f"{n:,}", *costs, times(events.over(usual))])
    heads = ["N", "a replica", "with leaps turned off", "ratio"]
    return f"`sirsd-switching`.\n\n{table(heads, rows)}"


def _simulate(equilibrium: meanfield.Equilibrium, n: int, replicas: int, seed: int) -> int:
    return abm.simulate(equilibrium, n, replicas, seed=seed, jobs=1, progress=False).events


def _event_by_event(equilibrium: meanfield.Equilibrium, n: int, replicas: int, seed: int) -> int:
    with patch.object(leaps, "FEWEST_AGENTS", np.inf):
        return _simulate(equilibrium, n, replicas, seed)
