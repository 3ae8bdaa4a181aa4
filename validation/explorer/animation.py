"""A run and its latest pictures, in the shape that Mesa's play, step and reset buttons expect.

The pictures are drawn by the thread that steps. If the page drew them, a slow machine would have
the next step ready before each picture was, and the page would never get to show one or to pause.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import NamedTuple

from validation.explorer.pictures import Pictures
from validation.explorer.run import Run
from validation.explorer.settings import SolvedSettings


class Frame(NamedTuple):
    time: float
    images: dict[str, bytes]


class Animation:
    """`speed` gives the number of the run's steps between two frames."""

    def __init__(self, solved: SolvedSettings, speed: Callable[[], int]) -> None:
        self.run, self._speed = Run(solved), speed
        self._pictures = Pictures(self.run)
        self._stepping = threading.Lock()  # Step can be pressed before a pause has taken hold
        self._draw()

    @property
    def running(self) -> bool:
        return self.run.running

    def step(self) -> None:
        with self._stepping:
            for _ in range(self._speed()):
                self.run.step()
            self._draw()

    def _draw(self) -> None:
        self.frame = Frame(self.run.times[-1], self._pictures.now())
