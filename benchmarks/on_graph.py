"""Workload W2: SIR on a random 6-regular graph, which is built before the clock starts."""

import time
from functools import cache

import networkx as nx
import numpy as np

import abm
import meanfield
from benchmarks.timing import Contender, Reference, Simulator, duration, race
from meanfield.arrays import Floats
from meanfield.files.graphs.reading import as_graph
from meanfield.results.graph import Graph

NODES, DEGREE, EDGE_RATE, RECOVERY, INFECTED, HORIZON = 10**5, 6, 0.8, 1.0, 0.005, 30.0


def run() -> str:
    started = time.process_time()
    _built(NODES)
    built = time.process_time()
    _converted(NODES)
    converted = time.process_time()
    runs = _runs(NODES, 60, 0)
    reference = Reference(_statistics(runs), runs.events / runs.replicas)
    contenders = [
        Contender("epinash, compiled", _in_epinash, 20),
        Contender("EoN, `fast_SIR`", _in_eon, 1, "EoN"),
    ]
    return (
        f"W2, N = {NODES:,}. NetworkX built the graph in {duration(built - started)}, and epinash "
        f"converted it in {duration(converted - built)}.\n\n{race(contenders, NODES, 3, reference)}"
    )


@cache
def _built(n: int) -> nx.Graph:
    return nx.random_regular_graph(DEGREE, n, seed=0)


@cache
def _converted(n: int) -> Graph:
    return as_graph(_built(n))


@cache
def _solved() -> meanfield.Equilibrium:
    game = meanfield.Game(
        name="W2",
        parameters={"horizon": HORIZON},
        states={"health": {"S": 1 - INFECTED, "I": INFECTED, "R": 0}},
        infected="I",
        network=meanfield.Network(distribution="regular", degree=DEGREE),
        transitions=[
            meanfield.Transition("S", "I", f"{EDGE_RATE} * neighbours(I)"),
            meanfield.Transition("I", "R", RECOVERY),
        ],
        outcomes={
            "peak": meanfield.Outcome("max", "I"),
            "peak_time": meanfield.Outcome("argmax", "I"),
            "final_size": meanfield.Outcome("final", "1 - S"),
        },
    )
    return meanfield.solve(game)


def _runs(n: int, replicas: int, seed: int) -> abm.Replicas:
    options = {"graph": _converted(n), "seed": seed, "jobs": 1, "progress": False}
    return abm.simulate(_solved(), n, replicas, **options)  # type: ignore[arg-type]


def _statistics(runs: abm.Replicas) -> Floats:
    return runs.outcomes[["peak", "peak_time", "final_size"]].to_numpy()


def _in_epinash() -> Simulator:
    return lambda n, replicas, seed: _statistics(_runs(n, replicas, seed))


def _in_eon() -> Simulator:
    import EoN

    def simulate(n: int, replicas: int, seed: int) -> Floats:
        rng, rows = np.random.default_rng(seed), []
        for _ in range(replicas):
            times, s, i, _ = EoN.fast_SIR(
                _built(n), EDGE_RATE, RECOVERY, rho=INFECTED, tmax=HORIZON, rng=rng
            )
            rows.append([i.max() / n, times[i.argmax()], 1 - s[-1] / n])
        return np.array(rows)

    return simulate
