"""What the page offers: the concepts and values that work beside the other settings."""

from __future__ import annotations

import math
import re
from bisect import bisect_left
from collections.abc import Callable, Sequence

import numpy as np

from meanfield import Game, InputError
from meanfield.game import model_of
from meanfield.game.combinations import check_combines
from meanfield.solver.concepts import CONCEPTS
from validation.explorer.settings import (
    SIZE,
    SIZES,
    Entry,
    Settings,
    checked_game,
    current,
    written,
)
from validation.explorer.wording import as_text

_STOPS = 20


def stops(game: Game, name: str) -> list[float]:
    """Where a parameter's slider could rest: its own value, and round ones up to four times that.

    A formula of other names has none, since a slider would cut it loose from them.
    """
    parameter, value = game.parameter(name), current(game, name)
    if value is None or re.search(r"(?<![\w.])[^\W\d]", written(game, name)):
        return []
    low, high = sorted((0.0, 4 * value)) if value else (0.0, 1.0)
    if isinstance(parameter.min, float):
        low = max(low, parameter.min)
    if isinstance(parameter.max, float):
        high = min(high, parameter.max)
    if not 0 < high - low < math.inf:
        return []
    unit = 10.0 ** math.floor(math.log10((high - low) / _STOPS))
    step = next(k * unit for k in (1, 2, 5, 10) if k * unit * _STOPS * 1.25 >= high - low)
    multiples = np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    round_ones = np.clip([float(f"{k * step:.12g}") for k in multiples], low, high).tolist()
    return sorted({value, *round_ones})


def text_of(game: Game, entry: Entry, stop: float) -> str:
    """What a slider writes into its box. Back at the opening value, that may be "1/90" again."""
    is_opening = entry.is_parameter and stop == current(game, entry.name)
    return written(game, entry.name) if is_opening else as_text(stop)


def offered(game: Game, settings: Settings, smallest: int = 1) -> dict[Entry, tuple[float, ...]]:
    """For each slider, the stops that work if the other settings stay as they are.

    `smallest` is the least N at which the solution starts with somebody infected.
    """
    now = checked_game(game, settings)
    sliders = {SIZE: ([float(n) for n in SIZES if n >= smallest], float(settings.n))}
    for name in game.parameters:
        sliders[Entry(name)] = stops(game, name), current(now, name) or 0.0

    def accepted(entry: Entry) -> tuple[float, ...]:
        def works(value: float) -> bool:
            try:
                tried = checked_game(game, settings.with_entry(entry, text_of(game, entry, value)))
            except InputError:
                return False
            formulas = model_of(tried).formulas  # the solver would refuse a payoff such as 1 / 0
            payoffs = (*formulas.rewards, *formulas.lumps, *formulas.terminal)
            return all(math.isfinite(node.value) for node in payoffs if node.is_constant)

        places, value = sliders[entry]
        below = _outwards([x for x in reversed(places) if x < value], works)
        above = _outwards([x for x in places if x > value], works)
        return tuple(sorted({*below, *above, *(x for x in places if x == value)}))

    return {entry: accepted(entry) for entry in sliders}


def _outwards(places: Sequence[float], works: Callable[[float], bool]) -> list[float]:
    """Those of `places` that work. They lead away from a value that does.

    Each trial builds a game, so few are made: what works is taken to be a range. But 0 often
    stands alone, as a share of first cases may be 0 and not tiny, and so do whole numbers.
    """
    zero = [x for x in places if x == 0 and works(x)]
    places = [x for x in places if x != 0]
    fraction = next((x for x in places if not x.is_integer()), None)
    if fraction is not None and any(map(float.is_integer, places)) and not works(fraction):
        places = [x for x in places if x.is_integer()]
    if places and not works(places[-1]):
        places = places[: bisect_left(places, True, hi=len(places) - 1, key=lambda x: not works(x))]
    return [*zero, *places]


def concepts_of(game: Game) -> list[str]:
    def suits(concept: str) -> bool:
        try:
            check_combines(game, concept)
        except InputError:
            return False
        return concept != "regulated" or game.regulator is not None

    return list(filter(suits, CONCEPTS))
