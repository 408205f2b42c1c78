"""The learners for a scan. Each ends in a sum of radial functions, so no solve and no model grows with n."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_matrix

from .._base.types import Array
from .._clouds.cloud import Cloud
from .._gate.checks import frozen
from .._predictors.on_field import Pinned
from .._predictors.radial import SHARPNESS, RadialSum, compact_kernel
from .._search.exact import Neighbours
from .._solvers.kriging import Kriging, squared_distances
from .._solvers.scaling import Range
from .interface import DIRECT, Fitted, Geometry, Job, Learner

# The constants were chosen on three town tiles and a tree, and confirmed on ISPRS samples and a larger tile.
_NUGGET = 0.3  # The nugget is this share of the variogram at the usual distance between two picks.
_NEIGHBOURS, _WALK = 10, 24
_CENTRES_AT_PICKS, _CENTRES = 64, 96
_MOST_PICKS = 2000  # One dense solve takes at most this many picks.
_RIDGE = 0.05
_SHAPE_REACH = 16.0  # A pick counts for nothing beyond this many deviations of the best feature.
_REACH = 32.0  # Nor does it beyond this many times the usual distance from a point to its nearest pick.


class ScanGeometry(Geometry):
    """A scan's features, as one set of picks weighs them."""

    def __init__(self, cloud: Cloud, located: Cloud, scan: Geometry, sample_rows: Array) -> None:
        """``located`` is the same cloud with the three coordinates as further columns, and ``scan`` has only those."""
        super().__init__(cloud)
        self.located = located
        self.sample_rows = sample_rows
        self._scan = scan

    def positions(self, job: Job) -> tuple[Array, Array]:
        return self.once("positions", partial(self._scan.positions, replace(job, geometry=self._scan)))


def _picks_and_sample(job: Job, *, located: bool) -> list[Array]:
    scan = job.geometry
    assert isinstance(scan, ScanGeometry)
    used = job.rows[job.order[:_MOST_PICKS]]
    take = partial((scan.located if located else scan.cloud).take, np.r_[used, scan.sample_rows])
    return np.split(scan.once(("picks", located), take), [len(used)])


def _targets(job: Job) -> tuple[Array, Range | None]:
    y = job.targets[job.order[:_MOST_PICKS]].dense()
    limits = None if job.classes else Range.of(job.targets.dense())
    return limits.to_unit(y) if limits else y, limits


def _fitted(job: Job, predictor: RadialSum, kriging: Kriging, y: Array, unknowns: int) -> Fitted:
    def held_out() -> Array:
        held = job.kriged(kriging, y)
        return SHARPNESS * held if job.classes else predictor.finished(held)

    job.watch.lap("solve")
    report = DIRECT | {"method": "kriging", "unknowns": unknowns}
    return Fitted(predictor, Pinned(predictor, job.rows, job.targets), report, held_out)


def _distances(x: Array, centres: Array) -> Array:
    return np.sqrt(squared_distances(x, centres))


def _by_shape(job: Job) -> Fitted:
    """Krige the picks with a linear variogram, and take means over neighbours in a sample.

    Those means move each border between classes to where the points are sparse, as the graph energy would.
    """
    picks, sample = _picks_and_sample(job, located=False)
    y, limits = _targets(job)
    points = frozen(np.vstack([picks, sample]))
    distances = _distances(points, picks)
    between = distances[: len(picks)]
    kriging = Kriging(-between, _NUGGET * (np.sqrt(np.square(between).mean()) or 1.0))
    u = np.c_[-distances, np.ones(len(points))] @ kriging.weights(y)
    near = Neighbours(points).query(points, k := min(_NEIGHBOURS, len(points)))[1]
    walk = csr_matrix((np.full(near.size, 1 / k), near.ravel(), np.arange(len(points) + 1) * k), (len(points),) * 2)
    for _ in range(_WALK):
        u = walk @ u
    centres = frozen(np.vstack([picks[:_CENTRES_AT_PICKS], sample])[:_CENTRES], np.float32)
    basis = np.c_[_distances(points, centres.astype(float)), np.ones(len(points))]
    # A slight ridge keeps the weights small enough for float32.
    weights = np.linalg.solve(basis.T @ basis + 1e-6 * len(points) * np.eye(basis.shape[1]), basis.T @ u)
    return _fitted(job, RadialSum(centres, frozen(weights, np.float32), limits), kriging, y, len(points))


def _nearby(shape_reach: float, job: Job) -> Fitted:
    """Kernel ridge regression on features and position. With an infinite reach, the features do not count."""
    picks, sample = _picks_and_sample(job, located=True)
    y, limits = _targets(job)
    usual = np.sqrt(np.median(Neighbours(frozen(picks[:, -3:])).query(frozen(sample[:, -3:]), 1)[0]))
    scale = np.r_[np.full(picks.shape[1] - 3, 1 / shape_reach), np.full(3, 1 / (_REACH * max(usual, 1.0)))]
    centres = picks * scale
    kriging = Kriging(compact_kernel(_distances(centres, centres)), _RIDGE)
    predictor = RadialSum(frozen(centres, np.float32), frozen(kriging.weights(y), np.float32), limits, frozen(scale))
    return _fitted(job, predictor, kriging, y, len(picks))


SHAPE = Learner("shape", _by_shape, 1.5)
SHAPE_NEARBY = Learner("shape nearby", partial(_nearby, _SHAPE_REACH), 1.5)
POSITION = Learner("position", partial(_nearby, np.inf), 0.8)
