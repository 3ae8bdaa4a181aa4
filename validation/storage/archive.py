"""A whole result in one file: a zip of NumPy arrays and a JSON outline. Nothing is pickled."""

import dataclasses
import io
import json
import math
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from meanfield.errors import InputError, quoted
from meanfield.files.scenarios import read_toml
from meanfield.game import Game

FORMAT_VERSION = 1
MOST_BYTES = 8 * 10**9
_OUTLINE = "result.json"
# What a damaged file can raise on its way through zip, JSON, NumPy and a result's constructor.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError)


def to_bytes(result: object) -> bytes:
    arrays: list[np.ndarray] = []
    outline = {"format": FORMAT_VERSION, "result": _encode(result, arrays)}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_OUTLINE, json.dumps(outline, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def read(path: Path, record_type: Callable[[str], Any]) -> Any:
    """`record_type` gives the class that has a name, or raises a KeyError."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{path} unpacks to more than the limit of {MOST_BYTES:,} bytes.")
            outline = json.loads(archive.read(_OUTLINE))
            if outline["format"] != FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {quoted(outline['format'])}, and this epinash reads format "
                    f"{FORMAT_VERSION}. Upgrade epinash."
                )
            return _decode(outline["result"], archive, record_type)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (*_DAMAGE, RecursionError, MemoryError):
        raise InputError(
            f"{path} is damaged, or is no saved result. Run the study again."
        ) from None


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    def each(items: Any) -> list[Any]:
        return [_encode(item, arrays) for item in items]

    match value:
        case np.generic():
            return _encode(value.item(), arrays)
        case float() if not math.isfinite(value):
            return {"float": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case list():
            return each(value)
        case tuple():
            return {"tuple": each(value)}
        case Mapping():
            return {"mapping": [each(pair) for pair in value.items()]}
        case np.ndarray() if value.dtype == object:
            return each(value.tolist())
        case np.ndarray():
            arrays.append(value)
            return {"array": len(arrays) - 1}
        case pd.Index():
            levels = [value.get_level_values(level).to_numpy() for level in range(value.nlevels)]
            return {"index": each([levels, list(value.names)])}
        case pd.Series():
            return {"series": each([value.to_numpy(), value.index, value.name])}
        case pd.DataFrame():
            columns = [_column(column) for _, column in value.items()]
            return {"frame": each([columns, value.index, value.columns])}
        case pd.arrays.IntegerArray():
            return {"integers": value.to_numpy(dtype=object, na_value=None).tolist()}
        case Game():
            return {"game": value.to_toml()}
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {"record": each([type(value).__name__, fields])}


def _column(column: pd.Series) -> Any:
    """Whole numbers with gaps keep their type."""
    return column.array if isinstance(column.array, pd.arrays.IntegerArray) else column.to_numpy()


def _decode(item: Any, archive: zipfile.ZipFile, record_type: Callable[[str], Any]) -> Any:
    if isinstance(item, list):
        return [_decode(inner, archive, record_type) for inner in item]
    if not isinstance(item, dict):
        return item
    ((kind, packed),) = item.items()
    match kind, _decode(packed, archive, record_type):
        case "float", text:
            return float(text)
        case "tuple", items:
            return tuple(items)
        case "mapping", pairs:
            return dict(pairs)
        case "array", number:
            with archive.open(f"{number}.npy") as member:
                return np.lib.format.read_array(member, allow_pickle=False)
        case "index", [[level], [name]]:
            return pd.Index(level, name=name)
        case "index", [levels, names]:
            return pd.MultiIndex.from_arrays(levels, names=names)
        case "series", [values, index, name]:
            return pd.Series(values, index=index, name=name)
        case "frame", [columns, index, names]:
            return pd.DataFrame(dict(enumerate(columns)), index=index).set_axis(names, axis=1)
        case "integers", items:
            return pd.array(items, dtype="Int64")
        case "game", text:
            return read_toml(text)
        case "record", [name, fields]:
            return record_type(name)(**fields)
    raise ValueError(kind)
