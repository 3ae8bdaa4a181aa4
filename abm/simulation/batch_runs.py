"""Make Mesa's `batch_run` give different runs that can be repeated, on every version of Mesa.

Before 3.4 it makes each iteration with the same arguments, and so with the same seed. Since then it
puts its own `rng`, by default None, in the place of any `seed` among the parameters.
"""

import inspect
import logging
import secrets
from functools import cache
from typing import Any

import mesa
import numpy as np

from abm.law.streams import checked_seed
from meanfield.errors import InputError

_SEED_BITS = 53  # so that a seed survives in a row of floats
_MESA_SEEDS = "rng" in inspect.signature(mesa.batch_run).parameters


def chosen_seed(seed: int | None, rng: int | None) -> int:
    if rng is not None and seed not in (0, None):
        raise InputError("rng is Mesa's name for the seed. Give only one of the two.")
    given, iteration = seed if rng is None else rng, _iteration()
    if given is None:
        if _MESA_SEEDS and iteration is not None:
            _say_that_seeds_are_drawn()
        return secrets.randbits(_SEED_BITS)
    if iteration and not _MESA_SEEDS:
        sequence = np.random.SeedSequence(checked_seed(given), spawn_key=(iteration,))
        return int(sequence.generate_state(1, np.uint64)[0]) % 2**_SEED_BITS
    return given


def collect(model: Any) -> None:
    """Collect after a step, so that `batch_run` finds the row."""
    model.datacollector.collect(model)
    # Mesa 3.4 files rows by their time, and then looks for them by their number.
    filed = getattr(model.datacollector, "_collection_steps", None)
    if filed and mesa.__version__.startswith("3.4."):
        filed[-1] = model.steps - 1


def _iteration() -> int | None:
    """The iteration of the `batch_run` that is making this model, if any. Mesa does not pass it."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        place = frame.f_globals.get("__name__"), frame.f_code.co_name
        if place == ("mesa.batchrunner", "_model_run_func"):
            return frame.f_locals.get("iteration")
    return None


@cache
def _say_that_seeds_are_drawn() -> None:
    logging.getLogger("epinash").warning(
        "Mesa's batch_run has set the seed to None, so each run draws one, which its rows report. "
        'To choose the seeds, vary "rng" among the parameters, and not "seed".'
    )
