"""The graph method: minimise the sum of W[i, j] |u_i - u_j|^p on a graph of the points."""

from .._base.jit import tasks_of
from .._gate.labels import DENSE_CLASSES
from .._graph import energy
from .._graph.many_classes import local_minimisers
from .._graph.solve import GraphSettings, minimise
from .._solvers import aggregation, cg, edges, multigrid
from .interface import Fitted, Learner, Problem
from .on_graph import OPTIONS, LabelledGraph, sampled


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
