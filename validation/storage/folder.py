"""A study's folder: held while the work goes on, and written one whole file at a time.

Input can be refused at any point of the work. So a study that overwrites another keeps its batches
aside, and removes nothing until its result is there. And a refused study takes back all it wrote.
"""

import json
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from abm.running.checkpoint import has_batches
from abm.running.digest import digest
from abm.running.disk import is_refusal, unwritable, write_whole
from abm.running.locks import locked
from meanfield.errors import InputError
from meanfield.files.manifests import MOST_BYTES
from meanfield.files.text import read_text
from validation.storage import archive
from validation.storage.reports import report_of
from validation.storage.tables import tables_of, to_csv

PathLike = str | os.PathLike[str]

_MANIFEST, _ARCHIVE, _LOCK, _BATCHES = "manifest.json", "result.zip", ".lock", "checkpoint"
_EXTENT = {"replicas", "budget"}  # settings that a study may raise, and stay the same study
_REMEDY = "Choose another folder, or ask to overwrite it (--overwrite, or overwrite=True)."


def archive_in(path: PathLike) -> Path:
    """The archive of the result that is saved in a folder. The path of an archive stands as is."""
    where = Path(path).expanduser()
    if where.is_dir() and not (where / _ARCHIVE).exists():
        started = (where / _MANIFEST).exists()
        remedy = "Run the same study again to finish it." if started else "Check the path."
        raise InputError(f"{where} holds no finished result. {remedy}")
    return where / _ARCHIVE if where.is_dir() else where


class Folder:
    """A folder that this study holds. `claimed` makes one."""

    def __init__(
        self, path: Path, manifest: Mapping[str, Any], files: list[str], replaces: bool
    ) -> None:
        self.path, self._manifest, self._files, self._replaces = path, manifest, files, replaces
        self.batches = path / (_aside(manifest) if replaces else _BATCHES)
        self._is_new, self._had_batches = not (path / _MANIFEST).exists(), self.batches.exists()
        self._accepted = False

    def save(self, result: Any, **more: pd.DataFrame) -> None:
        """`more` are further tables by stem, which replace any of the result's own."""
        self._accepted = True
        tables, files = report_of(result, self._manifest)
        tables |= tables_of(result) | more
        contents = {f"{stem}.csv": to_csv(table) for stem, table in tables.items()}
        contents["scenario.toml"] = self._manifest["scenario"]
        contents |= self._manifest.get("attachments", {})
        files |= {name: text.encode() for name, text in contents.items()}
        files[_ARCHIVE] = archive.to_bytes(result)
        if self._replaces:
            self._replace()
        earlier = self._files
        self.announce(sorted({*earlier, *files}))
        for name, data in files.items():
            self._write(name, data)
        for name in set(earlier) - set(files):
            (self.path / name).unlink(missing_ok=True)
        self.announce(sorted(files))

    def announce(self, files: list[str]) -> None:
        """Write the manifest. It lists files before they exist, so a rerun knows its own."""
        self._files = files
        listed = {key: item for key, item in self._manifest.items() if key != "attachments"}
        text = json.dumps({**listed, "files": files}, indent=2, ensure_ascii=False)
        self._write(_MANIFEST, f"{text}\n".encode())

    def withdraw(self, error: BaseException) -> None:
        """Take back what this run wrote, unless it is work from which the study can resume."""
        refused = is_refusal(error) and not self._accepted
        if refused or not has_batches(self.batches):
            if not self._had_batches:
                shutil.rmtree(self.batches, ignore_errors=True)
            if self._is_new and not self._files:
                with suppress(OSError):
                    (self.path / _MANIFEST).unlink()
        elif isinstance(error, KeyboardInterrupt):
            error.add_note("The same command resumes it.")

    def _replace(self) -> None:
        """Remove the study that was here, and give this one's batches their usual place."""
        usual = self.path / _BATCHES
        for name in self._files:
            (self.path / name).unlink(missing_ok=True)
        for batches in {usual, *self.path.glob(f".{_BATCHES}-*")} - {self.batches}:
            shutil.rmtree(batches, ignore_errors=True)
        self.announce([])
        with suppress(OSError):  # there may be none, and the result does not need them
            self.batches = self.batches.rename(usual)
        self._replaces = False

    def _write(self, name: str, data: bytes) -> None:
        write_whole(self.path / name, lambda file: file.write(data))


