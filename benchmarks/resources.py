"""What a study asks of the machine: cores, time to start, and time and memory as it grows."""

import json
import os
import resource
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import abm
import meanfield
from benchmarks.timing import cpu_seconds, duration, interleaved, table, times

SCENARIO = "sirsd-switching"


def main_job() -> str:
    _epinash(f"validate {SCENARIO} --sizes 200,8000 --replicas 2 --jobs 1")  # compiles
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "validation", "validate", SCENARIO, "--out", folder]
        started, samples = time.perf_counter(), []
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, process_group=0) as study:
            while study.poll() is None:
                samples.append(_group_bytes(study.pid))
                time.sleep(0.25)
        seconds = time.perf_counter() - started
    if study.returncode:
        raise RuntimeError(f"{SCENARIO} did not pass.")
    peak, summed = map(max, zip(*samples, strict=True))
    return (
        f"`epinash validate {SCENARIO} --out DIR` takes {duration(seconds)} by the clock on the "
        f"wall. With its workers it holds at most "
        f"{peak / 1e6:.0f} MB. Adding up each process's resident "
        f"size, which counts shared libraries once in each, gives {summed / 1e6:,.0f} MB."
    )


def _group_bytes(group: int) -> tuple[int, int]:
    """A process group's memory, with shared pages counted once (on Linux) and once for each."""
    rows = subprocess.check_output(["ps", "-A", "-o", "pgid=,pid=,rss="], text=True).splitlines()
    sizes = {pid: int(size) for pgid, pid, size in map(str.split, rows) if int(pgid) == group}
    shares = dict(sizes)
    for pid in sizes:
        with suppress(OSError, IndexError):
            rollup = Path(f"/proc/{pid}/smaps_rollup").read_text()
            shares[pid] = int(rollup.partition("Pss:")[2].split()[0])
    return 1024 * sum(shares.values()), 1024 * sum(sizes.values())


def two_workers() -> str:
    solved, rows = meanfield.solve(meanfield.scenario(SCENARIO)), []

    def run(engine: str, n: int, replicas: int, jobs: int, seed: int) -> None:
        abm.simulate(solved, n, replicas, engine=engine, jobs=jobs, seed=seed, progress=False)

    for engine, n, replicas in (("compiled", 10**4, 1000), ("mesa", 1000, 150)):
        run(engine, n, 20, 2, 0)  # starts the workers, which then stay
        work = {str(jobs): partial(run, engine, n, replicas, jobs) for jobs in (1, 2)}
        one, two = interleaved(work, 3, time.perf_counter).values()
        ratio, costs = one.over(two), (duration(one.median), duration(two.median))
        rows.append([engine, f"{n:,}", f"{replicas:,}", *costs, times(ratio)])
    heads = ["engine", "N", "replicas", "one worker", "two", "ratio"]
    return f"`{SCENARIO}`, by the clock on the wall.\n\n{table(heads, rows)}"


def startup() -> str:
    (asking,) = interleaved({"": lambda _: _epinash("--help")}, 5, time.perf_counter).values()
    commands = {
        "solve": "",
        "simulate": "-n 1000 --replicas 2",
        "validate": "--sizes 200,400,8000 --replicas 10",
    }
    rows = []
    for name, options in commands.items():
        with TemporaryDirectory() as empty_cache:
            words = f"{name} {SCENARIO} {options}"
            first, second = (_epinash(words, empty_cache) for _ in range(2))
        spoke = "first run only" if first.announced and not second.announced else "**wrong**"
        costs = first.wall, second.wall, first.wall - second.wall, first.cpu - second.cpu
        rows.append([f"`{name}`", *map(duration, costs), spoke])
    heads = ["command", "first run", "second run", "compiling", "as CPU time", "message"]
    return (
        f"By the clock on the wall, `epinash --help` takes {duration(asking.median)}. Each command "
        f"below starts from an empty kernel cache, on a very small study.\n\n{table(heads, rows)}"
    )


class _Command(NamedTuple):
    wall: float
    cpu: float
    announced: bool  # whether it said that it was compiling


def _epinash(words: str, cache: str = "") -> _Command:
    command = [sys.executable, "-m", "validation", *words.split()]
    wall, cpu = time.perf_counter(), cpu_seconds()
    environment = os.environ | {"EPINASH_CACHE": cache}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode > 1 or not done.stdout:
        raise RuntimeError(done.stderr)
    return _Command(time.perf_counter() - wall, cpu_seconds() - cpu, "Compiling" in done.stderr)


def scale() -> str:
    studies = []
    for engine, n, replicas in (("compiled", 10**4, 200), ("mesa", 1000, 20)):
        sizes = [(n, replicas, 100), (10 * n, replicas, 100)]
        sizes += [(n, 10 * replicas, 100), (n, replicas, 1000)]
        studies += [(engine, *size) for size in sizes]
    rows = []
    for study in [*studies, ("compiled", 10**8, 1, 100), ("compiled", 10**10, 1, 100)]:
        command = [sys.executable, "-m", "benchmarks.resources", json.dumps(study)]
        done = subprocess.run(command, stdout=subprocess.PIPE, check=True)
        seconds, events, peak = json.loads(done.stdout)
        costs = duration(seconds), duration(seconds / events), f"{peak / 1e6:.0f} MB"
        rows.append([study[0], *(f"{size:,}" for size in study[1:]), *costs])
    heads = ["engine", "N", "replicas", "horizon", "time", "an event", "peak memory"]
    about = f"`{SCENARIO}`, each row in a process of its own. The memory is the whole process's."
    return f"{about}\n\n{table(heads, rows)}"


def _measure(engine: str, n: int, replicas: int, horizon: int) -> tuple[float, int, int]:
    solved = meanfield.solve(meanfield.scenario(SCENARIO, horizon=horizon))
    abm.simulate(solved, min(n, 10**4), 1, engine=engine)
    started = cpu_seconds()
    runs = abm.simulate(solved, n, replicas, engine=engine, jobs=1, progress=False)
    return cpu_seconds() - started, runs.events, _peak_bytes()


def _peak_bytes() -> int:
    # On Linux, getrusage would report the parent's peak if that is higher.
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    print(json.dumps(_measure(*json.loads(sys.argv[1]))))
