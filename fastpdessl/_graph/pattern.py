"""Kernels that lay a weight matrix out for the solver: an order with good locality, edges, a Hessian pattern."""

import numpy as np

from .._base.jit import parallel, prange, serial
from .._base.prefetch import prefetch
from .._base.types import Array

_AHEAD = 8  # Rows between asking for one and reading it.


@parallel
def asymmetry_hash(indptr: Array, indices: Array, bits: Array, out: Array) -> None:
    """Per row, a hash of its entries in which (i, j) cancels (j, i): the total is 0 if W equals its transpose."""
    for row in prange(len(out)):
        total, i = np.uint64(0), np.uint64(row)
        for slot in range(indptr[row], indptr[row + 1]):
            j = np.uint64(indices[slot])
            mixed = ((min(i, j) << np.uint64(32)) | max(i, j)) * np.uint64(0x9E3779B97F4A7C15) ^ bits[slot]
            mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
            mixed ^= mixed >> np.uint64(29)
            total += mixed * (np.uint64(i < j) - np.uint64(i > j))
        out[row] = total


@serial
def breadth_first(indptr: Array, indices: Array, seeds: Array, order: Array, rank: Array) -> tuple[int, float]:
    """List the nodes that the seeds reach, a component at a time. ``rank`` comes filled with -1.

    Returns their number and the widest front, which bounds the size of a separator and so the cost of LU.
    """
    head, tail, widest = 0, 0, 0
    for seed in seeds:
        if rank[seed] < 0:
            order[tail], rank[seed] = seed, tail
            tail += 1
        while head < tail:
            widest = max(widest, tail - head)
            node = order[head]
            head += 1
            coming = indptr[order[min(head + _AHEAD, tail - 1)]]
            prefetch(indices, coming)
            prefetch(indices, coming + 12)
            for slot in range(indptr[node], indptr[node + 1]):
                other = indices[slot]
                known = rank[other]
                order[tail], rank[other] = other, tail if known < 0 else known
                tail += known < 0
    return tail, widest


@serial
def permute(
    indptr: Array, indices: Array, data: Array, order: Array, rank: Array,
    cursor: Array, new_indices: Array, new_data: Array, middles: Array,
) -> None:  # fmt: skip
    """Reorder a symmetric matrix that has no diagonal, and give it a zero one. ``cursor`` copies the new ``indptr``.

    Each row is written as a column, so the new rows come out sorted.
    """
    for row in range(len(order)):
        coming = indptr[order[min(row + _AHEAD, len(order) - 1)]]
        for step in (0, 6, 12):
            prefetch(indices, coming + step)
            prefetch(data, coming + step)
        old, middles[row] = order[row], cursor[row]
        new_indices[cursor[row]], new_data[cursor[row]] = row, 0.0
        cursor[row] += 1
        for slot in range(indptr[old], indptr[old + 1]):
            other = rank[indices[slot]]
            place = cursor[other]
            new_indices[place], new_data[place], cursor[other] = row, data[slot], place + 1


@serial
def number_edges(
    indptr: Array, indices: Array, data: Array, middles: Array, cursor: Array,
    heads: Array, tails: Array, weights: Array, edge_of: Array,
) -> None:  # fmt: skip
    """List the entries above the diagonal as edges, and give each slot its edge. ``cursor`` copies ``indptr``."""
    edge = 0
    for row in range(len(middles)):
        for slot in range(np.uint32(middles[row] + 1), indptr[row + 1]):
            column = indices[slot]
            heads[edge], tails[edge], weights[edge] = row, column, data[slot]
            edge_of[slot], edge_of[cursor[column]] = edge, edge
            cursor[column] += 1
            edge += 1
