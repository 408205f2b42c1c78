"""Kernels that turn neighbour lists into a symmetric CSR matrix with sorted rows."""

import numpy as np
from scipy.sparse import csr_matrix

from .._jit import parallel, prange, serial
from .._solvers.cg import raw
from .._types import Array

_SHORT = 96


@parallel
def _pair_up(rows: Array, weights: Array, by_max: bool, merged: Array, mutual: Array) -> None:
    """Merge each weight with the one that comes back. A row's own entry counts as mutual."""
    for i in prange(len(rows)):
        for slot in range(rows.shape[1]):
            j, back, found = rows[i, slot], 0.0, False
            for other in range(rows.shape[1]):
                match = rows[j, other] == i
                back = weights[j, other] if match else back
                found |= match
            merged[i, slot] = max(weights[i, slot], back) if by_max else (weights[i, slot] + back) / 2
            mutual[i, slot] = found


@serial
def _count(rows: Array, mutual: Array, counts: Array) -> None:
    for i in range(len(rows)):
        for slot in range(rows.shape[1]):
            counts[i] += rows[i, slot] != i
            counts[rows[i, slot]] += not mutual[i, slot]


@serial
def _gather(
    rows: Array, merged: Array, mutual: Array, names: Array, cursor: Array, columns: Array, values: Array
) -> None:
    """Fill unsorted rows. Writes that are not wanted go to the last slot, which spares a branch."""
    spare = np.uint32(len(columns) - 1)
    for i in range(len(rows)):
        for slot in range(rows.shape[1]):
            j = rows[i, slot]
            place = cursor[i] if j != i else spare
            columns[place], values[place] = names[j], merged[i, slot]
            cursor[i] += j != i
            place = spare if mutual[i, slot] else cursor[j]
            columns[place], values[place] = names[i], merged[i, slot]
            cursor[j] += not mutual[i, slot]


@parallel
def _sort_rows(
    starts: Array, columns: Array, values: Array, names: Array, indptr: Array, indices: Array, data: Array
) -> None:
    """Move row i to row names[i], sorted if it is short. Counting the smaller columns takes no branch."""
    for i in prange(len(names)):
        first, stop, target = starts[i], starts[i + 1], np.int64(indptr[names[i]])
        for slot in range(first, stop):
            place = target + np.int64(slot - first)
            if stop - first <= _SHORT:
                place = target
                for other in range(first, stop):
                    place += columns[other] < columns[slot]
            indices[place], data[place] = columns[slot], values[slot]


def symmetric_matrix(rows: Array, weights: Array, names: Array, by_max: bool) -> csr_matrix:
    """The mean (or maximum) of W and its transpose, without a diagonal, where W[names[i], names[rows[i]]] = weights[i]."""
    n = len(rows)
    merged, mutual, counts = np.empty_like(weights), np.empty(rows.shape, bool), np.zeros(n, np.uint32)
    _pair_up(rows, weights, by_max, merged, mutual)
    _count(rows, mutual, counts)
    starts, indptr = np.zeros(n + 1, np.uint32), np.zeros(n + 1, np.int32)
    np.cumsum(counts, out=starts[1:])
    indptr[1:][names] = counts
    np.cumsum(indptr, out=indptr)
    columns, values = np.empty(starts[-1] + 1, np.uint32), np.empty(starts[-1] + 1)
    _gather(rows, merged, mutual, names, starts.copy(), columns, values)
    del merged, mutual
    matrix = csr_matrix((np.empty(starts[-1]), np.empty(starts[-1], np.int32), indptr), (n, n))
    _sort_rows(starts, columns, values, names, *raw(matrix))
    if counts.max() > _SHORT:
        matrix.sort_indices()
    matrix.has_canonical_format = True
    return matrix
