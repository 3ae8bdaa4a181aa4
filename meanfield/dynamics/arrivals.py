"""How many people are yet to arrive, which turns the newcomers' total payoff into their mean."""

import numpy as np

from meanfield.arrays import Floats
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.symbolic.graph import Node, total
from meanfield.symbolic.native import evaluate


def arrivals_ahead(model: Model, mesh: Mesh) -> Floats:
    """At each edge, the people per head who arrive from then to the horizon, discounted to then."""
    rates = evaluate(model.kernel(_people_arriving), mesh.rows)[..., 0]
    within = mesh.by_cell(rates * np.exp(-model.discount * (mesh.times - mesh.times[:, :1])))
    fading, ahead = np.exp(-model.discount * mesh.widths), np.zeros(len(mesh) + 1)
    for cell in reversed(range(len(mesh))):
        ahead[cell] = within[cell] + fading[cell] * ahead[cell + 1]
    return ahead


def _people_arriving(model: Model) -> list[Node]:
    rates = zip(model.moves, model.conforming(model.formulas.rates), strict=True)
    return [total(r for move, r in rates if move.is_arrival and move.target < model.space.people)]
