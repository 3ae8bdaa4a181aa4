"""The one count of a solve's iterations, whichever methods take them, and how it is shown."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_QUIET_SECONDS = 4.0


class Progress:
    """Once the work has lasted a few seconds, its iterations show in a bar, or else in the log."""

    def __init__(self, name: str) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        shape = "Solving {desc}: {n:,} iterations in {elapsed}"
        self.bar = tqdm(
            desc=name, bar_format=shape, delay=_QUIET_SECONDS, leave=False, disable=not watched
        )
        self.iterations, self._name, self._watched = 0, name, watched
        self._due = time.thread_time() + _QUIET_SECONDS

    def advance(self) -> None:
        self.iterations += 1
        self.bar.update()
        if not self._watched and (now := time.thread_time()) > self._due:
            self._due = now + 2 * _QUIET_SECONDS
            log = logging.getLogger("epinash")
            log.info("Solving %s: %d iterations so far.", self._name, self.iterations)


_current: ContextVar[Progress | None] = ContextVar("progress", default=None)


def report_iteration() -> None:
    if progress := _current.get():
        progress.advance()


@contextmanager
def showing_progress(name: str) -> Iterator[Progress]:
    token = _current.set(progress := Progress(name))
    try:
        with closing(progress.bar):
            yield progress
    finally:
        _current.reset(token)
