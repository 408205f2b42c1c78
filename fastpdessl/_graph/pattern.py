"""Kernels that lay a weight matrix out for the solver: an order with good locality, edges, a Hessian pattern."""

import numpy as np

from .._base.jit import parallel, prange, serial
from .._base.types import Array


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
            for slot in range(indptr[node], indptr[node + 1]):
                other = indices[slot]
                known = rank[other]
                order[tail], rank[other] = other, tail if known < 0 else known
                tail += known < 0
    return tail, widest


@parallel
def permute(
    indptr: Array, indices: Array, data: Array, order: Array, rank: Array,
    new_indptr: Array, new_indices: Array, new_data: Array, uppers: Array,
) -> None:  # fmt: skip
    """Reorder a matrix that has no diagonal. Each new row is sorted, and gains a zero diagonal entry."""
    for row in prange(len(order)):
        old, first = order[row], np.int64(new_indptr[row])
        new_indices[first], new_data[first] = row, 0.0
        end, above = first + 1, 0
        for slot in range(indptr[old], indptr[old + 1]):
            column, place = rank[indices[slot]], end
            while place > first and new_indices[place - 1] > column:
                new_indices[place], new_data[place] = new_indices[place - 1], new_data[place - 1]
                place -= 1
            new_indices[place], new_data[place] = column, data[slot]
            above += column > row
            end += 1
        uppers[row] = above


@serial
def number_edges(
    indptr: Array, indices: Array, data: Array, uppers: Array, cursor: Array,
    heads: Array, tails: Array, weights: Array, edge_of: Array,
) -> None:  # fmt: skip
    """List the entries above the diagonal as edges, and give each slot its edge. ``cursor`` copies ``indptr``."""
    edge = 0
    for row in range(len(uppers)):
        stop = indptr[row + 1]
        for slot in range(np.uint32(stop - uppers[row]), stop):
            column = indices[slot]
            heads[edge], tails[edge], weights[edge] = row, column, data[slot]
            edge_of[slot], edge_of[cursor[column]] = edge, edge
            cursor[column] += 1
            edge += 1
