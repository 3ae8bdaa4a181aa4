"""Run replicas in batches, and keep only a summary of each.

The batches depend on the setup alone, and each replica has its own stream. So results are the same
for any number of workers, on a cluster, and after an interruption.
"""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any

import joblib

from abm.law.setup import Batch, Setup
from abm.law.streams import MOST_REPLICAS, checked_seed
from abm.running import precompile, workers
from abm.running.checkpoint import Checkpoint, Summary
from abm.running.digest import code_digest, digest
from meanfield.errors import InputError, quoted, whole_number

_MOST_JOBS = 1024
_BATCH_COUNTS = 2**19  # recorded in one batch: 4 MB
_BATCH_SECONDS = {"compiled": (0.002, 0.1), "mesa": (0.02, 0.5)}  # the shortest and the longest
_SECONDS_WORTH_PROCESSES = 4.0  # of all a runner's work in Mesa, as processes stay once started
_SECONDS_WORTH_SENDING = 0.5


def split(setup: Setup, replicas: range) -> Iterator[range]:
    """Cut `replicas` at fixed places, so that a longer study has the batches of a shorter one.

    Batches start short, for small studies to use every worker, and grow with the number done.
    """
    seconds = workers.seconds_a_replica(setup)
    shortest, longest = (int(limit / seconds) for limit in _BATCH_SECONDS[setup.engine])
    longest = max(1, min(longest, _BATCH_COUNTS // (len(setup.times) * len(setup.counts))))
    start = 0
    while start < replicas.stop and replicas:
        stop = start + min(max(1, shortest, start // 4), longest)
        if stop > replicas.start:
            yield range(max(start, replicas.start), min(stop, replicas.stop))
        start = stop


class Runner:
    """Runs replicas. Use it in a `with` block to hold its folder and cluster across several maps.

    Parameters
    ----------
    jobs
        How many cores to use; by default, or with −1, all that would help.
    progress
        Whether to show a bar on standard error; by default only in a terminal or a notebook.
    checkpoint
        A folder in which finished batches are saved, and from which they are reused.
    study
        What that folder belongs to, as JSON data. A folder of any other study is refused.
    scheduler
        The address of a Dask scheduler, or a Dask client, whose workers then run the batches.

    Attributes
    ----------
    simulated, reused
        How many replicas this runner has simulated, and how many it has read from the folder.
    """

    def __init__(
        self,
        jobs: int | None = None,
        progress: bool | None = None,
        *,
        checkpoint: str | os.PathLike[str] | None = None,
        study: Mapping[str, Any] | None = None,
        scheduler: Any = None,
    ) -> None:
        self._jobs = None if jobs in (None, -1) else whole_number("jobs", jobs, 1, _MOST_JOBS)
        watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
        self.progress = watched if progress is None else bool(progress)
        if not (checkpoint is None or (checkpoint and isinstance(checkpoint, str | os.PathLike))):
            raise InputError(f"checkpoint must be the path of a folder, not {quoted(checkpoint)}.")
        if not (scheduler is None or isinstance(scheduler, str) or hasattr(scheduler, "submit")):
            raise InputError(
                f"scheduler must be an address or a Dask client, not {quoted(scheduler)}."
            )
        self._folder, self._study, self._scheduler = checkpoint, study or {}, scheduler
        self._checkpoint: Checkpoint | None = None
        self._client: Any = None
        self._held, self._depth = ExitStack(), 0
        self.simulated = self.reused = 0
        self._mesa_seconds = 0.0

    def __enter__(self) -> Runner:
        if self._depth == 0:
            with ExitStack() as held:
                self._client = self._scheduler
                if isinstance(self._scheduler, str):
                    from abm.running.cluster import connect  # Dask is optional

                    self._client = held.enter_context(closing(connect(self._scheduler)))
                if self._folder is not None:
                    self._checkpoint = Checkpoint(self._folder, self._study)
                    held.enter_context(self._checkpoint.held())
                self._held = held.pop_all()
        self._depth += 1
        return self

    def __exit__(self, *exception: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._held.__exit__(*exception)
            if self.reused:
                logging.getLogger("epinash").info(
                    f"Reused {self.reused:,} saved replicas, and simulated {self.simulated:,}."
                )

    def map(
        self,
        setup: Setup,
        seed: int,
        purpose: str,
        replicas: range,
        summarise: Callable[[Batch], Summary],
    ) -> Generator[Summary, None, None]:
        """Yield `summarise(batch)`, worked out by a worker, for each batch of `replicas` in order.

        Replica r's stream depends on `seed`, `purpose`, `setup.n` and r alone.
        """
        whole_number("The number of replicas", replicas.stop, 0, MOST_REPLICAS)
        job = workers.Job(setup, checked_seed(seed), purpose, summarise)
        if setup.population is None:
            precompile.start(self._jobs)
        batches = list(split(setup, replicas))
        with self, self._bar(job, len(replicas)) as bar:
            folder = self._checkpoint
            key = digest(code_digest(), job) if folder else ""
            saved = {batch for batch in batches if folder and folder.has(key, batch)}
            with closing(self._run(job, [b for b in batches if b not in saved])) as fresh:
                for batch in batches:
                    summary = folder.load(key, batch) if folder and batch in saved else None
                    if summary is None:
                        summary = job(batch) if batch in saved else next(fresh)
                        self.simulated += len(batch)
                        if folder:
                            folder.save(key, batch, summary)
                    else:
                        self.reused += len(batch)
                    bar.update(len(batch))
                    yield summary
                next(fresh, None)  # joblib discards its workers unless it is read to the end

    def _run(self, job: workers.Job, batches: Sequence[range]) -> Generator[Summary, None, None]:
        jobs = self._jobs or joblib.cpu_count()
        if self._client is not None and batches:
            from abm.running.cluster import on_cluster

            return on_cluster(job, batches, self._client)
        if jobs == 1 or len(batches) < 2:
            return workers.here(job, batches)
        if job.setup.engine == "compiled":
            return workers.in_threads(job, batches, min(jobs, len(batches)))
        seconds = workers.seconds_a_replica(job.setup) * sum(map(len, batches))
        self._mesa_seconds += seconds
        pays = seconds > _SECONDS_WORTH_SENDING and self._mesa_seconds >= _SECONDS_WORTH_PROCESSES
        if self._jobs is None and not pays:
            return workers.here(job, batches)
        return workers.in_processes(job, batches, jobs)

    def _bar(self, job: workers.Job, replicas: int) -> Any:
        if not self.progress:
            return _NoBar()
        from tqdm import tqdm

        label = f"{job.purpose}, N = {job.setup.n:,}"
        return tqdm(total=replicas, desc=label, unit=" replicas", leave=False, file=sys.stderr)


class _NoBar(ExitStack):
    """Even a disabled tqdm bar starts a thread and makes a lock between processes."""

    def update(self, replicas: int) -> None:
        pass
