"""What it takes to repeat a run."""

import hashlib
import math
import platform
import shlex
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from abm.running.digest import digest
from meanfield.dynamics.policy import Policy
from meanfield.game import Game
from meanfield.results.equilibrium import Equilibrium
from meanfield.results.graph import Graph, edge_list
from meanfield.solver.concepts import USUAL_TOLERANCE
from meanfield.solver.event.policy import PolicyWithEvent

FORMAT_VERSION = 1
_GRAPH_FILE = "graph_edges.csv"
_LIBRARIES = ("epinash", "numpy", "scipy", "numba", "mesa", "pandas", "joblib")
# Settings that are options of the command line under the same name.
_OPTIONS = (
    "concept",
    "solver_tolerance",
    "n",
    "sizes",
    "replicas",
    "budget",
    "engine",
    "start",
    "starts",
    "outcome",
    "tolerance",
    "seed",
    "graph",
    "filter",
    "every",
)


def manifest_for(
    command: str, subject: Game | Equilibrium, settings: Mapping[str, Any], replicas: int = 0
) -> dict[str, Any]:
    """`settings` holds everything else that the result depends on, as JSON or as a graph.

    The manifest's "attachments" are the texts of further input files, by name.
    """
    game, outcomes, inputs = subject, {}, {}
    if isinstance(subject, Equilibrium):
        game, outcomes = subject.game, dict(subject.outcomes)
        settings = {**_policy_settings(subject), **settings}
        if "policy" in settings:
            inputs["policy"] = _numbers(subject.policy)
        else:  # the concept leads from the game as it was posed to this one again
            game = subject.original_game or game
    assert isinstance(game, Game)
    given = {name: value for name, value in settings.items() if value is not None}
    if isinstance(graph := given.get("graph"), Graph):
        size = {"nodes": len(graph.nodes), "edges": len(graph.edges)}
        given["graph"] = size | {"digest": digest(graph.edges)}
        inputs["graph"] = {"name": graph.name, "notes": list(graph.notes)}
        inputs["attachments"] = {_GRAPH_FILE: edge_list(graph)}
    return {
        "format": FORMAT_VERSION,
        "command": command,
        "name": game.name,
        "scenario": game.to_toml(),
        "settings": given,
        "total_replicas": replicas,
        "mean_field": {name: value for name, value in outcomes.items() if math.isfinite(value)},
        "repeat": _command_line(command, given),
        "versions": {name: version(name) for name in _LIBRARIES}
        | {"python": platform.python_version()},
        **inputs,
    }


def agents_settings(solved: Game, played: Game) -> dict[str, Any]:
    """How the agents' game differs from the one that was solved."""
    if played == solved:
        return {}
    values = {name: played.parameter(name).value for name in played.parameters}
    if values.keys() == solved.parameters.keys():
        changes = {name: x for name, x in values.items() if x != solved.parameter(name).value}
        is_plain = all(isinstance(value, str | float) for value in changes.values())  # no table
        if is_plain and solved.with_parameters(**changes) == played:
            return {"agents_set": changes}
    return {"agents_scenario": played.to_toml()}


def _policy_settings(equilibrium: Equilibrium) -> dict[str, Any]:
    """A solved policy is known by its concept, and a given one by its numbers.

    So is one from a given start, as the usual start may lead to another solution.
    """
    if equilibrium.concept != "given" and not equilibrium.start_given:
        tolerance = None if equilibrium.tolerance == USUAL_TOLERANCE else equilibrium.tolerance
        return {"concept": equilibrium.concept, "solver_tolerance": tolerance}
    policy = equilibrium.policy
    return {"policy": hashlib.sha256(policy.times.tobytes() + policy.points.tobytes()).hexdigest()}


def _numbers(policy: Policy) -> dict[str, Any]:
    # These are too long to write here, and their means or their first parts must not stand in.
    if policy.reads_beliefs or isinstance(policy, PolicyWithEvent):
        return {"names": policy.names}
    return {"names": policy.names, "times": policy.times.tolist(), "points": policy.points.tolist()}


def _command_line(command: str, settings: Mapping[str, Any]) -> str:
    """The command that repeats the run from its folder; empty if it needs objects from Python."""
    words = ["epinash", command, "scenario.toml"]
    for name, value in settings.items():
        if name == "agents_set":
            words += [w for key, x in value.items() for w in ("--agents-set", f"{key}={x}")]
        elif name == "vary":
            pairs = (f"{key}={','.join(map(str, values))}" for key, values in value.items())
            words += [word for pair in pairs for word in ("--vary", pair)]
        elif name == "draws":
            words += ["--draws", "draws.csv"]
        elif name == "curves":
            words += [f"--curve={formula}" for formula in value]
        elif name == "graph" and isinstance(value, Mapping):
            words += ["--graph", _GRAPH_FILE, "--degrees", "scenario"]
        elif value is True:
            words.append(f"--{name.replace('_', '-')}")
        elif name == "policy":
            words += ["--policy", "manifest.json"]
        elif name in _OPTIONS and not isinstance(value, Mapping):
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            words += ["-n" if name == "n" else f"--{name.replace('_', '-')}", text]
        else:
            return ""
    return shlex.join([*words, "--out", "repeated"])
