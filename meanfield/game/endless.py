"""What a game without a horizon must be like: discounted, and in the end independent of time."""

from contextlib import suppress

import numpy as np

from meanfield.errors import InputError
from meanfield.game.breakpoints import breakpoints
from meanfield.game.model import Model
from meanfield.symbolic.graph import slots_read
from meanfield.symbolic.native import compile_kernel, evaluate

_LATEST = 1e7  # a formula that still changes then is taken never to stop
_TIMES = np.append(0.0, np.geomspace(1e-3, 100 * _LATEST, 1500) * np.sqrt(1.01))


def settling_time(model: Model) -> float:
    """The time from which no formula changes. Raises if the game needs a horizon."""
    if model.discount == 0:
        raise _refusal("a discount, or the payoffs have no finite sum. Add discount = RATE")
    if _reads_horizon(model):
        raise _refusal("rates, rewards and controls that do not use `horizon`. Take it out of them")
    layout, formulas = model.layout, model.running_formulas()
    if layout.time not in slots_read(formulas):
        return 0.0
    # A few populations and controls, each at every time.
    inputs = np.repeat(np.random.default_rng(0).random((3, 1, layout.size)), len(_TIMES), axis=1)
    inputs[..., layout.time] = _TIMES
    found = evaluate(compile_kernel(formulas), inputs)
    size = np.abs(np.nan_to_num(found[:, :1], posinf=0.0, neginf=0.0))
    same = np.isclose(found, found[:, -1:], rtol=1e-10, atol=1e-10 * size, equal_nan=True)
    same &= np.isfinite(found) | ~np.isfinite(found[:, :1])
    last = _TIMES[~same.all(axis=(0, 2))].max(initial=0.0)
    if last > _LATEST:
        raise _refusal(
            "formulas that stop depending on t, and here one never does, as with seasons or a "
            "trend. Make it constant after some time, as with min(t, 365)"
        )
    with suppress(InputError):  # a window may be too short for the scan
        last = max(last, breakpoints(formulas, layout.time, _LATEST, [])[-2])
    return float(1.02 * last)


def _reads_horizon(model: Model) -> bool:
    doubled = Model(model.authored, far_future=2 * model.far_future)
    here, there = (compile_kernel(one.running_formulas()) for one in (model, doubled))
    return not np.array_equal(here.constants, there.constants, equal_nan=True)


def _refusal(needed: str) -> InputError:
    return InputError(
        f"parameters.horizon: An infinite horizon needs {needed}, or give a finite horizon."
    )
