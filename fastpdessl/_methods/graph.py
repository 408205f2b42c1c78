"""The graph method: minimise the sum of W[i, j] |u_i - u_j|^p on a graph of the points."""

from functools import partial

from .._base.jit import tasks_of
from .._base.types import Array, Points
from .._gate.labels import DENSE_CLASSES, Targets
from .._graph import kernels
from .._graph.graph import Graph
from .._graph.many_classes import local_minimisers
from .._graph.solve import GraphSettings, minimise
from .._options.table import Options
from .._solvers import aggregation, cg, edges, smoothing
from . import by_graph
from .by_graph import Solution
from .interface import Method, Outline


def _solve(settings: GraphSettings, graph: Graph, points: Points, nodes: Array, targets: Targets) -> Solution:
    if targets.columns > DENSE_CLASSES:
        return Solution(*local_minimisers(graph, nodes, targets, settings))
    return Solution(*minimise(graph, nodes, targets.dense(), settings))


def _resolve_settings(outline: Outline, options: Options) -> by_graph.Settings:
    settings = GraphSettings.of(options, outline.classes, outline.cloud.n)
    return by_graph.Settings.of(outline, options, partial(_solve, settings), settings.p)


GRAPH = Method(
    name="graph",
    options=(*by_graph.OPTIONS, "solver", "tol", "max_steps"),
    rank=lambda outline, options: 2,
    resolve_settings=_resolve_settings,
    fit=by_graph.fit,
    last_kernels=lambda outline: tasks_of(edges, aggregation, smoothing, cg, kernels),
)
