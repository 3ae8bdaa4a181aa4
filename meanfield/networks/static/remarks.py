"""What a reader should know of a result on a static graph."""

import numpy as np

from meanfield.networks.contacts import contacts_of, is_one_way
from meanfield.networks.static.game import StaticGame
from meanfield.networks.static.unseeing import pooled
from meanfield.numerics.mesh import Mesh
from meanfield.symbolic.graph import Node, substitute, total, variable
from meanfield.symbolic.native import compile_kernel, evaluate

_APPROXIMATE = "so this only approximates a static graph, however large."
_ALIKE = 1e-6  # a relative difference that the solver's error may explain


def sight_notes(static: StaticGame, concept: str) -> list[str]:
    model, views, kinds = static.model, static.views, static.views.kinds
    if not views.sees:
        is_pooled = (pooled(static).diagonal() < 1).any()
        mean = " A plan cannot tell where an agent began, so its gain is a mean over the starts."
        return [
            "Agents keep their neighbours and see none of them. The exploitability is that of the "
            "best plan by time, degree and own state that a search found, as seen at t = 0."
            + mean
            * bool(is_pooled)
        ]
    labels = [
        " or ".join(dict.fromkeys(model.space.labels[s][0] for s in np.flatnonzero(kinds.of == c)))
        for c in range(kinds.first_source)
    ]
    counted = [*labels, *(name.replace("_", ".") for name in kinds.names[kinds.first_source :])]
    listed = " and how many in ".join(counted)
    note = f"Agents keep their neighbours, and see how many are in {listed}."
    if lumped := [label.replace(" or ", " from ", 1) for label in labels if " or " in label]:
        note += f" They cannot tell {', or '.join(lumped)}."
    sources = kinds.first_source <= kinds.of
    blind = sources & (kinds.of < kinds.spent) & ~kinds.watchers & (views.degrees > 0)
    if concept == "optimum" and (names := [d.name for d in model.decisions if blind[d.states[0]]]):
        note += (
            f" {names[0]} goes by the time alone, as does every choice of an agent whom neighbours "
            "can no longer infect. A planner who let it read the neighbours too might do better."
        )
    return [note] if counted else []


def inexact_notes(static: StaticGame, mesh: Mesh) -> list[str]:
    """Why the equations are not the exact limit along `mesh`. Empty if they are."""
    model, views, kinds = static.model, static.views, static.views.kinds
    moves = [move for move in model.moves if model.inhabited[move.source]]
    is_fresh = all(kinds.of[m.target] != 0 or kinds.of[m.source] == 0 for m in moves)
    is_fresh &= kinds.first_source > 0 and not kinds.of[kinds.watchers & model.inhabited].any()
    notes = []
    if kinds.watchers.any() and not (is_fresh if views.sees else is_one_way(model)):
        notes.append(f"Agents can enter a state in which their neighbours matter, {_APPROXIMATE}")
    elif not _sources_are_alike(static, mesh):
        notes.append(f"What a neighbour passes on is averaged over its degree, {_APPROXIMATE}")
    if not views.is_full:
        notes.append(
            f"There are too many neighbourhoods, and high counts are merged, {_APPROXIMATE} "
            "Outcomes can be off by a tenth or so. simulate, which is exact, shows how far."
        )
    if views.classes.binned:
        notes.append(f"Degrees are merged into classes, {_APPROXIMATE}")
    return notes


def _sources_are_alike(static: StaticGame, mesh: Mesh) -> bool:
    """Whether those of one kind add the same to each sum, and leave it as fast, in every degree."""
    model, views, inner = static.model, static.views, static.inner
    contacts, kinds = contacts_of(model), views.kinds
    acts: dict[tuple[int, str, int], dict[int, Node]] = {}
    for source in contacts.sources:
        acts.setdefault((kinds.of[source.state], "adds", source.term), {})[source.state] = (
            source.formula
        )
    for move, rate in zip(model.moves, model.conforming(contacts.alone), strict=True):
        old, new = kinds.of[[move.source, move.target]]
        if kinds.first_source <= old < kinds.spent and new != old:
            leaving = acts.setdefault((old, "leaves", new), {})
            leaving[move.source] = rate + leaving.get(move.source, 0.0)
    inputs = {
        model.layout.crowd + d: variable(inner.layout.crowd + own[0])
        for d, own in enumerate(static.decided)
    }
    shares = inner.share_nodes()
    for state, owner in enumerate(views.owner_of.tolist()):
        owned = (shares[view] for view in views.of(owner) if state == owner)
        inputs[model.layout.shares + state] = total(owned) / static.written.people
    for by_state in acts.values():
        nodes = substitute([n for s, n in by_state.items() if views.degrees[s]], inputs)
        if len(nodes) > 1:
            found = evaluate(compile_kernel(nodes), mesh.rows[:, 1])
            if np.ptp(found, axis=1).max() > _ALIKE * np.abs(found).max():
                return False
    return True
