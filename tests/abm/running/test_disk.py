import os

import pytest

from abm.running.disk import write_whole


def test_every_byte_reaches_the_disk_before_the_file_has_its_name(tmp_path, monkeypatch):
    path, seen = tmp_path / "manifest.json", []
    monkeypatch.setattr(os, "fsync", lambda fd: seen.append((os.fstat(fd).st_size, path.exists())))
    write_whole(path, lambda file: file.write(b"short enough to stay in a buffer"))
    assert seen == [(path.stat().st_size, False)]


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    def fail(file):
        file.write(b"half")
        raise OSError("disk full")

    (path := tmp_path / "table.csv").write_bytes(b"old")
    with pytest.raises(OSError, match="disk full"):
        write_whole(path, fail)
    assert {item.name: item.read_bytes() for item in tmp_path.iterdir()} == {"table.csv": b"old"}
