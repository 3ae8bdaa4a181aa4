"""The share of the population that starts in each state."""

from collections.abc import Mapping

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.game.expansion import Expander
from meanfield.game.states import StateSpace
from meanfield.game.syntax import Expression

_TOLERANCE = 1e-9


def starting_shares(
    tables: Mapping[str, Mapping[str, Expression]], space: StateSpace, expander: Expander
) -> Floats:
    """Multiply the shares of a state's labels. Each may depend on the state's later labels."""
    shares = np.ones([len(table) for table in tables.values()])
    for axis, (dimension, table) in enumerate(tables.items()):
        key = f"states.{dimension}"
        given = [
            expander.number(f"{key}.{labels[axis]}", table[labels[axis]], state)
            for state, labels in enumerate(space.labels)
        ]
        factor = np.reshape(given, shares.shape)
        for split in np.moveaxis(factor, axis, -1).reshape(-1, len(table)):
            _check_split(key, list(table), split)
        factor[factor < 1e-15] = 0.0  # what rounding leaves of 1 − 0.7 − 0.3
        shares *= factor / factor.sum(axis=axis, keepdims=True)
    if abs(shares.sum() - 1) > _TOLERANCE:
        raise InputError(
            "states: The shares of two dimensions depend on each other, and together sum to "
            f"{shares.sum():.10g}. Let a dimension depend only on those below it."
        )
    return shares.ravel()


def _check_split(key: str, labels: list[str], split: Floats) -> None:
    if split.min() < -_TOLERANCE or abs(split.sum() - 1) > _TOLERANCE:
        listed = ", ".join(
            f"{label} {x:.10g}" for label, x in zip(labels[:12], split, strict=False)
        )
        raise InputError(
            f"{key}: The starting shares ({listed}) sum to {split.sum():.10g}. "
            "They must sum to 1, and none may be negative."
        )
