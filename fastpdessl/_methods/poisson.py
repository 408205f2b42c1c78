"""The Poisson method, for classes. In high dimension a p-Dirichlet minimiser spikes at each label; this does not."""

from functools import partial

from .._base.jit import tasks_of
from .._base.types import Array, Points
from .._gate.labels import DENSE_CLASSES, Targets
from .._graph import traversal
from .._graph.graph import Graph
from .._graph.many_classes import sparse_poisson
from .._graph.poisson import PoissonSettings, poisson_scores
from .._graph.top_scores import Scores
from .._options.table import Options
from .._solvers import block_cg
from . import by_graph
from .by_graph import Solution
from .interface import Method, Outline
from .learners import best_learner
from .validation import HeldOut, cross_validate

_SHEET = 2  # On a sheet, p = 3 exceeds the dimension, and the graph method has no spikes.
# Under auto, each node keeps only its best scores from this many classes, if all would take over half a gigabyte.
_MANY_CLASSES = 256
_MANY_SCORES = 2**26


def _rank(outline: Outline, options: Options) -> int:
    """Whoever names p or the edges is asking for the energy that they define."""
    free = outline.classes and not (options.p or options.weights or options.epsilon or options.eta)
    high = outline.d > by_graph.LOW_DIMENSION
    return 4 if free and (outline.classes > DENSE_CLASSES or (high and outline.intrinsic > _SHEET)) else -1


def _solve(
    settings: PoissonSettings, auto: bool, graph: Graph, points: Points, nodes: Array, targets: Targets
) -> Solution:
    classes = targets.columns
    if classes > DENSE_CLASSES or (auto and classes > _MANY_CLASSES and classes * graph.n > _MANY_SCORES):
        top, report = sparse_poisson(graph, nodes, targets, settings)
        return Solution(top, report, partial(validate_sparse, graph, nodes, targets, settings))
    if auto:
        return best_learner(graph, points, nodes, targets, settings)
    return Solution(*poisson_scores(graph, nodes, targets, settings))


def validate_sparse(graph: Graph, nodes: Array, targets: Targets, settings: PoissonSettings) -> HeldOut | None:
    def learn(labels: Array) -> dict[str, Scores]:
        return {"poisson": sparse_poisson(graph, nodes[labels], targets[labels], settings)[0]}

    return cross_validate(learn, nodes, targets.winners()).get("poisson")


def _resolve_settings(outline: Outline, options: Options) -> by_graph.Settings:
    if not outline.classes:
        raise ValueError('method="poisson" is for classes; for values, use method="graph"')
    return by_graph.Settings.of(
        outline, options, partial(_solve, PoissonSettings.of(options), options.method == "auto"), 2.0
    )


POISSON = Method(
    name="poisson",
    options=(*by_graph.OPTIONS, "tol", "max_steps"),
    rank=_rank,
    resolve_settings=_resolve_settings,
    fit=by_graph.fit,
    last_kernels=lambda outline: [*tasks_of(traversal, block_cg), block_cg.multiply.task(block_cg.MAX_COLUMNS)],
)
