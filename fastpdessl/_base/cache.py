"""The cache of compiled kernels, made so that a stale or damaged file costs a compilation and nothing more.

Numba keys a kernel by its own file, but kernels take constants and helpers from other files. So every entry is
sealed with a digest of the whole package, and with a checksum of its machine code.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any


@cache
def package_digest() -> bytes:
    root = Path(__file__).parents[1]
    digest = sha256()
    for path in sorted(root.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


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
    """For a dispatcher's ``_cache``. Raises ImportError or AttributeError if Numba's private parts have changed."""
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
    found._cache_file = _SealedFile(found._cache_file, package_digest())
    return found
