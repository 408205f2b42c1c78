"""Kernel ridge regression in high dimension. It follows the labels' detail where the classes are not clusters."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import issparse

from .._base.types import Array, Points
from .._gate.labels import Targets
from .._graph.solve import DEFAULT_P
from .._predictors.on_nodes import AtNodes, Interpolant
from .._solvers.kriging import Kriging, squared_distances
from .._solvers.scaling import Range
from .._spaces.shape import separation
from .folds import Folds, Split
from .interface import DIRECT, Fitted, Learner, Problem
from .on_graph import network_of
from .sketch import AXES, PCA_ROWS, in_pieces, sketch, typical

_MOST_LABELS = 4000  # One dense solve takes about a second with this many labels.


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
