"""What the continuum and non-local methods share: a box, a density on it, and a field that solves for the labels."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array, DensityFunction, Report
from .._continuum.solve import FieldSolver
from .._density.bounds import default_bounds
from .._density.bspline import Density
from .._density.choice import Estimator, for_solver
from .._gate import checks
from .._gate.labels import merge
from .._options.table import Options
from .interface import Fitted, Outline, Predictor, Problem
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
        if outline.features and options.bandwidth is None and not callable(options.density):
            options = replace(options, bandwidth=_FEATURE_BANDWIDTH)
        return cls(options.bounds, for_solver(options, outline.d), solver, p)


def fit(problem: Problem, settings: Settings) -> Fitted:
    cloud, rows, watch, box, rho = problem.cloud, problem.rows, problem.watch, settings.box, settings.density
    points = cloud.take(rows)
    first, targets, position = merge(points, problem.targets)
    if box is not None:
        checks.require_inside(points, box, rows)
    else:
        box = rho.bounds if isinstance(rho, Density) else default_bounds(cloud)
    watch.lap("bounds")
    about: Report = rho.report if isinstance(rho, Density) else {"bandwidth": None}
    if isinstance(rho, Estimator) and problem.chart:
        rho = problem.chart.density(rho, cloud, settings.p)
        about = rho.estimate.report
    elif isinstance(rho, Estimator):
        rho = rho.estimate(cloud, box)
        about = rho.report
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
