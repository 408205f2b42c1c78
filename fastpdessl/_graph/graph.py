"""A weighted graph: checked, traversed, and laid out once for any labels."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csr_matrix

from .._core.jit import chunk_of, parallel, serial
from .._core.once import Once
from .._core.simd import prefetch
from .._core.sorting import gather
from .._core.types import Array, Chunk, Float1D, Index1D, Int1D, Long1D, Out, Word1D
from .._solvers.cg import raw
from .._solvers.edges import Pattern, upper_triangle

MAX_ENTRIES = 2**31 - 3
_AHEAD = 8  # Rows between asking for one and reading it.
# A graph with more entries is held only as a matrix or as a list of edges, whichever was used last.
_HELD_TWICE = 2**22


@parallel("indices", 50_000)
def asymmetry_hash(chunk: Chunk, indptr: Index1D, indices: Index1D, bits: Word1D, out: Out[Word1D]) -> None:
    """Per row, a hash of its entries in which (i, j) cancels (j, i): the total is 0 if W equals its transpose."""
    for row in chunk_of(len(out), chunk):
        total = np.uint64(0)
        i = np.uint64(row)
        for slot in range(indptr[row], indptr[row + 1]):
            j = np.uint64(indices[slot])
            mixed = ((min(i, j) << np.uint64(32)) | max(i, j)) * np.uint64(0x9E3779B97F4A7C15) ^ bits[slot]
            mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
            mixed ^= mixed >> np.uint64(29)
            total += mixed * (np.uint64(i < j) - np.uint64(i > j))
        out[row] = total


def weight_matrix(weights: Any) -> sp.csr_matrix:
    """Validate W, and return a symmetric float64 CSR matrix of positive entries off the diagonal. W is unchanged."""
    if not sp.issparse(weights):
        weights = np.asarray(weights)
    if weights.ndim != 2 or weights.shape[0] != weights.shape[1] or weights.shape[0] == 0:
        raise ValueError(f"W must be a square matrix with at least one row, not shape {weights.shape}")
    if weights.dtype.kind not in "biuf":
        raise ValueError(f"W must hold real numbers, not {weights.dtype}")
    w = sp.csr_matrix(weights, dtype=np.float64)
    if w.nnz + w.shape[0] > MAX_ENTRIES:
        raise ValueError(f"W has {w.nnz:,} entries; the limit is {MAX_ENTRIES - w.shape[0]:,}")
    w.data = np.require(w.data, requirements=["C", "W"])
    w.indices, w.indptr = (np.require(part, np.int32, ["C", "W"]) for part in (w.indices, w.indptr))
    lowest, highest = w.data.min(initial=1), w.data.max(initial=1)
    if not np.isfinite(lowest + highest):
        raise ValueError(f"W is not finite: {_first_entry(w, ~np.isfinite(w.data))}")
    if lowest < 0:
        raise ValueError(f"W has negative weights: {_first_entry(w, w.data < 0)}")
    if lowest == 0 or not w.has_canonical_format or w.diagonal().any():
        w = w.copy()
        w.sum_duplicates()
        w.data[np.repeat(np.arange(w.shape[0]), np.diff(w.indptr)) == w.indices] = 0
        w.eliminate_zeros()
    hashes = np.empty(w.shape[0], np.uint64)
    asymmetry_hash(*raw(w)[:2], w.data.view(np.uint64), hashes)
    if hashes.sum() != 0:
        total = w + w.T
        excess = (abs(w - w.T) - 1e-6 * total).tocoo()  # Allow for rounding, in float32 too.
        if excess.max() > 0:
            i, j = excess.row[excess.data.argmax()], excess.col[excess.data.argmax()]
            raise ValueError(
                f"W is not symmetric: W[{i}, {j}] = {w[i, j]:g} but W[{j}, {i}] = {w[j, i]:g}; use (W + W.T) / 2"
            )
        w = sp.csr_matrix(total / 2)
    return w


def _first_entry(w: sp.csr_matrix, wrong: Array) -> str:
    slot = wrong.argmax()
    return f"W[{np.searchsorted(w.indptr, slot, 'right') - 1}, {w.indices[slot]}] = {w.data[slot]}"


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


class Graph:
    """A graph whose nodes are renumbered so that neighbours are near in memory. All it holds is in that numbering."""

    def __init__(self, w: csr_matrix, order: Array | None = None, *, ordered: bool = False) -> None:
        """``order`` is such a numbering, if one is known. Nodes that are ``ordered`` already keep theirs."""
        found = breadth_first(w)
        self.n = w.shape[0]
        self.edge_count = w.nnz // 2
        self.width = found.width
        self.component = component_numbers(found)
        self._rank = None
        if not ordered:
            order = found.order if order is None else order
            w = renumbered(w, order)
            self._rank = ranks(order, self.n)
            self.component = self.component[order]
        self._matrix: csr_matrix | None = w
        self._edges: tuple[Pattern, Array] | None = None
        self._once = Once()

    def place(self, nodes: Array) -> Array:
        """The numbers here of the caller's nodes."""
        return nodes.astype(np.int64) if self._rank is None else self._rank[nodes].astype(np.int64)

    def in_given_order(self, values: Array) -> Array:
        return values if self._rank is None else values.take(self._rank, axis=0)

    def given_numbers(self) -> Array:
        """The caller's number of each node here."""
        return np.arange(self.n) if self._rank is None else ranks(self._rank, self.n)

    def reached_from(self, nodes: Array) -> Array:
        """A mask of the nodes in the same components."""
        found = np.zeros(self.component.max() + 1, bool)
        found[self.component[nodes]] = True
        return gather(found, self.component.view(np.uint32))

    def matrix(self) -> csr_matrix:
        with self._once.lock("form"):
            if self._matrix is None:
                assert self._edges
                (heads, tails, *_), weights = self._edges
                upper = csr_matrix((weights, (heads, tails)), (self.n, self.n))
                self._matrix = csr_matrix(upper + upper.T)
            return self._matrix

    def edges(self) -> tuple[Pattern, Array]:
        """Each edge once, and its weight."""
        with self._once.lock("form"):
            if self._edges is None:
                assert self._matrix is not None
                pattern, slots = upper_triangle(self._matrix)
                self._edges = pattern, gather(self._matrix.data, slots)
            if 2 * self.edge_count > _HELD_TWICE:
                self._matrix = None
            return self._edges


def degrees(w: csr_matrix) -> Array:
    """The sums of the weights. A node with no edge counts as if it had an average one."""
    totals = w @ np.ones(w.shape[0])
    return np.where(totals > 0, totals, w.data.mean() if w.nnz else 1.0)
