"""What the user has set on the page, and the solution that it leads to."""

from __future__ import annotations

import math
import re
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

import meanfield
from abm import Person, Population
from meanfield import Equilibrium, Game, InputError
from meanfield.errors import quoted, whole_number
from meanfield.game import model_of

MOST_AGENTS = 100_000
SIZES = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, MOST_AGENTS)

_USUAL_SIZE = 1000
_STOPS = 40

# Every open page has its own thread, and they share the compiled equations.
_SOLVER = threading.Lock()


@dataclass(frozen=True)
class Settings:
    """The entries as they were typed, which may be wrong."""

    concept: str
    n: str
    seed: str
    parameters: Mapping[str, str] = field(default_factory=dict)

    def with_parameter(self, name: str, text: str) -> Settings:
        return replace(self, parameters={**self.parameters, name: text})


@dataclass(frozen=True, eq=False)
class SolvedSettings:
    """Settings that work, with their solution. `game` is the one that the page opened with."""

    game: Game
    settings: Settings
    equilibrium: Equilibrium
    agent: type[Person] | None

    def population(self) -> Population:
        n = whole_number("N", _number(self.settings.n), 1, MOST_AGENTS)
        seed = whole_number("The seed", _number(self.settings.seed), 0)
        return Population(self.equilibrium, n, agent=self.agent, seed=seed)

    def changed(self, settings: Settings) -> SolvedSettings:
        return _with_solution(self.game, settings, self.agent)


def opening(
    game: Game, concept: str, n: int | None, seed: int, agent: type[Person] | None = None
) -> SolvedSettings:
    model = model_of(game)
    if n is None:
        infected = model.initial[model.infected].sum()
        n = next((n for n in SIZES if n >= _USUAL_SIZE and n * infected >= 1), _USUAL_SIZE)
    return _with_solution(game, Settings(concept, str(n), str(seed)), agent)


def _with_solution(game: Game, settings: Settings, agent: type[Person] | None) -> SolvedSettings:
    for name, text in settings.parameters.items():
        if not text.strip():
            raise InputError(f"{name} is empty. It began as {quoted(written(game, name))}.")
    changes = {name: _number(text) for name, text in settings.parameters.items()}
    with _SOLVER:
        equilibrium = _solved(game.with_parameters(**changes), settings.concept)
        solved = SolvedSettings(game, settings, equilibrium, agent)
        solved.population().release()  # a wrong N is told now, not when the page draws
    return solved


@lru_cache(maxsize=32)
def _solved(game: Game, concept: str) -> Equilibrium:
    return meanfield.solve(game, concept)


def _number(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def written(game: Game, name: str) -> str:
    """A parameter as its text box first shows it."""
    return as_text(game.parameter(name).value)


def as_text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, int | float) else str(value)


def current(game: Game, name: str) -> float | None:
    """A parameter's value, unless it changes with time."""
    node = model_of(game).parameters[name]
    return float(node.value) if node.is_constant else None


def stops(game: Game, name: str) -> list[float]:
    """Where a parameter's slider can rest: its own value, and round ones up to four times that.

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
    return sorted({value, *round_ones} - ({0.0} if name == "horizon" else set()))
