"""A graph of the labels and a sample of the other points. Labels are tried on it at a cost independent of n."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix, issparse, vstack

from .._base.threads import thread_map
from .._base.types import Array, Points
from .._gate.checks import frozen
from .._gate.labels import merge
from .._graph.knn import ByNeighbours, knn_weights
from .._graph.pieces import bridged
from .._graph.screened import laplace_scores
from .interface import LOW_DIMENSION, Geometry, Job
from .on_graph import NEIGHBOURS, SHARED_NEIGHBOURS, distinct

_POINTS_A_LABEL, _FEWEST_POINTS, _MOST_POINTS = 40, 4000, 16_000
_MOST_LABELS = 20_000
SAMPLE = 4096
"""This many points stand for the whole cloud in an estimate."""


@dataclass(frozen=True)
class SmallGraph:
    w: csr_matrix
    labelled: Array
    """The node of each labelled row."""
    sample: Array
    """The node of each point of the sample."""


def _small_graph(geometry: Geometry, labelled: Points, sample: Points, search: str, weights: str) -> SmallGraph:
    """``weights`` are for a low dimension."""
    d = geometry.intrinsic_dimension
    if issparse(sample):
        points, node = distinct(vstack([labelled, sample], "csr"))
    else:
        points, node = distinct(frozen(np.vstack([labelled, sample]), geometry.cloud.precision))
    if d <= LOW_DIMENSION:
        w = bridged(knn_weights(points, ByNeighbours(NEIGHBOURS, weights, search, 2, d)), points)
    else:
        w = knn_weights(points, ByNeighbours(SHARED_NEIGHBOURS, "shared", search, 2, d))
    return SmallGraph(w, *np.split(node, [labelled.shape[0]]))


def graph_for_noise(geometry: Geometry, rows: Array, search: str) -> SmallGraph:
    others = geometry.cloud.sample_rows(int(np.clip(_POINTS_A_LABEL * len(rows), _FEWEST_POINTS, _MOST_POINTS)))
    points = geometry.cloud.take(np.r_[rows, others])
    return _small_graph(geometry, points[: len(rows)], points[len(rows) :], search, "gaussian")


class StandIn:
    """Laplace learning on a small graph, for a p-Dirichlet minimiser that is too slow to repeat for each fold."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._used = job.order[:_MOST_LABELS]
        sample = job.geometry.sample.points[: max(_POINTS_A_LABEL * len(self._used), SAMPLE)]
        self.graph = _small_graph(job.geometry, job.points[self._used], sample, job.options.search, "density")
        self._node = np.full(len(job.rows), -1)
        self._node[self._used] = self.graph.labelled

    def solve(self, labels: Array | None = None) -> Array:
        """The values at every node, from those labels or from all."""
        labels = self._used if labels is None else labels[self._node[labels] >= 0]
        first, targets, _ = merge(self._node[labels], self._job.targets[labels], quiet=True)
        return laplace_scores(self.graph.w, self._node[labels[first]], targets)

    def held_out(self) -> Array:
        job = self._job
        held = np.empty((len(job.tried), job.targets.columns))

        def fill(split: tuple[Array, Array]) -> None:
            held[split[0]] = self.solve(split[1])[self._node[job.tried[split[0]]]]

        thread_map(fill, list(job.folds()))
        return held
