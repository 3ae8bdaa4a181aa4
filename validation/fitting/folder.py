"""What a fit's folder needs besides its tables: the fitted scenario, and the way to repeat it."""

import shlex
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from meanfield.errors import InputError
from meanfield.files.text import read_text
from meanfield.game import Game
from validation.fitting.rows import Rows, Source
from validation.storage.manifest import manifest_for

_START = "start.toml"
_TEXT_FILES = (".csv", ".tsv", ".txt")
_MOST_BYTES = 10_000_000  # of a data file that is copied


def manifest_of(
    game: Game, source: Source, rows: Rows, options: Mapping[str, Any]
) -> dict[str, Any]:
    """`options` are those of the command line. The folder's scenario.toml is added at the end."""
    manifest = manifest_for("fit", game, {**options, "data": rows.digest}, options["replicas"])
    manifest["attachments"] = attachments = {_START: game.to_toml()}
    if isinstance(source, pd.DataFrame | pd.Series):
        return manifest | {"repeat": ""}
    path, choices = str(source), ""
    if not Path(path).is_file():
        path, mark, choices = path.rpartition("#")
        choices = mark + choices
    name = f"data{Path(path).suffix.lower()}"
    if name.endswith(_TEXT_FILES):
        with suppress(InputError):
            attachments[name] = read_text(path, _MOST_BYTES)
    words = [
        "epinash",
        "fit",
        _START,
        name + choices if name in attachments else Path(path).name + choices,
    ]
    for option, value in options.items():
        flag = "-n" if option == "n" else f"--{option.replace('_', '-')}"
        words += [] if value is None else [flag, str(value)]
    return manifest | {"repeat": shlex.join([*words, "--out", "repeated"])}
