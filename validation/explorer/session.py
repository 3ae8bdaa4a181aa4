"""All that one open page remembers, and what its buttons do. Nothing here knows the browser.

One thread does the slow work: it solves when the entries have changed, and else it plays. A press
of Play or Step during a solve is carried out on the new run.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from meanfield.game import equations, model_of
from meanfield.game.counts import smallest_population
from validation.explorer.animation import Animation
from validation.explorer.following import follow
from validation.explorer.settings import Entry, SolvedSettings, checked_game
from validation.explorer.sliders import concepts_of, offered
from validation.explorer.wording import told

_SETTLING = 0.3  # seconds for which a slider must rest before the game is solved
_BETWEEN_FRAMES = 0.08  # seconds


class Session:
    """`on_change` is called, from any thread, whenever the page should be drawn again.

    Attributes
    ----------
    typed, problems
        The entries that were changed, newest last, and why some of them are not in use.
    fault
        An error that no entry is to blame for.
    """

    def __init__(self, opening: SolvedSettings) -> None:
        self.game, self.speed, self.fault = opening.game, 1, ""
        self.on_change: Callable[[], None] = lambda: None
        self.typed: dict[Entry, str] = {}
        self.problems: dict[Entry, str] = {}
        self.playing = self.solving = False
        self.animation = Animation(opening, lambda: self.speed)
        self.concepts: list[str] = []
        self.stops: dict[Entry, tuple[float, ...]] = {}
        self.equations = ""
        self._guarded(lambda: self._offer(opening))
        self._plays_next, self._steps_next = False, 0  # what the run to come has been asked for
        self._lock = threading.Lock()
        self._worker: threading.Thread | None = None

    @property
    def solved(self) -> SolvedSettings:
        return self.animation.run.solved

    def text(self, entry: Entry) -> str:
        return self.typed.get(entry, self.solved.settings.text(entry, self.game))

    def enter(self, entry: Entry, text: str) -> None:
        with self._lock:
            if text == self.text(entry):
                return
            self.typed = {e: old for e, old in self.typed.items() if e != entry} | {entry: text}
            self.problems = {e: why for e, why in self.problems.items() if e != entry}
            self.solving = True
        self._wake()

    def play(self) -> None:
        with self._lock:
            self.playing, self._plays_next = True, self.solving
        self._wake()

    def pause(self) -> None:
        with self._lock:
            self.playing = self._plays_next = False
        self.on_change()

    def step(self) -> None:
        with self._lock:
            self._steps_next += (waits := self.solving)
        if not waits:
            self._guarded(self.animation.step)

    def reset(self) -> None:
        with self._lock:
            self.playing, self._plays_next, self._steps_next = False, False, 0
            old = self.animation
        self._guarded(lambda: self._restart(old))

    def _restart(self, old: Animation) -> None:
        new = Animation(old.run.solved, lambda: self.speed, old.kept)
        with self._lock:
            if self.animation is old:  # and no solve has ended meanwhile
                self.animation = new

    def keep(self) -> None:
        """Show the present run beside those that follow."""
        self._guarded(lambda: self.animation.compare(self.animation.run))

    def forget(self) -> None:
        self._guarded(lambda: self.animation.compare(None))

    def close(self) -> None:
        self.on_change = lambda: None
        self.pause()

    def wait(self) -> None:
        """Return once nothing is being solved or played."""
        while worker := self._worker:
            worker.join()

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            self.fault = ""
            work()
        except Exception as error:  # no error may take the controls away
            self.fault, self.playing, self.solving = told(error), False, False
        self.on_change()

    def _wake(self) -> None:
        self.on_change()
        with self._lock:
            if self._worker is None:
                self._worker = threading.Thread(target=self._work, daemon=True)
                self._worker.start()

    def _work(self) -> None:
        while True:
            with self._lock:
                if not (self.solving or self.playing):
                    self._worker = None
                    return
            self._guarded(self._solve if self.solving else self._play_a_frame)

    def _play_a_frame(self) -> None:
        time.sleep(_BETWEEN_FRAMES)
        if self.playing and not self.solving:
            (animation := self.animation).step()
            with self._lock:
                if animation is self.animation and not (animation.running or self._plays_next):
                    self.playing = False

    def _solve(self) -> None:
        typed, last = self.typed, self.solved
        time.sleep(_SETTLING)
        if self.typed is not typed:
            return
        found, problems = follow(last, typed, self.problems)
        new = None if found is last else Animation(found, lambda: self.speed, self.animation.kept)
        with self._lock:
            if self.typed is not typed:
                return
            if new is not None:
                self.animation, self.playing = new, self._plays_next
            steps, self._steps_next, self._plays_next = self._steps_next, 0, False
            self.problems, self.solving = problems, False
        for _ in range(steps):
            self.animation.step()
        if new is not None:
            self.on_change()  # the result need not wait for the sliders
            self._offer(found)

    def _offer(self, solved: SolvedSettings) -> None:
        game = checked_game(solved.game, solved.settings)
        self.concepts = concepts_of(game)
        smallest = smallest_population(model_of(solved.equilibrium.game))
        self.stops = offered(solved.game, solved.settings, smallest)
        self.equations = equations(game, "html")
