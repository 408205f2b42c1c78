"""The public functions that end or begin at a weight matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._base.summary import summary
from .._base.timing import Stopwatch
from .._base.types import Array, Report
from .._clouds.convert import as_cloud
from .._gate import checks
from .._gate.labels import label_classes, merge
from .._graph.knn import ByNeighbours, in_search_order, neighbour_graph
from .._graph.poisson import PoissonSettings, poisson_scores
from .._graph.problem import weight_matrix
from .._graph.solve import unreached_nodes
from .._noise.soften import soften
from .._options import names
from .._options.table import checked, suggesting
from .._spaces.metrics import METRICS
from .noisy import agreed, noise_report


@suggesting
def knn_graph(
    points: Any,
    k: int = 10,
    weights: names.WeightsName = "gaussian",
    *,
    p: float = 3,
    metric: names.MetricName = "euclidean",
    search: names.SearchName = "exact",
) -> csr_matrix:
    """The symmetric k-nearest-neighbour graph, as CSR in the order of ``points``, with no diagonal.

    With d_k(i) the distance from point i to its k-th neighbour (not counting itself), and A[i, j] =
    exp(-4 d^2 / d_k(i)^2) for those neighbours, ``weights`` is

    - "gaussian": (A + A.T) / 2, as in GraphLearning;
    - "uniform": 1 where either point is a neighbour of the other;
    - "density": the Gaussian weights times (d_k(i) d_k(j))^(-(d + p) / 2), whose large-n limit is the paper's
      energy with rho^2. Give the ``p`` that you will solve at. Weights that would overflow are rescaled;
    - "shared": min(A, A.T) + (A + A.T) / 20, times the share of the k + 1 nearest that both ends have. In high
      dimension this keeps a hub, which is in many lists, from joining unlike points.

    A k of n or more joins every pair. ``metric`` and ``search`` are as for ``classify``.

    >>> knn_graph([0.0, 1.0, 3.0], k=1, weights="uniform").toarray()
    array([[0., 1., 0.],
           [1., 0., 1.],
           [0., 1., 0.]])
    """
    options = checked(locals())
    chosen = METRICS[options.metric]
    cloud = as_cloud(points, sparse=chosen.sparse)
    edges = ByNeighbours(
        options.k or 10, options.weights or "gaussian", options.search, options.p or 3, cloud.dimension
    )
    return neighbour_graph(*in_search_order(chosen.space.apply(cloud).whole()), edges).w


@dataclass(frozen=True, eq=False, repr=False)
class GraphClassification:
    """What ``classify_graph`` returns."""

    labels: Array
    """One class a node. Where no label reaches, it is merely the class with the most labels."""
    scores: Array
    """(nodes, classes), each row summing to 1; NaN where no label reaches."""
    classes: Array
    unreached: Array
    """A mask of the nodes in components with no label."""
    converged: bool
    report: Report

    def __repr__(self) -> str:
        return summary(self, self.report, f"{len(self.classes):,} classes")


@suggesting
def classify_graph(
    W: Any,
    labelled: Any,
    classes: Any,
    *,
    noise: float | names.Auto | None = None,
    tol: float | None = None,
    max_steps: int | None = None,
) -> GraphClassification:
    """Extend ``classes``, given at the ``labelled`` nodes of a graph, to every node by Poisson learning.

    ``W`` is any symmetric, non-negative matrix, and the options are those of ``classify``. Nodes that no label
    reaches get NaN scores, a warning, and True in ``unreached``.

    >>> classify_graph([[0, 5, 0, 0], [5, 0, 1, 0], [0, 1, 0, 5], [0, 0, 5, 0]], [0, 3], ["a", "b"]).labels.tolist()
    ['a', 'a', 'b', 'b']
    """
    options, watch, w = checked(locals()), Stopwatch(), weight_matrix(W)
    w = csr_matrix((w.data / w.data.max(initial=1e-300), w.indices, w.indptr), w.shape)
    rows, about = checks.label_rows(labelled, w.shape[0]), {"noise": None}
    distinct, given = label_classes(classes, len(rows))
    targets = given
    if options.noise:
        softened = soften(w, rows, given, options.noise, classes=True)
        targets, about = agreed(rows, softened.targets), noise_report(softened, rows)
    merged = merge(rows, targets)
    scores, report = poisson_scores(w, rows[merged.first], merged.targets, PoissonSettings.of(options))
    unreached = unreached_nodes(scores)
    labels = distinct[np.where(unreached, np.bincount(given.index).argmax(), scores.argmax(axis=1))]
    watch.lap("solve")
    report |= about | {"points": w.shape[0], "labels": len(rows), "seconds": watch.seconds}
    return GraphClassification(labels, scores, distinct, unreached, report["converged"], report)
