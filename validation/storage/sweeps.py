"""Keep each point of a sweep once it is solved, so that a sweep that was cut short resumes."""

from pathlib import Path
from typing import NamedTuple

from abm.running.checkpoint import Checkpoint, Summary
from abm.running.digest import code_digest, digest
from meanfield.results.sweep import Sweep
from meanfield.solver.sweeps import Plan


def resumed(plan: Plan, folder: Path | None, jobs: int | None) -> Sweep:
    """Run a sweep, with the points that `folder` already holds."""
    if folder is None:
        return plan.run(jobs, None)
    checkpoint = Checkpoint(folder, {})
    with checkpoint.held():
        return plan.run(jobs, None, _Points(checkpoint, digest(code_digest(), plan)))


class _Points(NamedTuple):
    """Each point is a batch of one."""

    checkpoint: Checkpoint
    key: str

    def has(self, number: int) -> bool:
        return self.checkpoint.has(self.key, range(number, number + 1))

    def load(self, number: int) -> Summary | None:
        return self.checkpoint.load(self.key, range(number, number + 1))

    def save(self, number: int, arrays: Summary) -> None:
        self.checkpoint.save(self.key, range(number, number + 1), arrays)
