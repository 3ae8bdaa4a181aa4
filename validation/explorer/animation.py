"""A run and its latest frame.

The pictures are drawn by the thread that steps. If the page drew them, a slow machine would have
the next step ready before each picture was, and the page would never get to show one or to pause.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple

from validation.explorer.pictures import Drawn, Pictures
from validation.explorer.run import Run
from validation.explorer.settings import SolvedSettings


class Frame(NamedTuple):
    time: float
    images: dict[str, Drawn]
    outcomes: Mapping[str, float]
    running: bool
    problem: str


class Animation:
    """`speed` gives the number of the run's steps between two frames."""

    def __init__(
        self, solved: SolvedSettings, speed: Callable[[], int], kept: Run | None = None
    ) -> None:
        self.run, self._speed = Run(solved), speed
        self._stepping = threading.Lock()  # Step can be pressed before a pause has taken hold
        self.compare(kept)

    @property
    def running(self) -> bool:
        return self.frame.running

    def step(self) -> None:
        with self._stepping:
            for _ in range(self._speed()):
                self.run.step()
            self._draw()

    def compare(self, kept: Run | None) -> None:
        with self._stepping:
            self.kept, self._pictures = kept, Pictures(self.run, kept)
            self._draw()

    def _draw(self) -> None:
        run = self.run
        images = self._pictures.now()
        self.frame = Frame(run.times[-1], images, run.outcomes, run.running, run.problem)
