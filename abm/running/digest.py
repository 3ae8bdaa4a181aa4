"""A hash of what an object means, the same in every process.

Pickled bytes will not do: they vary with which objects happen to be shared, and they name a
function without saying what it does. Here a user's class or function stands for its code and for
every setting that this code reads, whether in a class, a closure or a module.
"""

import dataclasses
import dis
import hashlib
import random
import sys
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from functools import cache, cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from meanfield.errors import InputError, quoted
from meanfield.game import Game

_PACKAGES = ("meanfield", "abm", "validation")
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, np.generic)
_PERSON = "abm.agents.person"  # by name, as Mesa is slow to import
_BY_ANY_NAME = {"getattr", "vars", "__dict__", "attrgetter"}
_ANNOTATIONS = ("__annotate__", "__annotate_func__")  # from Python 3.14; they hold line numbers


def digest(*items: object) -> str:
    return Reading(strict=True).digest(*items)


@cache
def code_digest() -> str:
    """A hash of epinash's own source, as another version may draw other numbers."""
    specs = filter(None, map(find_spec, _PACKAGES))
    files = [file for spec in specs for file in sorted(Path(str(spec.origin)).parent.rglob("*.py"))]
    return digest([file.read_text(encoding="utf-8") for file in files])


class Reading:
    """One walk through an object and all that it reads.

    What cannot be looked into, such as an open file, is refused if `strict`, and else stands for
    its type.

    Attributes
    ----------
    sources
        The names of the user's modules that were met.
    generators
        The generators of random numbers that were met.
    """

    def __init__(self, *, strict: bool) -> None:
        self.sources: set[str] = set()
        self.generators: list[object] = []
        self._strict = strict
        self._definitions: dict[type | FunctionType, int] = {}
        self._modules: dict[ModuleType, None] = {}
        self._names: set[str] = set()  # that the code mentions
        self._agent_packages: set[str] = set()

    def digest(self, *items: object) -> str:
        hashed = hashlib.sha256()
        for part in self._whole(items):
            data = part.encode() if isinstance(part, str) else part
            hashed.update(len(data).to_bytes(8, "little") + data)
        return hashed.hexdigest()[:24]

    def _whole(self, items: tuple) -> Iterator[str | bytes]:
        yield from self._parts(items, set())
        done: set[tuple[str, str]] = set()
        # Reading a module's function can bring up further names and modules.
        while settings := {key: x for key, x in self._settings() if key not in done}:
            done |= settings.keys()
            yield from self._parts(settings, set())

    def _settings(self) -> Iterator[tuple[tuple[str, str], Any]]:
        """What the code may read from the modules that it holds."""
        any_name = not self._names.isdisjoint(_BY_ANY_NAME)
        for module in self._modules:
            is_users = not self._is_library(module)
            for name, value in sorted(vars(module).items()):
                named = name in self._names or (is_users and any_name)
                if named and not name.startswith("__") and (is_users or isinstance(value, _PLAIN)):
                    yield (module.__name__, name), value

    def _parts(self, item: Any, opened: set[int]) -> Iterator[str | bytes]:
        if isinstance(item, _PLAIN):
            yield repr(item.item() if isinstance(item, np.generic) else item)
        elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
            yield from (f"{item.dtype.str}{item.shape}", item.tobytes())
        elif id(item) in opened:
            yield "itself"
        else:
            contents = self._contents(item)
            yield f"{type(item).__name__}({len(contents)})"
            for inner in contents:
                yield from self._parts(inner, opened | {id(item)})

    def _contents(self, item: Any) -> list[Any]:
        match item:
            case list() | tuple():
                return list(item)
            case Mapping():
                return list(item.items())
            case Set():
                return sorted(Reading(strict=self._strict).digest(member) for member in item)
            case Game():
                return [item.to_toml()]
            case np.ndarray() | pd.Index():
                return item.tolist()
            case pd.Series() | pd.DataFrame():
                return [*item.axes, item.to_numpy()]
            case ModuleType():
                self._modules[item] = None
                if not self._is_library(item):
                    self.sources.add(item.__name__)
                return [item.__name__]
            case type() | FunctionType():  # a copy of a class forgets where it was defined
                return [item.__name__, *self._definition(item)]
            case CodeType():
                self._names.update(item.co_names)
                return [item.co_code, item.co_consts, item.co_names]
            case MethodType():
                return [item.__func__, item.__self__]
            case partial():
                return [item.func, item.args, item.keywords]
            case property():
                return [item.fget, item.fset]
            case cached_property():
                return [item.func]
            case random.Random() | np.random.Generator() | np.random.RandomState():
                self.generators.append(item)
        if dataclasses.is_dataclass(item):
            return [type(item), *(getattr(item, field.name) for field in dataclasses.fields(item))]
        if hasattr(item, "__wrapped__"):
            return [item.__wrapped__]
        try:
            recipe = item.__reduce_ex__(4)
        except Exception:  # each class refuses in its own way
            if not self._strict:
                return []
            raise InputError(
                f"A checkpoint must tell when a study has changed, and cannot for {quoted(item)}. "
                "Keep it out of your agent class, or run without a checkpoint."
            ) from None
        match recipe:
            case str():
                return [recipe]
            case (make, arguments, (None | dict() as plain, dict() as slots), *rest):
                recipe = (make, arguments, (plain or {}) | slots, *rest)  # a copy has no slots
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]

    def _definition(self, item: type | FunctionType) -> list[Any]:
        """A user's code, with the settings that it reads. A library's goes by its name."""
        bases: tuple[Any, ...] = getattr(item, "__mro__", ())
        modules = [str(base.__module__) for base in bases]
        inherited = []
        if _PERSON in modules:  # an agent is the user's, even if its package is installed
            inherited = [bases[0].step_length]
            self._agent_packages |= {_package(name) for name in modules} - {"mesa"}
        if self._is_library(item):
            return inherited
        if item in self._definitions:
            return [self._definitions[item]]
        self._definitions[item] = len(self._definitions)
        self.sources.add(item.__module__)
        if isinstance(item, FunctionType):
            attributes = {name: x for name, x in vars(item).items() if not name.startswith("__")}
            defaults = [item.__defaults__, item.__kwdefaults__]
            return [item.__code__, defaults, attributes, _cells(item), self._globals(item)]
        # A copy of a class lacks what it repeats from its bases, so go by what it all comes to.
        ours = [base for base in reversed(bases) if not self._is_library(base)]
        body = {name: value for base in ours for name, value in vars(base).items()}
        given = {
            name: x for base in bases[::-1] if base not in ours for name, x in vars(base).items()
        }
        own = [name for name in sorted(body) if name not in given or body[name] is not given[name]]
        kept = [name for name in own if _is_behaviour(name, body[name])]
        return [item.__bases__, inherited, {name: body[name] for name in kept}]

    def _globals(self, function: FunctionType) -> list[tuple[str, Any]]:
        """The global variables that a function reads, and the modules that it imports."""
        found, scope = [], function.__globals__
        steps = list(_instructions(function.__code__))
        for place, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                found.append((step.argval, scope.get(step.argval)))
            elif step.opname == "IMPORT_NAME":
                level, names = (earlier.argval for earlier in steps[place - 2 : place])
                with suppress(Exception):  # the function itself will meet that, if it gets so far
                    found.append((step.argval, __import__(step.argval, scope, None, names, level)))
        return found

    def _is_library(self, item: type | FunctionType | ModuleType) -> bool:
        """Whether `item` is ours, Python's or an installed package's."""
        name = item.__name__ if isinstance(item, ModuleType) else str(item.__module__)
        if _package(name) in _PACKAGES or _package(name) in sys.stdlib_module_names:
            return True
        file = Path(getattr(sys.modules.get(name), "__file__", None) or "")
        installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
        return installed and _package(name) not in {"__main__", *self._agent_packages}


def _package(module: str) -> str:
    return module.partition(".")[0]


def _is_behaviour(name: str, value: object) -> bool:
    """Whether an attribute of a class is more than Python's own bookkeeping."""
    if isinstance(value, FunctionType):
        return name not in _ANNOTATIONS
    return not (name.startswith(("__", "_abc_")) or isinstance(value, MemberDescriptorType))


def _cells(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that has no value yet
            values.append(cell.cell_contents)
    return values


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for part in code.co_consts:
        if isinstance(part, CodeType):
            yield from _instructions(part)
