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
from .._predictors.on_field import WithStrays
from .._spaces.interface import Chart
from .interface import Fitted, Problem
from .prepared import Prepared, kept

# A scan's bandwidth is fixed, in deviations of its features, since neighbours that share theirs mislead
# cross-validation.
_FEATURE_BANDWIDTH = 0.1


def require_dense(problem: Problem) -> None:
    if problem.prepared.cloud.sparse:
        raise ValueError('sparse rows need method="poisson" or "graph"')
    if problem.labels.targets.columns > DENSE_CLASSES:
        raise ValueError(
            f"there are {problem.labels.targets.columns:,} classes, and the limit is {DENSE_CLASSES:,} unless"
            ' method="poisson" or "graph"; are these values to regress?'
        )


@kept
def bounds_of(prepared: Prepared) -> Array:
    return default_bounds(prepared.cloud)


def _density(
    prepared: Prepared, box: Array, rho: Estimator | DensityFunction, p: float
) -> tuple[DensityFunction, Report]:
    if isinstance(rho, Estimator) and isinstance(prepared.space, Chart):
        warped = prepared.space.density(rho, prepared.cloud, p)
        return warped, warped.estimate.report
    rho = rho.estimate(prepared.cloud, box) if isinstance(rho, Estimator) else rho
    return rho, rho.report if isinstance(rho, Density) else {"bandwidth": None}


def fit(problem: Problem, solver: FieldSolver, p: float, *, voids: bool = False) -> Fitted:
    """With ``voids``, regions that are significantly empty are cut out of the default density."""
    require_dense(problem)
    prepared, options, watch = problem.prepared, problem.options, problem.watch
    if problem.prepared.is_scan and options.bandwidth is None and not callable(options.density):
        options = options.but(bandwidth=_FEATURE_BANDWIDTH)
    density = for_solver(options, problem.prepared.dimension)
    if voids and isinstance(density, Estimator) and options.bandwidth is None and options.density is None:
        density = replace(density, voids=True)
    first, targets, _ = merge(problem.points, problem.labels.targets)
    if (box := options.bounds) is not None:
        checks.require_inside(problem.points, box, problem.labels.rows)
    else:
        box = density.bounds if isinstance(density, Density) else bounds_of(prepared)
    watch.lap("bounds")
    rho, about = prepared.parts(_density, partial(_density, prepared, box, density, p))
    watch.lap("density")

    points = problem.points[first]
    stray = checks.outside(points, box)
    if stray.all():  # Only outliers are labelled, so each is moved to the nearest point of the box.
        inner = merge(np.clip(points, *box.T), targets, quiet=True)
        field, report = solver(rho, box, np.clip(points[inner.first], *box.T), inner.targets)
    else:
        field, report = solver(rho, box, points[~stray], targets[~stray])
    predictor: Predictor = WithStrays(field, points[stray], targets[stray].dense()) if stray.any() else field
    watch.lap("solve")
    return Fitted(predictor, report | about | {"bounds": box.tolist()})
