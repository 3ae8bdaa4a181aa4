"""The share of the population that starts in each state, and where newcomers start."""

from collections.abc import Mapping

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.game.description import Description, Share
from meanfield.game.expansion import Expander
from meanfield.game.states import StateSpace
from meanfield.game.syntax import located

_TOLERANCE = 1e-9

Tables = Mapping[str, Mapping[str, Share]]


def starting_shares(
    game: Description, tables: Tables, space: StateSpace, expander: Expander
) -> Floats:
    """Multiply the shares of a state's labels. Each may depend on the state's later labels."""
    shares = np.zeros(len(space))
    if isinstance(game.start, Mapping):
        for name, share in game.start.items():
            with located(key := f"start.{name}"):
                space.select_people(name, stocks=True)
                shares[space.one(name)] += _amount(expander, key, share)
        total = shares[: space.people].sum()
        if total == 0 or (space.source is None and abs(total - 1) > _TOLERANCE):
            raise InputError(f"start: The people's shares sum to {total:.10g}. Make that 1.")
    else:
        shares[: space.people] = _product(tables, space, expander, range(len(tables)))
        if abs(shares.sum() - 1) > _TOLERANCE:
            raise InputError(
                "states: The shares of two dimensions depend on each other, and together sum to "
                f"{shares.sum():.10g}. Let a dimension depend only on those below it."
            )
        for state, (name, amount) in zip(space.stocks, game.stocks.items(), strict=True):
            shares[state] = _amount(expander, f"stocks.{name}", amount)
    if space.source is not None:
        shares[space.source] = 1.0
    return shares


def arriving_shares(
    target: str, tables: Tables, space: StateSpace, expander: Expander
) -> dict[int, float]:
    """Where arrivals to `target` land. Labels that it leaves open have their starting shares."""
    if (stock := space.stock(target)) is not None:
        return {stock: 1.0}
    named = space.named(target)
    left_open = [axis for axis in range(len(tables)) if axis not in named]
    shares = _product(tables, space, expander, left_open)
    first = space.cells[space.moved(0, target)]
    found = {
        state: float(share)
        for state, share in enumerate(shares)
        if share and all(space.cells[state][axis] == first[axis] for axis in named)
    }
    total = sum(found.values())
    return {state: share / total for state, share in found.items()}


def _amount(expander: Expander, key: str, share: Share) -> float:
    assert not isinstance(share, Mapping)
    if (amount := expander.number(key, share)) < 0:
        with located(key):
            raise InputError(f"This is {amount:g}. It must not be negative.")
    return amount


def _product(
    tables: Tables, space: StateSpace, expander: Expander, axes: range | list[int]
) -> Floats:
    shares = np.ones([len(table) for table in tables.values()])
    for axis in axes:
        dimension, table = list(tables.items())[axis]
        key, given = f"states.{dimension}", np.zeros(space.people)
        for label, share in table.items():
            for state, number in _by_state(f"{key}.{label}", label, share, space, expander).items():
                given[state] = number
        factor = given.reshape(shares.shape)
        for split in np.moveaxis(factor, axis, -1).reshape(-1, len(table)):
            _check_split(key, list(table), split)
        factor[factor < 1e-15] = 0.0  # what rounding leaves of 1 − 0.7 − 0.3
        shares *= factor / factor.sum(axis=axis, keepdims=True)
    return shares.ravel()


def _by_state(
    key: str, label: str, share: Share, space: StateSpace, expander: Expander
) -> dict[int, float]:
    """A label's share, for each state that has the label. A table gives it group by group."""
    states = space.select(label)
    if not isinstance(share, Mapping):
        return {state: expander.number(key, share, state) for state in states}
    found: dict[int, float] = {}
    with located(key):
        for selection, expression in share.items():
            for state in set(space.select_people(selection)).intersection(states):
                if state in found:
                    raise InputError(f"{space.names[state]} has two shares. Give one.")
                found[state] = expander.number(f"{key}.{selection}", expression, state)
        for state in (state for state in states if state not in found):
            name = ".".join(space.labels[state])
            raise InputError(f"This gives no share for {name}. Add its group.")
    return found


def _check_split(key: str, labels: list[str], split: Floats) -> None:
    if split.min() < -_TOLERANCE or abs(split.sum() - 1) > _TOLERANCE:
        listed = ", ".join(
            f"{label} {x:.10g}" for label, x in zip(labels[:12], split, strict=False)
        )
        raise InputError(
            f"{key}: The starting shares ({listed}) sum to {split.sum():.10g}. "
            "They must sum to 1, and none may be negative."
        )
