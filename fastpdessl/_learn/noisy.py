"""Soften a problem's labels on a small graph of its points, whatever method will then extend them."""

from dataclasses import replace

import numpy as np
from scipy.sparse import issparse

from .._base.types import Array, Report
from .._gate.checks import frozen
from .._gate.labels import Targets, merge
from .._graph.knn import ByNeighbours
from .._graph.pieces import bridged
from .._methods.by_graph import LOW_DIMENSION, build, distinct
from .._methods.interface import Outline, Problem
from .._noise.soften import Softened, soften
from .._options.table import Options

# The unlabelled points of the small graph. Results are level from 10 a label upward.
_POINTS_A_LABEL, _FEWEST_POINTS, _MOST_POINTS = 40, 4000, 16_000


def noise_report(softened: Softened, rows: Array) -> Report:
    """The most doubtful rows come first."""
    overruled = np.argsort(-softened.doubts, kind="stable")[: np.count_nonzero(softened.doubts)]
    return {"noise": softened.noise, "overruled": rows[overruled].tolist()}


def agreed(nodes: Array, targets: Targets) -> Targets:
    """Labels at one node get their mean. Under noise they are expected to differ."""
    merged = merge(nodes, targets, quiet=True)
    return merged.targets[merged.position]


def with_soft_labels(problem: Problem, outline: Outline, options: Options) -> tuple[Problem, Softened]:
    assert options.noise
    cloud, rows, low = outline.cloud, problem.rows, outline.intrinsic <= LOW_DIMENSION
    others = cloud.sample_rows(int(np.clip(_POINTS_A_LABEL * len(rows), _FEWEST_POINTS, _MOST_POINTS)))
    points = cloud.take(np.r_[rows, np.setdiff1d(others, rows)])
    points, node = distinct(points if issparse(points) else frozen(points, cloud.precision))
    edges = ByNeighbours(10 if low else 15, "gaussian" if low else "shared", options.search, 2, outline.intrinsic)
    w, nodes = build(points, edges).w, node[: len(rows)]
    softened = soften(
        bridged(w, points) if low else w,
        nodes,
        problem.targets,
        options.noise,
        classes=bool(outline.classes),
    )
    problem.watch.lap("noise")
    return replace(problem, targets=agreed(nodes, softened.targets)), softened
