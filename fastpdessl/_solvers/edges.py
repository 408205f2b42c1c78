"""A symmetric matrix as a list of edges, which is how multigrid holds it.

Rows here have about ten entries, in no regular pattern, so a loop over rows spends most of its time on the mispredicted
branch that ends each one. A loop over edges has no such branch, and reads each entry once for both triangles.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from .._base.jit import parallel, prange, serial
from .._base.types import Array
from .cg import raw


class Edges(NamedTuple):
    """The matrix has -``weights`` at (``heads``, ``tails``) and at their mirror images. Heads are below their tails."""

    heads: Array
    tails: Array
    weights: Array
    diagonal: Array


@serial
def list_upper(indptr: Array, indices: Array, heads: Array, tails: Array, slots: Array, middles: Array) -> int:
    """List the slots above the diagonal, a row at a time, and those on it. The lists have one entry to spare."""
    count = np.uint64(0)
    for row in range(len(middles)):
        middle = indptr[row]
        for slot in range(indptr[row], indptr[row + 1]):
            heads[count], tails[count], slots[count] = row, indices[slot], slot
            count += np.uint64(indices[slot] > row)
            middle = slot if indices[slot] == row else middle
        middles[row] = middle
    return int(count)


@parallel
def gather(data: Array, slots: Array, sign: float, out: Array) -> None:
    for entry in prange(len(out)):
        out[entry] = sign * data[slots[entry]]


class UpperTriangle:
    """Reads edges from CSR matrices of one pattern, which is symmetric and has every diagonal entry."""

    def __init__(self, matrix: csr_matrix) -> None:
        heads, tails, slots = (np.empty(matrix.nnz // 2 + 1, np.uint32) for _ in range(3))
        middles = np.empty(matrix.shape[0], np.uint32)
        count = list_upper(*raw(matrix)[:2], heads, tails, slots, middles)
        self.pattern: tuple[Array, Array] = heads[:count], tails[:count]
        """Sorted by head."""
        self._slots, self._middles, self._weights = slots[:count], middles, np.empty(count)

    def move(self, places: Array) -> None:
        """From now on, give each weight in its new place."""
        self._slots[places] = self._slots.copy()
        del self.pattern  # It is out of date, and large.

    def __call__(self, matrix: csr_matrix) -> tuple[Array, Array]:
        """The weights, which the next call overwrites, and the diagonal."""
        diagonal = np.empty(len(self._middles))
        gather(matrix.data, self._slots, -1.0, self._weights)
        gather(matrix.data, self._middles, 1.0, diagonal)
        return self._weights, diagonal


@serial
def sort_edges(edges: Edges, block: Array, starts: Array, out: Edges, places: Array) -> None:
    """Counting sort by head + tail, with the edges between blocks last. ``starts`` comes as 2 rows + 3 zeros."""
    (heads, tails, weights, _), last = edges, np.uint64(2 * len(block))
    for edge in range(len(places)):
        places[edge] = np.uint64(heads[edge] + tails[edge]) if block[heads[edge]] == block[tails[edge]] else last
        starts[places[edge] + np.uint64(2)] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for edge in range(len(places)):
        cursor = places[edge] + np.uint64(1)
        places[edge] = place = starts[cursor]
        starts[cursor] += 1
        out.heads[place], out.tails[place], out.weights[place] = heads[edge], tails[edge], weights[edge]


def in_sweep_order(edges: Edges, blocks: int) -> tuple[Edges, Array, Array]:
    """The edges as Gauss-Seidel takes them; where each went; and the (row, edge) at the blocks' ends.

    By head + tail, every edge into a row comes before every edge out of it, and consecutive edges seldom share a row,
    so the processor overlaps them.
    """
    rows = len(edges.diagonal)
    firsts = np.arange(blocks + 1) * rows // blocks
    block = np.repeat(np.arange(blocks, dtype=np.uint16), np.diff(firsts))
    starts, places = np.zeros(2 * rows + 3, np.uint32), np.empty_like(edges.heads)
    out = Edges(np.empty_like(places), np.empty_like(places), np.empty_like(edges.weights), edges.diagonal)
    sort_edges(edges, block, starts, out, places)
    return out, places, np.column_stack([firsts, starts[2 * firsts]]).astype(np.uint64)


class Assembler:
    """Turns edges of one pattern into a CSR matrix with sorted rows."""

    def __init__(self, edges: Edges) -> None:
        own = np.arange(len(edges.diagonal))
        rows, columns = np.r_[edges.heads, edges.tails, own], np.r_[edges.tails, edges.heads, own]
        self._places = csr_matrix((np.arange(len(rows)), (rows, columns)), (len(own), len(own)))

    def __call__(self, weights: Array, diagonal: Array) -> csr_matrix:
        places = self._places
        return csr_matrix((np.r_[-weights, -weights, diagonal][places.data], places.indices, places.indptr))
