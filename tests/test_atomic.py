import errno
import os
import zipfile
from threading import Event

import pytest

import fastpdessl as fp


def test_a_disk_error_while_writing_is_not_lost(tmp_path, monkeypatch):
    """The system reports such an error once, so the last sync would not see it."""
    target, failed = tmp_path / "out", Event()
    target.write_text("old")

    def fail_once(_):
        if not failed.is_set():
            failed.set()
            raise OSError(errno.EIO, "disk fault")

    def close_late(archive, close=zipfile.ZipFile.close):
        assert failed.wait(60)
        close(archive)

    large = fp.classify([0.0, 1.0], [0, 1], ["a" * 2**22, "b"])
    monkeypatch.setattr(os, "fsync", fail_once)
    monkeypatch.setattr(zipfile.ZipFile, "close", close_late)
    with pytest.raises(OSError, match="disk fault"):
        large.save(target)
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"
