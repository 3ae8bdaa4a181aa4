"""Run batches on a Dask cluster."""

import logging
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from abm.running import workers
from abm.running.checkpoint import Summary
from abm.running.digest import code_digest
from abm.running.disk import CutShortError
from abm.running.parcel import packed, run_packed
from meanfield.errors import InputError, quoted

try:
    import distributed
except ImportError:
    raise InputError(
        "Running on a cluster needs Dask. Install epinash with its extra 'cluster'."
    ) from None

_CONNECTION_SECONDS = 10
_FEWEST_WAITING = 512  # batches sent ahead, so that workers who join later find work
_LOST = (CancelledError, distributed.comm.CommClosedError)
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
        raise CutShortError(f"The Dask client is {client.status}. Connect it anew. {_RESUME}")
    data = packed(job)
    if not client.nthreads():
        logging.getLogger("epinash").warning("The cluster has no worker yet. Waiting for one.")
    batches = yield from workers.warm_up(job, batches)
    # Sent once, and as a task: data that is scattered dies with the worker that holds it.
    parcel = client.submit(bytes, data, pure=False)
    ahead = max(_FEWEST_WAITING, 2 * sum(client.nthreads().values()))
    expected, waiting = code_digest(), deque[Any]()
    try:
        for number, batch in enumerate(batches):
            task = _run_if_same_code, expected, parcel, batch
            waiting.append(client.submit(*task, pure=False, priority=-number))
            while waiting and (len(waiting) >= ahead or waiting[0].done()):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except distributed.KilledWorker:
        raise CutShortError(
            f"One batch has killed several workers in turn. Give them more memory. {_RESUME}"
        ) from None
    except Exception as error:
        if client.status == "running" and not isinstance(error, _LOST):
            raise
        raise CutShortError(f"The connection to the Dask scheduler was lost. {_RESUME}") from None
    finally:
        with suppress(Exception):  # the cluster may be gone
            parcel.cancel()  # and with it every batch that still waits


def _run_if_same_code(expected: str, parcel: bytes, replicas: range) -> Summary:
    if code_digest() != expected:
        raise CutShortError(
            "A worker has another version of epinash, which may draw other numbers. "
            "Install this one on the cluster, and restart its workers."
        )
    return run_packed(parcel, replicas)
