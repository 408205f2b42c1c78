"""A graph of the labels and a sample of the other points. Labels are tried on it at a cost independent of n."""

import numpy as np
from scipy.sparse import csr_matrix, issparse, vstack

from ..._core.checks import frozen
from ..._core.labels import Targets, merge
from ..._core.types import Array, Points
from ..._graph.components import bridged
from ..._graph.graph import Graph
from ..._graph.knn import ByNeighbours, knn_weights
from ..._graph.laplacian import laplace_scores
from ..._graph.solve import GraphSettings, minimise
from ..._solvers.newton import MAX_STEPS
from ..prepared import LOW_DIMENSION, SAMPLE, Prepared
from . import Fitted, Problem
from .graph import NEIGHBOURS, SHARED_NEIGHBOURS, distinct

_POINTS_A_LABEL, _FEWEST_POINTS, _MOST_POINTS = 40, 4000, 16_000
_MOST_LABELS, _TOL = 20_000, 1e-3


def _small_graph(prepared: Prepared, parts: list[Points], search: str, weights: str) -> tuple[csr_matrix, Array]:
    """The graph of the points in ``parts``, and the node of each. ``weights`` are for a low dimension."""
    d = prepared.estimated_dimension()
    points, node = distinct(
        vstack(parts, "csr") if issparse(parts[0]) else frozen(np.vstack(parts), prepared.cloud.precision)
    )
    if d <= LOW_DIMENSION:
        return bridged(knn_weights(points, ByNeighbours(NEIGHBOURS, weights, search, 2, d)), points), node
    return knn_weights(points, ByNeighbours(SHARED_NEIGHBOURS, "shared", search, 2, d)), node


def graph_for_noise(prepared: Prepared, rows: Array, search: str) -> tuple[csr_matrix, Array]:
    """The graph on which labels are compared with each other, and the node of each of their ``rows``."""
    if prepared.graph:
        return prepared.graph.matrix(), prepared.graph.place(rows)
    others = prepared.cloud.sample_rows(int(np.clip(_POINTS_A_LABEL * len(rows), _FEWEST_POINTS, _MOST_POINTS)))
    w, node = _small_graph(prepared, [prepared.cloud.take(np.r_[rows, others])], search, "gaussian")
    return w, node[: len(rows)]


class Surrogate:
    """A p-Dirichlet minimiser on a small graph, in the place of one that is too slow to repeat for each fold.

    In low dimension, and for classes, it has p = 2, which errs much as the fit does. In high dimension one extreme
    value shifts all the others at a larger p, but not at 2, so values are solved at the fit's own ``p``.
    """

    def __init__(self, problem: Problem, p: float) -> None:
        self._p = 2.0 if problem.labels.classes or problem.prepared.intrinsic <= LOW_DIMENSION else p
        self._problem, used = problem, problem.labels.order[:_MOST_LABELS]
        sample = problem.prepared.sample().points[: max(_POINTS_A_LABEL * len(used), SAMPLE)]
        self._w, node = _small_graph(
            problem.prepared, [problem.points[used], sample], problem.options.search, "density"
        )
        self._node = np.full(len(problem.labels.rows), -1)
        self._node[used], self._sample = np.split(node, [len(used)])

    def _solve(self, labels: Array, targets: Targets) -> Array:
        nodes = self._node[labels]
        first, targets, _ = merge(nodes[nodes >= 0], targets[nodes >= 0], quiet=True)
        nodes = nodes[nodes >= 0][first]
        if self._p == 2:
            return laplace_scores(self._w, nodes, targets, small=True)[0]
        settings = GraphSettings(self._p, "auto", _TOL, MAX_STEPS)
        values = minimise(Graph(self._w, ordered=True), nodes, targets.dense(), settings)[0]
        return np.nan_to_num(values, nan=targets.dense().mean())

    def at_sample(self) -> Array:
        return self._solve(np.arange(len(self._node)), self._problem.labels.targets)[self._sample]

    def held_out(self) -> Array:
        return self._problem.folds.predict(
            lambda split: self._solve(split.train, split.targets)[self._node[split.test]], side_by_side=True
        )


def cross_validate(problem: Problem, fitted: Fitted) -> Array:
    """A learner's scores on the held-out labels."""
    return fitted.held_out() if fitted.held_out else Surrogate(problem, fitted.report["p"]).held_out()
