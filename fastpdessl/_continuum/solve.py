"""Minimise the continuum energy for a given density."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import checks
from .._core.labels import Targets, merge
from .._core.options import checked, public
from .._core.reporting import Stopwatch
from .._core.threads import serial_blas
from .._core.types import Array, DensityFunction, Report
from .._density.bspline import Density
from .._density.kde import Mixture
from .._solvers.newton import MAX_STEPS
from .domain import ContinuumSettings, Frame
from .field import Field, Minimiser, SparseField
from .weak import many_classes
from .weak import solve as weak

_WIDEST = 16  # In a box so many times as wide as a cloud, the mesh is still fine enough for it.

FieldSolver = Callable[[DensityFunction, Array, Array, Targets], tuple[Field | SparseField, Report]]
"""Takes the density, its box, and distinct points in the box with their targets."""


@dataclass(frozen=True)
class ContinuumSolver:
    settings: ContinuumSettings

    def __call__(
        self, rho: DensityFunction, box: Array, points: Array, targets: Targets
    ) -> tuple[Field | SparseField, Report]:
        settings = self.settings
        frame = Frame(rho, box, settings.floor, points)
        field: Field | SparseField
        if settings.scheme != "weak":
            from .pseudospectral import solve_by_collocation

            field, report = solve_by_collocation(frame, points, targets.dense(), settings)
        elif targets.columns > many_classes.MANY and settings.tol is None:
            field, report = many_classes.solve(frame, points, targets, settings)
        else:
            field, report = weak.solve(frame, points, targets.dense(), settings)
        return field, {"method": "continuum", "scheme": settings.scheme, "p": settings.p, **report}


def checked_problem(rho: Any, label_points: Any, label_values: Any, bounds: Any) -> tuple[Array, Array, Targets]:
    """Validate a density and its labels. Returns the box, distinct points and their targets."""
    if not callable(rho):
        raise TypeError(f"rho must be a function from (m, d) points to (m,) densities, not {type(rho).__name__}")
    if np.size(label_points) == 0:
        raise ValueError("no labels: label_points is empty")
    if bounds is None and not isinstance(rho, Density):
        raise ValueError("bounds are needed, unless rho comes from kde or skde")
    if (
        bounds is None
        and isinstance(rho, Mixture)
        and np.ptp(rho.bounds, 1).max() > _WIDEST * np.ptp(rho.parts[0].bounds, 1).max()
    ):
        raise ValueError(
            "the density has parts too far apart for one mesh; give bounds around one, such as"
            f" {rho.parts[0].bounds.tolist()}, or use regress or classify, which solve each"
        )
    box = rho.bounds if bounds is None else checks.box(bounds, len(np.atleast_2d(bounds)))
    points = checks.finite_points(label_points, "label_points", len(box))
    first, targets, _ = merge(points, Targets.of_values(label_values, len(points), "label_values"))
    checks.require_inside(points, box, np.arange(len(points)))
    return box, points[first], targets


def timed(solver: FieldSolver, rho: DensityFunction, box: Array, points: Array, targets: Targets) -> Minimiser:
    watch = Stopwatch()
    with serial_blas:
        field, report = solver(rho, box, points, targets)
    assert isinstance(field, Field)
    watch.lap("solve")
    return Minimiser(field, {**report, "labels": len(points), "seconds": watch.seconds})


@public
def solve_continuum(
    rho: DensityFunction,
    label_points: Any,
    label_values: Any,
    p: float | None = None,
    bounds: Any = None,
    tol: float | None = None,
    *,
    scheme: str = "weak",
    nodes: int | None = None,
    floor: float | None = None,
    max_unknowns: int | None = None,
    max_steps: int = MAX_STEPS,
) -> Minimiser:
    """Minimise the integral of |grad u|^p rho^2, with u fixed at the labels.

    This is the paper's equation (2). It needs p > d.

    Parameters
    ----------
    {continuum_problem}
    tol : float, optional
        The largest error aimed at, as a fraction of the labels' range, away from their immediate surroundings. Without
        it, the aim is 1e-2 as far as a quick mesh allows, and ``report["accuracy"]`` says what it allowed. For
        collocation it ends the time stepping, and is 1e-5.
    scheme : {"weak", "collocation"}, default="weak"
        Adaptive spectral elements, or the paper's strong form, its equations (17) and (18).
    nodes : int, default=10
        For collocation: the Chebyshev nodes a side in each patch.
    {density_floor}
    max_unknowns : int, optional
        The limit on the mesh.
    max_steps : int, default=400
        The limit on the solver's steps.

    Returns
    -------
    Minimiser
        Its ``energy`` is the integral above.

    {paper}

    Examples
    --------
    >>> u = solve_continuum(lambda x: np.ones(len(x)), [0.0, 2.0], [1.0, 5.0], p=3, bounds=[(0, 2)])
    >>> u([0.5]).round(3), round(u.energy, 2)
    (array([2.]), 16.0)
    """
    solving = {"p": p, "tol": tol, "scheme": scheme, "nodes": nodes, "floor": floor}
    options = checked(solving | {"max_unknowns": max_unknowns, "max_steps": max_steps})
    box, points, targets = checked_problem(rho, label_points, label_values, bounds)
    return timed(ContinuumSolver(ContinuumSettings.of(options, len(box))), rho, box, points, targets)
