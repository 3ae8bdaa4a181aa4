"""Read a game from a scenario file."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from meanfield.errors import InputError, quoted, unknown
from meanfield.files.time_tables import with_tables
from meanfield.files.toml import parse_toml, scenario_text
from meanfield.game import Game
from meanfield.game.events import Event
from meanfield.game.network import Network
from meanfield.game.observation import read_observation
from meanfield.game.parts import (
    STATISTICS,
    Arrival,
    Choice,
    Departure,
    Instrument,
    Outcome,
    Parameter,
    Regulator,
    Signal,
    Transition,
)
from meanfield.game.syntax import Expression, located
from meanfield.game.toml_writer import FORMAT_VERSION
from meanfield.game.types import Type

_SECTIONS = ("format", *(field.name for field in fields(Game)))
_KEYS = {"source": "from", "target": "to"}  # a file's words for the ends of a move
_HEADING = ("infected", "hidden", "focal", "discount", "constraints")
_OPEN = "Write births and immigration as [[arrivals]], and deaths and emigration as [[departures]]."
# What other tools have under another name or epinash lacks, by a pattern for the keys that ask.
_LACKING = {
    "birth|migra|inflow|demograph|recruit|vital|death|mortal": _OPEN,
    "delay|^lag|duration|dwell|waiting": (
        "epinash has no fixed delays. To make a waiting time less variable, give its transition "
        "several stages, as in stages = 4."
    ),
    "noise|shock|stochastic|diffusion|volatil": (
        "epinash has no common noise or diffusion, but for one public event. See [events]."
    ),
    "major|leader|principal|government": (
        "The only large player that epinash has is one who sets parameters. See [regulator]."
    ),
    "^dt$|time_?step|discrete": "epinash has no time step: its time is continuous.",
}


def load(path: str | os.PathLike[str], /, **parameters: Expression) -> Game:
    """Read the game in a TOML file, optionally with other values for some parameters."""
    text = scenario_text(path)
    try:
        game = read_toml(text, Path(path).stem, Path(path).parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return game.with_parameters(**parameters)


def read_toml(text: str, default_name: str = "game", folder: Path | None = None) -> Game:
    data = parse_toml(text)
    version = data.pop("format", 1)
    if version != FORMAT_VERSION or isinstance(version, bool):
        raise InputError(
            f"format: This epinash reads format {FORMAT_VERSION}, not {quoted(version)}. "
            "Upgrade epinash, or correct the line."
        )
    _check_keys(data, _SECTIONS, required=("parameters", "states"))
    data.setdefault("name", default_name)
    _check_not_misplaced(data)
    data["parameters"] = _each("parameters", with_tables(data["parameters"], folder), _parameter)
    if "discount" in data["parameters"] and "discount" not in data:
        raise InputError(
            "parameters.discount: A parameter discounts nothing by itself. Add "
            'discount = "discount" at the top of the file, before the first [table].'
        )
    data["outcomes"] = _each("outcomes", data.get("outcomes", {}), _outcome)
    data["types"] = _each("types", data.get("types", {}), _type)
    data["events"] = _each("events", data.get("events", {}), _event)
    data["transitions"] = _moves(Transition, data.get("transitions", []))
    data["arrivals"] = _moves(Arrival, data.get("arrivals", []))
    data["departures"] = _moves(Departure, data.get("departures", []))
    data["start"] = _undotted(data.get("start", ""))
    data["observations"] = _each("observations", data.get("observations", {}), read_observation)
    data["signals"] = _signals(data.get("signals", []))
    for section in ("rewards", "terminal_rewards"):
        data[section] = _undotted(data.get(section, {}))
    data["fields"] = _each("fields", data.get("fields", {}), _undotted)
    controls = _each("controls", data.get("controls", {}), _by_states)
    data["controls"] = {n: _each(f"controls.{n}", t, _choice) for n, t in controls.items()}
    states = _each("states", data["states"], lambda table: table)
    if not any(isinstance(table, dict) for table in states.values()):
        states = {"health": states}
    data["states"] = {
        name: {label: _undotted(x) for label, x in table.items()}
        if isinstance(table, dict)
        else table
        for name, table in states.items()
    }
    if "network" in data:
        with located("network"):
            _check_keys(data["network"], [field.name for field in fields(Network)])
        data["network"] = Network(**data["network"])
    if "regulator" in data:
        with located("regulator"):
            data["regulator"] = _regulator(data["regulator"])
    return Game(**data)


def _check_keys(table: object, allowed: Sequence[str], required: Sequence[str] = ()) -> None:
    if not isinstance(table, dict):
        raise InputError(f"Expected a table with keys from: {', '.join(allowed)}.")
    for key in table:
        if key in _HEADING and key not in allowed:
            raise InputError(f"{key!r} belongs at the top of the file, before the first [table].")
        if key not in allowed:
            raise _unknown_key(key, allowed)
    for key in required:
        if key not in table:
            raise InputError(f"{key!r} is missing. Add it.")


def _check_not_misplaced(data: dict[str, Any]) -> None:
    """TOML gives a line to the table above it, where a list of constraints makes no sense."""
    for table in data.values():
        if isinstance(table, dict) and isinstance(table.get("constraints"), list):
            _check_keys({"constraints": None}, ())


def _unknown_key(key: str, allowed: Sequence[str]) -> InputError:
    """Guess at a slip of the pen, but not at a feature that is missing."""
    for pattern, remedy in _LACKING.items():
        if re.search(pattern, key.lower()):
            return InputError(f"Unknown key {quoted(key)}. {remedy}")
    return unknown("key", key, allowed, likeness=0.7)


def _regulator(table: Any) -> Regulator:
    _check_keys(table, ("sets", "reward", "welfare"))
    return Regulator(
        **table | {"sets": _each("regulator.sets", table.get("sets", {}), _instrument)}
    )


def _event(table: Any) -> Event:
    _check_keys(table, ("rate", "dates"))
    return Event(**table)


def _instrument(table: Any) -> Instrument:
    _check_keys(table, ("min", "max", "changes_at"), required=("min", "max"))
    return Instrument(**table)


def _each(key: str, table: object, convert: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{key}: Expected a table, under the heading [{key}].")
    converted = {}
    for name, value in table.items():
        with located(f"{key}.{quoted(name)[1:-1]}"):
            converted[name] = convert(value)
    return converted


def _undotted(table: Any, prefix: str = "") -> Any:
    """TOML reads an unquoted `S.optimiser = ...` as a table within a table; undo that."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, dict) and value and not value.keys() & {"min", "max"}
        entries = _undotted(value, f"{prefix}{key}.") if nested else {prefix + key: value}
        if repeated := flat.keys() & entries.keys():
            raise InputError(f"{quoted(min(repeated))} is defined twice. Remove one.")
        flat |= entries
    return flat


