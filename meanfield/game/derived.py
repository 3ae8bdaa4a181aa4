"""A game that is made from another's model, for what no scenario file could say.

A piece of a game starts from the shares of some moment, and the game before an event pays what the
solver has found for the time after it. The solver takes these as it takes any game. They are never
shown, saved or given to an engine.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from meanfield.game.game import Game, model_of
from meanfield.game.model import Model

# The attributes in which the new model differs. It has to pickle, as the game may have to.
Change = Callable[[Model], Mapping[str, Any]]


class _Derived(Game):
    """Its fields are those of the game that it was made from. Only its model differs."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        raise TypeError("The fields of a derived game do not describe it, so they cannot change.")

    def __reduce__(self) -> tuple[Any, ...]:
        return derived, vars(self)["_origin"]


def derived(game: Game, change: Change) -> Game:
    model, twin, new = model_of(game), object.__new__(Model), object.__new__(_Derived)
    kept = {
        name: part
        for name, part in vars(model).items()
        if not isinstance(getattr(Model, name, None), cached_property)
    }
    vars(twin).update(kept, initial=model.initial, focal=model.focal, _kernels={}, _rewritten={})
    vars(twin).update(change(model), authored=new)
    vars(new).update(vars(game), _model=twin, _origin=(game, change))
    return new
