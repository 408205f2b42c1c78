import errno
import os
from threading import Event

import pytest

from fastpdessl._base import atomic


def test_a_disk_error_while_writing_is_not_lost(tmp_path, monkeypatch):
    """The system reports such an error once, so the last sync would not see it."""
    target, failed = tmp_path / "out", Event()
    target.write_text("old")

    def fail_once(_):
        if not failed.is_set():
            failed.set()
            raise OSError(errno.EIO, "disk fault")

    def write():
        with atomic.new_file(target) as draft:
            draft.write_text("new")
            assert failed.wait(60)

    monkeypatch.setattr(os, "fsync", fail_once)
    monkeypatch.setattr(atomic, "_SYNC_BYTES", 0)
    with pytest.raises(OSError, match="disk fault"):
        write()
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"