def _by_states(control: Any) -> Any:
    if not isinstance(control, dict) or control.keys() & {"min", "max"}:
        raise InputError(
            "Say in which states: under [controls.NAME], write a line such as "
            "S = { min = 0, max = 1 }."
        )
    return _undotted(control)


def _parameter(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    _check_keys(
        value, ("value", "min", "max", "about", "times", "values", "file"), required=("value",)
    )
    return Parameter(**value)


def _type(table: Any) -> Type:
    _check_keys(table, [field.name for field in fields(Type)], required=("distribution",))
    return Type(**table)


def _choice(value: Any) -> Any:
    if isinstance(value, list):
        raise InputError("Write a choice as { min = 0, max = 1 }.")
    if not isinstance(value, dict):
        return value
    _check_keys(value, ("min", "max"), required=("min", "max"))
    return Choice(**value)


def _outcome(value: Any) -> Outcome:
    _check_keys(value, (*STATISTICS, "from", "until"))
    statistics = [key for key in value if key in STATISTICS]
    if len(statistics) != 1:
        raise InputError(f"Give exactly one of: {', '.join(STATISTICS)}.")
    until, since = value.get("until", "horizon"), value.get("from", 0.0)
    return Outcome(statistics[0], value[statistics[0]], until, since)


def _signals(tables: Any) -> list[Signal]:
    if not isinstance(tables, list):
        raise InputError("signals: Start each one with [[signals]], in double brackets.")
    signals = []
    for number, table in enumerate(tables, start=1):
        with located(f"signal {number}"):
            _check_keys(table, ("name", "rates"), required=("name", "rates"))
            signals.append(Signal(table["name"], _undotted(table["rates"])))
    return signals


def _moves(kind: type[Transition | Arrival | Departure], tables: Any) -> list[Any]:
    word, moves = kind.__name__.lower(), []
    if not isinstance(tables, list):
        raise InputError(f"{word}s: Start each one with [[{word}s]], in double brackets.")
    names = {_KEYS.get(field.name, field.name): field.name for field in fields(kind)}
    required = [_KEYS.get(f.name, f.name) for f in fields(kind) if f.default is MISSING]
    for number, table in enumerate(tables, start=1):
        with located(f"{word} {number}"):
            _check_keys(table, list(names))
            for key in (key for key in required if table.get(key) in (None, "", [])):
                raise InputError(
                    f"{key!r} is missing. Add it. {_OPEN * (kind is Transition)}".strip()
                )
            moves.append(kind(**{names[key]: value for key, value in table.items()}))
    return moves
