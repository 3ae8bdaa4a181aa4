"""What the user has set on the page, and the solution that it leads to."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import meanfield
from abm import Person, Population
from meanfield import Equilibrium, Game, InputError
from meanfield.errors import quoted, whole_number
from meanfield.game import model_of
from meanfield.game.combinations import check_combines
from meanfield.game.counts import initial_counts
from meanfield.solver.concepts import checked_concept
from validation.explorer.wording import as_text

MOST_AGENTS = 100_000
SIZES = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, MOST_AGENTS)

_USUAL_SIZE = 1000

# Every open page has its own thread, and they share the compiled equations.
_SOLVER = threading.Lock()


class Entry(NamedTuple):
    """Something that can be set. A game may have a parameter that is called `seed` too."""

    name: str
    is_parameter: bool = True


CONCEPT, SIZE, SEED = (Entry(name, is_parameter=False) for name in ("concept", "N", "seed"))


@dataclass(frozen=True)
class Settings:
    """The entries as they were typed, which may be wrong."""

    concept: str
    n: str
    seed: str
    parameters: Mapping[str, str] = field(default_factory=dict)

    def with_parameter(self, name: str, text: str) -> Settings:
        return replace(self, parameters={**self.parameters, name: text})

    def with_entry(self, entry: Entry, text: str) -> Settings:
        if entry.is_parameter:
            return self.with_parameter(entry.name, text)
        changed: dict[str, Any] = {entry.name.lower(): text}
        return replace(self, **changed)

    def text(self, entry: Entry, game: Game) -> str:
        if entry.is_parameter:
            return self.parameters.get(entry.name, written(game, entry.name))
        return getattr(self, entry.name.lower())


@dataclass(frozen=True, eq=False)
class SolvedSettings:
    """Settings that work, with their solution. `game` is the one that the page opened with."""

    game: Game
    settings: Settings
    equilibrium: Equilibrium
    agent: type[Person] | None

    def population(self) -> Population:
        n, seed = _size_and_seed(self.settings)
        return Population(self.equilibrium, n, agent=self.agent, seed=seed)

    def changed(self, settings: Settings) -> SolvedSettings:
        return _with_solution(self.game, settings, self.agent)


def entries_of(game: Game) -> list[Entry]:
    return [CONCEPT, SIZE, SEED, *map(Entry, game.parameters)]


def opening(
    game: Game, concept: str, n: int | None, seed: int, agent: type[Person] | None = None
) -> SolvedSettings:
    return _with_solution(game, first_settings(game, concept, n, seed), agent)


def first_settings(game: Game, concept: str, n: int | None, seed: int) -> Settings:
    concept = checked_concept(concept)
    if n is None:
        # A steady state is known only once it is solved, and a case or two would soon die out.
        model = model_of(_solved(game, concept).game if game.is_steady else game)
        infected, cases = model.initial[model.infected].sum(), 10 if game.is_steady else 1
        enough = (n for n in SIZES if n >= _USUAL_SIZE and n * infected >= cases)
        n = next(enough, MOST_AGENTS if infected else _USUAL_SIZE)
    return Settings(concept, str(n), str(seed))


def checked_game(game: Game, settings: Settings) -> Game:
    """The game under these settings. This makes every check that needs no solution."""
    changes = {}
    for name, text in settings.parameters.items():
        if not text.strip():
            raise InputError(f"{name} is empty. It began as {quoted(written(game, name))}.")
        if text != written(game, name):  # a table over time is shown by a text that is no formula
            changes[name] = _number(text)
    changed = game.with_parameters(**changes)
    check_combines(changed, checked_concept(settings.concept), "one run", "annealed")
    n, _ = _size_and_seed(settings)
    if not changed.is_steady:  # whose shares are only a guess
        initial_counts(model_of(changed), n)
    return changed


def _size_and_seed(settings: Settings) -> tuple[int, int]:
    n = whole_number("N", _number(settings.n), 1, MOST_AGENTS)
    return n, whole_number("The seed", _number(settings.seed), 0)


def _with_solution(game: Game, settings: Settings, agent: type[Person] | None) -> SolvedSettings:
    with _SOLVER:
        equilibrium = _solved(checked_game(game, settings), settings.concept)
        solved = SolvedSettings(game, settings, equilibrium, agent)
        solved.population().release()  # a wrong agent class is told now, not when the page draws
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


def current(game: Game, name: str) -> float | None:
    """A parameter's value, unless it changes with time."""
    node = model_of(game).parameters[name]
    return float(node.value) if node.is_constant else None
