"""The cache of compiled kernels, and a helper process that fills it during a first run.

Numba keys a kernel by its own file, but kernels take constants and helpers from other files. So every entry is
sealed with a digest of the whole package, and with a checksum of its machine code. With Numba's own cache, a zeroed
sector in one file crashes every later start.

Numba compiles on one core, so on a first run a helper process fills the cache from the job's end. It starts only when
a kernel is missing and more than one thread is allowed, and it ends with the job. Nothing waits for it. Without it, a
first run of the continuum method, the graph method or Poisson learning takes 1.3 to 1.5 times as long.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from hashlib import sha256
from importlib import import_module
from importlib.resources import files
from importlib.resources.abc import Traversable
from itertools import chain
from pathlib import Path
from typing import Any

import numba

from .threads import threads

Task = tuple[str, str, tuple[Any, ...]]
"""A kernel's module, its name, and a variant."""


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


def compile_task(module: str, name: str, variant: tuple[Any, ...]) -> str | None:
    """Returns the folder that the code is cached in."""
    return getattr(import_module(module), name).compile(variant).stats.cache_path


def serve() -> None:
    """The helper's program. A first kernel has Numba load its parts while the job decides what it needs."""
    compile_task("fastpdessl._core.sorting", "_counting_sort", ())
    for task in pickle.load(sys.stdin.buffer):
        compile_task(*task)


class _Helper:
    def __init__(self) -> None:
        self.plan: Callable[[], list[Task]] | None = None
        self.missed = False
        self._process: subprocess.Popen[bytes] | None = None

    def update(self) -> None:
        if not self.missed or threads() < 2 or not Path(sys.executable or "").name.startswith("python"):
            return
        with suppress(OSError):
            if self._process is None:
                variables = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
                variables["NUMBA_CACHE_DIR"] = vars(numba.config)["CACHE_DIR"]
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"import {__name__} as ahead; ahead.serve()"],
                    env=os.environ | variables,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
            if self.plan and self._process.stdin and not self._process.stdin.closed:
                with self._process.stdin as pipe:
                    pickle.dump(self.plan()[::-1], pipe)

    def stop(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()


_helper: ContextVar[_Helper | None] = ContextVar("helper", default=None)


@contextmanager
def compiling_ahead() -> Iterator[None]:
    token = _helper.set(helper := _Helper())
    try:
        yield
    finally:
        _helper.reset(token)
        helper.stop()


def expect(plan: Callable[[], list[Task]]) -> None:
    """``plan`` lists the kernels that the job will end with, in their order. A warm run never calls it."""
    if helper := _helper.get():
        helper.plan = plan
        helper.update()


def note_miss() -> None:
    if helper := _helper.get():
        helper.missed = True
        helper.update()
