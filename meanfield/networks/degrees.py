"""Give a game other degrees: a distribution, a table, or those of a graph."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from meanfield.arrays import Floats, Ints
from meanfield.errors import InputError, one_of, quoted, whole_number
from meanfield.files.degrees import read_degrees
from meanfield.files.graphs.reading import as_graph
from meanfield.game import Game, limits, model_of
from meanfield.game.description import Description
from meanfield.game.mentions import names_within
from meanfield.game.model import Model
from meanfield.game.network import DegreeClasses, Network
from meanfield.game.rewriting import Rewrite
from meanfield.networks.families import ASSORTATIVITY, FAMILIES


def on_network(
    game: Game,
    network: Any = None,
    *,
    sees: str | None = None,
    correlated: bool = False,
    most_classes: int = 100,
) -> Game:
    """The same game on a network with other degrees, or on a static graph.

    Parameters
    ----------
    game
        A game with a network. Parameters that only its old network used are removed.
    network
        "regular", "poisson" or "power-law", each of which adds its parameters to the game; a table
        such as `{2: 0.8, 20: 0.2}` of degrees and their shares; a `Network`; or a graph whose own
        degrees are taken: a NetworkX graph, a file, or what `read_graph` returned.
    sees
        Puts the game on a static graph with those degrees, which is then what is solved and
        played. With "neighbours" an agent's control may depend on how many of its neighbours are
        susceptible and how many infectious. With "nothing" it depends on time, degree and state.
    correlated
        Whether also to take from the graph how often each two degrees are joined.
    most_classes
        A graph with more different degrees than this has its higher ones merged into classes.
    """
    model = model_of(game)
    room = limits.STATES // (len(model.space) // len(classes_of(model).degrees))
    most = min(whole_number("most_classes", most_classes, 2), room)
    added: dict[str, Any] = {}
    assert game.network is not None
    if network is None and sees is None:
        raise InputError('Give the degrees, as in on_network(game, "poisson"), or what agents see.')
    network = game.network if network is None else network
    if isinstance(network, str) and is_word(network):
        network, added = FAMILIES[one_of("degree distribution", network, FAMILIES)]
    if correlated and isinstance(network, Network | Mapping):
        raise InputError("Only a graph has correlations to take. Set the parameter assortativity.")
    if isinstance(network, Mapping):
        try:
            degrees = sorted(network, key=float)
        except (TypeError, ValueError):
            raise InputError(f"The keys of {quoted(network)} must be degrees.") from None
        shares, added = [network[degree] for degree in degrees], {"assortativity": ASSORTATIVITY}
        network = Network(degrees=degrees, shares=shares, assortativity="assortativity")
    elif not isinstance(network, Network):
        network = _degrees_of(network, correlated, most)
    network = replace(network, sees=(network.sees or game.network.sees) if sees is None else sees)
    rewrite, old = Rewrite(game, "This network"), names_within(game.network) & {*game.parameters}
    for name, definition in added.items():
        (rewrite.redefine if name in old else rewrite.add_parameter)(name, definition)
    return rewrite.finish(network=network).game


def network_named(text: str) -> Any:
    """For `on_network`: the name of a distribution as it is, or the table in the file so named."""
    return text if is_word(text) else read_degrees(text)


def is_word(text: str) -> bool:
    """Whether a text is meant as a name, perhaps a mistyped one, and not as a path."""
    return text in FAMILIES or (text.replace("-", "").isalpha() and not os.path.exists(text))


def classes_of(model: Model) -> DegreeClasses:
    """The degree classes of a game that must have some."""
    if model.classes is None:
        raise InputError(
            f"The game {quoted(model.game.name)} is well mixed, so it has no use for a graph. Give "
            "it a [network] and use neighbours(...) in its rates, as network-sir does."
        )
    return model.classes


def sight_of(game: Description) -> str | None:
    """What agents see on the game's static graph. None if it is not played on one."""
    return game.network.sees if game.network else None


def starts_alike(model: Model) -> bool:
    """Whether the starting shares are the same in every degree class."""
    shares = classes_of(model).shares
    within = model.initial.reshape(-1, len(shares)) / shares
    return np.allclose(within, within[:, :1], rtol=1e-9, atol=0)


def nearest_class(classes: Floats, degrees: Ints) -> Ints:
    return np.searchsorted((classes[:-1] + classes[1:]) / 2, degrees)


def _degrees_of(source: Any, correlated: bool, most: int) -> Network:
    graph = as_graph(source)
    degrees = graph.degrees
    distinct, counts = np.unique(degrees, return_counts=True)
    classes = distinct.astype(float) if len(distinct) <= most else _merged(distinct, counts, most)
    members = nearest_class(classes, degrees)
    edges = np.zeros((len(classes), len(classes)))
    if correlated:
        np.add.at(edges, tuple(members[graph.edges].T), 1)
    return Network(
        degrees=np.round(classes, 3).tolist(),
        shares=np.bincount(members).tolist(),
        edges=(edges + edges.T).tolist() if correlated else None,
        binned=len(distinct) > most or None,
    )


def _merged(degrees: Ints, counts: Ints, most: int) -> Floats:
    """At most `most` classes, each the mean of the degrees nearest to it (Lloyd's iteration)."""
    for bins in range(4 * most, 0, -1):  # bins widen with degree, and the narrow ones stay empty
        cuts = np.geomspace(degrees[0] + 1, degrees[-1] + 1, bins + 1)[1:-1]
        members = np.searchsorted(cuts, degrees + 1)
        if len(np.unique(members)) <= most:
            break
    classes = np.zeros(0)
    for _ in range(1_000):
        members = np.unique(members, return_inverse=True)[1]
        means = np.round(np.bincount(members, degrees * counts) / np.bincount(members, counts), 3)
        if np.array_equal(means, classes):
            break
        classes, members = means, nearest_class(means, degrees)
    return classes
