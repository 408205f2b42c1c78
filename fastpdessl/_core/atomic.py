"""Write beside the target and rename at the end, so that no failure leaves a file half written."""

import glob
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread

_SYNC_SECONDS = 0.05
_SYNC_BYTES = 2**24
_drafts: set[Path] = set()


def _remove(draft: Path) -> None:
    if draft.is_dir():
        shutil.rmtree(draft, ignore_errors=True)
    else:
        draft.unlink(missing_ok=True)
    _drafts.discard(draft)


def abandon(draft: Path) -> None:
    """Leave its target as it is."""
    _drafts.discard(draft)


def left_drafts(path: Path) -> list[Path]:
    """The drafts of this target that other processes have made. Those processes may have been killed."""
    target = path.resolve()
    return sorted(set(target.parent.glob(f".{glob.escape(target.name[:50])}.{'[0-9a-f]' * 8}.part")) - _drafts)


def remove_drafts() -> None:
    """Remove this process's drafts, when it must end without unwinding."""
    for draft in list(_drafts):
        _remove(draft)


def _draft(path: Path) -> tuple[Path, Path]:
    """The real target, behind any link, and a free name beside it."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise ValueError(f"cannot write {path}: permission denied")
    _drafts.add(draft := target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.part"))
    return target, draft


@contextmanager
def _synced(draft: Path) -> Iterator[None]:
    """The file goes to the disk as it is written, so that little is left to wait for at the end.

    The thread only waits for the disk, for as long as the file is open, so it is none of the pool's.
    """
    done = Event()
    errors: list[OSError] = []

    def keep_up() -> None:
        synced = 0
        try:
            while not done.wait(_SYNC_SECONDS):
                if (size := os.fstat(file.fileno()).st_size) > synced + _SYNC_BYTES:
                    synced = size
                    os.fsync(file.fileno())
        except OSError as error:  # The system reports an error once, so the last sync would not see it.
            errors.append(error)

    with draft.open("rb+") as file:
        (syncing := Thread(target=keep_up)).start()
        try:
            yield
        finally:
            done.set()
            syncing.join()
        if errors:
            raise errors[0]
        os.fsync(file.fileno())


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    target, draft = _draft(path)
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is not a regular file")
    try:
        draft.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, draft)
        with _synced(draft):
            yield draft
        if draft in _drafts:
            draft.replace(target)
    finally:
        _remove(draft)


@contextmanager
def new_folder(path: Path, names: Collection[Path]) -> Iterator[Path]:
    """A folder for the files ``names``. An existing one may hold no others, and keeps any that arrive meanwhile."""
    target, draft = _draft(path)
    if target.is_file():
        raise ValueError(f"cannot write the folder {path}: it is a file")
    if others := [file for file in target.rglob("*") if not file.is_dir() and file.relative_to(target) not in names]:
        raise ValueError(f"cannot replace the folder {path}: it holds other files, such as {others[0].name}")
    try:
        draft.mkdir()
        yield draft
        if draft not in _drafts:  # The caller has abandoned the draft.
            return
        if not target.exists():
            draft.rename(target)
            return
        for name in names:
            if (draft / name).exists():
                (target / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).replace(target / name)
            else:  # This part has no rows now, so an earlier copy of it is stale.
                (target / name).unlink(missing_ok=True)
    finally:
        _remove(draft)


@contextmanager
def scratch_folder(beside: Path) -> Iterator[Path]:
    _, folder = _draft(beside)
    try:
        folder.mkdir()
        yield folder
    finally:
        _remove(folder)
