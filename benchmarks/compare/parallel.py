"""One kernel, run on the package's own threads and by ``numba.prange``."""

from time import perf_counter, process_time, sleep

import numba
import numpy as np

from fastpdessl._core.jit import chunk_of
from fastpdessl._core.threads import run_chunks, threads

from .clock import best


def _by_share(chunk, heads, tails, u, out):
    for edge in chunk_of(len(out), chunk):
        step = u[heads[edge]] - u[tails[edge]]
        out[edge] = abs(step) * step


def _by_prange(heads, tails, u, out):
    for edge in numba.prange(len(out)):
        step = u[heads[edge]] - u[tails[edge]]
        out[edge] = abs(step) * step


def prange():
    """The flux along 10^7 edges at p = 3: compiling, a warm call, and the CPU time spent in a pause after each call."""
    heads = np.arange(10**7, dtype=np.uint32) // 10
    arrays = heads, (heads + 7) % 10**6, np.random.default_rng(0).random(10**6), np.empty(10**7)
    numba.njit(lambda a: a.sum())(arrays[2])  # Neither side should pay for loading Numba's parts.
    shared = numba.njit(nogil=True)(_by_share)
    tools = {
        "chunks": lambda: run_chunks(lambda i: shared((i, count), *arrays), count),
        "prange": lambda kernel=numba.njit(parallel=True)(_by_prange): kernel(*arrays),  # noqa: B008
    }
    count = threads()
    for name, tool in tools.items():
        start = perf_counter()
        tool()
        first, seconds, idle = perf_counter() - start, best(tool)[1], 0.0
        for _ in range(20):
            tool()
            start = process_time()
            sleep(0.02)
            idle += (process_time() - start) / 20
        yield {"tool": name, "first call": first, "seconds": seconds, "CPU while idle": idle}
