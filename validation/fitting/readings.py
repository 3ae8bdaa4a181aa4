"""Read the rows off a path of the mean field, or off the paths of agents.

A reading is what there is to be seen, before the share `reported` and the noise.
"""

from dataclasses import dataclass

import numpy as np

from abm.law.setup import Batch
from meanfield.arrays import Floats
from meanfield.dynamics.equations import drift
from meanfield.dynamics.flow import base_edges, check_rates, mesh_of, split, trace
from meanfield.dynamics.policy import Policy
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.game.observed import formula_seen
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.times import merged
from meanfield.results.recording import move_names
from meanfield.symbolic.graph import Node, total
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate
from validation.fitting.rows import Rows, check_horizon

_AGREEMENT = 1e-5  # of each reading on a mesh and on that halved, whose error is a sixteenth of it


def along(model: Model, policy: Policy, rows: Rows, n: int) -> Floats:
    """The readings in the mean field of a population of `n` that plays `policy`."""
    check_horizon(rows, model.horizon)
    # Most paths need neither the values nor the finer mesh that a whole trace works out.
    mesh = mesh_of(model, policy, merged(base_edges(model), np.union1d(rows.times, model.horizon)))
    found = []
    for trial in (mesh, halved := split(model, mesh, 2)):
        trial.forward(model.kernel(drift), model.initial)
        found.append(on_mesh(model, trial, rows, n))
    if not np.allclose(found[0], found[1], _AGREEMENT, 1e-12 * n):
        return on_mesh(model, trace(model, policy, rows.times), rows, n)
    check_rates(model, halved.rows)
    return found[1]


def on_mesh(model: Model, mesh: Mesh, rows: Rows, n: int) -> Floats:
    """`mesh` has the rows' times among its edges."""
    seen = evaluate(model.kernel(_quantities), mesh.rows)
    edges = np.searchsorted(mesh.times[:, 1], rows.times)
    moves = n * mesh.by_cell(np.moveaxis(seen, -1, 0)).T
    return _read(model, rows, n, edges, moves, np.concatenate([seen[:, 0], seen[-1:, 2]]))


@dataclass(frozen=True, eq=False)
class AmongAgents:
    """The readings of each replica in a batch, which was recorded at `times`."""

    game: Game
    policy: Policy
    rows: Rows
    n: int
    times: Floats

    def __call__(self, batch: Batch) -> Floats:
        model = model_of(self.game)
        inputs = pack(model.layout, self.times, batch.counts / self.n, self.policy(self.times))
        seen, names = evaluate(model.kernel(_quantities), inputs), move_names(model)
        moves = np.zeros_like(seen[:, 1:])
        for number, one in enumerate(model.game.observations.values()):
            if one.moves in names:
                moves[..., number] = batch.moves[..., names.index(one.moves)]
        edges = np.searchsorted(self.times, self.rows.times)
        return _read(model, self.rows, self.n, edges, moves, seen)


def _quantities(model: Model) -> list[Node]:
    """For each observation its formula, or the rate of its moves per head."""
    shares, rates = model.share_nodes(), model.conforming(model.formulas.rates)
    moves = list(zip(model.moves, rates, strict=True))
    return [
        formula_seen(model, name)
        if one.moves is None
        else total(shares[move.source] * rate for move, rate in moves if move.name == one.moves)
        for name, one in model.game.observations.items()
    ]


def _read(
    model: Model, rows: Rows, n: int, edges: np.ndarray, moves: Floats, seen: Floats
) -> Floats:
    """`seen` is by edge and observation, and `moves` by cell. `edges` are at `rows.times`."""
    first, last = (edges[np.searchsorted(rows.times, end)] for end in (rows.starts, rows.ends))
    readings = np.empty((*seen.shape[:-2], len(rows)))
    for number, one in enumerate(model.game.observations.values()):
        own = rows.series == number
        if one.moves is None:
            readings[..., own] = seen[..., last[own], number] * (n if one.kind == "count" else 1)
            continue
        # Each period is summed by itself. A running sum would lose a late trickle to rounding.
        cells = np.concatenate([moves[..., number], np.zeros((*moves.shape[:-2], 1))], axis=-1)
        ends = np.column_stack([first[own], last[own]]).ravel()
        readings[..., own] = np.add.reduceat(cells, ends, axis=-1)[..., ::2]
    return readings
