"""Take out of a game, by rewrites, the parts that the solver and the engines need not know."""

from dataclasses import fields

from meanfield.game.description import Description
from meanfield.game.rewriting import Rewritten
from meanfield.game.stages import with_stages
from meanfield.game.type_classes import with_types

_REWRITES = (
    with_types,
    with_stages,
)


def plain_game(game: Description) -> Rewritten[Description]:
    """What a `Model` is written out from, and the way back to the author's names."""
    names: dict[str, str] = {}
    game = Description(**{field.name: getattr(game, field.name) for field in fields(game)})
    for rewrite in _REWRITES:
        game, more = rewrite(game)
        names |= more
    return Rewritten(game, names)
