"""Many degree classes in the solver, and a million nodes in the compiled engine."""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import abm
import meanfield
from benchmarks.resources import _peak_bytes
from benchmarks.timing import cpu_seconds, duration, table

CLASSES = (25, 50, 100, 200)
NODES, MEAN_DEGREE = 10**6, 10


def run() -> str:
    return f"{_classes()}\n\n{_graphs()}"


def _classes() -> str:
    found = np.array([_apart("solve", classes) for classes in CLASSES])
    rows = [
        [str(k), duration(first), duration(again), f"{steps:,.0f}", duration(again / k / steps)]
        for k, (first, again, steps) in zip(CLASSES, found, strict=True)
    ]
    heads = ["classes", "first solve", "second solve", "time steps", "a class and step"]
    power = np.polyfit(np.log(CLASSES), np.log(found[:, 0]), 1)[0]
    return (
        "`network-seir` with one power law of degrees from 3 to 30, cut into ever more classes. "
        "The first solve includes building the game and its machine code.\n\n"
        f"{table(heads, rows)}\n\n"
        f"The time of the first solve grows as classes^{power:.2f}."
    )


def _graphs() -> str:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "edges.txt"
        edges = np.random.default_rng(0).integers(0, NODES, (NODES * MEAN_DEGREE // 2, 2))
        pd.DataFrame(edges).to_csv(path, sep=" ", header=False, index=False)
        found = {"drawn (`static`)": _apart("play", "static"), "read": _apart("play", str(path))}
    rows = [
        [
            *(name, duration(reading) if name == "read" else "", duration(playing)),
            *(f"{events:,}", f"{peak / 1e6:.0f} MB"),
        ]
        for name, (reading, playing, events, peak) in found.items()
    ]
    heads = ["graph", "reading its file", "one replica", "events", "peak memory"]
    return (
        f"`network-seir` under its Nash policy, on {NODES:,} nodes with Poisson degrees of mean "
        f"{MEAN_DEGREE}. A replica includes drawing or wiring its graph, and the memory is the "
        f"whole process's.\n\n{table(heads, rows)}"
    )


def _apart(*task: object) -> Any:
    """In a process of its own, which has built no game and has a peak memory of its own."""
    command = [sys.executable, "-m", "benchmarks.network_scale", json.dumps(task)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def _solve(classes: int) -> tuple[float, float, int]:
    base, degrees = meanfield.scenario("network-seir"), np.linspace(3, 30, classes).round(3)
    meanfield.solve(base)  # loads the solver's own kernels
    started = cpu_seconds()
    game = meanfield.on_network(base, meanfield.Network(degrees=degrees, shares=degrees**-2.5))
    meanfield.solve(game)
    first = cpu_seconds()
    steps = len(meanfield.solve(game).policy.times) - 1
    return first - started, cpu_seconds() - first, steps


def _play(source: str) -> tuple[float, float, int, int]:
    game = meanfield.scenario("network-seir-poisson", degree=MEAN_DEGREE)
    started = cpu_seconds()
    graph = source if source == "static" else meanfield.read_graph(source)
    reading = cpu_seconds() - started
    solved = meanfield.solve(game if source == "static" else meanfield.on_network(game, graph))
    abm.simulate(solved, 1000, 1, graph="static", jobs=1, progress=False)  # loads the kernels
    started = cpu_seconds()
    n = NODES if source == "static" else None
    runs = abm.simulate(solved, n, 1, graph=graph, jobs=1, progress=False)
    return reading, cpu_seconds() - started, runs.events, _peak_bytes()


if __name__ == "__main__":
    task, size = json.loads(sys.argv[1])
    print(json.dumps(_solve(size) if task == "solve" else _play(size)))
