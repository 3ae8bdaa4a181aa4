"""This checkout beside an earlier release, which is taken from the repository's history.

Each runs in processes of its own, on one core and from a kernel cache of its own that starts empty.
"""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.timing import Timings, duration, interleaved, table, times

RELEASE = "48cc547"
SCENARIO = "sirsd-switching"

_CHECKOUT = Path(__file__).resolve().parent.parent
_REPLICAS = {10**6: 10, 10**8: 2}
_SMALL_STUDY = f"validate {SCENARIO} --sizes 200,400,8000 --replicas 10"
_TIME_REPLICAS = f"""
import json, time, abm, meanfield
solved, seconds = meanfield.solve(meanfield.scenario({SCENARIO!r})), []
abm.simulate(solved, 10**5, 1, jobs=1)
for n, replicas in {list(_REPLICAS.items())}:
    started = time.process_time()
    abm.simulate(solved, n, replicas, jobs=1)
    seconds.append((time.process_time() - started) / replicas)
print(json.dumps(seconds))
"""


def run() -> str:
    with TemporaryDirectory() as folder:
        old = Path(folder, "release")
        old.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=_CHECKOUT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        sides = {"now": _CHECKOUT, "release": old}

        def both(rounds: int, *words: str) -> list[Timings]:
            work = {
                name: partial(_python, at, Path(folder, f"{name}-cache"), words)
                for name, at in sides.items()
            }
            return list(interleaved(work, rounds).values())

        small = ["-m", "validation", *_SMALL_STUDY.split(), "--jobs", "1"]
        first, second = both(1, *small), both(1, *small)
        whole = both(
            1,
            "-m",
            "validation",
            "validate",
            SCENARIO,
            "--jobs",
            "1",
            "--json",
            "--out",
            "{cache}-study",
        )
        replicas = [
            np.array(list(map(json.loads, x.results))) for x in both(3, "-c", _TIME_REPLICAS)
        ]
    rows = {
        f"a replica at N = {n:,}": [Timings(side[:, column].tolist()) for side in replicas]
        for column, n in enumerate(_REPLICAS)
    }
    rows["the default `validate`, with its report"] = whole
    rows["compiling at the first `validate`"] = [
        Timings([cold.median - warm.median]) for cold, warm in zip(first, second, strict=True)
    ]
    lines = [
        [job, duration(now.median), duration(then.median), times(then.over(now))]
        for job, (now, then) in rows.items()
    ]
    evidence = " and ".join(_evidence(json.loads(side.results[0])) for side in whole)
    return (
        f"`{SCENARIO}`, against the release {RELEASE}.\n\n"
        f"{table(['job', 'now', 'the release', 'ratio'], lines)}\n\n"
        f"The two studies gave {evidence}."
    )


def _evidence(study: dict) -> str:
    replicas = sum(
        row["replicas"] for part in ("convergence", "equilibrium") for row in study[part]["sizes"]
    )
    return f"`{study['verdict']}` on {replicas:,} replicas"


def _python(checkout: Path, cache: Path, words: tuple[str, ...], seed: int) -> str:
    environment = os.environ | {"EPINASH_CACHE": str(cache), "PYTHONPATH": str(checkout)}
    command = [sys.executable, *(word.replace("{cache}", str(cache)) for word in words)]
    done = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True)
    if done.returncode > 1 or not done.stdout:
        raise RuntimeError(done.stderr)
    return done.stdout
