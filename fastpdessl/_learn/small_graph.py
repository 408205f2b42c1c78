"""A graph of the labels and a sample of the other points. Labels are tried on it at a cost independent of n."""

import numpy as np
from scipy.sparse import csr_matrix, issparse

from .._base.types import Array
from .._gate.checks import frozen
from .._gate.labels import DENSE_CLASSES, Labels, merge
from .._graph.knn import ByNeighbours, knn_weights
from .._graph.pieces import bridged
from .._graph.screened import laplace_scores
from .._methods.by_graph import LOW_DIMENSION, distinct
from .._methods.interface import Geometry
from .._methods.validation import HeldOut, cross_validate, folds
from .._options.table import Options

# The unlabelled points. Results are level from 10 a label upward.
_POINTS_A_LABEL, _FEWEST_POINTS, _MOST_POINTS = 40, 4000, 16_000
_TRIED_LABELS, _TRIED_POINTS = 20_000, 2000


def small_graph(
    geometry: Geometry, rows: Array, search: str, fewest: int = _FEWEST_POINTS, weights: str = "gaussian"
) -> tuple[csr_matrix, Array]:
    """Its weight matrix, and the node of each labelled row. ``weights`` are for a low dimension."""
    cloud = geometry.cloud
    low = geometry.intrinsic_dimension <= LOW_DIMENSION
    others = cloud.sample_rows(int(np.clip(_POINTS_A_LABEL * len(rows), fewest, _MOST_POINTS)))
    points = cloud.take(np.r_[rows, np.setdiff1d(others, rows)])
    points, node = distinct(points if issparse(points) else frozen(points, cloud.precision))
    edges = ByNeighbours(10 if low else 15, weights if low else "shared", search, 2, geometry.intrinsic_dimension)
    w = knn_weights(points, edges)
    return bridged(w, points) if low else w, node[: len(rows)]


def validate_on_small_graph(geometry: Geometry, labels: Labels, options: Options) -> HeldOut | None:
    """For methods that are too slow to repeat on each fold. Laplace learning errs where they do, and stands in."""
    if not folds(labels.targets.winners()) or labels.targets.columns > DENSE_CLASSES:
        return None
    tried = np.random.default_rng(0).permutation(len(labels.rows))[:_TRIED_LABELS]
    w, nodes = small_graph(geometry, labels.rows[tried], options.search, _TRIED_POINTS, "density")
    first, targets, _ = merge(nodes, labels.targets[tried], quiet=True)
    nodes = nodes[first]

    def learn(known: Array) -> dict[str, Array]:
        return {"laplace": laplace_scores(w, nodes[known], targets[known])}

    return cross_validate(learn, nodes, targets.winners()).get("laplace")
