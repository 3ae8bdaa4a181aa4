"""A folder is held by one run at a time, also on a file system that has no locks."""

import errno
import os
import subprocess
import sys
import threading

import pytest

from abm.running import locks
from abm.running.locks import locked
from meanfield import InputError

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def lock(request, tmp_path, monkeypatch):
    def missing(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", missing)
    return tmp_path / ".lock"


def is_free(lock):
    try:
        with locked(lock):
            return True
    except InputError as error:
        return "in use" not in str(error)


def left_by(lock, *, machine=None, process=None):
    """The lease that a killed run leaves."""
    with locked(lock):
        (lease,) = lock.parent.iterdir()
    name, here, us, rest = lease.name.split("-")
    lease = lease.with_name(f"{name}-{machine or here}-{process or us}-{rest}")
    lease.touch()
    return lease


def test_a_second_run_waits_for_the_first(lock):
    with locked(lock):
        assert not is_free(lock)
        assert not is_free(lock)
    assert is_free(lock)
    assert not list(lock.parent.iterdir())


def test_a_run_that_was_killed_here_holds_nothing(lock):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    left_by(lock, process=ended.pid)
    assert is_free(lock)


def test_a_run_on_another_machine_holds_the_folder_until_it_falls_silent(lock):
    lease = left_by(lock, machine="elsewhere")
    assert not is_free(lock)
    os.utime(lease, (0, lease.stat().st_mtime - 180))
    assert is_free(lock)


def test_a_long_run_renews_its_lease(lock, monkeypatch):
    renewed, touched = threading.Event(), []
    monkeypatch.setattr(locks, "_RENEWAL_SECONDS", 0.001)
    with locked(lock):
        monkeypatch.setattr(os, "utime", lambda path: (touched.append(path), renewed.set()))
        assert renewed.wait(60)
        assert touched[:1] == list(lock.parent.iterdir())
