"""From the options on networks and groups to a game, and to the graph that its agents stand on."""

from argparse import Namespace
from collections.abc import Mapping
from typing import Any

import meanfield
from meanfield import Equilibrium, Game, Graph, InputError
from meanfield.errors import quoted
from meanfield.files.graphs.reading import graph_named
from meanfield.game import model_of
from meanfield.game.combinations import check_combines
from meanfield.game.syntax import Expression
from meanfield.networks.degrees import classes_of, network_named, sight_of
from meanfield.networks.groups import groups_of
from meanfield.networks.reproduction import has_reproduction_number
from meanfield.results.display import shown

_MOST_GROUPS_PRINTED = 20


def mixed(
    game: Game,
    options: Namespace,
    changes: Mapping[str, Expression],
    by_group: Mapping[str, list[Expression]],
) -> Game:
    """The game with the degrees or the groups that were asked for, and then with the `changes`."""
    if options.graph == "annealed":
        check_combines(game, "annealed")
    before, game = game, _with_sight(_on_network(game, options), options)
    for name in changes:
        if name in before.parameters and name not in game.parameters:
            raise InputError(
                f"{name} belongs to the scenario's own degrees, which --graph or --degrees "
                f"replaced. Drop --set {name}."
            )
    if options.contacts is None and options.population is None:
        _refuse(options, "bands reciprocal by_group", "a contact matrix (--contacts FILE)")
        return game.with_parameters(**changes)
    if options.contacts is None or options.population is None:
        raise InputError("Groups need both --contacts FILE and --population FILE. Add the other.")
    # The others name a parameter of one group, which exists only afterwards.
    common = {name: value for name, value in changes.items() if name in game.parameters}
    bands = options.bands
    return meanfield.stratify(
        game.with_parameters(**common),
        options.contacts,
        options.population,
        parameters=by_group,
        bands=bands[0] if bands and len(bands) == 1 else bands,
        reciprocal=options.reciprocal,
    ).with_parameters(**{name: value for name, value in changes.items() if name not in common})


def graph_from(options: Namespace) -> Graph | str | None:
    """A graph, "static", or None for the annealed network. A file is read only once."""
    if isinstance(options.graph, str):
        header = {"yes": True, "no": False, None: None}[options.graph_header]
        weight = False if options.graph_weight == "none" else options.graph_weight
        options.graph = graph_named(
            options.graph, columns=options.graph_columns, header=header, weight=weight
        )
    return options.graph


def _on_network(game: Game, options: Namespace) -> Game:
    graph = graph_from(options)
    if graph is not None:
        classes_of(model_of(game))
        unplayed = options.command in ("exact", "size")
        is_annealed = not (options.sees or sight_of(game))
        if options.command == "sweep" and graph == "static" and is_annealed:
            raise InputError(
                "Without --sees, sweep works on the annealed network only. Add --sees neighbours "
                "or --sees nothing, or drop --graph."
            )
        if unplayed:
            raise InputError(
                f"{options.command} works on the annealed network only. Drop --graph, or use "
                "solve, simulate or validate."
            )
    if not isinstance(graph, Graph):
        _refuse(
            options,
            "graph_columns graph_header graph_weight correlated",
            "a graph file (--graph FILE)",
        )
    elif options.degrees is None:
        return meanfield.on_network(game, graph, correlated=options.correlated)
    elif options.correlated:
        raise InputError("--correlated takes the graph's own degrees. Drop it, or drop --degrees.")
    if options.degrees in (None, "scenario"):
        return game
    return meanfield.on_network(game, network_named(options.degrees))


def _with_sight(game: Game, options: Namespace) -> Game:
    if options.sees is None:
        return game
    if graph_from(options) is None:
        _refuse(options, "sees", "a static graph (--graph static, or --graph FILE)")
    return meanfield.on_network(game, sees=options.sees)


def _refuse(options: Namespace, names: str, needed: str) -> None:
    for name in names.split():
        if getattr(options, name):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{quoted(flag)} applies only to {needed}. Add that, or drop this.")


def findings(options: Namespace, equilibrium: Equilibrium) -> tuple[dict[str, Any], str]:
    """What `solve` adds on a network or among age groups: more JSON keys, and more text."""
    model, game = model_of(equilibrium.game), equilibrium.game
    data: dict[str, Any] = {}
    texts = []
    if game.events and graph_from(options) is not None:
        check_combines(game, "fixed graph")
    has_groups = model.classes is not None or "age" in game.states or game.types
    if game.hidden or game.events or not has_groups:
        return data, ""
    if has_reproduction_number(model):
        data["reproduction_number"] = first = meanfield.reproduction_number(equilibrium).iloc[0]
        texts.append(f"R_t starts at {shown(first)}.")
    if (table := groups_of(equilibrium)) is not None:
        data["groups"] = table
        texts.append(
            table.to_string(index=False, float_format=shown, max_rows=_MOST_GROUPS_PRINTED)
        )
    if graph_from(options) is not None or sight_of(game):
        static = meanfield.pairwise(equilibrium)
        data["pairwise"] = {"outcomes": static.outcomes, "exact": static.exact}
        texts += [] if sight_of(game) else [repr(static)]
    return data, "".join(f"\n\n{text}" for text in texts)
