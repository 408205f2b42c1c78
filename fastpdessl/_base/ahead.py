"""Use a second core on a first run. Numba compiles on one, so a helper process fills the cache from a job's end.

The helper starts only when a kernel is missing from the cache and more than one thread is allowed, and it ends with
the job. Nothing waits for it: whatever it has not cached in time is compiled where it is needed. Without
the helper, a first run of the continuum method, the graph method or Poisson learning takes 1.3 to 1.5 times as long.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import Any

import numba

from .threads import threads

Task = tuple[str, str, tuple[Any, ...]]
"""A kernel's module, its name, and a variant."""


def compile_task(module: str, name: str, variant: tuple[Any, ...]) -> str | None:
    """Returns the folder that the code is cached in."""
    return getattr(import_module(module), name).compile(variant).stats.cache_path


def serve() -> None:
    """The helper's program. A first kernel has Numba load its parts while the job decides what it needs."""
    compile_task("fastpdessl._base.sorting", "_counting_sort", ())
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
