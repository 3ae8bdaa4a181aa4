"""What many classes of a type, and a long table over time, cost the solver."""

import time
from dataclasses import replace

import numpy as np

import meanfield


def run() -> str:
    graphon, plain = meanfield.scenario("graphon-sir"), meanfield.scenario("sis-precaution")
    meanfield.solve(meanfield.scenario("sir-distancing"))  # loads what every game shares

    def with_classes(count: int | None) -> meanfield.Game:
        return replace(graphon, types={"place": replace(graphon.types["place"], classes=count)})

    def with_rows(rows: int) -> meanfield.Game:
        times = np.linspace(0, plain.horizon, rows)
        noise = np.random.default_rng(1).uniform(0.8, 1.2, rows)
        return plain.with_parameters(beta=meanfield.TimeTable(times, 0.3 * noise))

    builders = {
        "graphon-sir, classes chosen and checked": lambda: with_classes(None),
        "graphon-sir, 100 classes": lambda: with_classes(100),
        "sis-precaution, beta from 10 rows": lambda: with_rows(10),
        "sis-precaution, beta from 10,000 rows": lambda: with_rows(10_000),
    }
    lines = ["| game | seconds of one core, to write it out and solve it |", "|---|---|"]
    for name, build in builders.items():
        started = time.process_time()
        meanfield.solve(build())
        lines.append(f"| {name} | {time.process_time() - started:.1f} |")
    return "\n".join(lines)
