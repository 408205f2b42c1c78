"""What the graph and Poisson methods share: a graph that suits the points, and answers from values at its nodes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix, issparse

from .._base.types import Array, Eta, Points, Report
from .._gate import checks
from .._gate.labels import Targets, merge
from .._graph.epsilon import epsilon_graph
from .._graph.knn import ByNeighbours, NeighbourGraph, in_search_order, neighbour_graph
from .._graph.pieces import across_lines, adopt_strays
from .._options.table import Options
from .._search.copies import first_copies
from .._search.exact import Neighbours
from .interface import Fitted, Outline, Problem
from .on_nodes import AtNodes, Interpolant

OPTIONS = ("k", "weights", "epsilon", "eta")
LOW_DIMENSION = 3
_K, _K_SHARED = 10, 15  # Shared weights all but drop a third of the edges.
_MANY_VALUES = 32
_ALWAYS_COPIED = 2**25  # Bytes.

GraphSolver = Callable[[NeighbourGraph, Array, Targets], tuple[Array, Report]]
"""Takes distinct labelled nodes, and gives (nodes, columns) values, NaN where no label reaches."""


@dataclass(frozen=True)
class ByRadius:
    epsilon: float | None
    eta: Eta
    p: float


@dataclass(frozen=True)
class Settings:
    edges: ByNeighbours | ByRadius
    join_lines: bool
    solver: GraphSolver

    @classmethod
    def of(cls, outline: Outline, options: Options, solver: GraphSolver, p: float) -> "Settings":
        if not outline.cloud.local:
            raise ValueError("a graph needs the points in memory; on Dask, use the continuum method (d <= 3, p > d)")
        if options.epsilon or options.eta:
            if options.k or options.weights:
                raise ValueError(
                    "give k and weights for a neighbour graph, or epsilon and eta for an epsilon graph, not both"
                )
            if outline.cloud.sparse:
                raise ValueError("sparse rows need a neighbour graph: leave out epsilon and eta")
            radius = None if options.epsilon == "auto" else options.epsilon
            return cls(ByRadius(radius, options.eta or "indicator", p), join_lines=False, solver=solver)
        if options.weights:
            edges = ByNeighbours(options.k or _K, options.weights, options.search, p, outline.d)
            return cls(edges, join_lines=False, solver=solver)
        low = outline.intrinsic <= LOW_DIMENSION
        # Classes, like a few levels, change where the points are sparse. Many values are interpolated locally.
        weights = "shared" if not low else "density" if outline.classes or outline.levels < _MANY_VALUES else "gaussian"
        edges = ByNeighbours(options.k or (_K if low else _K_SHARED), weights, options.search, p, outline.intrinsic)
        return cls(edges, join_lines=low and not outline.cloud.sparse, solver=solver)


def distinct(points: Points) -> tuple[Points, Array]:
    """The distinct points in the order for a search, and the place of each row among them.

    Copies would fill each other's neighbour lists and cut the graph apart, so they share one node.
    """
    points, order = in_search_order(points)
    first, node = first_copies(points), np.empty(len(order), np.int64)
    kept = first == np.arange(len(first))
    node[order] = (np.cumsum(kept) - 1)[first]
    if not kept.all():
        points = points[kept] if issparse(points) else checks.frozen(points[kept], points.dtype)
    return points, node


def build(points: Points, edges: ByNeighbours | ByRadius) -> NeighbourGraph:
    if isinstance(edges, ByRadius):
        return NeighbourGraph(epsilon_graph(points, edges.epsilon, eta=edges.eta, p=edges.p), None, {"weights": "eta"})
    return neighbour_graph(points, np.arange(points.shape[0], dtype=np.uint32), edges)


def fit(problem: Problem, settings: Settings) -> Fitted:
    given = problem.cloud.whole()
    points, node = distinct(given)
    # The user may change their array later. Only a large float32 one is borrowed and not copied.
    borrowed = points is given and problem.cloud.lends
    if borrowed and (points.dtype != np.float32 or points.nbytes < _ALWAYS_COPIED):
        points, borrowed = checks.frozen(points.copy(), points.dtype), False
    del given
    first, targets, _ = merge(node[problem.rows], problem.targets)
    graph, labelled = build(points, settings.edges), node[problem.rows[first]]
    report = graph.report | {"bandwidth": None}
    if settings.join_lines:
        w: csr_matrix = across_lines(graph.w, points, labelled, settings.edges.p)
        report["crossings"] = (w.nnz - graph.w.nnz) // 2
        graph = NeighbourGraph(w, graph.order, graph.report)
    problem.watch.lap("graph")
    values, solved = settings.solver(graph, labelled, targets)
    report = solved | report | {"edges": graph.w.nnz // 2, "joined": adopt_strays(graph.w, points, values)}
    problem.watch.lap("solve")
    return Fitted(Interpolant(Neighbours(points), values, borrowed=borrowed), AtNodes(values, node), report)
