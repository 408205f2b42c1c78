"""Exact nearest neighbours, by whichever way suits the points."""

import numpy as np
from pykdtree.kdtree import KDTree
from scipy.sparse import csr_matrix, issparse

from .._core.checks import frozen
from .._core.jit import chunk_of, parallel
from .._core.reporting import slices
from .._core.storage import stored
from .._core.threads import libraries, thread_map
from .._core.types import Array, Chunk, Float1D, Float2D, Int2D, Long1D, Out, Points, State
from .copies import first_copies, row_keys
from .lists import Csr, Lists, csr_arrays, empty_lists, measure_sparse
from .screen import Screen

FEW_AXES = 4
_PIECE_WORK = 2**17  # A few milliseconds of search: more than a thread takes to start, and within the cache.
_PIECES_A_PART = 256
# Found on import, before any job runs: the search for libraries can deadlock with another thread that is loading one.
_OPENMP = libraries()["openmp"]
_PARTS = 16
_PRODUCTS_AT_ONCE = 2**28
_SPARE = 2  # More candidates than are asked for, in case rounding misorders the last ones.
_MANY_COPIES = 64
_MANY_QUERIES = 256  # Fewer queries scan all copies of a point sooner than those are found.
_LONG_LISTS = 150  # pykdtree's cost grows with the square of k, and from here the screen is the faster in the plane.


@parallel("keys", 10_000)
def _curve_keys(chunk: Chunk, points: Float2D, low: Float1D, scale: Float1D, bits: int, keys: Out[Long1D]) -> None:
    for i in chunk_of(len(keys), chunk):
        key = 0
        for axis in range(len(low)):
            cell = int(min(max((points[i, axis] - low[axis]) * scale[axis], 0.0), 2.0**bits - 1))
            for bit in range(bits):
                key |= ((cell >> bit) & 1) << (bit * len(low) + axis)
        keys[i] = (key << 32) | np.int64(i)


def spatial_order(points: Array) -> Array:
    """Rows along a Morton curve, so that points near in space are near in memory."""
    axes = min(points.shape[1], 7)
    bits = int(min(30, np.log2(len(points)) + 6)) // axes
    sample = np.sort(points[:: len(points) // 2048 + 1, :axes], axis=0)
    low, high = sample[len(sample) // 500], sample[-1 - len(sample) // 500]  # Outliers must not squeeze the rest.
    keys = np.empty(len(points), np.int64)
    _curve_keys(points, low, np.full(axes, 2**bits / ((high - low).max() or 1)), bits, keys)
    keys.sort()
    return keys.astype(np.uint32)


def tree_suits(n: int, d: int) -> bool:
    """A k-d tree beats comparing all pairs only while it has more levels than there are axes to split."""
    return bool(d <= max(FEW_AXES, np.log2(n) - 4))


def query_tree(tree: KDTree, queries: Array, k: int) -> tuple[Array, Array]:
    """Our threads share the queries. pykdtree's own would spin on afterwards."""
    squares = np.empty((len(queries), k))
    rows = np.empty((len(queries), k), np.uint32)

    def query(piece: slice) -> None:
        with _OPENMP.limit(limits=1):  # OpenMP's limit is per thread.
            found, names = (part.reshape(-1, k) for part in tree.query(queries[piece], k, sqr_dists=True))
        if not found[:, -1].max() < 1e308:
            raise ValueError("the points are too far apart for their squared distances to fit in float64")
        squares[piece], rows[piece] = found, names

    size = max(_PIECE_WORK // (max(k, 4) * 2 ** queries.shape[1]), 16)  # A query's cost about doubles with each axis.
    for part in slices(len(queries), _PIECES_A_PART * size, "search"):
        pieces = [slice(start, min(start + size, part.stop)) for start in range(part.start, part.stop, size)]
        thread_map(query, pieces)
    return squares, rows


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


def uses_tree(points: Points) -> bool:
    return not issparse(points) and points.dtype == np.float64 and tree_suits(*points.shape)


def searchable(points: Points, dtype: type = np.float64) -> Points:
    return points if issparse(points) else frozen(points, dtype)


def subset(points: Points, rows: Array) -> Points:
    """Those rows, ready for a search, in the points' own precision."""
    return searchable(points[rows], points.dtype)


@stored("neighbours")
class Neighbours:
    """Finds the nearest of ``points``. The tree, or the inverted lists, are built on first use and are not pickled.

    Above four dimensions the screen is the fastest way to answer queries ``in_bulk``. Otherwise pykdtree serves
    wherever it suits, since the answers of saved models depend on its choice among equally near points.
    """

    _postings: csr_matrix | None = None
    _screen: Screen | None = None
    _in_bulk = False

    def __init__(self, points: Points, *, in_bulk: bool = False) -> None:
        self.points, self._in_bulk = points, in_bulk
        self._tree: KDTree | None = None

    def _state(self) -> State:
        return {"points": self.points, "_tree": None}

    def query(self, queries: Points, k: int) -> tuple[Array, Array]:
        """Squared distances and rows of the k nearest points, nearest first, as (queries, k) arrays."""
        if queries.shape[0] == 0:
            return np.empty((0, k)), np.empty((0, k), np.uint32)
        if issparse(self.points):
            self._postings = self.points.T.tocsr() if self._postings is None else self._postings
            return query_inverted(self.points, self._postings, csr_matrix(queries), k)
        if issparse(queries):  # The points are dense, so a few rows at a time may be too.
            step = 2**22 // queries.shape[1] + 1
            parts = [self.query(frozen(queries[i : i + step].toarray()), k) for i in range(0, queries.shape[0], step)]
            return np.vstack([squares for squares, _ in parts]), np.vstack([rows for _, rows in parts])
        if not uses_tree(self.points) or (self._in_bulk and (self.points.shape[1] > FEW_AXES or k > _LONG_LISTS)):
            if len(queries) > _MANY_QUERIES and (kept := _without_surplus_copies(self.points, k - 1)) is not None:
                squares, rows = Screen(subset(self.points, kept)).query(queries, k)
                return squares, kept[rows]
            self._screen = self._screen or Screen(self.points)
            return self._screen.query(queries, k)
        self._tree = self._tree or KDTree(self.points)
        return query_tree(self._tree, queries, k)


def _without_surplus_copies(points: Array, k: int) -> Array | None:
    """The rows to search among, if a point has so many copies that each of them would scan all the others.

    A stride through the rows shows such a point. The first k + 1 of its copies are kept.
    """
    keys = np.sort(row_keys(frozen(points[::_MANY_COPIES], points.dtype)))
    if not (keys[1:] == keys[:-1]).any():
        return None
    first = first_copies(points)
    order = np.argsort(first, kind="stable")
    return np.sort(order[np.arange(len(order)) - np.searchsorted(first[order], first[order]) <= k]).astype(np.uint32)


def exact_lists(points: Points, k: int) -> Lists:
    if uses_tree(points) and (kept := _without_surplus_copies(points, k)) is not None:
        squares, rows = Neighbours(frozen(points[kept]), in_bulk=True).query(points, k + 1)
        rows = kept[rows]
    else:
        squares, rows = Neighbours(points, in_bulk=True).query(points, k + 1)
    # Among more than k copies of a point, to within rounding, the search may have passed over the point itself.
    copies = np.flatnonzero(rows[:, 0] != np.arange(len(rows)))
    copies = copies[(rows[copies] != copies[:, None]).all(axis=1)]
    rows[copies, -1] = copies
    return Lists(squares, rows)
