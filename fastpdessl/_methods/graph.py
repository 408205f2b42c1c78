"""The graph method: minimise the sum of W[i, j] |u_i - u_j|^p on a graph of the points."""

from functools import partial

from .._base.types import Array, Report
from .._gate.labels import Targets
from .._graph.knn import NeighbourGraph
from .._graph.solve import GraphSettings, minimise
from .._options.table import Options
from . import by_graph
from .interface import Method, Outline


def _solve(settings: GraphSettings, graph: NeighbourGraph, nodes: Array, targets: Targets) -> tuple[Array, Report]:
    return minimise(graph.w, nodes, targets.dense(), settings)


def _settle(outline: Outline, options: Options) -> by_graph.Settings:
    settings = GraphSettings.of(options, outline.classes)
    return by_graph.Settings.of(outline, options, partial(_solve, settings), settings.p)


GRAPH = Method(
    name="graph",
    options=(*by_graph.OPTIONS, "solver", "tol", "max_steps"),
    rank=lambda outline, options: 2,
    settle=_settle,
    fit=by_graph.fit,
)
