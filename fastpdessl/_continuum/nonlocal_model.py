"""Minimise the non-local energy, with a ball of radius epsilon labelled around each label."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks as checks
from .._eta import Eta, WeightFunction
from .._graph.solve import GraphSettings, minimise
from .._labels import Range
from .._neighbours import Neighbours
from .._types import Array, DensityFunction, Report
from . import polynomials
from .field import Field, Minimiser
from .frame import FLOOR, Frame
from .solve import checked_problem, timed
from .stencil import Lattice
from .tree import Tree, lattice

_EPSILON = {1: 0.002, 2: 0.02, 3: 0.05}


def _closest_disagreement(points: Array, targets: Array) -> tuple[float, int, int]:
    """Two labels whose numbers among the distinct targets differ must differ in some bit, so each bit is one search."""
    numbers = np.unique(targets, axis=0, return_inverse=True)[1].ravel()
    best = np.inf, 0, 0
    for bit in range(int(numbers.max()).bit_length()):
        ones, zeros = np.flatnonzero(numbers >> bit & 1), np.flatnonzero(~numbers >> bit & 1)
        squares, rows = Neighbours(checks.frozen(points[ones])).query(checks.frozen(points[zeros]), 1)
        i = squares.argmin()
        best = min(best, (float(np.sqrt(squares[i, 0])), zeros[i], ones[rows[i, 0]]))
    return best


@dataclass(frozen=True)
class NonlocalSolver:
    """The checked options of a non-local solve in ``d`` dimensions."""

    d: int
    p: float
    epsilon: float | None = None
    eta: Eta = "indicator"
    resolution: float | None = None
    floor: float = FLOOR
    tol: float | None = None
    max_steps: int | None = None

    def __post_init__(self) -> None:
        checks.low_dimension(self.d, "the non-local method")
        GraphSettings(self.p, "auto", self.tol, self.max_steps)
        checks.positive(self.floor, "floor")
        if self.epsilon is not None:
            checks.positive(self.epsilon, "epsilon")
        if self.resolution is not None and checks.positive(self.resolution, "resolution") < 2:
            raise ValueError(f"resolution must be at least 2 cells to an epsilon, not {self.resolution}")

    def __call__(self, rho: DensityFunction, box: Array, points: Array, targets: Array) -> tuple[Field, Report]:
        frame = Frame(rho, box, self.floor)
        gap, i, j = _closest_disagreement(points, targets)
        epsilon = self.epsilon or min(_EPSILON[self.d] * frame.longest, 0.45 * gap)
        if gap < 2 * epsilon * (1 - 1e-9):
            raise ValueError(
                f"the labelled balls around {points[i].tolist()} and {points[j].tolist()} overlap and disagree;"
                f" epsilon must be at most {gap / 2:.6g}"
            )
        radius = epsilon / frame.longest
        grid = Lattice(frame, WeightFunction(self.eta), radius, self.p, self.resolution)
        labels = Neighbours(checks.frozen(frame.to_unit(points) * frame.sides))
        squares, nearest = labels.query(checks.frozen(grid.points * frame.sides), 1)
        rows = np.flatnonzero(squares[:, 0] < radius**2 * (1 - 1e-6))
        settings = GraphSettings(self.p, "auto", self.tol or 1e-4, self.max_steps)
        values, report = minimise(grid.weights, rows, targets[nearest[rows, 0]], settings)

        tree = Tree(grid.cells, [])
        corners = np.ravel_multi_index(
            tuple(np.moveaxis(tree.corner[:, None] + lattice(2, self.d), 2, 0)), grid.cells + 1
        )
        field = Field(tree, box, polynomials.from_nodes(np.arange(2.0), values[corners], self.d), Range.of(targets))
        return field, {**report, "method": "nonlocal", "epsilon": epsilon, "energy": grid.energy(values[:, 0])}


def solve_nonlocal(
    rho: DensityFunction,
    label_points: Any,
    label_values: Any,
    p: float | None = None,
    bounds: Any = None,
    epsilon: float | None = None,
    *,
    eta: Eta = "indicator",
    resolution: float | None = None,
    floor: float = FLOOR,
    tol: float | None = None,
    max_steps: int | None = None,
) -> Minimiser:
    """Minimise epsilon^-p times the double integral of eta_epsilon(|x - z|) |u(x) - u(z)|^p rho(x) rho(z).

    u takes each label's value on the ball of radius ``epsilon`` around it, and balls that disagree must not overlap.
    By default epsilon is 2% of the longest side (0.2% in 1-D, 5% in 3-D), or less if the labels need it. ``eta`` is
    as for ``epsilon_graph``. ``resolution`` is the number of lattice cells to an epsilon, and ``tol`` (1e-4) the
    error allowed on that lattice. The rest is as for ``solve_continuum``; ``energy`` is the quantity above.

    >>> u = solve_nonlocal(lambda x: np.ones(len(x)), [0.0, 1.0], [0.0, 1.0], bounds=[(0, 1)], epsilon=0.1)
    >>> u([0.05, 0.5]).round(3)
    array([0. , 0.5])
    """
    box, points, targets = checked_problem(rho, label_points, label_values, bounds)
    solver = NonlocalSolver(len(box), len(box) + 1 if p is None else p, epsilon, eta, resolution, floor, tol, max_steps)
    return timed(solver, rho, box, points, targets)
