"""A study's folder: claimed before the work starts, and written one whole file at a time."""

import json
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import Timeout

from abm.running.disk import lock_on, write_whole
from meanfield.errors import InputError
from meanfield.files.manifests import MOST_BYTES
from meanfield.files.text import read_text
from meanfield.results.sweep import Sweep
from validation.storage import archive
from validation.storage.tables import tables_of, to_csv

PathLike = str | os.PathLike[str]

_MANIFEST, _ARCHIVE, _LOCK, _BATCHES = "manifest.json", "result.zip", ".lock", "checkpoint"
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

    def __init__(self, path: Path, manifest: Mapping[str, Any], files: list[str]) -> None:
        self.path, self._manifest, self._files = path, manifest, files
        self.batches = path / _BATCHES

    def save(self, result: Any) -> None:
        contents = {f"{stem}.csv": to_csv(table) for stem, table in tables_of(result).items()}
        contents["scenario.toml"] = self._manifest["scenario"]
        contents |= self._manifest.get("attachments", {})
        if hasattr(result, "to_html"):
            contents["report.html"] = result.to_html()
        files = {name: text.encode() for name, text in contents.items()}
        if isinstance(result, Sweep):
            from validation.report.sweep_figures import sweep_figures  # imports Matplotlib

            files |= sweep_figures(result)
        files[_ARCHIVE] = archive.to_bytes(result)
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

    def _write(self, name: str, data: bytes) -> None:
        write_whole(self.path / name, lambda file: file.write(data))


@contextmanager
def claimed(path: PathLike, manifest: Mapping[str, Any], overwrite: bool) -> Iterator[Folder]:
    """Hold the folder for a study, unless it belongs to another or is in use."""
    where = Path(path).expanduser()
    try:
        if where.exists() and not where.is_dir():
            raise InputError(f"{where} is a file. Name a folder for the results.")
        _inspect(where, manifest, overwrite)
        where.mkdir(parents=True, exist_ok=True)
        with lock_on(where / _LOCK):
            files, is_ours = _inspect(where, manifest, overwrite)
            folder = Folder(where, manifest, files)
            if not is_ours:
                for name in files:
                    (where / name).unlink(missing_ok=True)
                shutil.rmtree(folder.batches, ignore_errors=True)
            if not is_ours or not (where / _MANIFEST).exists():
                folder.announce([])
            yield folder
    except Timeout:
        raise InputError(
            f"{where} is in use by a running study. Wait, or choose another."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {where}: {error.strerror or error}. Finished work is kept there, and "
            "the same study resumes it."
        ) from None


def _inspect(where: Path, manifest: Mapping[str, Any], overwrite: bool) -> tuple[list[str], bool]:
    """The files of the study that is there now, and whether its batches may stay."""
    saved = _saved_manifest(where)
    if saved is None:
        present = where.iterdir() if where.is_dir() else ()
        foreign = [item.name for item in present if not item.name.startswith(".")]
        if foreign and not overwrite:
            raise InputError(
                f"{where} already holds other files, such as {min(foreign)}. {_REMEDY}"
            )
        return [], True
    files = [name for name in saved["files"] if Path(name).name == name not in ("", "..")]
    difference = _difference(saved, manifest)
    if difference and not overwrite:
        raise InputError(f"{where} holds a study with {difference}. {_REMEDY}")
    return files, not difference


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
    for name in sorted((old.keys() | new.keys()) - {"replicas", "budget"}):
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
