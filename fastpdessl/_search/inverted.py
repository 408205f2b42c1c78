"""Searches among sparse rows of length 1, through the list of rows that each column has."""

import numpy as np
from scipy.sparse import csr_matrix

from .._base.arrays import Chunk, Int2D, Out
from .._base.jit import chunk_of, parallel
from .._base.progress import slices
from .._base.types import Array
from .measure import Csr, csr_arrays, empty_lists, measure_sparse

_PARTS = 16
_PRODUCTS_AT_ONCE = 2**28
_SPARE = 2  # More candidates than are asked for, in case rounding misorders the last ones.


@parallel("out", 200)
def largest_products(chunk: Chunk, queries: Csr, postings: Csr, n: int, first: int, out: Out[Int2D]) -> None:
    """For the queries from ``first``, the rows with the largest dot products, largest first."""
    (starts, columns, values), (their_starts, their_rows, their_values) = queries, postings
    last = out.shape[1] - 1
    for part in chunk_of(_PARTS, chunk):
        sums = np.zeros(n)
        seen = np.zeros(n, np.bool_)
        touched = np.empty(n + 1, np.uint32)
        best = np.empty(last + 1)
        for q in range(np.int64(part * len(out) // _PARTS), np.int64((part + 1) * len(out) // _PARTS)):
            count, positive = 0, 0
            for slot in range(starts[first + q], starts[first + q + 1]):
                value = values[slot]
                for entry in range(np.uint64(their_starts[columns[slot]]), np.uint64(their_starts[columns[slot] + 1])):
                    row = np.uint32(their_rows[entry])
                    sums[row] += value * their_values[entry]
                    touched[count] = row
                    count += not seen[row]
                    seen[row] = True
            for t in range(count):
                positive += sums[touched[t]] > 0
            other = (first + q) % n
            while positive <= last and count < n:  # Rows that share no column come next, at a product of 0.
                if not seen[other]:
                    seen[other] = True
                    touched[count] = other
                    count, positive = count + 1, positive + 1
                other = (other + 1) % n
            for place in range(last + 1):
                best[place] = -np.inf
            for t in range(count):
                row = touched[t]
                place = last
                if sums[row] > best[last]:
                    while place > 0 and best[place - 1] < sums[row]:
                        best[place] = best[place - 1]
                        out[q, place] = out[q, place - 1]
                        place -= 1
                    best[place] = sums[row]
                    out[q, place] = row
                sums[row], seen[row] = 0.0, False


def products(points: csr_matrix) -> float:
    """The multiplications that an exact search of all the points takes."""
    return float(np.square(np.bincount(points.indices), dtype=float).sum())


def strongest(postings: csr_matrix, most: int) -> csr_matrix:
    """The matrix with only the ``most`` largest entries of each row."""
    kept = postings.copy()
    for row in np.flatnonzero(np.diff(kept.indptr) > most):
        values = kept.data[kept.indptr[row] : kept.indptr[row + 1]]
        values[np.argpartition(-np.abs(values), most)[most:]] = 0
    kept.eliminate_zeros()
    return kept


def query_inverted(points: csr_matrix, postings: csr_matrix, queries: csr_matrix, k: int) -> tuple[Array, Array]:
    """Exact, if ``postings`` is the whole transpose of the points."""
    n, _ = points.shape
    count = queries.shape[0]
    squares, rows = empty_lists(count, k)
    work = np.diff(postings.indptr)[queries.indices].sum(dtype=float) / count + k
    asked, listed, known = csr_arrays(queries), csr_arrays(postings), csr_arrays(points)
    for part in slices(count, int(np.clip(_PRODUCTS_AT_ONCE / work, _PARTS, 2**16)), "search"):
        owners = np.arange(part.start, part.stop, dtype=np.int32)
        candidates = np.empty((len(owners), min(k + _SPARE, n)), np.int32)
        largest_products(asked, listed, n, part.start, candidates)
        measure_sparse(asked, known, owners, candidates, squares, rows)
    return squares, rows.view(np.uint32)
