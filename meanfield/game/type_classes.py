"""Types as last dimensions of the states, in each of whose classes the type is a field."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar

from meanfield.errors import InputError
from meanfield.game import limits
from meanfield.game.description import Description
from meanfield.game.expansion import Expander
from meanfield.game.mentions import names_within
from meanfield.game.parts import Choice
from meanfield.game.rewriting import Rewrite, Rewritten
from meanfield.game.start import starting_shares
from meanfield.game.states import StateSpace
from meanfield.game.syntax import Expression, located
from meanfield.game.types import OPENING_CLASSES, Classes, classes_for
from meanfield.symbolic.layout import lay_out

Kind = TypeVar("Kind", bound=Description)


class TypeClasses(NamedTuple):
    """The classes of one type, and their labels among the states."""

    labels: tuple[str, ...]
    classes: Classes


def with_types(game: Description) -> Rewritten[Description]:
    if not game.types:
        return Rewritten(game, {})
    rewrite, middles = Rewrite(game, "A type"), []
    start = game.start
    for name, (labels, classes) in type_classes(game).items():
        with located(f"types.{name}"):
            if not rewrite.is_free(name) or name in game.states:
                raise InputError("This name is used for something else too. Rename one of them.")
            shares = dict(zip(labels, classes.shares, strict=True))
            rewrite.split(name, shares, labels[classes.middle])
            rewrite.add_field(name, dict(zip(labels, classes.values, strict=True)))
        start = _shared_out(start, shares, game) if isinstance(start, Mapping) else start
        middles.append(labels[classes.middle])
    plain, names = rewrite.finish(keep_unused=True, start=start)
    return Rewritten(replace(plain, focal=_focal(plain, game.focal, middles)), names)


def type_classes(game: Description) -> dict[str, TypeClasses]:
    """`game` is as its author wrote it."""
    if not game.types:
        return {}
    space = StateSpace(game.states, {})
    number, found = Expander(game, space, {}, lay_out(len(space), 0)).number, {}
    for name, parameter in game.parameters.items():
        if used := names_within(parameter) & game.types.keys():
            raise InputError(
                f"parameters.{name}: A parameter is the same for everybody, and this uses the type "
                f"{min(used)}. Move it to [fields]."
            )
    for name, one in game.types.items():
        with located(key := f"types.{name}"):
            numbers = {part: number(f"{key}.{part}", x) for part, x in one.numbers().items()}
            classes = classes_for(one.distribution, class_counts(game)[name], **numbers)
        labels = (f"{label_stem(game, name)}{place + 1}" for place in range(len(classes.values)))
        found[name] = TypeClasses(tuple(labels), classes)
    return found


def class_counts(game: Description) -> dict[str, int]:
    """Until the solver has chosen, a type has a few classes, as many as there is room for."""
    room = float(limits.STATES - len(game.stocks) - 2)
    for table in game.states.values():
        room /= len(table) or 1
    for one in game.types.values():
        room /= one.classes or 1
    free = sum(one.classes is None for one in game.types.values())
    opening = min(OPENING_CLASSES if free == 1 else 5, int(max(room, 1) ** (1 / (free or 1))))
    return {name: one.classes or opening for name, one in game.types.items()}


def with_class_counts(game: Kind, counts: Mapping[str, int]) -> Kind:
    types = {name: replace(game.types[name], classes=count) for name, count in counts.items()}
    return replace(game, types={**game.types, **types})


def label_stem(game: Description, name: str) -> str:
    """The classes of x are x1, x2 and so on, or x_1 if the author has such a name already."""
    tables = (game.parameters, game.fields, game.sets, game.controls, game.stocks, game.types)
    taken = [word for table in (*tables, *game.states.values()) for word in table]
    stem = name + "_" * name[-1].isdigit()
    while any(re.fullmatch(rf"{re.escape(stem)}[1-9]\d*", word) for word in taken):
        stem += "_"
    return stem


def check_not_open(game: Description, open_parameters: Iterable[str]) -> None:
    """The classes are worked out from numbers, so no slope by those reaches the equations."""
    waiting, behind = [*names_within(game.types)], set[str]()
    while waiting:
        if (name := waiting.pop()) not in behind:
            behind.add(name)
            waiting += names_within(game.parameters.get(name))
    for name in behind.intersection(open_parameters):
        raise InputError(f"{name} shapes the distribution of a type, so it must be a number.")


def _shared_out(
    start: Mapping[str, Expression], shares: Mapping[str, float], game: Description
) -> dict[str, Expression]:
    """A piece of a longer game starts from shares that are by class already."""
    found: dict[str, Expression] = {}
    for state, amount in start.items():
        if state in game.stocks or shares.keys() & state.split("."):
            found[state] = amount
        else:
            found |= {f"{state}.{label}": f"({amount}) * {x!r}" for label, x in shares.items()}
    return found


def _focal(plain: Description, named: str, middles: list[str]) -> str:
    """The focal agent has the mean type. By default it is in the first state with a choice."""
    if named:
        given = set(named.split("."))
        missing = zip(plain.types, middles, strict=True)
        return ".".join([named, *(x for name, x in missing if not given & set(plain.states[name]))])
    space = StateSpace(plain.states, plain.sets, stocks=list(plain.stocks) or None)
    states, choosing = space.select(".".join(middles)), set[int]()
    # The model reports any mistake, and knows more, such as an agent's degree.
    with suppress(InputError):
        for table in plain.controls.values():
            chosen = (where for where, entry in table.items() if isinstance(entry, Choice))
            choosing.update(*map(space.select, chosen))
        expander = Expander(plain, space, {}, lay_out(len(space), 0))
        shares = starting_shares(plain, plain.states, space, expander)
        states = [state for state in states if shares[state] > 0] or states
    return space.names[next((state for state in states if state in choosing), states[0])]
