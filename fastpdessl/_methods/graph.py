"""The graph method: minimise the sum of W[i, j] |u_i - u_j|^p on a graph of the points."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from .._base.types import Array, Eta
from .._gate import checks
from .._gate.labels import merge
from .._graph.build import epsilon_graph, neighbour_matrix
from .._graph.solve import GraphSettings, minimise
from .._options.table import Options
from .._search.exact import Neighbours
from .._search.order import spatial_order
from .interface import Fitted, Method, Outline, Problem
from .on_nodes import AtNodes, Interpolant


@dataclass(frozen=True)
class ByNeighbours:
    k: int
    weights: str


@dataclass(frozen=True)
class ByRadius:
    epsilon: float | None
    eta: Eta


@dataclass(frozen=True)
class Settings:
    edges: ByNeighbours | ByRadius
    solve: GraphSettings


def _settle(outline: Outline, options: Options) -> Settings:
    if not outline.local:
        raise ValueError(
            "the graph method needs the points in memory; on Dask, use the continuum method (d <= 3, p > d)"
        )
    solve = GraphSettings.of(options)
    if options.epsilon or options.eta:
        if options.k or options.weights:
            raise ValueError(
                "give k and weights for a neighbour graph, or epsilon and eta for an epsilon graph, not both"
            )
        return Settings(
            ByRadius(None if options.epsilon == "auto" else options.epsilon, options.eta or "indicator"), solve
        )
    by_density = options.method == "auto" and outline.d == 2 and options.p is None
    return Settings(ByNeighbours(options.k or 10, options.weights or ("density" if by_density else "gaussian")), solve)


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


def _fit(problem: Problem, settings: Settings) -> Fitted:
    (distinct, node), edges, p = _distinct(problem.cloud.whole()), settings.edges, settings.solve.p
    nodes = Neighbours(distinct)
    if isinstance(edges, ByRadius):
        w, weights = epsilon_graph(distinct, edges.epsilon, eta=edges.eta, p=p), "eta"
    else:
        w, weights = (
            neighbour_matrix(nodes, np.arange(len(distinct), dtype=np.uint32), edges.k, edges.weights, p),
            edges.weights,
        )
    problem.watch.lap("graph")
    first, targets, _ = merge(node[problem.rows], problem.targets)
    values, report = minimise(w, node[problem.rows[first]], targets.dense(), settings.solve)
    report |= {"bandwidth": None, "weights": weights, "edges": w.nnz // 2, "joined": _join_strays(w, distinct, values)}
    problem.watch.lap("solve")
    return Fitted(Interpolant(nodes, values), AtNodes(values, node), report)


GRAPH = Method(
    name="graph",
    options=("k", "weights", "epsilon", "eta", "solver", "tol", "max_steps"),
    rank=lambda outline, options: 2,
    settle=_settle,
    fit=_fit,
)
