"""What the continuum and non-local methods share: a box, a density on it, and a field that solves for the labels."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.types import Array, DensityFunction, Report
from .._continuum.solve import FieldSolver
from .._density.bounds import default_bounds
from .._density.bspline import Density
from .._density.choice import Estimator, for_solver
from .._gate import checks
from .._gate.labels import DENSE_CLASSES, merge
from .._options.table import Options
from .interface import Fitted, Geometry, Outline, Predictor, Problem
from .on_field import Pinned, WithStrays

# In standard deviations of a scan's features. Neighbours share their features, which misleads cross-validation.
_FEATURE_BANDWIDTH = 0.1


@dataclass(frozen=True)
class Settings:
    box: Array | None
    density: Estimator | DensityFunction
    solver: FieldSolver
    p: float

    @classmethod
    def of(cls, outline: Outline, options: Options, solver: FieldSolver, p: float) -> "Settings":
        if outline.cloud.sparse:
            raise ValueError('sparse rows need method="poisson" or "graph"')
        if outline.classes > DENSE_CLASSES:
            raise ValueError(
                f'there are {outline.classes:,} classes, and the limit is {DENSE_CLASSES:,} unless method="poisson" or'
                ' "graph"; are these values to regress?'
            )
        if outline.features and options.bandwidth is None and not callable(options.density):
            options = options.but(bandwidth=_FEATURE_BANDWIDTH)
        return cls(options.bounds, for_solver(options, outline.d), solver, p)


def _density(geometry: Geometry, box: Array, settings: Settings) -> tuple[DensityFunction, Report]:
    rho = settings.density
    if isinstance(rho, Estimator) and geometry.chart:
        warped = geometry.chart.density(rho, geometry.cloud, settings.p)
        return warped, warped.estimate.report
    rho = rho.estimate(geometry.cloud, box) if isinstance(rho, Estimator) else rho
    return rho, rho.report if isinstance(rho, Density) else {"bandwidth": None}


def fit(problem: Problem, settings: Settings) -> Fitted:
    geometry, rows, watch = problem.geometry, problem.rows, problem.watch
    points = geometry.cloud.take(rows)
    first, targets, position = merge(points, problem.targets)
    if (box := settings.box) is not None:
        checks.require_inside(points, box, rows)
    elif isinstance(settings.density, Density):
        box = settings.density.bounds
    else:
        box = geometry.once("bounds", partial(default_bounds, geometry.cloud))
    watch.lap("bounds")
    rho, about = geometry.once("density", partial(_density, geometry, box, settings))
    watch.lap("density")

    points = points[first]
    stray = checks.outside(points, box)
    if stray.all():  # Only outliers are labelled: each speaks from the nearest point of the box.
        inner = merge(np.clip(points, *box.T), targets, quiet=True)
        field, report = settings.solver(rho, box, np.clip(points[inner.first], *box.T), inner.targets)
    else:
        field, report = settings.solver(rho, box, points[~stray], targets[~stray])
    predictor: Predictor = WithStrays(field, points[stray], targets[stray].dense()) if stray.any() else field
    watch.lap("solve")

    report |= about | {"bounds": box.tolist()}
    order = np.argsort(rows)
    return Fitted(predictor, Pinned(predictor, rows[order], targets[position[order]]), report)
