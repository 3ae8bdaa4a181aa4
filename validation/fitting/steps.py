"""Run the steps of a fit: in parallel where that pays, with a bar, and saved once each is done.

A step sets out with nothing remembered, so its result does not depend on the process that ran it.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from abm.running.checkpoint import Checkpoint, Summary
from abm.running.digest import code_digest, digest
from meanfield.solver.sweeps import shared_out
from validation.fitting.problem import Predictor, Problem

Record = TypeVar("Record")  # a named tuple of arrays and numbers

_ONLY = range(1)


class Steps:
    """`paths` counts the points that were tried, and `failures` says why some had no path."""

    def __init__(self, folder: Path | None, jobs: int | None, progress: bool) -> None:
        self._checkpoint = None if folder is None else Checkpoint(folder, {})
        self._jobs, self._progress = None if jobs == -1 else jobs, progress
        self.paths = self.reused = 0
        self.failures: list[str] = []

    def map(
        self,
        label: str,
        problem: Problem,
        function: Callable[..., Record],
        record: Callable[..., Record],
        arguments: Sequence[tuple[Any, ...]],
    ) -> list[Record]:
        """`function(predictor, *each)` for each of the `arguments`."""
        work, found = _Work(problem, function, self._checkpoint), []
        done = {number: work.saved(each) for number, each in enumerate(arguments)}
        left = [arguments[number] for number, summary in done.items() if summary is None]
        self.reused += len(arguments) - len(left)
        fresh = shared_out(work, left, self._jobs)
        description = f"{label}, {problem.concept}"
        with tqdm(
            desc=description, total=len(done), disable=not self._progress, leave=False
        ) as bar:
            for saved in done.values():
                summary = dict(next(fresh) if saved is None else saved)
                self.paths += int(summary.pop(":paths"))
                self.failures += summary.pop(":failures").tolist()
                found.append(record(**{k: x if x.ndim else x.item() for k, x in summary.items()}))
                bar.update()
            next(fresh, None)  # joblib discards its workers unless it is read to the end
        return found

    def tell_of_reuse(self) -> None:
        if self.reused:
            logging.getLogger("epinash").info(f"Reused {self.reused:,} saved steps of the fit.")


@dataclass(frozen=True)
class _Work:
    problem: Problem
    function: Callable[..., Any]
    checkpoint: Checkpoint | None

    def saved(self, arguments: tuple[Any, ...]) -> Summary | None:
        return self.checkpoint.load(self._key(arguments), _ONLY) if self.checkpoint else None

    def __call__(self, arguments: tuple[Any, ...]) -> Summary:
        predictor = Predictor(self.problem)
        with np.errstate(all="ignore"):  # a far-off trial may overflow, and is then a bad trial
            record = self.function(predictor, *arguments)
        summary = {name: np.asarray(value) for name, value in record._asdict().items()}
        summary[":paths"] = np.array(predictor.paths)
        summary[":failures"] = np.array(predictor.failures, dtype=str)
        if self.checkpoint:
            self.checkpoint.save(self._key(arguments), _ONLY, summary)
        return summary

    def _key(self, arguments: tuple[Any, ...]) -> str:
        problem = self.problem
        posed = (problem.game, problem.concept, problem.tolerance, problem.n, problem.axes.names)
        return digest(code_digest(), posed, problem.rows.digest, self.function.__name__, arguments)
