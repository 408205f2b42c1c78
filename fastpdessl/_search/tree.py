"""The exact search in low dimension: pykdtree."""

from contextlib import nullcontext
from functools import cache, partial
from typing import Any

import numpy as np
from pykdtree.kdtree import KDTree

from .._base.jit import forked, restricted, threads
from .._base.overlap import started
from .._base.progress import slices
from .._base.types import Array

_THREADED_WORK = 50_000  # About a millisecond of search, which is what a sleeping thread may take to wake.


def tree_suits(n: int, d: int) -> bool:
    """A k-d tree beats comparing all pairs only while it has more levels than there are axes to split."""
    return bool(d <= max(4, np.log2(n) - 4))


@cache
def _openmp() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="openmp")


def query_tree(tree: KDTree, queries: Array, k: int) -> tuple[Array, Array]:
    few = len(queries) * k * 2 ** queries.shape[1] < _THREADED_WORK
    workers, limited = 1 if few else threads(), few or restricted()

    def query(part: slice) -> tuple[Array, Array]:
        with _openmp().limit(limits=workers) if limited else nullcontext():  # OpenMP's limit is per thread.
            squares, rows = tree.query(queries[part], k, sqr_dists=True)
        if not squares[..., -1].max() < 1e308:
            raise ValueError("the points are too far apart for their squared distances to fit in float64")
        return squares.reshape(-1, k), rows.reshape(-1, k).astype(np.uint32, copy=False)

    # A query's cost about doubles with each axis, and a part should take well under a second.
    step = max(2 ** (24 - max(queries.shape[1], 2)) // max(k, 10) // 2, 256)
    squares, rows = np.empty((len(queries), k)), np.empty((len(queries), k), np.uint32)
    for part in slices(len(queries), step, "search"):
        # A new thread gets a new OpenMP team. The calling thread's team may have been lost in a fork.
        found = started(partial(query, part)).result() if forked() else query(part)
        if len(queries) <= step:
            return found
        squares[part], rows[part] = found
    return squares, rows
