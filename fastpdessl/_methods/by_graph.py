"""What the graph and Poisson methods share: a graph that suits the points, and answers from values at its nodes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import issparse

from .._base.errors import warn
from .._base.threads import memory_limit
from .._base.types import Array, Eta, Points, Report
from .._clouds.cloud import Cloud
from .._clouds.convert import in_memory
from .._gate import checks
from .._gate.labels import Targets, merge
from .._graph.epsilon import epsilon_graph
from .._graph.graph import Graph
from .._graph.knn import ByNeighbours, NeighbourGraph, in_search_order, neighbour_graph, neighbour_lists
from .._graph.pieces import WORTH_JOINING, across_lines, adopt_strays
from .._graph.top_scores import Scores
from .._graph.traversal import renumbered
from .._options.table import Options
from .._search.approximate import TREES_COPE
from .._search.copies import first_copies
from .._search.exact import uses_tree
from .interface import Fitted, Geometry, Outline, Problem
from .on_field import Pinned
from .on_nodes import AtNodes, Interpolant, Nodes
from .validation import HeldOut

OPTIONS = ("k", "weights", "epsilon", "eta", "sample")
LOW_DIMENSION = 3
_K = 10
SHARED_NEIGHBOURS = 15
"""Shared weights all but drop a third of the edges."""
_SAMPLE = 200_000  # Rows, for a cloud that is not in memory. ``benchmarks.compare sampled`` shows what that costs.
_BYTES_A_NODE = 1000  # Of the search, the graph and ten classes' scores.
_FITS_THE_CACHE = 2**14  # Nodes, in any order.
_MANY_VALUES = 32

_KEPT_LISTS = 2**23  # Entries. Smaller neighbour lists are kept, for a graph with other weights.


class Solution(NamedTuple):
    values: Scores
    """(nodes, columns). Where no label reaches, they mean nothing."""
    report: Report
    validate: Callable[[], HeldOut | None] | None = None


GraphSolver = Callable[[Graph, Points, Array, Targets], Solution]
"""Takes the graph, its points, and distinct labelled nodes with their targets."""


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
    sample: int | None
    predicts_many: bool = False
    """Whether an index pays even after an exact search."""

    @classmethod
    def of(cls, outline: Outline, options: Options, solver: GraphSolver, p: float) -> "Settings":
        settings = partial(cls, solver=solver, sample=options.sample or _affordable_sample(outline))
        if options.epsilon or options.eta:
            if options.k or options.weights:
                raise ValueError(
                    "give k and weights for a neighbour graph, or epsilon and eta for an epsilon graph, not both"
                )
            if outline.cloud.sparse:
                raise ValueError("sparse rows need a neighbour graph: leave out epsilon and eta")
            radius = None if options.epsilon == "auto" else options.epsilon
            return settings(ByRadius(radius, options.eta or "indicator", p), join_lines=False)
        if options.weights:
            edges = ByNeighbours(options.k or _K, options.weights, options.search, p, outline.d)
            return settings(edges, join_lines=False)
        low = outline.intrinsic <= LOW_DIMENSION
        # Classes, like a few levels, change where the points are sparse. Many values are interpolated locally.
        weights = "shared" if not low else "density" if outline.classes or outline.levels < _MANY_VALUES else "gaussian"
        edges = ByNeighbours(
            options.k or (_K if low else SHARED_NEIGHBOURS), weights, options.search, p, outline.intrinsic
        )
        return settings(edges, join_lines=low and not outline.cloud.sparse)


def _affordable_sample(outline: Outline) -> int | None:
    """None if the graph can have every point."""
    cloud = outline.cloud
    if not cloud.local and outline.d <= LOW_DIMENSION:
        raise ValueError(
            "a graph needs the points in memory; on Dask, give a sample, or use the continuum method (d <= 3, p > d)"
        )
    needed = cloud.n * (cloud.dimension * np.dtype(cloud.precision).itemsize + _BYTES_A_NODE)
    if cloud.local and (cloud.sparse or outline.d <= LOW_DIMENSION or needed < memory_limit() / 2):
        return None
    if cloud.n > _SAMPLE:
        warn(
            f"the points are not all in memory, so a sample of {_SAMPLE:,} is fitted and the rest predicted;"
            " `sample` sets its size"
        )
    return _SAMPLE


def distinct(points: Points) -> tuple[Points, Array]:
    """The distinct points in the order for a search, and the place of each row among them.

    Copies would fill each other's neighbour lists and cut the graph apart, so they share one node.
    """
    points, order = in_search_order(points)
    first = first_copies(points)
    node = np.empty(len(order), np.int32)
    kept = first == np.arange(len(first))
    node[order] = (np.cumsum(kept) - 1)[first]
    if not kept.all():
        points = points[kept] if issparse(points) else checks.frozen(points[kept], points.dtype)
    return points, node


def _nodes(cloud: Cloud) -> tuple[Nodes, Array]:
    given = cloud.whole()
    points, node = distinct(given)
    # The user may change their array later. Only a large float32 one is borrowed and not copied.
    borrowed = points is given and cloud.lends
    if borrowed and points.dtype != np.float32:
        points = checks.frozen(points.copy(), points.dtype)
        borrowed = False
    return Nodes(points, borrowed=borrowed), node


def _build(geometry: Geometry, nodes: Nodes, edges: ByNeighbours | ByRadius) -> tuple[Graph, Report]:
    points = nodes.points
    if isinstance(edges, ByRadius):
        built = NeighbourGraph(epsilon_graph(points, edges.epsilon, eta=edges.eta, p=edges.p), None, {"weights": "eta"})
    else:
        search = partial(neighbour_lists, points, edges.k, edges.search)
        if points.shape[0] * edges.k > _KEPT_LISTS:
            lists = search()
        else:
            lists = geometry.once(("lists", edges.k, edges.search), search)
            lists = replace(lists, squares=lists.squares.copy())
        built = neighbour_graph(lists, np.arange(points.shape[0], dtype=np.uint32), edges)
        del lists
    return Graph(built.w, built.order, ordered=uses_tree(points) or points.shape[0] <= _FITS_THE_CACHE), built.report


class Network(NamedTuple):
    nodes: Nodes
    node: Array
    """The node of each row."""
    graph: Graph
    report: Report


def network(geometry: Geometry, edges: ByNeighbours | ByRadius) -> Network:
    """The label-free part of a fit."""
    nodes, node = geometry.once("nodes", partial(_nodes, geometry.cloud))
    if isinstance(edges, ByNeighbours) and edges.weights != "density":
        edges = replace(edges, p=2, dimension=0)  # They make no difference then.
    key = ("radius", edges.p) if isinstance(edges, ByRadius) else edges
    return Network(nodes, node, *geometry.once(key, partial(_build, geometry, nodes, edges)))


def _with_lines_joined(graph: Graph, points: Array, labelled: Array, p: float) -> Graph:
    if graph.reached_from(graph.place(labelled)).mean() > 1 - WORTH_JOINING:
        return graph
    w = renumbered(graph.matrix(), graph.place(np.arange(graph.n)).astype(np.uint32))
    joined = across_lines(w, points, labelled, p)
    return graph if joined is w else Graph(joined, ordered=uses_tree(points))


def _fit_sample(problem: Problem, settings: Settings, size: int) -> Fitted:
    """The labelled rows join the sample, so its graph is made anew for each set of labels."""
    geometry = problem.geometry
    cloud = problem.geometry.cloud
    rows = cloud.sample_rows(size)
    sample = geometry.once(("sample", size), lambda: in_memory(cloud, cloud.take(rows)).whole())
    others = np.setdiff1d(problem.rows, rows)
    parts = [sample, in_memory(cloud, cloud.take(others)).whole()]
    points = sp.vstack(parts, "csr") if cloud.sparse else np.vstack(parts)
    places = np.where(
        np.isin(problem.rows, others), len(rows) + others.searchsorted(problem.rows), rows.searchsorted(problem.rows)
    )
    problem.watch.lap("sample")
    fitted = fit(
        replace(problem, geometry=Geometry(in_memory(cloud, points)), rows=places),
        replace(settings, sample=None, predicts_many=cloud.dimension > TREES_COPE),
    )
    first, targets, _ = merge(problem.rows, problem.targets, quiet=True)
    own = Pinned(fitted.predictor, problem.rows[first], targets)
    return replace(fitted, own=own, report=fitted.report | {"sample": points.shape[0]})


def fit(problem: Problem, settings: Settings) -> Fitted:
    cloud = problem.geometry.cloud
    if settings.sample and (settings.sample < cloud.n or not cloud.local):
        return _fit_sample(problem, settings, settings.sample)
    nodes, node, graph, report = network(problem.geometry, settings.edges)
    first, targets, _ = merge(node[problem.rows], problem.targets)
    labelled = node[problem.rows[first]]
    report = report | {"bandwidth": None}
    if settings.join_lines:
        before = graph.edge_count
        graph = _with_lines_joined(graph, nodes.points, labelled, settings.edges.p)
        report["crossings"] = graph.edge_count - before
    problem.watch.lap("graph")
    values, solved, validate = settings.solver(graph, nodes.points, labelled, targets)
    report = solved | report | {"edges": graph.edge_count, "joined": 0}
    if (stray := graph.in_given_order(~graph.reached_from(graph.place(labelled)))).any():
        component = graph.in_given_order(graph.component)
        lost, donors = adopt_strays(component, stray, nodes.points)
        values[lost] = values[donors]
        report["joined"] = len(np.unique(component[lost]))
    problem.watch.lap("solve")
    may_guess = isinstance(settings.edges, ByNeighbours) and settings.edges.search != "exact"
    indexed = (report.get("search") == "approximate" or (settings.predicts_many and may_guess)) and not issparse(
        nodes.points
    )
    return Fitted(Interpolant(nodes, values, indexed=indexed), AtNodes(values, node), report, validate)
