"""The Poisson method, for classes. In high dimension a p-Dirichlet minimiser spikes at each label; this does not."""

from functools import partial

from .._base.types import Array, Report
from .._gate.labels import Targets
from .._graph.knn import NeighbourGraph
from .._graph.poisson import PoissonSettings, poisson_scores
from .._options.table import Options
from . import by_graph
from .interface import Method, Outline

_SHEET = 2  # On a sheet, p = 3 exceeds the dimension, and the graph method has no spikes.


def _rank(outline: Outline, options: Options) -> int:
    """Whoever names p or the edges is asking for the energy that they define."""
    free = outline.classes and not (options.p or options.weights or options.epsilon or options.eta)
    high = outline.d > by_graph.LOW_DIMENSION and outline.cloud.local
    return 4 if free and high and outline.intrinsic > _SHEET else -1


def _solve(settings: PoissonSettings, graph: NeighbourGraph, nodes: Array, targets: Targets) -> tuple[Array, Report]:
    return poisson_scores(graph.w, nodes, targets, settings, graph.order)


def _settle(outline: Outline, options: Options) -> by_graph.Settings:
    if not outline.classes:
        raise ValueError('method="poisson" is for classes; for values, use method="graph"')
    return by_graph.Settings.of(outline, options, partial(_solve, PoissonSettings.of(options)), 2.0)


POISSON = Method(
    name="poisson",
    options=(*by_graph.OPTIONS, "tol", "max_steps"),
    rank=_rank,
    settle=_settle,
    fit=by_graph.fit,
)
