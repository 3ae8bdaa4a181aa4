"""Where the mean field grows from a tiny share, which a finite population may lack or lose.

That is so of the first cases. It is also so of a trough between two waves, and of any other seed: a
second strain, say, or the exposed in a game that does not count them as infected. An endemic
disease has no trough in the mean field, but chance gives it waves, and so it counts as having one.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.errors import ConvergenceError, InputError
from meanfield.finite.expansion import expansion_of
from meanfield.finite.limit import NoExpansionError
from meanfield.game import model_of
from meanfield.game.counts import infected_share
from meanfield.networks.static.result import path_of
from meanfield.results.equilibrium import Equilibrium, full

_SMALL = 0.01  # a larger share is one agent or more in any population of a study
_GROWTH = 10  # a seed changes the path by so many times its own share
_STEADY = 2  # an infected share that keeps within this factor is endemic
_AN_OUTBREAK = 2  # the relative variance of a usual outbreak, times its first cases
_SMALLEST_WAVE = 1e-5  # a share; a wave that stays below it is lost in any study's noise


class Bottlenecks(NamedTuple):
    """Shares, each infinite if there is none."""

    seed: float  # the smallest besides the first cases
    trough: float


def bottlenecks_of(equilibrium: Equilibrium, limit: Floats) -> Bottlenecks:
    """`limit` is the path that the agents should approach, by time and state."""
    model = model_of(equilibrium.game)
    labels, below = np.array(model.space.labels), min(infected_share(model) or _SMALL, _SMALL)
    seed, carriers = np.inf, model.infected.copy()
    for column in labels.T[: len(equilibrium.game.states)]:
        for states in (column == label for label in dict.fromkeys(column) if label):
            share = float(model.initial[states].sum())
            if 0 < share < 0.99 * below and _matters(equilibrium, states):
                seed, carriers = min(seed, share), carriers | states
    path = limit[:, carriers].sum(axis=1)
    return Bottlenecks(seed, min(_trough(path), _endemic_trough(equilibrium, path)))


def _endemic_trough(equilibrium: Equilibrium, path: Floats) -> float:
    """The share of first cases whose outbreak would vary as much as this endemic disease does."""
    if 0 < path.max() < _STEADY * path.min():
        with suppress(InputError, NoExpansionError):
            share = _AN_OUTBREAK / (expansion_of(equilibrium).fragility() or np.nan)
            return share if share < path.min() else np.inf
    return np.inf


def _matters(equilibrium: Equilibrium, states: Bools) -> bool:
    shares, initial = full(equilibrium).shares, model_of(equilibrium.game).initial
    rest, people = np.where(states, 0.0, initial), slice(model_of(equilibrium.game).space.people)
    rest[people] *= initial[people].sum() / rest[people].sum()
    try:
        without = path_of(equilibrium, shares.index.to_numpy(), rest)
    except (InputError, ConvergenceError):  # the game is not even defined without them
        return True
    change = np.abs(without - shares.to_numpy()).max()
    return bool(change > max(_GROWTH * initial[states].sum(), _SMALLEST_WAVE))


def _trough(path: Floats) -> float:
    later = np.maximum.accumulate(path[::-1])[::-1]
    between_waves = (path < np.maximum.accumulate(path)) & (
        later > np.maximum(2 * path, _SMALLEST_WAVE)
    )
    return float(path[between_waves & (path > 0)].min(initial=np.inf))
