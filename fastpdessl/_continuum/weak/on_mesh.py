"""The weak form's minimisers on one mesh."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._base.types import Array
from ..._gate.checks import frozen
from ..._solvers.lu import SparseLU
from ..._solvers.multigrid import MultigridCG
from ..._solvers.newton import LinearSolver, Newton, Outcome
from ..._solvers.scaling import Range
from ..fields.field import Field
from ..fields.tree import Tree, balance
from ..frame import Frame
from ..settings import ContinuumSettings
from .energy import MeshEnergy
from .mesh import Mesh
from .plan import DEFAULT_TOL, LU_ABOVE_P, MAX_UNKNOWNS, Plan
from .problem import PatchProblem
from .refinement import Anchors, cusp_power

_LU_IS_FASTEST = {1: np.inf, 2: 4000, 3: 1000}
_SHORTEST_SPRING = 1e-3
_LU_FITS = {1: np.inf, 2: MAX_UNKNOWNS, 3: 60_000}


@dataclass(frozen=True)
class Solved:
    mesh: Mesh
    energy: MeshEnergy
    solver: str
    outcomes: list[Outcome]
    field: Field
    """On the unit cube, unclipped."""

    @property
    def converged(self) -> bool:
        return all(outcome.converged for outcome in self.outcomes)


def step_tol(settings: ContinuumSettings) -> float:
    return min(settings.tol or DEFAULT_TOL, 4 * DEFAULT_TOL) / 4


def linear_solver(unknowns: int, degree: int, d: int, p: float) -> LinearSolver:
    """Aggregation suits degree 1."""
    limit = _LU_FITS[d] if p > LU_ABOVE_P else _LU_IS_FASTEST[d]
    return MultigridCG() if degree == 1 and unknowns > limit else SparseLU()


def solve_on(plan: Plan, frame: Frame, labels: Array, settings: ContinuumSettings, start: Field | None) -> Solved:
    """Minimise for each column of ``labels``, from an earlier mesh's solution if there is one."""
    d = frame.d
    p = settings.p
    tol = step_tol(settings)
    mesh = Mesh(plan.tree, plan.degree)
    problem = PatchProblem(mesh, frame.sides, frame.density, plan.anchors, p, spring_length(d, plan.degree, p))
    energy = MeshEnergy(problem)
    newton = Newton(energy, linear_solver(len(mesh), plan.degree, d, p), settings.max_steps)
    if start is None:
        outcomes = newton.solve((np.r_[np.full(len(mesh), y.mean()), y] for y in labels.T), p, tol)
    else:
        guesses = np.vstack([start.values(frozen(mesh.positions())), labels])
        outcomes = [newton.minimise(u.copy(), p, tol, start=p) for u in guesses.T]
    endless = np.full(labels.shape[1], np.inf)
    coefficients = mesh.coefficients([o.values for o in outcomes])
    field = Field(mesh.tree, np.tile([0.0, 1.0], (d, 1)), coefficients, Range(-endless, endless))
    return Solved(mesh, energy, newton.solver.name, outcomes, field)


@cache
def spring_length(d: int, degree: int, p: float) -> float:
    """The length of a label's spring, in patch widths, measured between two opposite corners of the unit cube.

    One more level at both corners adds the resistance that their springs lose, which falls like width^cusp_power.
    """
    if d == 1:
        return _SHORTEST_SPRING
    corners = np.array([[0.0] * d, [1.0] * d])
    roots = np.ones(d, np.int64)
    resistances = []
    for level in (3, 4):
        anchors = Anchors.snap(corners, np.full(2, level), roots)
        mesh = Mesh(Tree(roots, balance(roots, *anchors.splits(roots), np.inf) or []), degree)
        energy = MeshEnergy(PatchProblem(mesh, np.ones(d), lambda x: np.ones(len(x)), anchors, p, _SHORTEST_SPRING))
        u = Newton(energy, SparseLU()).solve([np.r_[np.full(len(mesh), 0.5), 0, 1]], p, 1e-4)[0].values
        resistances.append(np.exp(-energy.log_energy(u, p) / (p - 1)))
    exponent = cusp_power(p, d)
    missing = (resistances[1] - resistances[0]) / (2 * 8**-exponent * (1 - 2**-exponent))
    return _SHORTEST_SPRING + max(missing, 0.0)
