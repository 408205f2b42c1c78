"""A symmetric matrix as a list of edges, which is how the graph energy and multigrid hold it.

Rows here have about ten entries, in no regular pattern, so a loop over rows spends most of its time on the mispredicted
branch that ends each one. A loop over edges has no such branch, and reads each entry once for both triangles.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_matrix

from .._core.jit import serial
from .._core.sorting import counting_sort, gather
from .._core.storage import stored
from .._core.types import Array, Index1D, Out
from .cg import raw

_ONE_BLOCK = 8192  # Rows. A smaller sweep is over before a second thread wakes.
_BLOCK_PAIR = 2**18  # Rows. The vectors of one block then stay in the cache.


@stored("pattern")
class Pattern(NamedTuple):
    """Edges in the order of a Gauss-Seidel sweep. Heads are below their tails.

    Block b has the rows ``row_starts[b]:row_starts[b + 1]``, and the edges ``edge_starts[b]:edge_starts[b + 1]``
    among them, so threads can take a block each. The edges between blocks come last, from ``edge_starts[-2]``.
    """

    heads: Array
    tails: Array
    row_starts: Array
    edge_starts: Array

    @property
    def rows(self) -> int:
        return int(self.row_starts[-1])


class Edges(NamedTuple):
    """The matrix has -``weights`` at each (head, tail) and (tail, head)."""

    pattern: Pattern
    weights: Array
    diagonal: Array


Matrix: TypeAlias = csr_matrix | Edges


@serial
def list_upper(indptr: Index1D, indices: Index1D, heads: Out[Index1D], tails: Out[Index1D], slots: Out[Index1D]) -> int:
    """List the entries above the diagonal, a row at a time, and count them. The lists have one entry to spare."""
    count = np.uint64(0)
    for row in range(len(indptr) - 1):
        for slot in range(indptr[row], indptr[row + 1]):
            heads[count] = row
            tails[count] = indices[slot]
            slots[count] = slot
            count += np.uint64(indices[slot] > row)
    return int(count)


def in_sweep_order(heads: Array, tails: Array, rows: int) -> tuple[Pattern, Array]:
    """Sort edges in place, and return their order too.

    By head + tail, every edge into a row comes before every edge out of it, and consecutive edges seldom share a row,
    so the processor overlaps them. The blocks depend on the size of the matrix alone, not on the number of threads.
    """
    blocks = 1 if rows < _ONE_BLOCK else 2 * (1 + rows // _BLOCK_PAIR)
    row_starts = np.arange(blocks + 1) * rows // blocks
    keys = heads + tails
    if blocks > 1:
        block = np.repeat(np.arange(blocks, dtype=np.min_scalar_type(blocks)), np.diff(row_starts))
        keys[gather(block, heads) != gather(block, tails)] = 2 * rows
    order, starts = counting_sort(keys, 2 * rows + 1)
    for ends in (heads, tails):
        ends[:] = gather(ends, order, keys)
    edge_starts = np.append(starts[2 * row_starts], starts[-1])
    return Pattern(heads, tails, row_starts.astype(np.uint32), edge_starts), order


def upper_triangle(matrix: csr_matrix) -> tuple[Pattern, Array]:
    """The edges of a symmetric matrix, and the place of each in its ``data``."""
    heads, tails, slots = (np.empty(matrix.nnz // 2 + 1, np.uint32) for _ in range(3))
    count = list_upper(*raw(matrix)[:2], heads, tails, slots)
    pattern, order = in_sweep_order(heads[:count], tails[:count], matrix.shape[0])
    return pattern, gather(slots, order)


@stored("assembler")
class Assembler:
    """Turns edges of one pattern into a CSR matrix with sorted rows."""

    def __init__(self, pattern: Pattern) -> None:
        own = np.arange(pattern.rows, dtype=np.uint32)
        rows, columns = np.r_[pattern.heads, pattern.tails, own], np.r_[pattern.tails, pattern.heads, own]
        self._places = csr_matrix((np.arange(len(rows)), (rows, columns)), (len(own), len(own)))

    def __call__(self, edges: Edges) -> csr_matrix:
        places = self._places
        entries = np.r_[-edges.weights, -edges.weights, edges.diagonal]
        return csr_matrix((entries[places.data], places.indices, places.indptr), places.shape)
