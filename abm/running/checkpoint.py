"""A folder of finished batches, so that a study that was cut short carries on where it stopped.

    checkpoint.json          the format, and the study that the folder belongs to
    checkpoint.lock          locked while a process uses the folder
    batches/KEY/A-B.npz      what was kept of replicas A to B − 1

KEY is a hash of everything that determines the numbers, so a batch is never reused wrongly. A file
gets its name only once it is whole, and one that is damaged later is simulated again.
"""

import json
import os
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from abm.running.disk import is_refusal, unwritable, write_whole
from abm.running.locks import locked
from meanfield.errors import InputError, quoted

FORMAT = 1

Summary = dict[str, np.ndarray]


def has_batches(folder: Path) -> bool:
    return any(folder.glob("batches/*/*.npz"))


class Checkpoint:
    """The batches of `study` in `folder`. It may be sent to workers, while the folder is `held`."""

    def __init__(self, folder: str | os.PathLike[str], study: Mapping[str, Any]) -> None:
        self.folder = Path(folder).expanduser()
        self._study = json.loads(json.dumps(dict(study)))

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out. A study that is refused, or saves nothing, leaves no claim."""
        label, batches = self.folder / "checkpoint.json", self.folder / "batches"
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self.folder / "checkpoint.lock"))
            except OSError as error:
                raise unwritable(self.folder, error, kept=False) from error
            is_new, had_batches = not label.exists(), batches.exists()
            self._claim(label)
            try:
                yield
            except BaseException as error:
                if is_new and (is_refusal(error) or not has_batches(self.folder)):
                    with suppress(OSError):
                        label.unlink()
                        if not had_batches:
                            shutil.rmtree(batches)
                raise

    def has(self, key: str, replicas: range) -> bool:
        return self._path(key, replicas).is_file()

    def load(self, key: str, replicas: range) -> Summary | None:
        """A saved batch, or None if it cannot be read."""
        try:
            with self._path(key, replicas).open("rb") as file:
                saved = np.load(file, allow_pickle=False)
                return {str(name): saved[f"arr_{i}"] for i, name in enumerate(saved["names"])}
        except Exception:  # damaged bytes fail in the zip, zlib and array readers, each its own way
            return None

    def save(self, key: str, replicas: range, summary: Summary) -> None:
        arrays = {f"arr_{i}": array for i, array in enumerate(summary.values())}
        arrays["names"] = np.array(list(summary), dtype=str)
        self._write(self._path(key, replicas), lambda file: _save_arrays(file, arrays))

    def _path(self, key: str, replicas: range) -> Path:
        return self.folder / "batches" / key / f"{replicas.start}-{replicas.stop}.npz"

    def _claim(self, label: Path) -> None:
        if not label.exists():
            text = json.dumps({"format": FORMAT, "study": self._study}, indent=2)
            self._write(label, lambda file: file.write(text.encode()))
            return
        try:
            saved = json.loads(label.read_bytes())
            version, study = saved["format"], dict(saved["study"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{label} is damaged or is not epinash's. Delete it, or choose another folder."
            ) from None
        if version != FORMAT:
            raise InputError(
                f"{label} has format {quoted(version)}, and this version of epinash reads format "
                f"{FORMAT}. Use the version that wrote it, or choose another folder."
            )
        for name in self._study | study:
            if study.get(name) != self._study.get(name):
                raise InputError(
                    f"The folder {self.folder} holds a different study: its {name} is "
                    f"{quoted(study.get(name))}, not {quoted(self._study.get(name))}. "
                    "Choose another folder, or delete this one."
                )

    def _write(self, path: Path, fill: Callable[[IO[bytes]], object]) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            # A batch has a checksum, and can be made again.
            write_whole(path, fill, durable=path.suffix == ".json")
        except OSError as error:
            raise unwritable(self.folder, error, kept=has_batches(self.folder)) from error


def _save_arrays(file: IO[bytes], arrays: Summary) -> None:
    """As `np.savez_compressed`, whose level of compression takes longer than simulating does."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
