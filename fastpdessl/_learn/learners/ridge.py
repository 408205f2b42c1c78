"""Kernel ridge regression in high dimension. It follows the labels' detail where the classes are not clusters."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import issparse

from ..._core.labels import Targets
from ..._core.reporting import slices, split
from ..._core.simd import lanes
from ..._core.threads import thread_map
from ..._core.types import Array, Points
from ..._graph.graph import Graph
from ..._graph.laplacian import average, lazy_walk, two_states
from ..._graph.solve import DEFAULT_P
from ..._search.approximate import principal_axes, randomised_pca
from ..._solvers.cg import raw
from ..._solvers.kriging import Kriging, squared_distances
from ..._solvers.scaling import Range
from ..feature_spaces.shape import separation
from ..folds import Folds, Split
from ..predictors.nodes import AtNodes, Interpolant
from ..prepared import FAR_OUT
from . import DIRECT, Fitted, Learner, Problem
from .graph import Network, network_of

AXES = 128
PCA_ROWS = 2048
"""This many points give the principal axes and the columns' deviations."""
_ENTRIES = 2**20
_STEPS = 8
_MOST_LABELS = 4000  # One dense solve takes about a second with this many labels.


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


def held_out(kriging: Kriging | Callable[[Split], Kriging], folds: Folds, used: Array) -> Array:
    """The held-out predictions of a kriging of the ``used`` labels. Its precision matrix gives them with no new fit.

    If the labels shape the covariance, give a function that makes the kriging from a split's ``train`` labels alone.
    """
    y, place = folds.labels.targets[used].dense(), np.full(len(folds.labels.rows), -1)
    place[used] = np.arange(len(used))
    if isinstance(kriging, Kriging) and folds.one_at_a_time:
        return kriging.held_out(y, place[folds.validation])

    def of_split(split: Split) -> Array:
        own = kriging if isinstance(kriging, Kriging) else kriging(split)
        if folds.one_at_a_time:
            return own.held_out(y, place[split.test])
        known, values = place[split.train] >= 0, np.zeros_like(y)
        values[place[split.train[known]]] = split.targets[known].dense()
        out = np.setdiff1d(np.arange(len(used)), place[split.train])
        return own.held_out_together(values, out)[out.searchsorted(place[split.test])]

    return folds.predict(of_split, side_by_side=not isinstance(kriging, Kriging))


def _column_weights(deviations: Array, labelled: Array, targets: Targets, *, classes: bool) -> Array:
    """Columns count by how well they tell the labels apart. The mean squared length stays 1."""
    weights = np.sqrt(separation(labelled / deviations, targets, classes=classes)[0]) + 1e-6
    return (weights / np.linalg.norm(weights * deviations)).astype(np.float32)


def _fit(
    kernel: Callable[[Array], Array], ridge: float, problem: Problem, *, weighted: bool = False, smoothed: bool = False
) -> Fitted:
    """``kernel`` takes squared distances."""
    nodes, node, *_ = on = network_of(problem, 2.0 if problem.labels.classes else DEFAULT_P)
    x = sketch(problem, on, smoothed=smoothed)
    used = problem.labels.order[:_MOST_LABELS]
    targets = problem.labels.targets[used]
    labelled, scale = x[node[problem.labels.rows[used]]], None

    def kriging_of(centres: Points) -> Kriging:
        return Kriging(kernel(squared_distances(centres.astype(float), centres.astype(float))), ridge)

    def without(split: Split) -> Kriging:
        known = np.isin(split.train, used)
        return kriging_of(labelled * weigh(x[node[problem.labels.rows[split.train[known]]]], split.targets[known]))

    if weighted := weighted and not issparse(x):
        deviations = typical(x[:: len(x) // PCA_ROWS + 1]).std(axis=0) + 1e-9
        weigh = partial(_column_weights, deviations, classes=problem.labels.classes)
        scale = weigh(labelled, targets)
    centres = labelled if scale is None else labelled * scale
    limits, kriging = Range.of(y := targets.dense()), kriging_of(centres)
    weights = kriging.weights(limits.to_unit(y)).astype(np.float32)

    def predict(rows: slice) -> Array:
        return kernel(squared_distances(x[rows] if scale is None else x[rows] * scale, centres)) @ weights[:-1]

    values = in_pieces(predict, x.shape[0], len(used) + AXES, y.shape[1], np.float32)
    values += weights[-1]
    held = held_out(without if weighted else kriging, problem.folds, used)
    if not problem.labels.classes:
        values, held = limits.from_unit(values), np.clip(held, limits.low, limits.high)
    problem.watch.lap("ridge")
    return Fitted(Interpolant(nodes, values), DIRECT, lambda: held, AtNodes(values, node))


# The widths, ridges and priors were chosen on the pools that docs/methods.md lists.
RIDGES = (
    Learner("wide ridge", partial(_fit, lambda squares: np.exp(squares / -4), 0.01), 0.4),
    Learner("weighted ridge", partial(_fit, lambda squares: np.exp(-np.sqrt(squares)), 0.05, weighted=True), 0.4),
)
"""The first is so wide that it is nearly linear. The second ignores the columns that say nothing."""
SMOOTHED_RIDGE = Learner("smoothed ridge", partial(_fit, lambda squares: np.exp(squares / -2), 0.3, smoothed=True), 0.7)
"""Smoothing on the graph draws the points of a cluster together, so that a few labels serve for all of it."""
