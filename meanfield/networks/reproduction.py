"""The effective reproduction number, as the spectral radius of the next-generation matrix.

    R_t = ρ(F V⁻¹)

F_ab is the rate at which one more agent in the infected state b puts others into the infected
state a, and V holds the rates at which the infected progress and recover. Both are read off the
game's transitions, with the shares and the controls as they are at time t.

Only a person's infection is new. What cases add to an infected stock, such as a reservoir or the
vectors, is part of V. So R_t counts the people whom a case infects, directly or through stocks. For
a vector that is Ross and Macdonald's number, and the square of the one that takes each bite for a
generation. The two pass 1 together.
"""

import numpy as np
import pandas as pd

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.carriers import require_all_infected, unlisted_notes
from meanfield.dynamics.equations import rates
from meanfield.errors import InputError
from meanfield.game.combinations import check_combines
from meanfield.game.infections import case_states
from meanfield.game.model import Model
from meanfield.networks.degrees import sight_of
from meanfield.networks.groups import observed_model
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate

_NUDGE = 1e-6  # of a share; rates that are linear in it come out exactly


def has_reproduction_number(model: Model) -> bool:
    has_cases = bool((model.infected & model.inhabited).any())
    return has_cases and not (unlisted_notes(model) or sight_of(model.game))


def reproduction_number(equilibrium: Equilibrium) -> pd.Series:
    """R_t over time: how many people each case would infect, if things stayed as they are.

    Those whom it infects through a reservoir or a vector count, and the stock itself does not.
    """
    model = observed_model(equilibrium)
    check_combines(equilibrium.game, "annealed")
    carriers = np.flatnonzero(model.infected & model.inhabited)
    if not len(carriers):
        raise InputError("Nobody is ever infected in this game. Check its 'infected' states.")
    require_all_infected(model)
    times = equilibrium.shares.index
    at = times.to_numpy(dtype=float)
    rows = pack(model.layout, at, full(equilibrium).shares.to_numpy(), equilibrium.policy(at))
    ends = np.array([(move.source, move.target) for move in model.moves], dtype=int).reshape(-1, 2)
    return pd.Series([_radius(model, carriers, ends, row) for row in rows], times, name="R_t")


def _radius(model: Model, carriers: Ints, ends: Ints, inputs: Floats) -> float:
    (sources, targets), slots = ends.T, model.layout.shares + carriers
    nudged = np.tile(inputs, (len(carriers) + 2, 1))
    nudged[np.arange(len(carriers)), slots] += _NUDGE
    nudged[-1, slots] = 0.0
    found = evaluate(model.kernel(rates), nudged)
    now, uninfected = found[-2:]

    entering = ~model.infected[sources] & np.isin(targets, carriers)
    new = entering & case_states(model)[targets]
    slopes = (found[:-2, new] - now[new]) / _NUDGE
    # Where a rate is not linear in the infected, they are credited with what it really is.
    credited, caused = inputs[slots] @ slopes, (now - uninfected)[new]
    slopes *= np.divide(caused, credited, out=np.ones(len(caused)), where=credited > 1e-9)
    entries, entry = np.unique(np.searchsorted(carriers, targets[new]), return_inverse=True)
    births = np.zeros((len(entries), len(carriers)))
    np.add.at(births, entry, (slopes * inputs[model.layout.shares + sources[new]]).T)

    leaving = np.isin(sources, carriers)
    staying = leaving & np.isin(targets, carriers)
    old, later = np.searchsorted(carriers, ends.T)
    exits = np.diag(np.bincount(old[leaving], now[leaving], len(carriers))).astype(float)
    np.subtract.at(exits, (later[staying], old[staying]), now[staying])
    if (shed := entering & ~new).any():
        # One kind of carrier at a time, and by its mean effect, since a stock may saturate.
        alone = np.tile(nudged[-1], (len(carriers), 1))
        alone[np.arange(len(carriers)), slots] = amounts = np.maximum(inputs[slots], _NUDGE)
        added = (evaluate(model.kernel(rates), alone) - uninfected)[:, shed] / amounts[:, None]
        np.subtract.at(
            exits, later[shed], (added.clip(0) * inputs[model.layout.shares + sources[shed]]).T
        )
    try:
        lifetimes = np.linalg.solve(exits, np.eye(len(carriers))[:, entries])
    except np.linalg.LinAlgError:  # some cases never end
        return np.inf if births.any() else 0.0
    if lifetimes.min(initial=0.0) < -1e-9 * np.abs(lifetimes).max(initial=0.0):
        return np.inf if births.any() else 0.0  # a stock multiplies by itself
    return float(np.abs(np.linalg.eigvals(births @ lifetimes)).max(initial=0.0))
