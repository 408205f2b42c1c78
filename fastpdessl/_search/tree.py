"""The exact search in low dimension: pykdtree."""

import numpy as np
from pykdtree.kdtree import KDTree

from .._base.progress import slices
from .._base.threads import libraries, thread_map
from .._base.types import Array

FEW_AXES = 4
_PIECE_WORK = 2**17  # A few milliseconds of search: more than a thread takes to start, and within the cache.
_PIECES_A_PART = 256
# Found on import, before any job runs: the search for libraries can deadlock with another thread that is loading one.
_OPENMP = libraries()["openmp"]


def tree_suits(n: int, d: int) -> bool:
    """A k-d tree beats comparing all pairs only while it has more levels than there are axes to split."""
    return bool(d <= max(FEW_AXES, np.log2(n) - 4))


def query_tree(tree: KDTree, queries: Array, k: int) -> tuple[Array, Array]:
    """Our threads share the queries. pykdtree's own would spin on afterwards."""
    squares = np.empty((len(queries), k))
    rows = np.empty((len(queries), k), np.uint32)

    def query(piece: slice) -> None:
        with _OPENMP.limit(limits=1):  # OpenMP's limit is per thread.
            found, names = (part.reshape(-1, k) for part in tree.query(queries[piece], k, sqr_dists=True))
        if not found[:, -1].max() < 1e308:
            raise ValueError("the points are too far apart for their squared distances to fit in float64")
        squares[piece], rows[piece] = found, names

    size = max(_PIECE_WORK // (max(k, 4) * 2 ** queries.shape[1]), 16)  # A query's cost about doubles with each axis.
    for part in slices(len(queries), _PIECES_A_PART * size, "search"):
        pieces = [slice(start, min(start + size, part.stop)) for start in range(part.start, part.stop, size)]
        thread_map(query, pieces)
    return squares, rows
