"""Which replicas to run, and how."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from abm.law.setup import Batch, Setup
from abm.running.checkpoint import Summary
from abm.running.runner import Runner


class Draw(NamedTuple):
    """The same draw always gives the same replicas."""

    n: int
    replicas: int
    engine: str
    seed: int
    purpose: str
    runner: Runner

    def summaries(self, setup: Setup, summarise: Callable[[Batch], Summary]) -> Iterator[Summary]:
        """`summarise` of each batch of these replicas of `setup`, in order."""
        return self.runner.map(setup, self.seed, self.purpose, range(self.replicas), summarise)
