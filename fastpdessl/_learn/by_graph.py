"""Learn on a graph of the points."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .. import _checks as checks
from .._graph.build import epsilon_graph, neighbour_matrix
from .._graph.solve import GraphSettings, minimise
from .._labels import merge
from .._neighbours import Neighbours, spatial_order
from .._timing import Stopwatch
from .._types import Array
from .model import Model

OPTIONS = ("k", "weights", "epsilon", "eta", "solver", "tol", "max_steps")
_K = 10
_ROWS = 2**17


class Interpolant:
    """Values at new points, as a weighted mean over the nearest nodes that is exact at a node."""

    def __init__(self, nodes: Neighbours, values: Array) -> None:
        self._nodes, self._values = nodes, values

    def values(self, x: Array, start: int = 0) -> Array:
        checks.require_finite(x, "points", start)
        result, k = np.empty((len(x), self._values.shape[1])), min(_K, len(self._values))
        order = spatial_order(x) if len(x) else np.empty(0, int)
        for first in range(0, len(x), _ROWS):
            part = order[first : first + _ROWS]
            squares, nodes = self._nodes.query(checks.frozen(x[part]), k)
            weights = np.divide(squares[:, :1], squares, out=np.ones_like(squares), where=squares > 0)
            weights *= np.exp(-4 * squares / np.maximum(squares[:, -1:], 1e-300))
            weights /= weights.sum(axis=1, keepdims=True)
            shape = len(part), len(self._values)
            result[part] = (
                csr_matrix((weights.ravel(), nodes.ravel(), np.arange(len(part) + 1) * k), shape) @ self._values
            )
        return np.clip(result, self._values.min(axis=0), self._values.max(axis=0), out=result)

    def winners(self, x: Array, start: int = 0) -> Array:
        return self.values(x, start).argmax(axis=1)


def _distinct(points: Array) -> tuple[Array, Array]:
    """The distinct points in spatial order, and the place of each row among them.

    Copies would fill each other's neighbour lists and cut the graph apart, so they share one node.
    """
    order = spatial_order(points)
    points = points.take(order, axis=0)
    keys = np.einsum("ij,j->i", points[:, :64], np.sqrt(np.arange(2.0, 66))[: points.shape[1]])
    ordered, original = np.sort(keys), np.arange(len(points))
    if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        suspects = np.flatnonzero(repeated[np.searchsorted(repeated[:-1], keys)] == keys)
        _, first, group = np.unique(points[suspects], axis=0, return_index=True, return_inverse=True)
        original[suspects] = suspects[first[group.ravel()]]
    kept, node = original == np.arange(len(points)), np.empty(len(points), np.int64)
    node[order] = (np.cumsum(kept) - 1)[original]
    return checks.frozen(points if kept.all() else points[kept]), node


def _join_strays(w: csr_matrix, points: Array, values: Array) -> int:
    """Join each component with no label to the nearest node that a label reaches, and count them.

    One bridge carries no flux, so the whole component takes that node's value and nothing else changes.
    """
    stray = np.isnan(values[:, 0])
    if not stray.any():
        return 0
    from scipy.sparse.csgraph import connected_components

    lost, reached = np.flatnonzero(stray), np.flatnonzero(~stray)
    count, component = connected_components(w[lost][:, lost], directed=False)
    squares, nearest = Neighbours(checks.frozen(points[reached])).query(checks.frozen(points[lost]), 1)
    order = np.lexsort((squares[:, 0], component))
    bridges = order[np.searchsorted(component[order], np.arange(count))]
    values[lost] = values[reached[nearest[bridges, 0]]][component]
    return int(count)


def fit(points: Array, rows: Array, targets: Array, p: float, options: dict[str, Any], watch: Stopwatch) -> Model:
    settings = GraphSettings(p, options.get("solver", "auto"), options.get("tol"), options.get("max_steps"))
    by_radius = "epsilon" in options or "eta" in options
    if by_radius and ("k" in options or "weights" in options):
        raise ValueError("give k and weights for a neighbour graph, or epsilon and eta for an epsilon graph, not both")
    distinct, node = _distinct(points)
    nodes, weights = Neighbours(distinct), "eta" if by_radius else options.get("weights", "gaussian")
    if by_radius:
        w = epsilon_graph(distinct, options.get("epsilon"), eta=options.get("eta", "indicator"), p=p)
    else:
        names = np.arange(len(distinct), dtype=np.uint32)
        w = neighbour_matrix(nodes, names, options.get("k", _K), weights, settings.p)
    watch.lap("graph")
    first, targets, _ = merge(node[rows], targets)
    values, report = minimise(w, node[rows[first]], targets, settings)
    report |= {"bandwidth": None, "weights": weights, "edges": w.nnz // 2, "joined": _join_strays(w, distinct, values)}
    watch.lap("solve")
    return Model(Interpolant(nodes, values), points.shape[1], rows[:0], targets[:0], report, (values, node))
