"""A hash of what an object means, the same in every process.

Pickled bytes will not do: they vary with which objects happen to be shared, and they name a
function without saying what it does.
"""

import dataclasses
import hashlib
import sys
from collections.abc import Iterator, Mapping, Set
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from meanfield.errors import InputError, quoted
from meanfield.game import Game

_PACKAGES = ("meanfield", "abm", "validation")
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, np.generic)


def digest(*items: object) -> str:
    hashed = hashlib.sha256()
    for part in _parts(items, set()):
        data = part.encode() if isinstance(part, str) else part
        hashed.update(len(data).to_bytes(8, "little") + data)
    return hashed.hexdigest()[:24]


@cache
def code_digest() -> str:
    """A hash of epinash's own source, as another version may draw other numbers."""
    specs = filter(None, map(find_spec, _PACKAGES))
    files = [file for spec in specs for file in sorted(Path(str(spec.origin)).parent.rglob("*.py"))]
    return digest([file.read_text(encoding="utf-8") for file in files])


def _parts(item: Any, opened: set[int]) -> Iterator[str | bytes]:
    if isinstance(item, _PLAIN):
        yield repr(item.item() if isinstance(item, np.generic) else item)
    elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
        yield from (f"{item.dtype.str}{item.shape}", item.tobytes())
    elif id(item) in opened:
        yield "itself"
    else:
        contents = _contents(item)
        yield f"{type(item).__qualname__}({len(contents)})"
        for inner in contents:
            yield from _parts(inner, opened | {id(item)})


def _contents(item: Any) -> list[Any]:
    match item:
        case list() | tuple():
            return list(item)
        case Mapping():
            return list(item.items())
        case Set():
            return sorted(map(digest, item))
        case Game():
            return [item.to_toml()]
        case np.ndarray() | pd.Index():
            return item.tolist()
        case pd.Series() | pd.DataFrame():
            return [*item.axes, item.to_numpy()]
        case ModuleType():
            return [item.__name__]
        case type() | FunctionType():
            return [item.__qualname__, *([] if _is_library(item) else _definition(item))]
        case CodeType():
            return [item.co_code, item.co_consts, item.co_names]
        case MethodType():
            return [item.__func__, item.__self__]
        case partial():
            return [item.func, item.args, item.keywords]
        case property():
            return [item.fget, item.fset]
    if dataclasses.is_dataclass(item):
        return [type(item), *(getattr(item, field.name) for field in dataclasses.fields(item))]
    if hasattr(item, "__wrapped__"):
        return [item.__wrapped__]
    try:
        recipe = item.__reduce_ex__(4)
    except TypeError:
        raise InputError(
            f"A checkpoint must tell when a study has changed, and cannot for {quoted(item)}. "
            "Keep it out of your agent class, or run without a checkpoint."
        ) from None
    if isinstance(recipe, str):
        return [recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _is_library(item: type | FunctionType) -> bool:
    """Whether `item` is ours, Python's or an installed package's, so that its name is enough."""
    module = str(item.__module__)
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    known = module.partition(".")[0] in {*_PACKAGES, *sys.stdlib_module_names}
    return module != "__main__" and (known or installed)


def _definition(item: type | FunctionType) -> list[Any]:
    """A user's code, with the settings that it reads."""
    if isinstance(item, type):
        body = {
            name: value
            for name, value in sorted(vars(item).items())
            if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
        }
        return [item.__bases__, body]
    read = {name: item.__globals__.get(name) for name in _names(item.__code__)}
    cells = [cell.cell_contents for cell in item.__closure__ or ()]
    return [item.__code__, item.__defaults__, item.__kwdefaults__, cells, read]


def _names(code: CodeType) -> list[str]:
    inner = [name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part)]
    return [*code.co_names, *inner]
