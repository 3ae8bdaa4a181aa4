"""A policy against the agents' type, at a few telling times."""

from __future__ import annotations

import re
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meanfield.arrays import Bools, Floats
from meanfield.errors import InputError, one_of
from meanfield.game.model import Model
from meanfield.game.type_classes import type_classes
from meanfield.results import display

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RARE = 1e-3  # of the population, which the lightest classes hold together

_QUANTILES = (0.1, 0.35, 0.65, 0.9)  # of the time in which the types act differently
_DASHES = ("-", "--", ":", "-.")


def common_classes(shares: Floats) -> Bools:
    """All but the lightest, which are empty among a few hundred agents."""
    order = np.argsort(shares, kind="stable")
    return shares >= shares[order][np.cumsum(shares[order]) > RARE][0] * (1 - 1e-9)


def common_states(model: Model) -> Bools:
    """The states that are in no rare class of any type."""
    common = np.ones(len(model.space), dtype=bool)
    for labels, classes in type_classes(model.authored).values():
        for label in np.array(labels)[~common_classes(np.array(classes.shares))]:
            common[list(model.space.members[label])] = False
    return common


def of_the_mean_type(model: Model, names: tuple[str, ...]) -> dict[int, str]:
    """By place, the decisions of the mean type, named without a class. Without types, all."""
    found = dict(enumerate(names))
    for labels, classes in type_classes(model.authored).values():
        found = _in_class(found, labels, labels[classes.middle])
    return found


def policy_by_type(model: Model, controls: pd.DataFrame, name: str | None = None) -> pd.DataFrame:
    """Tidy: `decision`, `time`, `type` and `control`. Any other type is at its mean.

    `controls` is by time, with a column for each control in each of the model's states.
    """
    types = type_classes(model.authored)
    if not types:
        raise InputError("This game has no types. Use plot_policy.")
    labels, classes = types.pop(one_of("type", name or next(iter(types)), types))
    chosen = [
        d.name.partition("[")[0] + f"[{model.space.names[d.states[0]]}]" for d in model.decisions
    ]
    names = dict(enumerate(chosen))
    for others, their in types.values():
        names = _in_class(names, others, others[their.middle])
    shares, paths = np.array(classes.shares), dict[str, dict[int, Floats]]()
    for place in np.flatnonzero(common_classes(shares)).tolist():
        for number, decision in _in_class(names, labels, labels[place]).items():
            if re.search(rf"\.{labels[place]}\b", names[number]):
                paths.setdefault(decision, {})[place] = controls[chosen[number]].to_numpy()
    spread = np.zeros(len(controls))
    for by_class in paths.values():
        table = np.array(list(by_class.values()))
        spread += np.nan_to_num(np.ptp(table, axis=0) / (np.ptp(table) or 1.0))
    progress = np.cumsum(spread + 1e-9)
    rows = np.unique(np.searchsorted(progress, progress[-1] * np.array(_QUANTILES)))
    found = [
        (decision, controls.index[row], classes.values[place], path[row])
        for decision, by_class in paths.items()
        for row in rows
        for place, path in by_class.items()
    ]
    return pd.DataFrame(found, columns=["decision", "time", "type", "control"])


def draw_by_type(table: pd.DataFrame, ax: Axes) -> None:
    several = table.decision.nunique() > 1
    for (decision, rows), dashes in zip(table.groupby("decision", sort=False), cycle(_DASHES)):
        for (time, line), colour in zip(rows.groupby("time"), cycle(display.PALETTE)):
            label = f"{decision}, " * several + f"t = {time:.3g}"
            ax.plot(line.type, line.control, dashes, color=colour, marker=".", label=label)
    if not table.empty:  # room for the legend
        ax.set_xlim(right=table.type.max() + 0.3 * np.ptp(table.type) or None)


def rank_among_classes(model: Model, state: int) -> tuple[int, int] | None:
    """A state's place among the classes of degree or else of type, and the last place."""
    if model.classes is not None and len(model.classes.degrees) > 1:
        return model.classes.of(state), len(model.classes.degrees) - 1
    for name in model.game.types if state < model.space.people else ():
        labels, axis = model.space.dimensions[name], list(model.space.dimensions).index(name)
        return labels.index(model.space.labels[state][axis]), len(labels) - 1
    return None


def _in_class(names: dict[int, str], labels: tuple[str, ...], label: str) -> dict[int, str]:
    """The names that have this label, without it, and those that have none of the `labels`."""
    return {
        place: re.sub(rf"\.{label}\b", "", name)
        for place, name in names.items()
        if set(re.findall(r"\.(\w+)", name)).intersection(labels) <= {label}
    }
