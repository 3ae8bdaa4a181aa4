"""Where batches run: here, or through joblib in threads or in processes."""

import gc
import logging
import multiprocessing
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import joblib
import numpy as np

from abm.compiled.cost import expected_work
from abm.law.pace import cancellation
from abm.law.setup import Batch, Setup
from abm.law.streams import Streams
from abm.populations.kind import kind_of
from abm.running.checkpoint import Summary
from abm.running.disk import CutShortError
from abm.running.driver import run
from abm.running.parcel import OtherAgentError, packed, run_packed

_WARM_UP_SECONDS = 3.0  # about as long as a worker takes to start
_DEVIATOR_SECONDS = 1e-3  # to set one agent apart


def seconds_a_replica(setup: Setup) -> float:
    """A rough guess, from the setup alone."""
    seconds = kind_of(setup).seconds(setup)
    if setup.deviator:
        strategy, events = setup.deviator.strategy, setup.planned(expected_work).events
        seconds += _DEVIATOR_SECONDS + (strategy.seconds(round(events)) if strategy else 0.0)
    return seconds


@dataclass(frozen=True)
class Job:
    """Everything that determines the summary of a batch, but for which replicas are in it."""

    setup: Setup
    seed: int
    purpose: str
    summarise: Callable[[Batch], Summary]

    def __call__(self, replicas: range) -> Summary:
        streams = Streams(self.seed, self.purpose, self.setup.n, replicas)
        summary = self.summarise(run(self.setup, streams))
        # Copies, as a view would keep the whole batch in memory.
        return {name: np.array(array) for name, array in summary.items()}


def here(job: Job, batches: Sequence[range]) -> Generator[Summary, None, None]:
    yield from map(job, batches)


def in_threads(job: Job, batches: Sequence[range], jobs: int) -> Generator[Summary, None, None]:
    """For compiled code, which releases the GIL: nothing is copied and nothing is imported anew."""
    cancelled = threading.Event()

    def work(replicas: range) -> Summary:
        cancellation.set(cancelled)
        return job(replicas)

    try:
        yield from in_order(map(joblib.delayed(work), batches), jobs, "threading")
    finally:
        cancelled.set()


def in_processes(job: Job, batches: Sequence[range], jobs: int) -> Generator[Summary, None, None]:
    work = joblib.delayed(partial(_run_in_worker, packed(job)))
    batches = yield from warm_up(job, batches)
    done = 0
    try:
        with closing(in_order(map(work, batches), jobs, "loky")) as summaries:
            for summary in summaries:
                done += 1
                yield summary
    except OtherAgentError as error:
        logging.getLogger("epinash").warning(f"{error} Until then, the study runs on one core.")
        yield from here(job, batches[done:])
    except BrokenExecutor as error:
        raise CutShortError(
            "A worker was killed, perhaps for want of memory. Ask for fewer jobs or fewer agents. "
            "With a folder for its results, the same study resumes where it stopped."
        ) from error


def warm_up(job: Job, batches: Sequence[range]) -> Generator[Summary, None, Sequence[range]]:
    """Compile here once, so that workers read the cache. Returns the batches that are left."""
    setup = job.setup
    if len(batches) > 1 and seconds_a_replica(setup) * len(batches[0]) < _WARM_UP_SECONDS:
        yield job(batches[0])
        return batches[1:]
    if setup.population is None:
        nobody = replace(setup, counts=np.zeros_like(setup.counts), agent=None)
        run(nobody, Streams(job.seed, job.purpose, setup.n, range(1)))
    return batches


def in_order(tasks: Iterable[Any], jobs: int, backend: Any) -> Generator[Summary, None, None]:
    """The results of joblib's delayed `tasks`, each as soon as those before it are in."""
    results = joblib.Parallel(jobs, backend, return_as="generator", batch_size=1)(tasks)
    try:
        for summary in results:  # noqa: UP028 - `yield from` would close it outside the filter
            yield summary
    finally:
        with warnings.catch_warnings():  # stopping early is no mistake
            warnings.filterwarnings("ignore", category=UserWarning, module="joblib")
            results.close()


def _run_in_worker(parcel: bytes, replicas: range) -> Summary:
    summary = run_packed(parcel, replicas)
    _spare_libraries_from_collection()
    return summary


@cache
def _spare_libraries_from_collection() -> None:
    """Without psutil, joblib's workers collect garbage each second, for a tenth of their time."""
    if multiprocessing.parent_process() is not None:
        gc.freeze()
