"""Minimise the continuum energy for a given density."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as checks
from .._density.bspline import Density
from .._labels import merge
from .._solvers.newton import MAX_STEPS
from .._timing import Stopwatch
from .._types import Array, DensityFunction, Report
from . import collocation, weak
from .field import Field, Minimiser
from .frame import FLOOR, Frame

FieldSolver = Callable[[DensityFunction, Array, Array, Array], tuple[Field, Report]]


@dataclass(frozen=True)
class ContinuumSolver:
    """The checked options of a continuum solve in ``d`` dimensions."""

    d: int
    p: float
    tol: float | None = None
    scheme: str = "weak"
    nodes: int | None = None
    floor: float = FLOOR
    max_unknowns: int | None = None
    max_steps: int = MAX_STEPS

    def __post_init__(self) -> None:
        checks.low_dimension(self.d, "the continuum method")
        if checks.exponent(self.p) <= self.d:
            raise ValueError(
                f"the continuum method needs p > d, or labels have no effect; p = {self.p:g} and d = {self.d}"
            )
        checks.positive(self.floor, "floor")
        checks.whole(self.max_steps, "max_steps")
        if self.tol is not None:
            checks.positive(self.tol, "tol")
        if self.max_unknowns is not None:
            checks.whole(self.max_unknowns, "max_unknowns")
        if checks.choice(self.scheme, "scheme", ("weak", "collocation")) == "weak":
            if self.nodes is not None:
                raise ValueError('nodes is an option of scheme="collocation"; the default scheme takes tol')
            if self.tol is not None and self.tol < weak.TIGHTEST_TOL:
                raise ValueError(f"tol={self.tol:g} is out of reach: the smallest is {weak.TIGHTEST_TOL:g}")
        elif self.nodes is not None:
            checks.whole(self.nodes, "nodes", 4, collocation.MAX_NODES)

    def __call__(self, rho: DensityFunction, box: Array, points: Array, targets: Array) -> tuple[Field, Report]:
        """Solve for each column of targets, given at distinct points in the box."""
        frame, p = Frame(rho, box, self.floor), float(self.p)
        if self.scheme == "weak":
            field, report = weak.solve(frame, points, targets, p, self.tol, self.max_unknowns, self.max_steps)
        else:
            field, report = collocation.solve(
                frame, points, targets, p, self.nodes, self.tol, self.max_unknowns, self.max_steps
            )
        return field, {"method": "continuum", "scheme": self.scheme, "p": p, **report}


def checked_problem(rho: Any, label_points: Any, label_values: Any, bounds: Any) -> tuple[Array, Array, Array]:
    """The gate for a density and its labels: the box, distinct points and their (labels, 1) targets."""
    if not callable(rho):
        raise TypeError(f"rho must be a function from (m, d) points to (m,) densities, not {type(rho).__name__}")
    if np.size(label_points) == 0:
        raise ValueError("no labels: label_points is empty")
    if bounds is None and not isinstance(rho, Density):
        raise ValueError("bounds are needed, unless rho comes from kde or skde")
    box = rho.bounds if bounds is None else checks.box(bounds, len(np.atleast_2d(bounds)))
    points = checks.finite_points(label_points, "label_points", len(box))
    first, targets, _ = merge(points, checks.label_values(label_values, len(points), "label_values")[:, None])
    checks.require_inside(points, box, np.arange(len(points)))
    return box, points[first], targets


def timed(solver: FieldSolver, rho: DensityFunction, box: Array, points: Array, targets: Array) -> Minimiser:
    watch = Stopwatch()
    field, report = solver(rho, box, points, targets)
    watch.lap("solve")
    return Minimiser(field, {**report, "seconds": watch.seconds})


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
    floor: float = FLOOR,
    max_unknowns: int | None = None,
    max_steps: int = MAX_STEPS,
) -> Minimiser:
    """Minimise the integral of |grad u|^p rho^2 over ``bounds``, with u = ``label_values`` at ``label_points``.

    ``rho`` maps (m, d) points to (m,) densities, for d <= 3; it is floored at ``floor`` times its mean.
    ``p`` must exceed d, and is d + 1 by default. ``tol`` is the largest error aimed at, as a share of the labels'
    range, away from their immediate surroundings. Without it, the aim is 1e-2 as far as a quick mesh allows, and
    ``report["accuracy"]`` says what it allowed. ``max_unknowns`` limits the mesh.

    ``scheme="collocation"`` is the paper's strong form, with ``nodes`` (10) Chebyshev nodes a side in each patch;
    there ``tol`` (1e-5) ends the time stepping.

    The result is callable, and has ``gradient``, ``energy`` (the integral above), ``converged`` and ``report``.

    >>> u = solve_continuum(lambda x: np.ones(len(x)), [0.0, 2.0], [1.0, 5.0], p=3, bounds=[(0, 2)])
    >>> u([0.5]).round(3), round(u.energy, 2)
    (array([2.]), 16.0)
    """
    box, points, targets = checked_problem(rho, label_points, label_values, bounds)
    d = len(box)
    solver = ContinuumSolver(d, d + 1 if p is None else p, tol, scheme, nodes, floor, max_unknowns, max_steps)
    return timed(solver, rho, box, points, targets)
