"""A ladder that the user has set: its sizes, and the engine and number of replicas at each."""

from collections.abc import Iterable
from typing import NamedTuple

from abm.law.setup import ENGINES
from meanfield.errors import InputError, one_of, quoted, whole_number
from meanfield.game.counts import MOST_AGENTS
from validation.populations.interface import Population

MOST_REPLICAS = 10**7
MOST_SIZES = 50

_REPLICAS = {"compiled": 400, "mesa": 200}
LARGEST_FOR_MESA = 1_000
_LARGEST_CROSS_CHECK = 20_000


class Rung(NamedTuple):
    n: int
    engine: str
    replicas: int


def rung(population: Population, n: int, replicas: int | None, engine: str | None) -> Rung:
    """One size, checked before anything runs. Only Mesa can run a user's agent class."""
    n = whole_number("The number of agents", n, 2, MOST_AGENTS)
    if engine is None:
        engine = "compiled" if population.agent is None else "mesa"
    one_of("engine", engine, ENGINES)
    population.setup(n, engine)
    if replicas is None:
        replicas = _REPLICAS[engine]
    return Rung(n, engine, whole_number("The number of replicas", replicas, 1, MOST_REPLICAS))


def ladder(
    population: Population,
    sizes: Iterable[int] | None,
    replicas: int | None,
    engine: str | None,
    *,
    mixed: bool = False,
) -> list[Rung]:
    """The rungs in order of size. If `mixed` and no engine is named, Mesa takes the small ones."""
    if sizes is None:
        slow = engine == "mesa" or population.agent is not None
        chosen = _default_sizes(population, population.ladder[:4] if slow else population.ladder)
    else:
        chosen = _checked_sizes(population, sizes)
    small = [n for n in chosen[: max(len(chosen) - 1, 1)] if n <= LARGEST_FOR_MESA]
    small = small or [n for n in chosen[:1] if n <= _LARGEST_CROSS_CHECK]
    for_mesa = small if mixed and engine is None else []
    return [rung(population, n, replicas, "mesa" if n in for_mesa else engine) for n in chosen]


def _default_sizes(population: Population, multiples: Iterable[int]) -> list[int]:
    if population.fixed_size:
        return [population.fixed_size]
    return [population.smallest_size() * multiple for multiple in multiples]


def _checked_sizes(population: Population, sizes: Iterable[int]) -> list[int]:
    if isinstance(sizes, str) or not isinstance(sizes, Iterable):
        raise InputError(f"The sizes must be a list such as [200, 1000], not {quoted(sizes)}.")
    chosen: set[int] = set()
    for n in sizes:
        chosen.add(whole_number("Each size", n, 2, MOST_AGENTS))
        if len(chosen) > MOST_SIZES:
            raise InputError(f"A study may have {MOST_SIZES} sizes. Give fewer.")
    if population.fixed_size and chosen != {population.fixed_size}:
        raise InputError(
            f"This population has the one size {population.fixed_size:,}. Give no sizes."
        )
    if len(chosen) < 2 and not population.fixed_size:
        raise InputError("A trend needs two or more different sizes, such as 1000,4000,16000.")
    return sorted(chosen)
