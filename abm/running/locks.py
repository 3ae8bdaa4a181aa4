"""One process holds a folder at a time, and a process that is killed does not keep it."""

import hashlib
import os
import socket
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from meanfield.errors import InputError

_RENEWAL_SECONDS, _EXPIRY_SECONDS = 10, 120  # of a lease


@contextmanager
def locked(lock: Path) -> Iterator[None]:
    """Make the folder of `lock` and hold it. An error takes away what was made and stayed empty."""
    made = [path for path in (lock, *lock.parents) if not path.exists()]
    lock.parent.mkdir(parents=True, exist_ok=True)
    held = ExitStack()
    try:
        with held:
            held.enter_context(_lock_on(lock))
            yield
    except Timeout:
        raise InputError(
            f"The folder {lock.parent} is in use by another run. "
            "Wait for it to end, or choose another folder."
        ) from None
    except BaseException:
        for path in made:
            with suppress(OSError):
                path.unlink() if path == lock else path.rmdir()
        raise


def _lock_on(path: Path) -> AbstractContextManager[object]:
    return FileLock(path, timeout=0, thread_local=False) if _can_lock(path.parent) else _lease(path)


def _can_lock(folder: Path) -> bool:
    """Whether the system keeps locks there. Some file systems of clusters do not."""
    with tempfile.TemporaryFile(dir=folder, prefix=".") as probe:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


@contextmanager
def _lease(path: Path) -> Iterator[None]:
    """In place of a lock, a file that names this process and that it keeps fresh.

    Each process makes its own file before it looks for others, so two never both go on.
    """
    machine = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]
    ours = path.with_name(f".{path.name}-{machine}-{os.getpid()}-{uuid.uuid4().hex[:8]}")
    ended = threading.Event()

    def renew() -> None:
        while not ended.wait(_RENEWAL_SECONDS):
            with suppress(OSError):
                os.utime(ours)

    ours.touch()
    try:
        now = ours.stat().st_mtime  # by the file system's clock, which every machine shares
        for other in set(path.parent.glob(f".{path.name}-*-*-*")) - {ours}:
            with suppress(FileNotFoundError):
                its_machine, process, _ = other.name.split("-")[-3:]
                died = its_machine == machine and not _is_alive(process)
                if not died and now - other.stat().st_mtime < _EXPIRY_SECONDS:
                    raise Timeout(str(path))
                other.unlink()
        threading.Thread(target=renew, daemon=True).start()
        yield
    finally:
        ended.set()
        ours.unlink(missing_ok=True)


def _is_alive(process: str) -> bool:
    try:
        os.kill(int(process), 0)  # sends nothing
    except (ProcessLookupError, ValueError, OverflowError):
        return False
    except PermissionError:  # another user's
        pass
    return True
