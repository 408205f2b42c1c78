"""Steps of a random walk on a graph."""

import numpy as np
from scipy.sparse import csr_matrix, identity

from .._base.arrays import Chunk, Float1D, Index1D, Out, Real3D
from .._base.jit import chunk_of, parallel
from .._base.simd import aligned, lanes, like, load, prefetch, store
from .._base.types import Array
from .graph import degrees

_AHEAD = 24  # Entries between asking for a row and using it.


def lazy_walk(w: csr_matrix) -> csr_matrix:
    """(I + D^-1 W) / 2: the step of a random walk that stays where it is half of the time."""
    moves = csr_matrix((w.data * np.repeat(0.5 / degrees(w), np.diff(w.indptr)), w.indices, w.indptr), w.shape)
    return moves + identity(w.shape[0], format="csr") / 2


def two_states(n: int, columns: int, dtype: type) -> Array:
    """Zeros for ``average``, with at least so many columns, in rows that start on cache lines."""
    width = columns + -columns % lanes(np.empty(0, dtype))
    return aligned(np.zeros((2 * n + 1, width), dtype)).reshape(2, n, width)


@parallel("indices", 30_000)
def average(chunk: Chunk, indptr: Index1D, indices: Index1D, data: Float1D, states: Out[Real3D], step: int) -> None:
    """One of the (2, n, a whole number of vectors) ``states`` becomes P times the other, for a CSR matrix P.

    An even ``step`` reads the first.
    """
    u, out = states[step % 2], states[1 - step % 2]
    count, width = u.shape[1] // lanes(u), lanes(u)
    for row in chunk_of(len(u), chunk):
        for vector in range(count):
            total = like(load(u, 0), 0)
            for slot in range(indptr[row], indptr[row + np.uint64(1)]):
                ahead = min(int(np.int64(slot)) + _AHEAD, len(indices) - 1)
                later = (np.int64(indices[ahead]) * count + vector) * width
                prefetch(u, later)
                prefetch(u, later + width // 2)
                total = total + data[slot] * load(u, np.int64(indices[slot]) * count + vector)
            store(out, np.int64(row) * count + vector, total)
