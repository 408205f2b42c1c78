"""Compile kernels so that they are safe in read-only installs, in threads and in forked children.

Numba's cache does not notice edits to a callee in another file, so a kernel calls only helpers of its own file.
Parallel sums go through a fixed number of partial sums, so no result depends on the number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from types import FunctionType
from typing import Any

import numba
from numba.core.cpu_options import ParallelOptions

from .cache import ForgivingCache
from .overlap import overlapped

Kernel = Callable[..., Any]
prange: Callable[..., range] = numba.prange

# Only explicit prange loops become parallel. Numba's other rewrites cost compile time and gain nothing here.
# A plain dictionary would be emptied by the first compilation.
_PRANGE_ONLY = ParallelOptions(
    dict.fromkeys(("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil"), False)
)

_workqueue = threading.Lock()
_forked_from_openmp = False


def _compile(function: Kernel, **options: Any) -> Kernel:
    # Full fastmath would break the tests for NaN.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True, **options}
    kernel: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # No cache folder is writable.
        kernel._cache = ForgivingCache(function)
    return kernel


def serial(function: Kernel) -> Kernel:
    """Compile a kernel that runs on one thread."""
    return _compile(function)


def summing(function: Kernel) -> Kernel:
    """Compile a serial kernel whose sums may be reordered, so that they vectorise."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"})


def inline(function: Kernel) -> Kernel:
    """Compile a helper into the kernels that call it."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True)


def _layer() -> str | None:
    try:
        return str(numba.threading_layer())
    except ValueError:  # No parallel kernel has run yet.
        return None


def _after_fork() -> None:
    global _workqueue, _forked_from_openmp
    _workqueue = threading.Lock()
    _forked_from_openmp = _layer() == "omp"


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def threads() -> int:
    """The number of threads that a parallel kernel would use here."""
    return 1 if _forked_from_openmp else int(numba.get_num_threads())


class parallel:
    """Compile a kernel whose ``prange`` loops run on Numba's threads, whichever threading layer the user has.

    The workqueue layer aborts on concurrent calls, so callers take turns. GNU OpenMP kills a child forked from a
    process that has used it, so such a child runs a serial build of the same function.
    """

    def __init__(self, function: Kernel) -> None:
        self._function = function
        self.threaded = _compile(function, parallel=_PRANGE_ONLY)
        self.__doc__ = function.__doc__

    @cached_property
    def _unthreaded(self) -> Kernel:
        twin = FunctionType(self._function.__code__, self._function.__globals__)
        twin.__qualname__ = f"{self._function.__qualname__}_serial"  # The cache is keyed by name, not by options.
        return _compile(twin)

    def __call__(self, *arguments: Any) -> Any:
        if _forked_from_openmp:
            return self._unthreaded(*arguments)
        if _layer() in ("omp", "tbb"):
            return self.threaded(*arguments)
        with _workqueue:
            return self.threaded(*arguments)


@contextmanager
def threads_if(worthwhile: bool) -> Iterator[None]:
    """Otherwise kernels run on the calling thread. Waking the others can take longer than a small kernel does."""
    before = threads()
    if worthwhile or before == 1:
        yield
        return
    numba.set_num_threads(1)  # For this thread only.
    try:
        yield
    finally:
        numba.set_num_threads(before)


def each_on_one_thread(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    """``map``, with the threads shared among the calls and not within them. It suits many small solves."""
    workers = min(threads(), len(items)) if _layer() in ("omp", "tbb") else 1

    def alone(item: Any) -> Any:
        numba.set_num_threads(1)  # For this thread only.
        return function(item)

    return overlapped(alone, items, workers) if workers > 1 else map(function, items)
