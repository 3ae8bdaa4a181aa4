"""What a user says about a file after its name, as in `ages.xlsx#Kenya#year=2020#columns=1,4`.

The same words work in Python and on the command line, for every file that holds a table.
"""

import os
from typing import NamedTuple

from meanfield.errors import InputError, one_of, quoted

_MARKS = {"point": ".", "comma": ","}


class Choices(NamedTuple):
    path: str
    sheet: str | None = None
    columns: tuple[str, ...] = ()
    decimal_mark: str | None = None
    exposed: str | None = None  # "rows" or "columns", of a square contact matrix
    rows: tuple[tuple[str, str], ...] = ()  # a column, and the value that it must have
    gaps: str | None = None  # what an absent row of a case file means
    falls: str | None = None  # "skip", to leave out the periods in which a total falls


def choices_in(source: str | os.PathLike[str]) -> Choices:
    """A # is part of the file's own name if such a file exists."""
    text = os.fspath(source)
    ends = [end for end, letter in enumerate(text + "#") if letter == "#"]
    end = next((end for end in reversed(ends) if os.path.isfile(text[:end])), len(text))
    choices = Choices(text[:end])
    for part in filter(None, text[end:].split("#")):
        key, equals, value = (word.strip() for word in part.partition("="))
        if not equals and choices.sheet is not None:
            raise InputError(f"{quoted(text, 200)} names two sheets. Keep one.")
        if not equals or key == "sheet":
            choices = choices._replace(sheet=value if equals else key)
        elif key == "columns":
            choices = choices._replace(columns=tuple(name.strip() for name in value.split(",")))
        elif key == "decimal":
            choices = choices._replace(decimal_mark=_MARKS[one_of("decimal mark", value, _MARKS)])
        elif key == "exposed" and value in ("rows", "columns"):
            choices = choices._replace(exposed=value)
        elif key == "gaps" and value in ("missing", "zero", "covered"):
            choices = choices._replace(gaps=value)
        elif key == "falls" and value == "skip":
            choices = choices._replace(falls=value)
        else:
            choices = choices._replace(rows=(*choices.rows, (key, value)))
    return choices
