"""Minimise the non-local energy, with a ball of radius epsilon labelled around each label."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.types import Array, DensityFunction, Eta, Report
from ..._gate import checks
from ..._gate.labels import Targets
from ..._graph.eta import WeightFunction
from ..._graph.graph import Graph
from ..._graph.pieces import donors, nearest_foreign
from ..._graph.solve import GraphSettings, minimise
from ..._options.signatures import public
from ..._options.table import Options, checked
from ..._search.exact import Neighbours
from ..._solvers.newton import MAX_STEPS
from ..._solvers.scaling import Range
from ..fields import polynomials
from ..fields.field import Field, Minimiser
from ..fields.tree import Tree, lattice
from ..frame import Frame
from ..settings import default_floor
from ..solve import checked_problem, timed
from .stencil import Lattice

_EPSILON = {1: 0.002, 2: 0.02, 3: 0.05}
_TOL = 1e-4


@dataclass(frozen=True)
class NonlocalSolver:
    epsilon: float | None
    eta: WeightFunction
    resolution: float | None
    floor: float
    on_lattice: GraphSettings

    @classmethod
    def of(cls, options: Options, d: int) -> "NonlocalSolver":
        checks.low_dimension(d, "the non-local method")
        if options.resolution is not None and options.resolution < 2:
            raise ValueError(f"resolution must be at least 2 cells to an epsilon, not {options.resolution:g}")
        epsilon = None if options.epsilon == "auto" else options.epsilon
        eta = WeightFunction(options.eta or "indicator")
        on_lattice = GraphSettings(options.p or d + 1.0, "auto", options.tol or _TOL, options.max_steps or MAX_STEPS)
        return cls(epsilon, eta, options.resolution, options.floor or default_floor(on_lattice.p), on_lattice)

    def __call__(self, rho: DensityFunction, box: Array, points: Array, targets: Targets) -> tuple[Field, Report]:
        d = len(box)
        frame = Frame(rho, box, self.floor, points)
        gaps, others = nearest_foreign(points, targets.index)
        gap = gaps.min()
        i = gaps.argmin()
        j = others[gaps.argmin()]
        epsilon = self.epsilon or min(_EPSILON[d] * frame.longest, 0.45 * gap)
        if gap < 2 * epsilon * (1 - 1e-9):
            raise ValueError(
                f"the labelled balls around {points[i].tolist()} and {points[j].tolist()} overlap and disagree;"
                f" epsilon must be at most {gap / 2:.6g}"
            )
        radius = epsilon / frame.longest
        grid = Lattice(frame, self.eta, radius, self.on_lattice.p, self.resolution)
        labels = Neighbours(checks.frozen(frame.to_unit(points) * frame.sides))
        squares, nearest = labels.query(checks.frozen(grid.points * frame.sides), 1)
        rows = np.flatnonzero(squares[:, 0] < radius**2 * (1 - 1e-6))
        graph = Graph(grid.weights, ordered=True)
        values, report = minimise(graph, rows, targets[nearest[rows, 0]].dense(), self.on_lattice)
        if not (reached := graph.reached_from(rows)).all():
            values = values[donors(grid.points * frame.sides.round(6), graph.component, grid.inside | reached, reached)]

        tree = Tree(grid.cells, [])
        corners = np.ravel_multi_index(tuple(np.moveaxis(tree.corner[:, None] + lattice(2, d), 2, 0)), grid.cells + 1)
        field = Field(tree, box, polynomials.from_nodes(np.arange(2.0), values[corners], d), Range.of(targets.dense()))
        return field, {**report, "method": "nonlocal", "epsilon": epsilon, "energy": grid.energy(values[:, 0])}


@public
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
    floor: float | None = None,
    tol: float | None = None,
    max_steps: int | None = None,
) -> Minimiser:
    """Minimise the non-local energy, with u fixed on a ball around each label.

    That is epsilon^-p times the double integral of eta_epsilon(|x - z|) |u(x) - u(z)|^p rho(x) rho(z), from the
    paper's section 2.2.

    Parameters
    ----------
    {continuum_problem}
    epsilon : float, optional
        The radius of interaction and of the balls, which must not overlap if they disagree. By default it is 2% of the
        longest side (0.2% in 1-D, 5% in 3-D), or less if the labels need it.
    {weight_function}
    resolution : float, optional
        The number of lattice cells to an epsilon.
    {density_floor}
    tol : float, default=1e-4
        The error allowed on the lattice.
    max_steps : int, optional
        The limit on the solver's steps.

    Returns
    -------
    Minimiser
        Its ``energy`` is the quantity above.

    {paper}

    Examples
    --------
    >>> u = solve_nonlocal(lambda x: np.ones(len(x)), [0.0, 1.0], [0.0, 1.0], bounds=[(0, 1)], epsilon=0.1)
    >>> u([0.05, 0.5]).round(3)
    array([0. , 0.5])
    """
    model = {"p": p, "epsilon": epsilon, "eta": eta, "floor": floor}
    options = checked(model | {"resolution": resolution, "tol": tol, "max_steps": max_steps})
    box, points, targets = checked_problem(rho, label_points, label_values, bounds)
    return timed(NonlocalSolver.of(options, len(box)), rho, box, points, targets)
