"""The learners for a scan. Each ends in a sum of radial functions, so no solve and no model grows with n."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.sparse import csr_matrix

from ..._core.checks import frozen
from ..._core.types import Array
from ..._search.exact import Neighbours
from ..._solvers.kriging import Kriging, squared_distances
from ..._solvers.scaling import Range
from ..feature_spaces.shape import feature_weights
from ..folds import Split
from ..predictors.radial import SHARPNESS, RadialSum, compact_kernel
from ..prepared import Prepared
from . import DIRECT, Fitted, Learner, Problem
from .ridge import held_out

# The constants were chosen on three town tiles and a tree, and confirmed on ISPRS samples and a larger tile.
_NUGGET = 0.3  # The nugget is this fraction of the variogram at the usual distance between two picks.
_NEIGHBOURS, _WALK = 10, 24
_CENTRES_AT_PICKS, _CENTRES = 64, 96
_MOST_PICKS = 2000  # One dense solve takes at most this many picks.
_RIDGE = 0.05
_SHAPE_REACH = 16.0  # A pick counts for nothing beyond this many deviations of the best feature.
_REACH = 32.0  # Nor does it beyond this many times the usual distance from a point to its nearest pick.


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparedScan(Prepared):
    """A scan's features, as one set of picks weighs them."""

    located: Prepared
    """The same with the three coordinates as further columns."""
    sample_rows: Array
    weights: Array
    """What the picks have multiplied each feature by."""


def _picks_and_sample(problem: Problem, *, located: bool) -> list[Array]:
    scan = problem.prepared
    assert isinstance(scan, PreparedScan)
    used = problem.labels.rows[problem.labels.order[:_MOST_PICKS]]
    take = partial((scan.located if located else scan).cloud.take, np.r_[used, scan.sample_rows])
    return np.split(scan.parts((_picks_and_sample, located), take), [len(used)])


def _targets(problem: Problem) -> tuple[Array, Range | None]:
    y = problem.labels.targets[problem.labels.order[:_MOST_PICKS]].dense()
    limits = None if problem.labels.classes else Range.of(problem.labels.targets.dense())
    return limits.to_unit(y) if limits else y, limits


def _fitted(
    problem: Problem, predictor: RadialSum, kriging: Kriging | Callable[[Array], Kriging], picks: Array, unknowns: int
) -> Fitted:
    """If the features count, ``kriging`` makes one from the ``picks``, so that each split can weigh them anew."""
    scan, used = problem.prepared, problem.labels.order[:_MOST_PICKS]
    assert isinstance(scan, PreparedScan)

    def without(split: Split) -> Kriging:
        assert callable(kriging)
        features = problem.points[split.train] / scan.weights
        factors = feature_weights(features, split.targets, classes=problem.labels.classes) / scan.weights
        return kriging(picks * np.pad(factors, (0, picks.shape[1] - len(factors)), constant_values=1))

    @cache
    def scores() -> Array:
        held, limits = held_out(without if callable(kriging) else kriging, problem.folds, used), predictor.limits
        return np.clip(held, limits.low, limits.high) if limits else SHARPNESS * held

    problem.watch.lap("solve")
    return Fitted(predictor, DIRECT | {"method": "kriging", "unknowns": unknowns}, scores)


def _distances(x: Array, centres: Array) -> Array:
    return np.sqrt(squared_distances(x, centres))


def _linear_kriging(picks: Array) -> Kriging:
    between = _distances(picks, picks)
    return Kriging(-between, _NUGGET * (np.sqrt(np.square(between).mean()) or 1.0))


def _compact_kriging(scale: Array, picks: Array) -> Kriging:
    return Kriging(compact_kernel(_distances(picks * scale, picks * scale)), _RIDGE)


def _by_shape(problem: Problem) -> Fitted:
    """Krige the picks with a linear variogram, and take means over neighbours in a sample.

    Those means move each border between classes to where the points are sparse, as the graph energy would.
    """
    picks, sample = _picks_and_sample(problem, located=False)
    y, limits = _targets(problem)
    points = frozen(np.vstack([picks, sample]))
    u = np.c_[-_distances(points, picks), np.ones(len(points))] @ _linear_kriging(picks).weights(y)
    near = Neighbours(points).query(points, k := min(_NEIGHBOURS, len(points)))[1]
    walk = csr_matrix((np.full(near.size, 1 / k), near.ravel(), np.arange(len(points) + 1) * k), (len(points),) * 2)
    for _ in range(_WALK):
        u = walk @ u
    centres = frozen(np.vstack([picks[:_CENTRES_AT_PICKS], sample])[:_CENTRES], np.float32)
    basis = np.c_[_distances(points, centres.astype(float)), np.ones(len(points))]
    # A slight ridge keeps the weights small enough for float32.
    weights = np.linalg.solve(basis.T @ basis + 1e-6 * len(points) * np.eye(basis.shape[1]), basis.T @ u)
    return _fitted(
        problem, RadialSum(centres, frozen(weights, np.float32), limits), _linear_kriging, picks, len(points)
    )


def _nearby(shape_reach: float, problem: Problem) -> Fitted:
    """Kernel ridge regression on features and position. With an infinite reach, the features do not count."""
    picks, sample = _picks_and_sample(problem, located=True)
    y, limits = _targets(problem)
    usual = np.sqrt(np.median(Neighbours(frozen(picks[:, -3:])).query(frozen(sample[:, -3:]), 1)[0]))
    scale = np.r_[np.full(picks.shape[1] - 3, 1 / shape_reach), np.full(3, 1 / (_REACH * max(usual, 1.0)))]
    centres, kriging = picks * scale, _compact_kriging(scale, picks)
    predictor = RadialSum(frozen(centres, np.float32), frozen(kriging.weights(y), np.float32), limits, frozen(scale))
    return _fitted(problem, predictor, partial(_compact_kriging, scale) if scale[0] else kriging, picks, len(picks))


SHAPE = Learner("shape", _by_shape, 1.5)
SHAPE_NEARBY = Learner("shape nearby", partial(_nearby, _SHAPE_REACH), 1.5)
POSITION = Learner("position", partial(_nearby, np.inf), 0.8)
