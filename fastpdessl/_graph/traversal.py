"""Breadth-first search, and the renumbering of a graph's nodes."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from .._base.arrays import Chunk, Float1D, Index1D, Int1D, Long1D, Out
from .._base.jit import chunk_of, parallel, serial
from .._base.simd import prefetch
from .._base.sorting import gather
from .._base.types import Array
from .._solvers.cg import raw

_AHEAD = 8  # Rows between asking for one and reading it.


@serial
def _breadth_first(
    indptr: Index1D, indices: Index1D, seeds: Long1D, at_once: int, order: Out[Index1D], hops: Out[Int1D]
) -> tuple[int, int]:
    """Search from ``at_once`` seeds at a time, until ``order`` is full. ``hops`` comes filled with -1."""
    head, tail, widest = 0, 0, 0
    for number in range(len(seeds)):
        if hops[seeds[number]] < 0 and tail < len(order):
            order[tail] = seeds[number]
            hops[seeds[number]] = 0
            tail += 1
        while (number + 1) % at_once == 0 and head < tail < len(order):
            widest = max(widest, tail - head)
            node = order[head]
            head += 1
            prefetch(indices, indptr[order[min(head + _AHEAD, tail - 1)]])
            for slot in range(indptr[node], indptr[node + 1]):
                if hops[indices[slot]] < 0 and tail < len(order):
                    order[tail] = indices[slot]
                    hops[indices[slot]] = hops[node] + 1
                    tail += 1
    return tail, widest


class Traversal(NamedTuple):
    order: Array
    """The nodes that were reached."""
    hops: Array
    """The number of edges from each node to its seed, or -1."""
    width: int
    """The widest front, which bounds the size of a separator and so the cost of LU."""


def breadth_first(w: csr_matrix, seeds: Array | None = None, limit: int | None = None) -> Traversal:
    """From all ``seeds`` at once, as far as ``limit`` nodes. With no seeds, through each component in turn."""
    n = w.shape[0]
    starts = np.arange(n) if seeds is None else seeds.astype(np.int64)
    order = np.empty(limit or n + 1, np.uint32)
    hops = np.full(n, -1, np.int32)
    count, width = _breadth_first(*raw(w)[:2], starts, 1 if seeds is None else len(seeds), order, hops)
    return Traversal(order[:count], hops, width)


def component_numbers(found: Traversal) -> Array:
    """The number of each node's component, from a breadth-first search with no seeds."""
    numbers = np.empty(len(found.order), np.int32)
    numbers[found.order] = np.cumsum(gather(found.hops, found.order) == 0, dtype=np.int32) - 1
    return numbers


def components(w: csr_matrix) -> tuple[int, Array]:
    numbers = component_numbers(breadth_first(w))
    return int(numbers.max()) + 1, numbers


@parallel("new_data", 30_000)
def _renumber(
    chunk: Chunk, indptr: Index1D, indices: Index1D, data: Float1D, order: Index1D, rank: Index1D, new_indptr: Index1D,
    new_indices: Out[Index1D], new_data: Out[Float1D],
) -> None:  # fmt: skip
    for row in chunk_of(len(order), chunk):
        place = np.uint64(new_indptr[row])
        for slot in range(indptr[order[row]], indptr[order[row] + 1]):
            new_indices[place] = rank[indices[slot]]
            new_data[place] = data[slot]
            place += np.uint64(1)


def ranks(order: Array, n: int) -> Array:
    """The place in ``order`` of each of n nodes that is in it."""
    rank = np.zeros(n, np.uint32)
    rank[order] = np.arange(len(order), dtype=np.uint32)
    return rank


def renumbered(w: csr_matrix, order: Array) -> csr_matrix:
    """w[order][:, order], with unsorted rows. No edge may leave the nodes ``order``."""
    n = len(order)
    indptr = np.zeros(n + 1, np.int32)
    np.cumsum(np.diff(w.indptr)[order], out=indptr[1:])
    result = csr_matrix((np.empty(indptr[-1]), np.empty(indptr[-1], np.int32), indptr), (n, n))
    _renumber(*raw(w), order, ranks(order, w.shape[0]), *raw(result))
    return result
