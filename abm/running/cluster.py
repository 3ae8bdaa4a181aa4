"""Run batches on a Dask cluster, through joblib's backend for it."""

import logging
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial
from typing import Any

import joblib
from joblib._dask import DaskDistributedBackend

from abm.running import workers
from abm.running.checkpoint import Summary
from abm.running.digest import code_digest
from meanfield.errors import InputError, quoted

try:
    import distributed
except ImportError:
    raise InputError(
        "Running on a cluster needs Dask. Install epinash with its extra 'cluster'."
    ) from None

_CONNECTION_SECONDS = 10
_FEWEST_SLOTS = 256
_RESUME = "With a folder for its results, the same study resumes where it stopped."


def connect(address: str) -> Any:
    """A Dask client of the scheduler at `address`."""
    try:
        return distributed.Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {quoted(address)}. "
            "Give the address that it printed on starting, such as tcp://127.0.0.1:8786."
        ) from error


def on_cluster(
    job: workers.Job, batches: Sequence[range], client: Any
) -> Generator[Summary, None, None]:
    if client.status != "running":
        raise InputError(f"The Dask client is {client.status}. Connect it anew. {_RESUME}")
    packed = workers.packed(job)
    if not client.nthreads():
        logging.getLogger("epinash").warning("The cluster has no worker yet. Waiting for one.")
    batches = yield from workers.warm_up(job, batches)
    # Sent once, and as a task: data that is scattered dies with the worker that holds it.
    parcel = client.submit(bytes, packed, pure=False)
    work = partial(_run_if_same_code, code_digest())
    try:
        tasks = (joblib.delayed(work)(parcel, batch) for batch in batches)
        yield from workers.in_order(tasks, -1, _Backend(client=client))
    except distributed.KilledWorker:
        raise InputError(
            f"One batch has killed several workers in turn. Give them more memory. {_RESUME}"
        ) from None
    except (CancelledError, distributed.comm.CommClosedError):
        raise InputError(f"The connection to the Dask scheduler was lost. {_RESUME}") from None
    finally:
        with suppress(Exception):  # the cluster may be gone
            parcel.cancel()  # and with it every batch that still waits


def _run_if_same_code(expected: str, packed: bytes, replicas: range) -> Summary:
    if code_digest() != expected:
        raise InputError(
            "A worker has another version of epinash, which may draw other numbers. "
            "Install this one on the cluster, and restart its workers."
        )
    return workers.run_packed(packed, replicas)


class _Backend(DaskDistributedBackend):
    def effective_n_jobs(self, n_jobs: int) -> int:
        """Enough for workers that join later. With 1, joblib would run everything here instead."""
        return max(_FEWEST_SLOTS, sum(self.client.nthreads().values()))

    def submit(self, func: Any, callback: Callable[[Any], None]) -> Future:
        """joblib is not told of a task that Dask gave up on, and would wait for it for ever."""

        def report_failure(done: Future) -> None:
            if error := done.exception():
                callback(error)

        future = super().submit(func, callback)
        future.add_done_callback(report_failure)
        return future
