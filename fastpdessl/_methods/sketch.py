"""A graph's nodes in few dimensions, for the learners that measure distances beside it."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import issparse

from .._base.progress import slices, split
from .._base.simd import lanes
from .._base.threads import thread_map
from .._base.types import Array, Points
from .._graph.graph import Graph
from .._graph.walk import average, lazy_walk, two_states
from .._search.approximate import principal_axes
from .._search.pca import randomised_pca
from .._solvers.cg import raw
from .interface import Problem
from .on_graph import Network
from .prepared import FAR_OUT

AXES = 128
PCA_ROWS = 2048
"""This many points give the principal axes and the columns' deviations."""
_ENTRIES = 2**20
_STEPS = 8


def in_pieces(function: Callable[[slice], Array], n: int, width: int, columns: int, dtype: type) -> Array:
    """The (n, columns) results, from pieces of rows that fit the cache at ``width`` numbers a row."""
    result: Array = np.empty((n, columns), dtype)

    def fill(rows: slice) -> None:
        result[rows] = function(rows)

    step = _ENTRIES // width + 1
    for rows in slices(n, 32 * step, "learn"):
        thread_map(fill, split(rows, (rows.stop - rows.start - 1) // step + 1))
    return result


def typical(rows: Array) -> Array:
    """Some rows without those that lie very far out, as one with a code for "no data" does. They would set a scale."""
    centre = np.median(rows[:256], axis=0)
    distances = np.concatenate([np.linalg.norm(part - centre, axis=1) for part in np.array_split(rows, 8)])
    near = distances <= (FAR_OUT * np.quantile(distances, 0.95) or np.inf)
    return rows if near.all() else rows[near]


def _projected(points: Points) -> Array:
    """The points on their first principal axes, with a mean of 0 and a mean squared length of 1."""
    n, d = points.shape

    def dense(rows: Array | slice) -> Array:
        return points[rows].toarray() if issparse(points) else points[rows]

    rng = np.random.default_rng(0)
    sample = typical(dense(np.sort(rng.choice(n, min(n, PCA_ROWS), replace=False))).astype(float))
    centre = sample.mean(axis=0)
    size = np.linalg.norm(sample - centre) / len(sample) ** 0.5 or 1.0
    sample = ((sample - centre) / size).astype(np.float32)
    axes = None
    if d > AXES:
        axes = randomised_pca(sample, AXES, rng)[1]
        axes /= np.linalg.norm(sample @ axes) / len(sample) ** 0.5 or 1.0

    def project(rows: slice) -> Array:
        x = np.clip((dense(rows) - centre.astype(points.dtype)) / points.dtype.type(size), -1e3, 1e3)
        return x if axes is None else x.astype(np.float32, copy=False) @ axes

    return in_pieces(project, n, d, min(d, AXES), np.float32)


def _smoothed(x: Array, graph: Graph) -> Array:
    """The mean of x over a lazy random walk from each node, scaled back to a mean squared length of 1.

    The walk would average the minor axes away, so it leaves them out where they are most of the axes.
    """
    if (axes := principal_axes(typical(x[:: len(x) // PCA_ROWS + 1]), np.random.default_rng(0))) is not None:
        x = in_pieces(lambda rows: x[rows] @ axes, len(x), x.shape[1], axes.shape[1], np.float32)
    walk, order, width = raw(lazy_walk(graph.matrix())), graph.given_numbers(), lanes(x)
    smoothed, pieces = np.empty_like(x), split(slice(0, len(x)), len(x) // 2**13 + 1)
    states = two_states(len(x), width, np.float32)

    def load(columns: slice, rows: slice) -> None:
        states[0, rows, : columns.stop - columns.start] = x[order[rows], columns]

    def store(columns: slice, rows: slice) -> None:
        smoothed[order[rows], columns] = states[_STEPS % 2, rows, : columns.stop - columns.start]

    for columns in slices(x.shape[1], width, "learn"):  # One vector a node keeps the neighbours' rows in the cache.
        thread_map(partial(load, columns), pieces)
        for step in range(_STEPS):
            average(*walk, states, step)
        thread_map(partial(store, columns), pieces)
    smoothed /= np.sqrt(np.square(typical(smoothed[:: len(x) // PCA_ROWS + 1])).sum(axis=1).mean()) or 1.0
    return smoothed


def stays_sparse(problem: Problem) -> bool:
    """A few axes would lose the rare words of a large vocabulary. Narrower sparse rows count as dense ones."""
    return problem.prepared.cloud.sparse and problem.prepared.cloud.dimension > PCA_ROWS


def sketch(problem: Problem, on: Network, *, smoothed: bool = False) -> Points:
    """A row for each node. It is made once for any labels."""
    points = on.nodes.points
    x = points if stays_sparse(problem) else problem.prepared.parts((_projected, on.nodes), partial(_projected, points))
    return problem.prepared.parts((_smoothed, on.graph), partial(_smoothed, x, on.graph)) if smoothed else x
