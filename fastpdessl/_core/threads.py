"""How many threads to use, and the pool that runs them. An idle thread sleeps, so it costs other programs nothing."""

import ctypes
import math
import os
import sys
import threading
from _thread import allocate_lock, get_ident, start_new_thread
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import product
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import numba

from .thread_limit import PoolController

S = TypeVar("S")
T = TypeVar("T")

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_local = threading.local()


def _quota(folder: Path) -> float:
    """The cores that one control group allows, in version 2 or version 1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(float, " ".join((folder / name).read_text() for name in names).split())
            return quota / period if quota > 0 < period else math.inf
    return math.inf


def _control_groups(controller: str) -> list[Path]:
    """The folders of this process's control group and those above it."""
    groups = [Path()]
    with suppress(OSError):
        groups += [Path(line.split(":", 2)[-1].lstrip("/")) for line in _OWN_CGROUPS.read_text().splitlines()]
    paths = {path for group in groups for path in (group, *group.parents)}
    return [root / path for root in (_CGROUPS, _CGROUPS / controller) for path in paths]


@cache
def cpu_quota() -> float:
    """The cores that a container allows."""
    return min(map(_quota, _control_groups("cpu")))


@cache
def memory_limit() -> float:
    """The bytes that the machine has, or that a container allows."""
    limits = [math.inf]
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # A MEMORYSTATUSEX, whose size comes first and whose total comes second.
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            limits.append(status[1])
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for folder, name in product(_control_groups("memory"), ("memory.max", "memory.limit_in_bytes")):
        with suppress(OSError, ValueError):
            limits.append(int((folder / name).read_text()))
    return min(limits)


def threads() -> int:
    """The count that this thread may use: a limit of our own, or else the host's, within any of threadpoolctl."""
    return getattr(_local, "limit", None) or math.ceil(min(_host_threads(), PoolController.limit))


def _host_threads() -> float:
    """Numba's count if the user has set it. Otherwise the least of the cores, the CPU quota and OMP_NUM_THREADS."""
    cores: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    openmp = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    with suppress(ValueError):
        numba.threading_layer()  # Until Numba has started its threads, no count was set, and asking would start them.
        if (count := int(numba.get_num_threads())) != cores:
            return count
        openmp = ""  # The count may have been set to all the cores, and Numba's own threads ignore that variable.
    if "NUMBA_NUM_THREADS" in os.environ:
        return cores
    return min(cores, cpu_quota(), int(openmp) or cores if openmp.isdecimal() else cores)


@contextmanager
def at_most(count: int) -> Iterator[None]:
    """Set ``threads`` for what this thread calls."""
    before = getattr(_local, "limit", None)
    _local.limit = count
    try:
        yield
    finally:
        _local.limit = before


class _Chunks:
    """Chunks that are taken in turn by whichever thread is free. After an error or Ctrl-C, no more are taken."""

    def __init__(self, function: Callable[[int], Any], chunks: int) -> None:
        self._function = function
        self._untaken = deque(range(chunks))  # Unlike an iterator, it is safe without the interpreter's lock.
        self._helpers: list[threading.Lock] = []
        self._errors: list[BaseException] = []

    def work(self) -> None:
        try:
            while self._untaken:
                try:
                    chunk = self._untaken.popleft()
                except IndexError:
                    break
                self._function(chunk)
        except BaseException as error:
            self._errors.append(error)
            self._untaken.clear()

    def help(self) -> None:
        with (busy := allocate_lock()):
            self._helpers.append(busy)
            self.work()

    def finish(self) -> None:
        """Wait for the helpers that have begun. One that wakes later finds nothing to do."""
        self._untaken.clear()
        for busy in self._helpers:
            busy.acquire()
        del self._function
        if self._errors:
            raise self._errors[0]


class _Pool:
    """The worker threads. Their locks and queue are bound on import, so gevent's later patches do not mix kinds."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[_Chunks] = SimpleQueue()
        self._size = 0

    def _serve(self) -> None:
        _local.limit = 1
        while True:
            self._jobs.get().help()

    def grow(self, size: int) -> None:
        """Start threads only as they are needed, since the allocator keeps freed memory for each."""
        with suppress(RuntimeError):  # The interpreter is shutting down, or is out of threads.
            while self._size < size:
                start_new_thread(self._serve, ())
                self._size += 1

    def offer(self, job: _Chunks, helpers: int) -> None:
        self.grow(helpers)
        for _ in range(min(helpers, self._size)):
            self._jobs.put(job)


def run_chunks(function: Callable[[int], Any], chunks: int) -> None:
    """Call ``function`` with each of range(chunks), on this thread and the pool's. Each call has one thread."""
    job = _Chunks(function, chunks)
    helpers = min(threads(), chunks) - 1 if chunks > 1 else 0
    before = getattr(_local, "limit", None)
    try:
        if helpers > 0:
            _pool.offer(job, helpers)
            _local.limit = 1
        job.work()
    finally:
        _local.limit = before
    job.finish()


