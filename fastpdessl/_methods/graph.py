"""The graph method: minimise the sum of W[i, j] |u_i - u_j|^p on a graph of the points."""

from .._base.jit import tasks_of
from .._gate.labels import DENSE_CLASSES
from .._graph import kernels
from .._graph.many_classes import local_minimisers
from .._graph.solve import GraphSettings, minimise
from .._solvers import aggregation, cg, edges, smoothing
from .interface import Fitted, Job, Learner
from .on_graph import OPTIONS, LabelledGraph


def _fit(job: Job) -> Fitted:
    settings = GraphSettings.of(job.options, job.targets.columns * job.classes, job.cloud.n)
    on = LabelledGraph(job, settings.p)
    if job.targets.columns > DENSE_CLASSES:
        return on.fitted(*local_minimisers(on.graph, on.labelled, on.targets, settings))
    return on.fitted(*minimise(on.graph, on.labelled, on.targets.dense(), settings))


GRAPH = Learner(
    "graph",
    _fit,
    options=(*OPTIONS, "solver", "tol", "max_steps"),
    on="graph",
    last_kernels=lambda job: tasks_of(edges, aggregation, smoothing, cg, kernels),
)
