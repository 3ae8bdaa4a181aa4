"""What an equilibrium means for each degree class or age group."""

import numpy as np
import pandas as pd

from meanfield.dynamics.flow import trace
from meanfield.dynamics.outcomes import outcomes_of
from meanfield.errors import InputError, one_of
from meanfield.game import model_of
from meanfield.game.model import Model
from meanfield.networks.contacts import are_linear
from meanfield.results.equilibrium import Equilibrium, full, solved_game


def observed_model(equilibrium: Equilibrium) -> Model:
    model = model_of(solved_game(equilibrium))
    if any(len(states) > 1 for states in model.alike):
        raise InputError("This needs agents who know their own state. Remove 'hidden'.")
    return model


def by_group(equilibrium: Equilibrium, dimension: str | None = None) -> pd.DataFrame:
    """A row for each group, such as each degree class or each age group.

    The columns are the group's `share` of the population, the game's outcomes among its members,
    their mean payoff (`welfare`), and the lowest and highest value of each control that they
    choose. An outcome that is not a sum over agents, such as a product of shares, is left out.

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
    slots = range(model.layout.shares, model.layout.values)
    additive = are_linear([measure.quantity for measure in model.measures.values()], slots)
    names = [name for name, kept in zip(model.measures, additive, strict=True) if kept]
    mesh = trace(model, equilibrium.policy)
    shares, values = mesh.shares.copy(), full(equilibrium).values.to_numpy()[0]
    rows = []
    for group in range(len(index)):
        members = groups == group
        row = {"share": (share := model.initial[members].sum())}
        if share > 0:
            mesh.shares[:] = shares * members / share
            outcomes = outcomes_of(model, mesh)
            row |= {name: outcomes[name] for name in names}
            row["welfare"] = values[members] @ model.initial[members] / share
            row |= _ranges(model, equilibrium, members)
        rows.append(row)
    return pd.DataFrame(rows, index)


def groups_of(equilibrium: Equilibrium) -> pd.DataFrame | None:
    """`by_group` as a tidy table, if the game has several degree classes or fixed age groups."""
    model, game = model_of(equilibrium.game), equilibrium.game
    dimension = "age" if model.classes is None else "degree"
    if game.hidden or dimension not in list(model.space.dimensions)[1:]:
        return None
    groups, index = _groups(model, dimension)
    if len(index) < 2 or _change(model, groups):
        return None
    return by_group(equilibrium, dimension).reset_index()


def _change(model: Model, groups: np.ndarray) -> bool:
    return any(groups[move.source] != groups[move.target] for move in model.moves)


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
    return index.get_indexer([labels[axis] for labels in model.space.labels]), index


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
