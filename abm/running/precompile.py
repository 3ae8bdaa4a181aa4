"""On a first run, compile the engines in a second process while this one solves the game.

The two processes meet only in the kernel cache. The second starts with what the first needs last,
and each reads whatever the other has finished, so neither waits and little is compiled twice.
"""

import atexit
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from functools import cache

import joblib
import numpy as np

from abm.compiled import well_mixed
from abm.law.deviator import Deviator
from abm.law.setup import Setup
from abm.law.streams import Streams
from abm.running.driver import run
from meanfield.dynamics.policy import Policy
from meanfield.game import Game
from meanfield.game.parts import Choice, Outcome, Transition
from meanfield.symbolic.cache import awaits_caching

# The path is set first, so that nothing is imported from the folder in which the user works.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.compile_engines()"


def start(jobs: int | None) -> None:
    """Start the second process, if the engine is not in the cache and `jobs` allows two cores."""
    if jobs != 1 and awaits_caching(well_mixed.play_replicas) and joblib.cpu_count() > 1:
        _start_once()


@cache
def _start_once() -> None:
    quiet = subprocess.DEVNULL
    with suppress(OSError):  # this process then compiles everything itself
        command = [sys.executable, "-c", _PROGRAM, *map(str, sys.path)]
        process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
        atexit.register(_stop, process)


def _stop(process: subprocess.Popen) -> None:
    process.kill()  # a file of the cache gets its name only once it is whole
    process.wait()


def compile_engines() -> None:
    """Compile both engines for well-mixed agents. The machine code is the same for every game."""
    game = Game(
        parameters={"horizon": 1},
        states={"health": {"A": 1, "B": 0}},
        controls={"c": {"A": Choice(min=0, max=1)}},
        transitions=[Transition("A", "B", 1, 1)],
        outcomes={"most": Outcome("max", "B")},
    )
    times, n = np.array([0.0, 1.0]), 10**6
    policy = Policy(("c[A]",), times, np.zeros((1, 3, 1)))
    setup = Setup(game, policy, n, np.array([n, 0]), times)
    well_mixed.compile_backwards(setup)
    alone = replace(setup, engine="mesa", counts=np.array([1, 0]))
    for one in (alone, replace(alone, deviator=Deviator(0, (1.0,)))):
        run(one, Streams(0, "", n, range(1)))
