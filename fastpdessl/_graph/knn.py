"""The weight matrix of a k-nearest-neighbour graph.

Each of the n lists holds the point itself and its k neighbours. Kernels see them flat, ``width`` entries a point.
"""

from dataclasses import dataclass
from math import factorial

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csr_matrix

from .._core import checks
from .._core.jit import chunk_of, inline, parallel
from .._core.reporting import split
from .._core.simd import prefetch
from .._core.sorting import counting_sort, gather
from .._core.threads import serial_blas
from .._core.types import Array, Chunk, Float1D, Index1D, Mask1D, Out, Points, Report
from .._search.approximate import approximate_lists, exact_is_slow
from .._search.exact import exact_lists, spatial_order, uses_tree
from .._search.lists import Lists
from .._solvers.cg import raw

_SHORT, _LANES, _BATCH = 96, 16, 128
ONE_WAY = 0.1  # Accuracy is level from 0.03 to 0.3. At 0, points that are in no list would be cut off.
_TAYLOR = tuple(1 / factorial(k) for k in range(14, -1, -1))
MAX_EDGES = 4 * 10**8


@inline
def _gaussian(t: float) -> float:
    """exp(-4 t) for t in [0, 1], to rounding. Unlike the library's exp, this vectorises."""
    total = 0.0
    for coefficient in _TAYLOR:
        total = total * (0.5 - t) + coefficient
    return (total * total) * (total * total) * np.exp(-2.0)


