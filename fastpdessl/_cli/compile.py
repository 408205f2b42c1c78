"""`fastpdessl compile`."""

import multiprocessing
import os
import pkgutil
import signal
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress
from importlib import import_module
from time import perf_counter

from .._core.cache import compile_task
from .._core.jit import INTERPRETED, REGISTRY, Kernel
from .._core.threads import threads
from . import console

_MOST_PROCESSES = 61  # Windows allows no more.
_SLOW_TO_IMPORT = ("label_propagation", "dask_cloud", "cluster", "plot", "demo", "reproduce")  # They hold no kernel.


def all_kernels() -> list[Kernel]:
    """The package's kernels, in the same order in every process. A module that needs an extra holds none."""
    for package in pkgutil.iter_modules(import_module("fastpdessl").__path__, "fastpdessl."):
        if package.ispkg and package.name.startswith("fastpdessl._"):
            for module in pkgutil.walk_packages(import_module(package.name).__path__, f"{package.name}."):
                with suppress(ImportError):
                    if not module.name.endswith(_SLOW_TO_IMPORT):
                        import_module(module.name)
    return sorted(REGISTRY, key=lambda kernel: (kernel.function.__module__, kernel.function.__name__))


def run(arguments: Namespace) -> None:
    if INTERPRETED:
        raise ValueError("NUMBA_DISABLE_JIT is set, so no kernel is compiled")
    start = perf_counter()
    tasks = [kernel.task(*variant) for kernel in all_kernels() for variant in kernel.variants()]
    # Numba compiles on one core, so each core gets a process.
    pool = ProcessPoolExecutor(
        min(threads(), _MOST_PROCESSES),
        multiprocessing.get_context("spawn"),
        signal.signal,
        (signal.SIGINT, signal.SIG_IGN),
    )
    folders = set()
    try:
        futures = [pool.submit(compile_task, *task) for task in tasks]
        for done, future in enumerate(as_completed(futures), 1):
            if (folder := future.result()) is None:
                raise ValueError(
                    "no folder can hold the compiled kernels; name one that is writable in NUMBA_CACHE_DIR"
                )
            folders.add(folder)
            if done * 10 // len(tasks) > (done - 1) * 10 // len(tasks):
                console.say(f"{done} of {len(tasks)} kernels, {perf_counter() - start:.0f} s")
    finally:
        pool.shutdown(cancel_futures=True)
    console.say(f"they are cached under {os.path.commonpath(list(folders))}")
