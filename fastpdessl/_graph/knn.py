"""The weight matrix of a k-nearest-neighbour graph."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._base.progress import split
from .._base.threads import serial_blas
from .._base.types import Array, Points, Report
from .._gate import checks
from .._search.approximate import approximate_lists, exact_is_slow
from .._search.exact import exact_lists, uses_tree
from .._search.lists import Lists
from .._search.order import spatial_order
from .symmetrise import symmetric_matrix

MAX_EDGES = 4 * 10**8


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
