"""Send a job to another process, and make sure that the agent who arrives is the caller's.

A class from a module travels by name, and the worker imports it afresh. It then lacks whatever the
caller has changed since, such as `Careful.caution = 0.9`. So a copy of the user's code goes along,
and the worker takes the first of the two whose digest is that of the caller's agent.
"""

import io
import pickle
import sys
from contextlib import ExitStack, suppress
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle

from abm.running.digest import Reading
from abm.running.disk import CutShortError


class OtherAgentError(CutShortError):
    """A worker cannot make the agent that the caller has."""


def packed(job: Any) -> bytes:
    """A job for other processes, with any class or function from a notebook."""
    try:
        forms = [_pickled(job)]
    except (TypeError, pickle.PicklingError) as error:
        raise CutShortError(
            f"This study cannot be sent to other processes: {error}. "
            "Keep that out of your agent class, or pass jobs=1."
        ) from error
    reading = Reading(strict=False)
    expected = reading.digest(job.setup.agent)
    # A script's own classes are copied anyway.
    names = reading.sources - {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    if modules := [sys.modules[name] for name in names if name in sys.modules]:
        with ExitStack() as registered, suppress(Exception):  # the name may be enough
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
            forms.append(_pickled(job))
    return pickle.dumps((expected, forms))


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        if type(item) is cached_property:  # which holds a lock in Python 3.11
            return cached_property, (item.func,), {"attrname": item.attrname}
        return super().reducer_override(item)


def _pickled(job: Any) -> bytes:
    _Pickler(file := io.BytesIO()).dump(job)
    return file.getvalue()


def run_packed(parcel: bytes, replicas: range) -> Any:
    job, generators = opened(parcel)
    before = Reading(strict=False).digest(generators)
    summary = job(replicas)
    if Reading(strict=False).digest(generators) != before:
        raise OtherAgentError(
            "The agent draws from a generator of its module or class, and each worker would repeat "
            "the same numbers. Draw from self.random or self.rng."
        )
    return summary


@lru_cache(maxsize=1)
def opened(parcel: bytes) -> tuple[Any, list[object]]:
    """The job, and the generators of random numbers that its agent holds."""
    expected, forms = pickle.loads(parcel)
    cause = None
    for form in forms:
        try:
            job = cloudpickle.loads(form)
        except Exception as error:  # importing a user's module can raise anything
            cause = error
            continue
        if (reading := Reading(strict=False)).digest(job.setup.agent) == expected:
            return job, reading.generators
    raise OtherAgentError(
        "A worker cannot make the same agent as this process has, since it lacks a module or "
        "finds other values in one. Put the agent's settings into its class."
    ) from cause
