"""Whether a game lists all of its infected states, which R_t and every count of cases rely on.

A state carries the infection if its agents infect others, or if the infection brings them there and
they then become cases by themselves, as the exposed do. Both are read off the rates, in made-up
crowds to which one kind of agent is added at a time.
"""

from functools import lru_cache

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.dynamics.equations import bounds_at, rates
from meanfield.errors import InputError
from meanfield.game.model import Model
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate

_TIMES = 7
_ROUNDING = 1e-12  # of the game's fastest rate
_MOST_LISTED = 6


def require_all_infected(model: Model) -> None:
    for note in unlisted_notes(model):
        raise InputError(note)


@lru_cache(maxsize=8)
def unlisted_notes(model: Model) -> tuple[str, ...]:
    """A sentence on the states that carry the infection and are not in 'infected', if any do."""
    unlisted = _carriers(model) & ~model.infected
    if not unlisted.any():
        return ()
    health = np.array([labels[0] for labels in model.space.labels])
    whole = ~np.isin(health, health[model.inhabited & ~unlisted])
    names = list(dict.fromkeys(np.where(whole, health, model.space.names)[unlisted].tolist()))
    listed = ", ".join(names[:_MOST_LISTED]) + ", …" * (len(names) > _MOST_LISTED)
    return (
        f"Agents in {listed} infect others or become cases by themselves, but are not among the "
        "'infected', so cases are miscounted and there is no reproduction number. Write "
        f'infected = "{listed}, {model.game.infected}".',
    )


def _carriers(model: Model) -> Bools:
    carriers = model.infected & model.inhabited
    while model.moves and carriers.any() and (model.inhabited & ~carriers).any():
        if not (more := _next_carriers(model, carriers)).any():
            break
        carriers = carriers | more
    return carriers


def _next_carriers(model: Model, carriers: Bools) -> Bools:
    """The other states that lead straight to the `carriers`, or that put agents there."""
    sources, targets = np.array([(move.source, move.target) for move in model.moves]).T
    others = model.inhabited & ~carriers

    def marked(states: np.ndarray) -> Bools:
        return np.isin(np.arange(len(others)), states)

    alone, beside = _rates(model, others / others.sum(), _evenly(carriers)[None])
    nothing = _ROUNDING * np.nan_to_num(beside, posinf=0.0).max()
    entering = others[sources] & carriers[targets]
    # Births that rise with the population are not the infection's doing.
    born = (sources == model.space.source) & (targets < model.space.people) & ~entering
    caused = others[sources] & ~born & (beside[0] > alone[0] + nothing).any(axis=0)
    susceptible = marked(sources[entering & caused])
    # Without the states that come later, which may infect as well.
    healthy = _evenly(susceptible if susceptible.any() else others & ~marked(targets[caused]))
    later = others & model.reachable([*targets[caused], *np.flatnonzero(carriers)])
    tried = np.flatnonzero(later & ~susceptible)
    alone, beside = _rates(model, healthy, np.eye(len(others))[tried])

    # A crowd's make-up can sway the rate of imported cases, but hardly double it.
    infectious = (beside > 2 * alone + nothing)[..., entering].any(axis=(1, 2))
    by_itself = marked(sources[entering & (alone[0] > nothing).any(axis=0)])
    # Cases are imported into susceptible states too. One that can also be reinfected is latent
    # only if the infection leads to it from a state without imports.
    reinfected = marked(targets[caused & ~by_itself[sources]])
    latent = by_itself & later & (reinfected | ~susceptible) & caused.any()
    return latent | marked(tried[infectious])


def _evenly(states: Bools) -> Floats:
    return states / max(states.sum(), 1)


def _rates(model: Model, crowd: Floats, added: Floats) -> tuple[Floats, Floats]:
    """By crowd, time and move: the rates in `crowd`, and in its even mix with each of `added`."""
    crowds = np.vstack([crowd, (crowd + added) / 2])
    times = (np.arange(_TIMES) + 0.5) / _TIMES * (1e3 if model.is_endless else model.horizon)
    controls = np.mean(bounds_at(model, times), axis=0)
    rows = (pack(model.layout, t, crowds, c) for t, c in zip(times, controls, strict=True))
    found = np.stack([evaluate(model.kernel(rates), inputs) for inputs in rows], axis=1)
    return found[:1], found[1:]
