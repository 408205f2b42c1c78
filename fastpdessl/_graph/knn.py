"""The weight matrix of a k-nearest-neighbour graph."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._base.types import Array, Points, Report
from .._gate import checks
from .._search.exact import uses_tree
from .._search.order import spatial_order
from .._search.table import choose_search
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
    """As in ``Lists``."""
    report: Report


def in_search_order(points: Points) -> tuple[Points, Array]:
    """The points as a search likes them best, and their rows. Only those for a tree are reordered, and so copied."""
    if not uses_tree(points):
        return points, np.arange(points.shape[0], dtype=np.uint32)
    order = spatial_order(points)
    return checks.frozen(points.take(order, axis=0)), order


def neighbour_graph(points: Points, names: Array, settings: ByNeighbours) -> NeighbourGraph:
    """Point i becomes row ``names[i]``."""
    n, search = points.shape[0], choose_search(settings.search, points)
    k = min(settings.k, n - 1)
    if n * k > MAX_EDGES:
        raise ValueError(f"k = {k} on {n:,} points makes {n * k:,} edges; the limit is {MAX_EDGES:,}")
    if not sp.issparse(points):
        checks.workable_extent(np.ptp(points[:: n // 1024 + 1].astype(np.float64), axis=0).max())
    lists = search.find(points, k)
    w, farthest = symmetric_matrix(lists, names, settings.weights)
    if settings.weights == "density" and farthest.any():
        logs = np.empty(n)
        logs[names] = (
            -(settings.dimension + settings.p) / 4 * np.log(np.maximum(farthest, farthest[farthest > 0].min()))
        )
        factors = np.exp(logs if np.abs(logs).max() < 300 else np.clip(logs - np.median(logs), -50, 50))
        w.data *= np.repeat(factors, np.diff(w.indptr)) * factors[w.indices]
    found = (
        {"search": "exact", "recall": 1.0} if lists.recall is None else {"search": search.name, "recall": lists.recall}
    )
    return NeighbourGraph(w, lists.order, {"weights": settings.weights, "k": k, **found})
