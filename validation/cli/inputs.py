"""From the words of a command to a game and its policy."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import meanfield
from meanfield import Equilibrium, Game, InputError
from meanfield.files.manifests import policy_in
from meanfield.game.syntax import Expression
from meanfield.solver.regulator.solution import check_not_regulated
from validation.cli.mixing import graph_from, mixed


def game_from(options: Namespace) -> Game:
    if getattr(options, "hold", False) and options.policy is None:
        raise InputError("--hold applies only to a table (--policy CSV). Add that, or drop this.")
    name = options.scenario
    looks_like_path = any(mark in name for mark in "./\\") or Path(name[:200]).is_file()
    built_in = name in meanfield.scenario_names() or not looks_like_path
    game = meanfield.scenario(name) if built_in else meanfield.load(name)
    given = [name for name, _ in (*options.set, *options.by_group)]
    check_not_regulated(game, getattr(options, "concept", None), given)
    lists = once_each(options.by_group).items()
    by_group = {key: [expression(item) for item in text.split(",")] for key, text in lists}
    return mixed(game, options, assignments(options.set), by_group)


def assignments(pairs: Iterable[tuple[str, str]]) -> dict[str, Expression]:
    return {name: expression(text) for name, text in once_each(pairs).items()}


def once_each(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    texts: dict[str, str] = {}
    for name, text in pairs:
        if name in texts:
            raise InputError(f"{name} is given twice. Keep one.")
        texts[name] = text
    return texts


def expression(text: str) -> Expression:
    try:
        return float(text)
    except ValueError:
        return text


def equilibrium_from(options: Namespace) -> Equilibrium:
    game = game_from(options)
    if options.policy is None:
        return meanfield.solve(game, options.concept or "nash", **accuracy_from(options))
    if options.concept is not None or options.solver_tolerance is not None:
        flag = "--solver-tolerance" if options.concept is None else "--concept"
        raise InputError(f"A policy is either solved for ({flag}) or given (--policy). Drop one.")
    policy = policy_in(options.policy) if Path(options.policy).suffix == ".json" else options.policy
    return meanfield.score(game, policy, hold=options.hold)


def accuracy_from(options: Namespace) -> dict[str, Any]:
    """The argument that every function which solves takes."""
    return {} if options.solver_tolerance is None else {"tolerance": options.solver_tolerance}


def playing_from(options: Namespace, equilibrium: Equilibrium) -> dict[str, Any]:
    """The arguments that every function which runs agents takes."""
    changes = assignments(options.agents_set)
    names = ("replicas", "engine", "filter", "seed", "jobs", "scheduler")
    given = {name: getattr(options, name) for name in names}
    given["graph"] = graph_from(options)
    given["game"] = equilibrium.game.with_parameters(**changes) if changes else None
    return {name: value for name, value in given.items() if value is not None}


def size_from(options: Namespace) -> int:
    if options.n is None and isinstance(graph := graph_from(options), meanfield.Graph):
        return len(graph.nodes)
    if options.n is None:
        raise InputError("Say how many agents there are, for example with -n 1000.")
    return options.n
