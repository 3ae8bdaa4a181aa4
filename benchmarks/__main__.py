"""Run the benchmarks, and print their tables as Markdown."""

import argparse
import os
import platform
import re
import sys
import time
from contextlib import redirect_stdout
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

# The name of each part, its heading, and the function that returns its table.
PARTS = {
    "study": ("The main job", "resources:main_job"),
    "release": ("Beside an earlier release", "release:run"),
    "large": ("One large population", "well_mixed:large"),
    "huge": ("A hundred million agents", "well_mixed:huge"),
    "growth": ("Up to a trillion agents", "well_mixed:growth"),
    "small": ("Many small populations", "well_mixed:small"),
    "policy": ("Under a policy that changes", "well_mixed:under_policy"),
    "mesa": ("Mesa agents", "well_mixed:with_mesa"),
    "beliefs": ("Agents with beliefs of their own", "own_beliefs:speed"),
    "reviews": ("The bias of holding a choice", "own_beliefs:bias"),
    "graph": ("On a graph", "on_graph:run"),
    "solver": ("The solver", "solver_speed:run"),
    "drawn": ("The solver on drawn games", "solver_speed:drawn"),
    "types": ("Many classes and long tables", "types_and_tables:run"),
    "deviation": ("The gain from deviating", "deviation:run"),
    "workers": ("Two workers", "resources:two_workers"),
    "startup": ("Starting up", "resources:startup"),
    "warm": ("A warm start", "warm_start:run"),
    "scale": ("Ten times the work", "resources:scale"),
    "networks": ("Large graphs", "network_scale:run"),
    "explorer": ("The ends of the explorer's sliders", "explorer_stops:run"),
    "event": ("Intervals in a game with an event", "event:run"),
    "calibration": ("Calibration of the intervals", "calibration:run"),
    "fit": ("How often a fit's intervals hold", "fit_coverage:run"),
    "verdicts": ("Verdicts on drawn games", "verdict_rates:run"),
}
ONLY_BY_NAME = (
    "release",
    "explorer",
    "reviews",
    "drawn",
    "event",
    "calibration",
    "fit",
    "verdicts",
)
_PACKAGES = "numba numpy scipy mesa rebop batss gillespy2 starsim EoN"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    listed = f"any of {', '.join(PARTS)}; by default all but {', '.join(ONLY_BY_NAME)}"
    parser.add_argument("parts", nargs="*", metavar="PART", help=listed)
    names = parser.parse_args().parts or [name for name in PARTS if name not in ONLY_BY_NAME]
    if unknown := [name for name in names if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}. Choose {listed}.")
    for library in ("OMP", "OPENBLAS", "MKL"):  # one core means one core
        os.environ[f"{library}_NUM_THREADS"] = "1"
    print(machine(), flush=True)
    for name in names:
        heading, location = PARTS[name]
        module, function = location.split(":")
        started = time.perf_counter()
        with redirect_stdout(sys.stderr):  # some peers talk
            text = getattr(import_module(f"benchmarks.{module}"), function)()
        print(f"\n### {heading}\n\n{text.strip()}", flush=True)
        print(f"[{name}: {time.perf_counter() - started:.0f} s]", file=sys.stderr)


def machine() -> str:
    about = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", about.read_text()) if about.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    versions = [f"Python {platform.python_version()}"]
    for package in _PACKAGES.split():
        try:
            versions.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            continue
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}; {', '.join(versions)}."


if __name__ == "__main__":
    main()
