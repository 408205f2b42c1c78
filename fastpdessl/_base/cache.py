"""The cache of compiled kernels, made so that a stale or damaged file costs a compilation and nothing more.

Numba keys a kernel by its own file, but kernels take constants and helpers from other files. So every entry is
sealed with a digest of the whole package, and with a checksum of its machine code. With Numba's own cache, a zeroed
sector in one file crashes every later start.
"""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from hashlib import sha256
from importlib.resources import files
from importlib.resources.abc import Traversable
from itertools import chain
from typing import Any


def _sources(folder: Traversable) -> list[Traversable]:
    """The package's code, in a folder or in a zip file."""
    entries = sorted((entry for entry in folder.iterdir() if entry.name != "__pycache__"), key=lambda entry: entry.name)
    below = (_sources(entry) if entry.is_dir() else [entry] * entry.name.endswith((".py", ".pyc")) for entry in entries)
    return list(chain.from_iterable(below))


def _stamps() -> list[tuple[int, int]] | None:
    with suppress(OSError):
        return [(about.st_mtime_ns, about.st_size) for about in map(os.stat, _PATHS)]
    return None


# The code is read now, while it is what this process has loaded.
_SOURCES = _sources(files(__name__.partition(".")[0]))
_ARCHIVE = getattr(__spec__.loader, "archive", None)
_PATHS = [_ARCHIVE] if _ARCHIVE else [str(source) for source in _SOURCES]
_STAMPS = _stamps()
DIGEST = sha256(b"".join(source.read_bytes() for source in _SOURCES)).digest()


@lru_cache(maxsize=1)
def _unchanged(modules: int) -> bool:
    return _stamps() == _STAMPS


def is_usable() -> bool:
    """False once a module has been imported after the files changed, since the process may then mix two versions."""
    return bool(_SOURCES) and _unchanged(len(sys.modules))


class _SealedFile:
    """Stands in for Numba's pair of index and data files, and opens only what this very package wrote."""

    def __init__(self, file: Any, digest: bytes) -> None:
        self._file = file
        self._digest = digest
        self.flush = file.flush

    def _seal(self, key: Any, payload: bytes) -> bytes:
        return sha256(self._digest + repr(key).encode() + payload).digest()

    def save(self, key: Any, data: Any) -> None:
        from numba.core.serialize import dumps

        payload = dumps(data)
        self._file.save(key, (self._seal(key, payload), payload))

    def load(self, key: Any) -> Any:
        seal, payload = self._file.load(key) or (None, b"")
        return pickle.loads(payload) if seal == self._seal(key, payload) else None


def sealed_cache(function: Any, on_miss: Callable[[], None]) -> Any:
    """A cache for a dispatcher. Raises ImportError or AttributeError if Numba's private parts have changed."""
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class SealedCache(FunctionCache):
        def load_overload(self, sig: Any, target_context: Any) -> Any:
            """Numba would first import all that it can compile, which takes a third of a second."""
            try:
                rtsys.initialize(target_context)
                loaded = load(sig, target_context)
            except Exception:  # A damaged pickle can raise anything.
                with suppress(OSError):
                    self.flush()
                loaded = None
            if loaded is None:
                on_miss()
            return loaded

        def save_overload(self, sig: Any, data: Any) -> None:
            with suppress(Exception):  # The disk may be full.
                super().save_overload(sig, data)

    found: Any = SealedCache(function)
    load = found._load_overload
    # Numba would stamp its index with the source's file time, which container images round.
    found._cache_file._source_stamp = DIGEST
    found._cache_file = _SealedFile(found._cache_file, DIGEST)
    return found
