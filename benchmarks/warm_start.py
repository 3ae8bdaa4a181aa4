"""How long a small command takes beyond the imports that any such program would pay for."""

import subprocess
import sys

from benchmarks.timing import duration, interleaved, table, times

_COMMANDS = {
    "`import numpy, pandas, numba`": ["-c", "import numpy, pandas, numba"],
    "`epinash solve sir-distancing`": ["-m", "validation", "solve", "sir-distancing"],
}


def run() -> str:
    work = {
        name: lambda _, words=words: subprocess.check_output([sys.executable, *words])
        for name, words in _COMMANDS.items()
    }
    interleaved(work, 1)  # compiles, and writes Python's bytecode
    timings = interleaved(work, 9)
    imports = next(iter(timings.values()))
    rows = [[name, duration(one.median), times(one.over(imports))] for name, one in timings.items()]
    return table(["command", "CPU time", "ratio"], rows)
