"""What every search gives, a list of each point's nearest others, and the kernels that keep those lists."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._core.jit import chunk_of, inline, inline_sum, parallel
from .._core.simd import prefetch
from .._core.types import Array, Chunk, Float1D, Int1D, Int2D, Long1D, Out, Points, Real2D

NOBODY = -1
_BATCH = 64
_AHEAD = 8  # Candidates between asking for a point and measuring it.
_ASKED_AXES = 128  # The processor fetches the rest of a longer row by itself.


@dataclass(frozen=True)
class Lists:
    """Each point's own row and k others, nearest first, as (n, k + 1) arrays."""

    squares: Array
    """Squared distances, in float64. A pair has the same one in both of its lists."""
    rows: Array
    """The neighbours' rows, as uint32."""
    recall: float | None = None
    """The estimated fraction of the true neighbours that were found, unless the search was exact."""
    order: Array | None = None
    """The rows in an order that keeps neighbours close, if the search came upon one."""


def empty_lists(n: int, width: int, dtype: type = np.float64) -> tuple[Array, Array]:
    return np.full((n, width), np.inf, dtype), np.full((n, width), NOBODY, np.int32)


class Csr(NamedTuple):
    indptr: Long1D
    indices: Int1D
    data: Float1D


def csr_arrays(matrix: Points) -> Csr:
    return Csr(matrix.indptr.astype(np.int64, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data)


@inline
def offer(squares: Array, rows: Array, owner: int, square: float, row: int) -> None:
    """Put a point into an owner's sorted list, if it is near enough and not there yet."""
    i, one = np.uint64(owner), np.uint64(1)
    place = np.uint64(squares.shape[1]) - one
    if square < squares[i, place]:
        known = False
        for other in range(rows.shape[1]):  # With no early exit, this loop takes a few vector instructions.
            known |= rows[i, other] == np.int32(row)
        if not known:
            while place and squares[i, place - one] > square:
                squares[i, place], rows[i, place] = squares[i, place - one], rows[i, place - one]
                place -= one
            squares[i, place], rows[i, place] = square, row


@inline_sum
def _square(points: Array, i: int, j: int) -> float:
    """The squared distance between two points, in their own precision."""
    total = points.dtype.type(0)
    for axis in range(points.shape[1]):
        step = points[i, axis] - points[j, axis]
        total += step * step
    return total


@parallel("candidates", 5000)
def measure_dense(
    chunk: Chunk, points: Real2D, owners: Int1D, candidates: Int2D, squares: Out[Real2D], rows: Out[Int2D]
) -> None:
    flat = candidates.reshape(-1)
    for batch in chunk_of((len(owners) + _BATCH - 1) // _BATCH, chunk):
        found = np.empty(candidates.shape[1], squares.dtype)
        first = int(np.int64(batch)) * _BATCH
        for place in range(first, min(first + _BATCH, len(owners))):
            count = 0
            # This loop has no branch on a distance, so its loads overlap.
            while count < len(found) and candidates[place, count] != NOBODY:
                later = np.int64(flat[min(place * len(found) + count + _AHEAD, len(flat) - 1)]) * points.shape[1]
                for axis in range(0, min(points.shape[1], _ASKED_AXES), 16):
                    prefetch(points, later + axis)
                found[count] = _square(points, np.uint32(owners[place]), np.uint32(candidates[place, count]))
                count += 1
            for c in range(count):
                offer(squares, rows, owners[place], found[c], candidates[place, c])


@inline
def _sparse_square(queries: Csr, i: int, points: Csr, j: int) -> float:
    (starts, columns, values), (their_starts, their_columns, their_values) = queries, points
    a = starts[i]
    b = their_starts[j]
    total = 0.0
    while a < starts[i + 1] or b < their_starts[j + 1]:
        mine = columns[a] if a < starts[i + 1] else 2**31
        theirs = their_columns[b] if b < their_starts[j + 1] else 2**31
        step = (values[a] if mine <= theirs else 0.0) - (their_values[b] if theirs <= mine else 0.0)
        total += step * step
        a, b = a + (mine <= theirs), b + (theirs <= mine)
    return total


@parallel("candidates", 2000)
def measure_sparse(
    chunk: Chunk, queries: Csr, points: Csr, owners: Int1D, candidates: Int2D, squares: Out[Real2D], rows: Out[Int2D]
) -> None:
    for place in chunk_of(len(owners), chunk):
        for j in candidates[place]:
            if j == NOBODY:
                break
            offer(squares, rows, owners[place], _sparse_square(queries, owners[place], points, j), j)


def improve(points: Points, owners: Array, candidates: Array, squares: Array, rows: Array) -> None:
    """Offer each row of ``candidates``, which ends at its first ``NOBODY``, to the list of its owner."""
    if issparse(points):
        measure_sparse(csr_arrays(points), csr_arrays(points), owners, candidates, squares, rows)
    else:
        measure_dense(points, owners, candidates, squares, rows)