def thread_map(function: Callable[[S], T], items: Sequence[S], *, nested: bool = False) -> list[T]:
    """``map``, with the threads shared among the calls. If they are ``nested``, an idle thread helps within a call."""
    results: list[Any] = [None] * len(items)
    within = threads() if nested or len(items) == 1 else 1

    def call(i: int) -> None:
        with at_most(within):
            results[i] = function(items[i])

    run_chunks(call, len(items))
    return results


class _Call(Generic[T]):
    """One call, which a thread of the pool makes while its caller goes on."""

    def __init__(self, function: Callable[[], T]) -> None:
        results: list[T] = []
        count = threads()

        def call(_: int) -> None:
            with at_most(count):
                results.append(function())

        self._job, self._results = _Chunks(call, 1), results
        _pool.offer(self._job, 1)

    def result(self) -> T:
        """Wait for the call, or make it here if no thread has taken it."""
        self._job.work()
        self._job.finish()
        return self._results.pop()

    def cancel(self) -> None:
        """Wait only if the call has begun."""
        with suppress(Exception):
            self._job.finish()


def alongside(first: Callable[[], S], second: Callable[[], T]) -> tuple[S, T]:
    """Run two functions at once. The calling thread runs ``first``, which may therefore be the user's code."""
    if threads() == 1:
        return first(), second()
    other = _Call(second)
    try:
        own = first()
    except BaseException:
        other.cancel()
        raise
    return own, other.result()


def overlapped(function: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
    """``map``, with a call under way on each thread while the caller uses the results."""
    if (count := threads()) == 1:
        yield from map(function, items)
        return
    _pool.grow(count)
    running: deque[_Call[T]] = deque()
    try:
        for item in items:
            running.append(_Call(partial(function, item)))
            if len(running) >= count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for call in running:
            call.cancel()


def write_behind(write: Callable[[S], object], items: Iterable[S]) -> None:
    """Write the items in order, each while this thread makes the next. None is no item."""
    if (count := threads()) > 1:
        _pool.grow(count)  # The thread that writes may wait for the disk, so it comes on top of the helpers.
    rest = iter(items)
    item = next(rest, None)
    while item is not None:
        item, _ = alongside(lambda: next(rest, None), partial(write, item))


class _SerialBlas:
    """Inside this, BLAS keeps to the thread that calls it. Its own threads would spin beside ours.

    Only the thread that has set a limit can lift it, so one thread at a time holds it, for as long as its call lasts.
    """

    def __init__(self) -> None:
        self._free = allocate_lock()
        self._holder: int | None = None
        self._depth = 0
        self._limits: Any = None

    def __enter__(self) -> None:
        if self._holder == get_ident():
            self._depth += 1
        elif self._free.acquire(blocking=False):
            self._holder, self._depth = get_ident(), 1
            self._limits = libraries()["blas"].limit(limits=1).__enter__()

    def __exit__(self, *_: object) -> None:
        if self._holder == get_ident():
            self._depth -= 1
            if not self._depth:
                self._limits.__exit__(None, None, None)
                self._holder = self._limits = None
                self._free.release()

    def after_fork(self) -> None:
        """The holder may be a thread that the child lacks."""
        if self._holder != get_ident():
            if self._limits:
                self._limits.restore_original_limits()
            self._free, self._holder, self._limits = allocate_lock(), None, None


@cache
def libraries() -> dict[str, Any]:
    """The controllers of "blas" and "openmp". SciPy brings a BLAS of its own, and pykdtree an OpenMP."""
    import pykdtree.kdtree  # noqa: F401
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    found = ThreadpoolController()
    return {api: found.select(user_api=api) for api in ("blas", "openmp")}


_pool, serial_blas = _Pool(), _SerialBlas()


def _after_fork() -> None:
    """The child has none of the parent's threads, and so must not wait for them."""
    global _pool
    _pool = _Pool()
    serial_blas.after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