@parallel("values", 20_000)
def weigh(
    chunk: Chunk,
    neighbours: Index1D,
    farthest: Float1D,
    uniform: bool,
    exact: bool,
    values: Out[Float1D],
    one_way: Out[Mask1D],
) -> None:
    """Replace the squared distances in ``values`` by symmetric weights, and flag the edges that do not come back.

    If the lists are ``exact``, a distance tells whether a point is in another's list.
    """
    n = len(farthest)
    width = len(values) // len(farthest)
    for batch in chunk_of((n + _BATCH - 1) // _BATCH, chunk):
        first = int(np.int64(batch)) * _BATCH
        stop = min(first + _BATCH, n)
        own, flags = values[first * width : stop * width], one_way[first * width : stop * width]
        theirs = neighbours[first * width : stop * width]
        back = np.empty(len(own))
        for i in range(first, stop):
            for slot in range(np.uint64((i - first) * width), np.uint64((i + 1 - first) * width)):
                j, square = theirs[slot], own[slot]
                mutual = square < farthest[j]
                if not exact or abs(square - farthest[j]) <= 1e-12 * square:  # Only the list itself can settle a tie.
                    mutual = False
                    for other in range(np.uint64(j * width), np.uint64((j + 1) * width)):
                        mutual |= neighbours[other] == i
                flags[slot] = not mutual
                own[slot] = square / max(farthest[i], 1e-300)
                back[slot] = min(square / max(farthest[j], 1e-300), 1.0)
        for slot in range(len(own)):
            back[slot] = 0.0 if flags[slot] else _gaussian(back[slot])
        for slot in range(len(own)):
            own[slot] = _gaussian(own[slot])
        for slot in range(len(own)):  # A loop of its own, or a fused multiply-add would round the two ends apart.
            own[slot] = 1.0 if uniform else (own[slot] + back[slot]) / 2


@parallel("values", 5000)
def weigh_shared(
    chunk: Chunk, neighbours: Index1D, farthest: Float1D, values: Out[Float1D], one_way: Out[Mask1D]
) -> None:
    """As ``weigh``, for the weights that ``knn_graph`` calls "shared"."""
    width = len(values) // len(farthest)
    for i in chunk_of(len(farthest), chunk):
        mine = neighbours[np.int64(i) * width : (np.int64(i) + 1) * width]
        for place in range(width):
            j = mine[place]
            slot = np.int64(i) * width + place
            later = np.int64(neighbours[min(int(slot) + width, len(values) - 1)])
            prefetch(neighbours, later * width)
            prefetch(neighbours, (later + 1) * width - 1)
            prefetch(farthest, later)
            theirs = neighbours[j * width : (j + 1) * width]
            common = 0
            mutual = False
            for other in range(width):
                mutual |= theirs[other] == i
                for own in range(width):
                    common += theirs[other] == mine[own]
            forth = np.exp(-4 * min(values[slot] / max(farthest[i], 1e-300), 1.0))
            back = np.exp(-4 * min(values[slot] / max(farthest[j], 1e-300), 1.0)) if mutual else 0.0
            values[slot] = (min(forth, back) + ONE_WAY * (forth + back) / 2) * common / width
            one_way[slot] = not mutual


@inline
def _count_below(columns: Array, size: np.uint64, key: np.int32) -> np.uint64:
    """Adds up sign bits, ``_LANES`` at a time, so that it takes vector registers and no branch."""
    total = np.int32(0)
    for first in range(np.uint64(0), size, np.uint64(_LANES)):
        for lane in range(_LANES):
            total = np.int32(total - (np.int32(columns[first + np.uint64(lane)] - key) >> 31))
    return np.uint64(total)


@parallel("values", 20_000)
def fill_rows(
    chunk: Chunk, neighbours: Index1D, values: Float1D, starts: Index1D, arrivals: Index1D, names: Index1D,
    longest: int, indptr: Index1D, indices: Out[Index1D], data: Out[Float1D],
) -> None:  # fmt: skip
    """Write point i's edges to row names[i], sorted if they are few."""
    n = len(names)
    width = np.uint32(len(values) // len(names))
    for batch in chunk_of((n + _BATCH - 1) // _BATCH, chunk):
        columns = np.empty(longest + _LANES, np.int32)
        weights = np.empty(longest + 1)
        points = range(np.uint64(batch * _BATCH), np.uint64(min((batch + 1) * _BATCH, n)))
        for i in points:  # Touch the rows, which lie far apart, so that their cache misses overlap.
            first, last = indptr[names[i]], np.uint32(indptr[names[i] + np.uint64(1)] - 1)
            indices[first] = indices[last] = 0
            data[first] = data[(first + last) >> 1] = data[last] = 0.0
        for i in points:
            size = np.uint64(0)
            for slot in range(i * width, (i + np.uint64(1)) * width):
                columns[size] = names[neighbours[slot]]
                weights[size] = values[slot]
                size += np.uint64(neighbours[slot] != i)
            for arrival in range(starts[i], starts[i + np.uint64(1)]):
                columns[size] = names[arrivals[arrival] // width]
                weights[size] = values[arrivals[arrival]]
                size += np.uint64(1)
            for lane in range(_LANES):
                columns[size + np.uint64(lane)] = 2**31 - 1
            target = np.uint64(indptr[names[i]])
            for entry in range(size):
                place = target + (_count_below(columns, size, columns[entry]) if size <= _SHORT else entry)
                indices[place], data[place] = columns[entry], weights[entry]


def symmetric_matrix(lists: Lists, names: Array, weights: str) -> tuple[csr_matrix, Array]:
    """The "uniform", "shared" or else Gaussian weights, and each list's largest squared distance.

    The lists' distances are overwritten.
    """
    n, width = lists.rows.shape
    farthest = lists.squares[:, -1].copy()
    neighbours = lists.rows.reshape(-1)
    values = lists.squares.reshape(-1)
    flags = np.empty(n * width, bool)
    if weights == "shared":
        weigh_shared(neighbours, farthest, values, flags)
    else:
        weigh(neighbours, farthest, weights == "uniform", lists.recall is None, values, flags)
    one_way = np.flatnonzero(flags).astype(np.uint32)
    del flags
    order, starts = counting_sort(gather(neighbours, one_way), n)
    arrivals = gather(one_way, order)  # The one-way slots, by the point that they lead to.
    del one_way, order
    counts = np.diff(starts) + (width - 1)
    indptr = np.zeros(n + 1, np.int32)
    indptr[1:][names] = counts
    np.cumsum(indptr, out=indptr)
    matrix = csr_matrix((np.empty(indptr[-1]), np.empty(indptr[-1], np.int32), indptr), (n, n))
    if width > 1:
        fill_rows(neighbours, values, starts, arrivals, names, int(counts.max()), *raw(matrix))
    if counts.max() > _SHORT:
        matrix.sort_indices()
    matrix.has_canonical_format = True
    return matrix, farthest


@dataclass(frozen=True)
class ByNeighbours:
    k: int
    weights: str
    search: str
    p: float
    """With ``dimension``, it sets the power of the "density" weights."""
    dimension: int


@dataclass(frozen=True)
class NeighbourGraph:
    w: sp.csr_matrix
    order: Array | None
    """The nodes in an order that keeps neighbours close, if the search came upon one."""
    report: Report


def in_search_order(points: Points) -> tuple[Points, Array]:
    """The points as a search likes them best, and their rows. Only those for a tree are reordered, and so copied."""
    if not uses_tree(points):
        return points, np.arange(points.shape[0], dtype=np.uint32)
    order = spatial_order(points)
    return checks.frozen(points.take(order, axis=0)), order


def neighbour_lists(points: Points, k: int, search: str) -> Lists:
    n = points.shape[0]
    k = min(k, n - 1)
    if n * k > MAX_EDGES:
        raise ValueError(f"k = {k} on {n:,} points makes {n * k:,} edges; the limit is {MAX_EDGES:,}")
    if not sp.issparse(points):
        checks.workable_extent(np.ptp(points[:: n // 1024 + 1].astype(np.float64), axis=0).max())
    approximate = exact_is_slow(points) if search == "auto" else search == "approximate"
    with serial_blas:
        return (approximate_lists if approximate else exact_lists)(points, k)


def neighbour_graph(lists: Lists, names: Array, settings: ByNeighbours) -> NeighbourGraph:
    """Point i becomes row ``names[i]``. The lists' distances are overwritten."""
    n, width = lists.rows.shape
    w, farthest = symmetric_matrix(lists, names, settings.weights)
    if settings.weights == "density" and farthest.any():
        logs = np.empty(n)
        logs[names] = (
            -(settings.dimension + settings.p) / 4 * np.log(np.maximum(farthest, farthest[farthest > 0].min()))
        )
        factors = np.exp(logs if np.abs(logs).max() < 300 else np.clip(logs - np.median(logs), -50, 50))
        for rows in split(slice(0, n), w.nnz // 2**18 + 1):  # Working in pieces spares two copies of the weights.
            indptr = w.indptr[rows.start : rows.stop + 1]
            slots = slice(indptr[0], indptr[-1])
            w.data[slots] *= np.repeat(factors[rows], np.diff(indptr)) * factors.take(w.indices[slots])
    found = (
        {"search": "exact", "recall": 1.0}
        if lists.recall is None
        else {"search": "approximate", "recall": lists.recall}
    )
    return NeighbourGraph(w, lists.order, {"weights": settings.weights, "k": width - 1, **found})


def knn_weights(points: Points, settings: ByNeighbours, names: Array | None = None) -> sp.csr_matrix:
    names = np.arange(points.shape[0], dtype=np.uint32) if names is None else names
    return neighbour_graph(neighbour_lists(points, settings.k, settings.search), names, settings).w
