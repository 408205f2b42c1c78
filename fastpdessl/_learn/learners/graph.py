"""The graph method, and what the learners on a graph share: a graph that suits the points, and answers from it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import issparse

from ..._core import checks
from ..._core.inputs import in_memory
from ..._core.jit import tasks_of
from ..._core.labels import DENSE_CLASSES, Labels, merge
from ..._core.once import Once
from ..._core.reporting import warn
from ..._core.threads import memory_limit
from ..._core.types import Array, Eta, Points, Report
from ..._graph import energy
from ..._graph.components import WORTH_JOINING, across_lines, adopt_unreached
from ..._graph.epsilon import default_epsilon, epsilon_graph
from ..._graph.graph import Graph, renumbered
from ..._graph.knn import ByNeighbours, NeighbourGraph, in_search_order, neighbour_graph, neighbour_lists
from ..._graph.many_classes import Scores, local_minimisers
from ..._graph.solve import GraphSettings, minimise
from ..._search.approximate import TREES_COPE
from ..._search.copies import first_copies
from ..._search.exact import uses_tree
from ..._search.lists import Lists
from ..._search.near_copies import without_near_copies
from ..._solvers import aggregation, cg, edges, multigrid
from ..._solvers.scaling import Range
from ..predictors.nodes import AtNodes, Interpolant, Nodes
from ..prepared import LOW_DIMENSION, Prepared, kept
from . import Fitted, HeldOut, Learner, Problem, without_box

OPTIONS = ("k", "weights", "epsilon", "eta", "sample")
NEIGHBOURS = 10
SHARED_NEIGHBOURS = 15
"""About a third of the edges get almost no shared weight, so 15 neighbours act like 10."""
# This many rows of a cloud that is not in memory are fitted. ``benchmarks.compare sampled`` shows the cost.
_FITTED_ROWS = 200_000
_BYTES_A_NODE = 1000  # The search, the graph and the scores of ten classes take about this much.
_FITS_THE_CACHE = 2**14  # A graph with no more nodes is as fast in any order.
_MANY_VALUES = 32
_VARYING = 0.1  # Labels on near copies may differ by this fraction of what any two do, as a few slips would make them.
_KEPT_LISTS = 2**23  # Neighbour lists with no more entries are kept, for a graph with other weights.


@dataclass(frozen=True)
class ByRadius:
    epsilon: float | None
    eta: Eta = field(hash=False)
    p: float


def edges_for(problem: Problem, p: float) -> ByNeighbours | ByRadius:
    options = problem.options
    if options.epsilon or options.eta:
        if options.k or options.weights:
            raise ValueError(
                "give k and weights for a neighbour graph, or epsilon and eta for an epsilon graph, not both"
            )
        if problem.prepared.cloud.sparse:
            raise ValueError("sparse rows need a neighbour graph: leave out epsilon and eta")
        return ByRadius(None if options.epsilon == "auto" else options.epsilon, options.eta or "indicator", p)
    if options.weights:
        return ByNeighbours(options.k or NEIGHBOURS, options.weights, options.search, p, problem.prepared.dimension)
    if problem.prepared.intrinsic > LOW_DIMENSION:
        return ByNeighbours(options.k or SHARED_NEIGHBOURS, "shared", options.search, p, problem.prepared.intrinsic)
    # Classes, like a few levels, change where the points are sparse. Many values are interpolated locally.
    weights = "density" if problem.labels.classes or problem.folds.labels.targets.levels < _MANY_VALUES else "gaussian"
    return ByNeighbours(options.k or NEIGHBOURS, weights, options.search, p, problem.prepared.intrinsic)


def _sample_size(problem: Problem) -> int | None:
    """The number of rows to fit, or None if the graph can have every point."""
    cloud = problem.prepared.cloud
    if problem.options.sample:
        return problem.options.sample if problem.options.sample < cloud.n or not cloud.local else None
    if not cloud.local and problem.prepared.dimension <= LOW_DIMENSION:
        raise ValueError(
            "a graph needs the points in memory; on Dask, give a sample, or use the continuum method (d <= 3, p > d)"
        )
    needed = cloud.n * (cloud.dimension * np.dtype(cloud.precision).itemsize + _BYTES_A_NODE)
    if cloud.local and (cloud.sparse or problem.prepared.dimension <= LOW_DIMENSION or needed < memory_limit() / 2):
        return None
    if cloud.n > _FITTED_ROWS:
        warn(
            f"the points are not all in memory, so a sample of {_FITTED_ROWS:,} is fitted and the rest predicted;"
            " `sample` sets its size"
        )
    return _FITTED_ROWS


@kept
def _sample_points(prepared: Prepared, size: int) -> Points:
    return in_memory(prepared.cloud, prepared.cloud.take(prepared.cloud.sample_rows(size))).whole()


def sampled(problem: Problem) -> Problem:
    """The problem on a sample, if it needs one. The labelled rows join that, so its graph is theirs alone."""
    if not (size := _sample_size(without_box(problem))):
        return problem
    cloud, labelled = problem.prepared.cloud, problem.labels.rows
    rows = cloud.sample_rows(size)
    others = np.setdiff1d(labelled, rows)
    parts = [_sample_points(problem.prepared, size), in_memory(cloud, cloud.take(others)).whole()]
    points = in_memory(cloud, sp.vstack(parts, "csr") if cloud.sparse else np.vstack(parts))
    places = np.where(np.isin(labelled, others), len(rows) + others.searchsorted(labelled), rows.searchsorted(labelled))
    problem.watch.lap("sample")
    return replace(problem, whole=problem).moved(replace(problem.prepared, cloud=points, parts=Once()), places)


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


@kept
def _nodes(prepared: Prepared) -> tuple[Nodes, Array]:
    given = prepared.cloud.whole()
    points, node = distinct(given)
    # The user may change their array later. Only a large float32 one is borrowed and not copied.
    borrowed = points is given and prepared.cloud.lends
    if borrowed and points.dtype != np.float32:
        points = checks.frozen(points.copy(), points.dtype)
        borrowed = False
    return Nodes(points, borrowed=borrowed), node


class Network(NamedTuple):
    nodes: Nodes
    node: Array
    """The node of each row."""
    graph: Graph
    report: Report


def _searched(prepared: Prepared, k: int, search: str, merges: bool) -> tuple[Nodes, Array, Lists]:
    nodes, node = _nodes(prepared)

    def find(points: Points) -> Lists:
        return neighbour_lists(points, k, search)

    if not merges:
        return nodes, node, find(nodes.points)
    points, place, lists = without_near_copies(nodes.points, prepared.estimated_dimension(), find)
    return (nodes, node, lists) if place is None else (Nodes(points), place[node].astype(np.int32), lists)


@kept
def _network(prepared: Prepared, edges: ByNeighbours | ByRadius, merges: bool) -> Network:
    nodes, node = exact = _nodes(prepared)
    if isinstance(edges, ByRadius):
        epsilon = edges.epsilon or default_epsilon(checks.finite_points(nodes.points), edges.p)
        w = epsilon_graph(nodes.points, epsilon, eta=edges.eta)
        built = NeighbourGraph(w, None, {"weights": "eta", "epsilon": epsilon})
    else:
        if nodes.points.shape[0] * edges.k > _KEPT_LISTS:
            nodes, node, lists = _searched(prepared, edges.k, edges.search, merges)
        else:
            nodes, node, lists = kept(_searched)(prepared, edges.k, edges.search, merges)
            lists = replace(lists, squares=lists.squares.copy())
        built = neighbour_graph(lists, np.arange(len(lists.rows), dtype=np.uint32), edges)
        del lists
    n = nodes.points.shape[0]
    graph = Graph(built.w, built.order, ordered=uses_tree(nodes.points) or n <= _FITS_THE_CACHE)
    return Network(nodes, node, graph, built.report | {"near_copies": exact[0].points.shape[0] - n})


def network(prepared: Prepared, edges: ByNeighbours | ByRadius, *, merges: bool = True) -> Network:
    """The label-free part of a fit. If it ``merges``, near copies share a node as exact ones do."""
    if isinstance(edges, ByNeighbours) and edges.weights != "density":
        edges = replace(edges, p=2, dimension=0)  # Only the density weights depend on these.
    return _network(prepared, edges, merges)


def _vary_within(node: Array, exact: Array, labels: Labels) -> bool:
    """Whether the labels show that the points of a ``node`` are no copies: they differ as a fraction of any two do."""
    first = np.unique(exact[labels.rows], return_index=True)[1]
    first = first[np.argsort(node[labels.rows[first]], kind="stable")]
    pairs = np.flatnonzero(np.diff(node[labels.rows[first]]) == 0)
    y = labels.targets.winners() if labels.classes else Range.of(values := labels.targets.dense()).to_unit(values)[:, 0]
    steps = y[first[pairs]] - y[first[pairs + 1]]
    usual = 1 - np.square(labels.counts / len(y)).sum() if labels.classes else 2 * y.var()
    apart = (steps != 0) if labels.classes else np.square(steps)
    # One pair that differs is excused, as a slip.
    return bool(apart.sum() - apart.max(initial=0) > _VARYING * usual * len(pairs))


def network_of(problem: Problem, p: float) -> Network:
    """Whoever names the weights has asked for that graph of all the distinct points."""
    if graph := problem.prepared.graph:
        return Network(Nodes(problem.prepared.cloud.whole()), np.arange(graph.n), graph, {})
    edges = edges_for(problem, p)
    merged = network(problem.prepared, edges, merges=not problem.options.weights)
    if merged.report["near_copies"] and _vary_within(merged.node, _nodes(problem.prepared)[1], problem.folds.labels):
        return network(problem.prepared, edges, merges=False)
    return merged


def _with_lines_joined(graph: Graph, points: Array, labelled: Array, p: float) -> Graph:
    if graph.reached_from(graph.place(labelled)).mean() > 1 - WORTH_JOINING:
        return graph
    w = renumbered(graph.matrix(), graph.place(np.arange(graph.n)).astype(np.uint32))
    joined = across_lines(w, points, labelled, p)
    return graph if joined is w else Graph(joined, ordered=uses_tree(points))


class LabelledGraph:
    """A problem's graph for the exponent p, with its distinct ``labelled`` nodes and their ``targets``."""

    def __init__(self, problem: Problem, p: float) -> None:
        self._problem = problem
        self._edges = edges_for(problem, p)
        self._nodes, self._node, self.graph, report = network_of(problem, p)
        rows, targets = problem.labels.rows, problem.labels.targets
        if report.get("near_copies"):  # Labels on near copies may differ, so only exact copies get the warning.
            merge(_nodes(problem.prepared)[1][rows], targets)
        first, self.targets, self.position = merge(self._node[rows], targets, quiet=bool(report.get("near_copies")))
        self.labelled = self._node[rows[first]]
        self._report = report | {"bandwidth": None}
        named = isinstance(self._edges, ByRadius) or problem.options.weights or problem.prepared.graph
        if not named and problem.prepared.intrinsic <= LOW_DIMENSION and not problem.prepared.cloud.sparse:
            before = self.graph.edge_count
            self.graph = _with_lines_joined(self.graph, self._nodes.points, self.labelled, p)
            self._report["crossings"] = self.graph.edge_count - before
        problem.watch.lap("graph")

    def fitted(self, values: Scores, report: Report, held_out: HeldOut | None = None) -> Fitted:
        """The nodes that no label reaches take the values of the nearest that one does, if they have positions."""
        graph, points = self.graph, self._nodes.points
        report = report | self._report | {"edges": graph.edge_count, "joined": 0}
        unreached = graph.in_given_order(~graph.reached_from(graph.place(self.labelled)))
        if unreached.any() and points.shape[1]:
            component = graph.in_given_order(graph.component)
            lost, donors = adopt_unreached(component, unreached, points)
            values[lost] = values[donors]
            report["joined"] = len(np.unique(component[lost]))
        self._problem.watch.lap("solve")
        # All but a sample of the points are predicted, so an index pays there even after an exact search.
        many = (
            self._problem.whole is not None
            and points.shape[1] > TREES_COPE
            and getattr(self._edges, "search", "exact") != "exact"
        )
        indexed = (report.get("search") == "approximate" or many) and not issparse(points)
        at_nodes = AtNodes(values, self._node, self._nodes)
        return Fitted(Interpolant(self._nodes, values, indexed=indexed), report, held_out, at_nodes)


def _fit(problem: Problem) -> Fitted:
    settings = GraphSettings.of(
        problem.options, problem.labels.targets.columns * problem.labels.classes, problem.prepared.cloud.n
    )
    on = LabelledGraph(problem, settings.p)
    if problem.labels.targets.columns > DENSE_CLASSES:
        return on.fitted(*local_minimisers(on.graph, on.labelled, on.targets, settings))
    return on.fitted(*minimise(on.graph, on.labelled, on.targets.dense(), settings))


GRAPH = Learner(
    "graph",
    _fit,
    options=(*OPTIONS, "solver", "tol", "max_steps"),
    adapt=sampled,
    last_kernels=lambda problem: tasks_of(edges, aggregation, multigrid, cg, energy),
)
