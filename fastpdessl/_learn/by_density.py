"""Learn through a density estimate: the continuum and non-local methods."""

from typing import Any

import numpy as np

from .. import _checks as checks
from .._cloud import Cloud
from .._continuum.field import Field
from .._continuum.solve import FieldSolver
from .._density.bounds import default_bounds
from .._density.bspline import Density
from .._density.options import from_options
from .._labels import merge
from .._neighbours import Neighbours
from .._timing import Stopwatch
from .._types import Array
from .model import Model, Predictor


class WithStrays:
    """A field, and labels on outliers beyond its box. A point nearer to one than to the box takes its value."""

    def __init__(self, field: Field, points: Array, targets: Array) -> None:
        self._field, self._strays, self._targets = field, Neighbours(checks.frozen(points)), targets

    def _override(self, x: Array, result: Array, targets: Array) -> Array:
        low, high = self._field.box.T
        rows = np.flatnonzero(((x < low) | (x > high)).any(axis=1))
        squares, nearest = self._strays.query(checks.frozen(x[rows]), 1)
        nearer = squares[:, 0] < np.square(x[rows] - np.clip(x[rows], low, high)).sum(axis=1)
        result[rows[nearer]] = targets[nearest[nearer, 0]]
        return result

    def values(self, x: Array, start: int = 0) -> Array:
        return self._override(x, self._field.values(x, start), self._targets)

    def winners(self, x: Array, start: int = 0) -> Array:
        return self._override(x, self._field.winners(x, start), self._targets.argmax(axis=1))


def fit(
    cloud: Cloud,
    rows: Array,
    targets: Array,
    box: Array | None,
    solver: FieldSolver,
    options: dict[str, Any],
    watch: Stopwatch,
) -> Model:
    points = cloud.take(rows)
    first, targets, position = merge(points, targets)
    if box is None and isinstance(options.get("density"), Density):
        box = options["density"].bounds
    elif box is None:
        box = default_bounds(cloud)
    else:
        checks.require_inside(points, box, rows)
    watch.lap("bounds")
    rho = from_options(cloud, box, options, for_solver=True)
    watch.lap("density")

    points = points[first]
    stray = checks.outside(points, box)
    if stray.all():  # Only outliers are labelled: each speaks from the nearest point of the box.
        kept, inner, _ = merge(np.clip(points, *box.T), targets, quiet=True)
        field, report = solver(rho, box, np.clip(points[kept], *box.T), inner)
    else:
        field, report = solver(rho, box, points[~stray], targets[~stray])
    predictor: Predictor = WithStrays(field, points[stray], targets[stray]) if stray.any() else field
    watch.lap("solve")

    report |= (rho.report if isinstance(rho, Density) else {"bandwidth": None}) | {"bounds": box.tolist()}
    order = np.argsort(rows)
    return Model(predictor, cloud.dimension, rows[order], targets[position[order]], report)
