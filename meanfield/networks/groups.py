"""What an equilibrium means for each degree class or age group."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from meanfield.arrays import Bools, Floats
from meanfield.dynamics.flow import trace
from meanfield.dynamics.outcomes import outcomes_of
from meanfield.errors import InputError, one_of
from meanfield.game import model_of
from meanfield.game.combinations import check_combines
from meanfield.game.model import Model
from meanfield.game.type_classes import type_classes
from meanfield.networks.contacts import are_linear
from meanfield.networks.degrees import sight_of
from meanfield.networks.static.result import outcomes_within
from meanfield.numerics.mesh import Mesh
from meanfield.results.equilibrium import Equilibrium, full, solved_game
from meanfield.symbolic.graph import slots_read
from meanfield.symbolic.native import compile_kernel, evaluate


def observed_model(equilibrium: Equilibrium) -> Model:
    check_combines(solved_game(equilibrium), "groups")
    return model_of(equilibrium.game)


def by_group(equilibrium: Equilibrium, dimension: str | None = None) -> pd.DataFrame:
    """A row for each group, such as each degree class or each age group.

    The columns are the group's `share` of the population, the game's outcomes among its members,
    their mean payoff (`welfare`), and the lowest and highest value of each control that they
    choose. An outcome that is not a sum over agents, such as a product of shares, is left out,
    and so is one that reads a stock. Where agents arrive, all is per head of the group at the
    start, and `welfare` includes those who join it before the horizon.

    Parameters
    ----------
    dimension
        The dimension of the states whose labels are the groups; by default the last.
    """
    model = observed_model(equilibrium)
    groups, index = _groups(model, dimension)
    if _change(model, groups):
        raise InputError(
            f"Agents change their {index.name}, so its groups have no fixed members. "
            "Use equilibrium.shares, or name another dimension."
        )
    within = outcomes_within(equilibrium) if sight_of(model.game) else _within(equilibrium)
    rows = []
    for group in range(len(index)):
        members = groups == group
        row = {"share": model.initial[members].sum()}
        if row["share"] > 0:
            row |= within(members) | _ranges(model, equilibrium, members)
        rows.append(row)
    return pd.DataFrame(rows, index)


def _within(equilibrium: Equilibrium) -> Callable[[Bools], dict[str, float]]:
    """For the states of a group: those of its outcomes that are sums, and its welfare."""
    model = model_of(equilibrium.game)
    slots = range(model.layout.shares, model.layout.values)
    additive = are_linear([measure.quantity for measure in model.measures.values()], slots)
    # A move is counted in the group of the one who makes it.
    movers = np.array([m.target if m.is_arrival else m.source for m in model.moves], dtype=int)
    names = [
        name
        for (name, one), linear in zip(model.measures.items(), additive, strict=True)
        if (
            (movers[list(one.moves)] < model.space.people).all()
            if one.statistic == "moves"
            else linear and slots_read([one.quantity]).isdisjoint(slots[model.space.people :])
        )
    ]
    mesh = trace(model, equilibrium.policy)
    counts, welcomed = _by_move(model, mesh)
    shares, values = mesh.shares.copy(), full(equilibrium).values.to_numpy()[0]

    def within(members: Bools) -> dict[str, float]:
        share, own = model.initial[members].sum(), members[movers]
        mesh.shares[:] = shares * members / share
        outcomes = outcomes_of(model, mesh)
        outcomes |= {name: made[own].sum() / share for name, made in counts.items()}
        welfare = (values[members] @ model.initial[members] + welcomed[own].sum()) / share
        return {name: outcomes[name] for name in names} | {"welfare": welfare}

    return within


def groups_of(equilibrium: Equilibrium) -> pd.DataFrame | None:
    """`by_group` as a tidy table, if the game has degree classes, fixed age groups or types."""
    model, game = model_of(equilibrium.game), equilibrium.game
    dimension = "age" if model.classes is None else "degree"
    if game.types and dimension not in model.space.dimensions:
        dimension = next(iter(game.types))
    if game.hidden or game.events or dimension not in list(model.space.dimensions)[1:]:
        return None
    groups, index = _groups(model, dimension)
    if len(index) < 2 or _change(model, groups):
        return None
    return by_group(equilibrium, dimension).reset_index()


def _change(model: Model, groups: np.ndarray) -> bool:
    ends = ((groups[move.source], groups[move.target]) for move in model.moves)
    return any(old != new and min(old, new) >= 0 for old, new in ends)  # −1 is outside every group


def _by_move(model: Model, mesh: Mesh) -> tuple[dict[str, Floats], Floats]:
    """What each move adds to each outcome that counts moves, and an arrival to the welfare."""
    counting = {name: one for name, one in model.measures.items() if one.statistic == "moves"}
    counts = {name: np.zeros(len(model.moves)) for name in counting}
    welcomed, middles = np.zeros(len(model.moves)), mesh.times[:, 1]
    for number, move in enumerate(model.moves):
        counted = [name for name, one in counting.items() if number in one.moves]
        if not (counted or move.is_arrival):
            continue
        kernel = compile_kernel([model.formulas.rates[number], model.formulas.lumps[number]])
        rate, lump = np.moveaxis(evaluate(kernel, mesh.rows), -1, 0)
        made = mesh.by_cell(rate * mesh.shares[..., move.source])
        for name in counted:
            within = (counting[name].since < middles) & (middles < counting[name].until)
            counts[name][number] = made[within].sum()
        if move.is_arrival:
            worth = np.exp(-model.discount * mesh.times) * (lump + mesh.values[..., move.target])
            welcomed[number] = mesh.by_cell(rate * worth).sum()
    return counts, welcomed


def _groups(model: Model, dimension: str | None) -> tuple[np.ndarray, pd.Index]:
    dimensions = model.space.dimensions
    if model.classes is not None and dimension in (None, "degree"):
        degrees = model.classes.degrees
        index = pd.Index(degrees if (degrees % 1).any() else degrees.astype(int), name="degree")
        return model.classes.of(np.arange(len(model.space))), index
    if len(dimensions) == 1:
        raise InputError("This game has no groups. Give it a network, or use meanfield.stratify.")
    name = one_of("dimension", dimension or list(dimensions)[-1], list(dimensions)[1:])
    index, axis = pd.Index(dimensions[name], name=name), list(dimensions).index(name)
    groups = index.get_indexer([labels[axis] for labels in model.space.labels])
    if name in model.game.types:  # whose classes are known by their types
        index = pd.Index(type_classes(model.authored)[name].classes.values, name=name)
    return groups, index


def _ranges(model: Model, equilibrium: Equilibrium, members: np.ndarray) -> dict[str, float]:
    chosen: dict[str, list[str]] = {}
    for (control, state), entry in model.controls.items():
        if members[state] and isinstance(entry, int) and model.inhabited[state]:
            column = f"{control}[{model.space.labels[state][0]}]"
            chosen.setdefault(column, []).append(f"{control}[{model.space.names[state]}]")
    return {
        f"{end} {column}": float(extreme(full(equilibrium).controls[names].to_numpy()))
        for column, names in chosen.items()
        for end, extreme in (("lowest", np.min), ("highest", np.max))
    }
