"""Write a game as a scenario file that a person would want to edit."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any

from meanfield.game.description import Description
from meanfield.game.parts import (
    Arrival,
    Choice,
    Departure,
    Instrument,
    Outcome,
    Parameter,
    Transition,
)
from meanfield.game.time_table import TimeTable

FORMAT_VERSION = 1


def write_toml(game: Description) -> str:
    heading = {"format": FORMAT_VERSION, "name": game.name} | {
        key: getattr(game, key)
        for key in ("description", "infected", "hidden", "focal", "discount", "constraints")
        if getattr(game, key) or (key == "discount" and key in game.parameters)
    }
    if game.is_steady:
        heading["start"] = game.start
    sections: list[tuple[str, Mapping[str, Any]]] = [
        ("[parameters]", game.parameters),
        *((f"[states.{_key(name)}]", table) for name, table in game.states.items()),
        *((f"[types.{_key(name)}]", _given(one)) for name, one in game.types.items()),
        ("[stocks]", game.stocks),
        ("[start]", game.start if isinstance(game.start, Mapping) else {}),
        ("[network]", _given(game.network) if game.network else {}),
        ("[sets]", game.sets),
        *((f"[events.{_key(name)}]", _given(event)) for name, event in game.events.items()),
        *((f"[controls.{_key(name)}]", table) for name, table in game.controls.items()),
        ("[fields]", {n: f for n, f in game.fields.items() if not isinstance(f, Mapping)}),
        *((f"[fields.{_key(n)}]", f) for n, f in game.fields.items() if isinstance(f, Mapping)),
        *(("[[transitions]]", _move(one)) for one in game.transitions),
        *(("[[arrivals]]", _move(one)) for one in game.arrivals),
        *(("[[departures]]", _move(one)) for one in game.departures),
        *(("[[signals]]", {"name": one.name, "rates": one.rates}) for one in game.signals),
        ("[rewards]", game.rewards),
        ("[terminal_rewards]", game.terminal_rewards),
        ("[outcomes]", game.outcomes),
        *((f"[observations.{_key(n)}]", one.written()) for n, one in game.observations.items()),
    ]
    if regulator := game.regulator:
        aim = {"welfare": regulator.welfare, "reward": regulator.reward}
        sections += [("[regulator]", aim), ("[regulator.sets]", regulator.sets)]
    blocks = [_pairs(heading), *([title, *_pairs(table)] for title, table in sections if table)]
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _move(part: Transition | Arrival | Departure) -> dict[str, Any]:
    given = _given(part)
    keys = {"name": "name", "source": "from", "target": "to"}
    keys |= {key: key for key in ("rate", "flow", "stages", "reward")}
    usual = {"stages": 1, "reward": 0}
    return {
        key: given[name]
        for name, key in keys.items()
        if given.get(name, usual.get(name)) != usual.get(name)
    }


def _given(record: object) -> dict[str, Any]:
    return {key: item for key, item in vars(record).items() if item not in (None, "")}


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in table.items()]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Parameter | Choice | Instrument):
        table = _given(value)
        if isinstance(table.get("value"), TimeTable):
            return "{ " + ", ".join([table.pop("value").written(), *_pairs(table)]) + " }"
        return _value(table["value"] if list(table) == ["value"] else table)
    if isinstance(value, Outcome):
        until = {} if value.until == "horizon" else {"until": value.until}
        since = {"from": value.since} if value.since else {}
        return _value({value.statistic: value.quantity, **since, **until})
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, tuple) and value and isinstance(value[0], tuple):
        return "[\n" + "".join(f"    {_value(row)},\n" for row in value) + "]"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, str | bool):
        # JSON's escapes are TOML's, except that TOML also needs DEL's.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return repr(value).removesuffix(".0")