@contextmanager
def claimed(path: PathLike, manifest: Mapping[str, Any], overwrite: bool) -> Iterator[Folder]:
    """Hold the folder for a study, unless it belongs to another or is in use."""
    where, folder = Path(path).expanduser(), None
    try:
        if where.exists() and not where.is_dir():
            raise InputError(f"{where} is a file. Name a folder for the results.")
        _inspect(where, manifest, overwrite)
        with locked(where / _LOCK):
            folder = Folder(where, manifest, *_inspect(where, manifest, overwrite))
            try:
                if not (where / _MANIFEST).exists():
                    folder.announce([])
                yield folder
            except BaseException as error:
                folder.withdraw(error)
                raise
    except OSError as error:
        raise unwritable(where, error, kept=bool(folder and has_batches(folder.batches))) from None


def _aside(manifest: Mapping[str, Any]) -> str:
    """Where a study keeps its batches while the folder still holds another."""
    settings = [item for item in sorted(manifest["settings"].items()) if item[0] not in _EXTENT]
    return f".{_BATCHES}-{digest(manifest['command'], manifest['scenario'], settings)[:12]}"


def _inspect(where: Path, manifest: Mapping[str, Any], overwrite: bool) -> tuple[list[str], bool]:
    """The files of the study that is there now, and whether the new study replaces that one."""
    saved = _saved_manifest(where)
    if saved is None:
        present = where.iterdir() if where.is_dir() else ()
        foreign = [item.name for item in present if not item.name.startswith(".")]
        if foreign and not overwrite:
            raise InputError(
                f"{where} already holds other files, such as {min(foreign)}. {_REMEDY}"
            )
        return [], False
    files = [name for name in saved["files"] if Path(name).name == name not in ("", "..")]
    difference = _difference(saved, manifest)
    if difference and not overwrite and (files or has_batches(where / _BATCHES)):
        raise InputError(f"{where} holds a study with {difference}. {_REMEDY}")
    return files, bool(difference)


def _saved_manifest(where: Path) -> dict[str, Any] | None:
    try:
        saved = json.loads(read_text(where / _MANIFEST, MOST_BYTES))
    except (ValueError, RecursionError):
        return None
    match saved:
        case {
            "command": str(),
            "scenario": str(),
            "settings": dict(),
            "total_replicas": int(),
            "mean_field": dict(outcomes),
            "files": list(files),
        } if all(isinstance(name, str) for name in files):
            return saved if all(isinstance(x, float | int) for x in outcomes.values()) else None
    return None


def _difference(saved: Mapping[str, Any], wanted: Mapping[str, Any]) -> str:
    """How two studies differ. One that only asks for more work continues the other."""
    if saved["command"] != wanted["command"]:
        return f"another command ({saved['command']})"
    if saved["scenario"] != wanted["scenario"]:
        return "another scenario or other parameters"
    old, new = saved["settings"], wanted["settings"]
    for name in sorted((old.keys() | new.keys()) - _EXTENT):
        if old.get(name) != new.get(name):
            return f"another setting of {name}"
    for name, value in wanted["mean_field"].items():
        if not math.isclose(
            saved["mean_field"].get(name, value), value, rel_tol=1e-4, abs_tol=1e-6
        ):
            return "another solution of the same game"
    if "budget" in old and "budget" in new:
        return "a larger budget" if old["budget"] > new["budget"] else ""
    return "more replicas" if saved["total_replicas"] > wanted["total_replicas"] else ""
