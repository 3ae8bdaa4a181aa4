"""Parse TOML as people type it.

What TOML forbids but can mean only one thing is accepted: β or durée as a bare key, and 1/90, .5 or
−2 as a bare number. Any other slip is reported with its line and a remedy.
"""

import os
import re
import tomllib
from contextlib import suppress
from typing import Any

from meanfield.errors import InputError, quoted
from meanfield.files.text import read_text
from meanfield.game import limits
from meanfield.game.time_table import MOST_ROWS_IN_A_GAME

_MOST_BYTES = limits.FILE_BYTES + 55 * MOST_ROWS_IN_A_GAME  # a row takes at most so many

_MOST_DOTS_IN_A_KEY = re.compile(rf"^[^=#\n.]*(?:\.[^=#\n.]*){{{limits.NESTING}}}", re.MULTILINE)
_TABLE_ROWS = re.compile(r"\b(?:times|values) *+= *+\[[-+\d.eE_,\s]*+\]")
_NUMBER = r"(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+−]?\d++)?"
_TOKEN = re.compile(
    r"""(?P<kept>"{3}.*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)|"(?:\\.|[^"\n])*+"?|'[^'\n]*+'?|#[^\n]*+)"""
    rf"|=[^\S\n]*+(?P<number>[-+−]?{_NUMBER}(?: *+/ *+{_NUMBER})?)(?=[^\S\n]*+(?:[,}}#\n]|\Z))"
    r"|(?P<word>[\w\u0300-\u036f-]++)(?P<is_key>(?=[^\S\n]*+[=.\]]))?"
    r"|(?P<space>[\u00a0\u2009\u202f\u200b\ufeff])",
    re.DOTALL,
)


def scenario_text(path: str | os.PathLike[str]) -> str:
    """The rows of tables over time do not count towards the limit on a scenario file's size."""
    with suppress(OSError):  # which reading the file reports
        if limits.FILE_BYTES < os.path.getsize(path) <= _MOST_BYTES:
            text = read_text(path, _MOST_BYTES)
            if len(_TABLE_ROWS.sub("", text)) <= limits.FILE_BYTES < len(text):
                return text
    return read_text(path, limits.FILE_BYTES)


def parse_toml(text: str) -> dict[str, Any]:
    too_deep = InputError(f"Tables and lists may be nested {limits.NESTING} deep. Simplify them.")
    if _MOST_DOTS_IN_A_KEY.search(
        _TABLE_ROWS.sub("", text)
    ):  # the TOML parser takes quadratic time over these
        raise too_deep
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_TOKEN.sub(_mended, text))
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError as error:
        problem = re.sub(r", column \d+", "", str(error))  # mending moves columns, but not lines
        raise InputError(f"{problem}. {_remedy(text, problem)}") from None
    except ValueError:
        raise InputError("A number has thousands of digits. Keep it below 1e308.") from None


def _mended(token: re.Match[str]) -> str:
    if number := token["number"]:
        if not re.fullmatch(r"[-+]?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?", number):
            return f'= "{number}"'
    elif token["is_key"] is not None and not token["word"].isascii():
        return f'"{token["word"]}"'
    return " " if token["space"] else token[0]


def _remedy(text: str, problem: str) -> str:
    position = re.search(r"line (\d+)", problem)
    line = text.rstrip().split("\n")[: int(position[1]) if position else None][-1].strip()[:200]
    if re.search("[“”‘’„]", line):
        remedy = 'Use straight quotes (") in'
    elif re.search(r"=\s*-?\d+,\d", line):
        remedy = "Write decimals with a point in"
    elif "overwrite" in problem or "twice" in problem:
        remedy = "Remove the repeated definition"
    elif re.match(r"[^=\"'\[]*[, ]\s*\w[^=\"']*=", line):
        remedy = 'Put quotes around a list of states, as in "S, R" = 1, in'
    else:
        remedy = 'Formulas and text need quotes, as in rate = "beta * I". Check'
    return f"{remedy} {quoted(line)}."
