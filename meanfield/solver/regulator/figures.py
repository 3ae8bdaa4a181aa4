"""What the regulator makes of the agents' equilibrium under a schedule."""

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.constraints import excesses
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.symbolic.graph import Node
from meanfield.symbolic.native import evaluate

WINDOWS = 100  # stretches of time, in each of which only a constraint's largest excess is kept


def figures_on(model: Model, mesh: Mesh) -> Floats:
    """The regulator's payoff, and then each constraint's excess in each window."""
    assert model.game.regulator is not None
    weight = model.expander.number("regulator.welfare", model.game.regulator.welfare)
    found = evaluate(model.kernel(_reward_and_excesses), mesh.rows)
    own = mesh.by_cell(found[..., 0] * np.exp(-model.discount * mesh.times)).sum()
    payoff = weight * mesh.values[0, 0] @ model.initial + own
    starts = np.searchsorted(mesh.times[:, 1], np.arange(WINDOWS) * model.horizon / WINDOWS)
    worst = np.maximum.reduceat(found[..., 1:].max(axis=1), starts)
    return np.append(payoff, worst.T)


def _reward_and_excesses(model: Model) -> list[Node]:
    return [model.regulator_reward, *excesses(model)]
