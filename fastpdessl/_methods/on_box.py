"""What the continuum and non-local methods share: a box, a density on it, and a field that solves for the labels."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._base.types import Array, DensityFunction, Report
from .._continuum.solve import FieldSolver
from .._density.bounds import default_bounds
from .._density.bspline import Density
from .._density.choice import Estimator, for_solver
from .._gate import checks
from .._gate.labels import DENSE_CLASSES, merge
from .._predictors.interface import Predictor
from .._predictors.on_field import Pinned, WithStrays
from .interface import Fitted, Geometry, Job

# A scan's bandwidth is fixed, in deviations of its features, since neighbours that share theirs mislead
# cross-validation.
_FEATURE_BANDWIDTH = 0.1


def require_dense(job: Job) -> None:
    if job.cloud.sparse:
        raise ValueError('sparse rows need method="poisson" or "graph"')
    if job.targets.columns > DENSE_CLASSES:
        raise ValueError(
            f'there are {job.targets.columns:,} classes, and the limit is {DENSE_CLASSES:,} unless method="poisson" or'
            ' "graph"; are these values to regress?'
        )


def bounds_of(geometry: Geometry) -> Array:
    return geometry.once("bounds", partial(default_bounds, geometry.cloud))


def _density(
    geometry: Geometry, box: Array, rho: Estimator | DensityFunction, p: float
) -> tuple[DensityFunction, Report]:
    if isinstance(rho, Estimator) and geometry.chart:
        warped = geometry.chart.density(rho, geometry.cloud, p)
        return warped, warped.estimate.report
    rho = rho.estimate(geometry.cloud, box) if isinstance(rho, Estimator) else rho
    return rho, rho.report if isinstance(rho, Density) else {"bandwidth": None}


def fit(job: Job, solver: FieldSolver, p: float, *, voids: bool = False) -> Fitted:
    """With ``voids``, those that the points prove are cut out of the default density."""
    require_dense(job)
    geometry, options, watch = job.geometry, job.options, job.watch
    if job.of_scan and options.bandwidth is None and not callable(options.density):
        options = options.but(bandwidth=_FEATURE_BANDWIDTH)
    density = for_solver(options, job.d)
    if voids and isinstance(density, Estimator) and options.bandwidth is None and options.density is None:
        density = replace(density, voids=True)
    first, targets, position = merge(job.points, job.targets)
    if (box := options.bounds) is not None:
        checks.require_inside(job.points, box, job.rows)
    else:
        box = density.bounds if isinstance(density, Density) else bounds_of(geometry)
    watch.lap("bounds")
    rho, about = geometry.once("density", partial(_density, geometry, box, density, p))
    watch.lap("density")

    points = job.points[first]
    stray = checks.outside(points, box)
    if stray.all():  # Only outliers are labelled, so each is moved to the nearest point of the box.
        inner = merge(np.clip(points, *box.T), targets, quiet=True)
        field, report = solver(rho, box, np.clip(points[inner.first], *box.T), inner.targets)
    else:
        field, report = solver(rho, box, points[~stray], targets[~stray])
    predictor: Predictor = WithStrays(field, points[stray], targets[stray].dense()) if stray.any() else field
    watch.lap("solve")
    return Fitted(predictor, Pinned(predictor, job.rows, targets[position]), report | about | {"bounds": box.tolist()})
