"""Play a mean-field policy with a finite number of agents, exactly in continuous time."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abm.simulation.replicas import Replicas
from abm.simulation.simulate import simulate
from abm.simulation.tree import transmission_tree

if TYPE_CHECKING:
    from abm.agents.person import Event, Person
    from abm.simulation.models import GraphPopulation, Population

__all__ = [
    "Event",
    "GraphPopulation",
    "Person",
    "Population",
    "Replicas",
    "simulate",
    "transmission_tree",
]

# These need Mesa, which takes a second to import, so they wait until they are asked for.
_WITH_MESA = {
    "Event": "abm.agents.person",
    "GraphPopulation": "abm.simulation.models",
    "Person": "abm.agents.person",
    "Population": "abm.simulation.models",
}


def __getattr__(name: str) -> Any:
    if name not in _WITH_MESA:
        raise AttributeError(f"module 'abm' has no attribute {name!r}")
    return getattr(import_module(_WITH_MESA[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
