"""The weak form's minimisers on one mesh."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..._base.types import Array
from ..._gate.checks import frozen
from ..._solvers.lu import SparseLU
from ..._solvers.multigrid import MultigridCG
from ..._solvers.newton import LinearSolver, Newton, Outcome, side_by_side
from ..._solvers.scaling import Range
from ..fields.field import Field
from ..fields.tree import Tree, balance
from ..frame import Frame
from ..settings import ContinuumSettings
from .energy import MeshEnergy
from .mesh import Mesh
from .plan import LU_ABOVE_P, MAX_UNKNOWNS, Plan
from .problem import PatchProblem
from .refinement import Anchors, cusp_power

_LU_IS_FASTEST = {1: np.inf, 2: 1000, 3: 1000}
_CURVED_LU_ABOVE_P = 5  # At degree 2, multigrid was twice as fast as LU at p = 5, and up to 3 times as slow at p = 7.
# A shorter spring, in patch widths, moves u far less than snapping its label to a vertex does. It would also turn a
# stretch within Newton's tolerance into the steepest gradient of all.
_SHORTEST_SPRING = 0.05
_LU_FITS = {1: np.inf, 2: MAX_UNKNOWNS, 3: 60_000}


@dataclass(frozen=True)
class Solved:
    solver: str
    outcomes: list[Outcome]
    field: Field
    """On the unit cube, unclipped."""

    @property
    def converged(self) -> bool:
        return all(outcome.converged for outcome in self.outcomes)


def linear_solver(unknowns: int, degree: int, d: int, p: float) -> LinearSolver:
    """Above degree 2, the Jacobian has too many positive couplings for aggregation."""
    anisotropic = p > (LU_ABOVE_P if degree == 1 else _CURVED_LU_ABOVE_P)
    limit = _LU_FITS[d] if anisotropic else _LU_IS_FASTEST[d]
    return MultigridCG() if degree <= 2 and unknowns > limit else SparseLU()


def discretise(plan: Plan, frame: Frame, p: float) -> PatchProblem:
    spring = spring_length(frame.d, plan.degree, p)
    return PatchProblem(Mesh(plan.tree, plan.degree), frame.sides, frame.density, plan.anchors, p, spring, frame.domain)


def solve_on(
    problem: PatchProblem, labels: Array, settings: ContinuumSettings, tol: float, start: Field | None
) -> Solved:
    """Minimise for each column of ``labels``, from an earlier mesh's solution if there is one."""
    mesh, p = problem.mesh, settings.p
    d = len(mesh.tree.roots)
    solver = partial(linear_solver, problem.free, mesh.degree, d, p)
    free = start.values(frozen(problem.positions)).T if start else [None] * labels.shape[1]

    def solve(columns: Array) -> list[Outcome]:
        newton = Newton(MeshEnergy(problem, p), solver(), settings.max_steps)
        guesses = (problem.guess(labels[:, column], free[column]) for column in columns)
        return [newton.minimise(u, p, tol, start=p) for u in guesses] if start else newton.solve(guesses, p, tol)

    outcomes = side_by_side(solve, labels.shape[1], problem.free)
    coefficients = problem.coefficients([o.values for o in outcomes])
    field = Field(mesh.tree, np.tile([0.0, 1.0], (d, 1)), coefficients, Range.endless(labels.shape[1]))
    return Solved(solver().name, outcomes, field)


@cache
def spring_length(d: int, degree: int, p: float) -> float:
    """The length of the spring that imposes a label, in patch widths, as Peaceman's radius is found for a well.

    It is measured between two opposite corners of the unit cube. One more level at both corners adds the resistance
    that their springs lose, which falls like width^cusp_power.
    """
    if d == 1:
        return 0.0
    corners = np.array([[0.0] * d, [1.0] * d])
    roots = np.ones(d, np.int64)
    resistances = []
    for level in (3, 4):
        anchors = Anchors.snap(corners, np.full(2, level), roots)
        mesh = Mesh(Tree(roots, balance(roots, *anchors.splits(roots), np.inf) or []), degree)
        problem = PatchProblem(mesh, np.ones(d), lambda x: np.ones(len(x)), anchors, p, 0.0)
        energy, guess = MeshEnergy(problem), problem.with_labels(np.full(len(mesh), 0.5), np.arange(2.0))
        u = Newton(energy, SparseLU()).solve([guess], p, 1e-4)[0].values
        resistances.append(np.exp(-energy.log_energy(u, p) / (p - 1)))
    exponent = cusp_power(p, d)
    missing = (resistances[1] - resistances[0]) / (2 * 8**-exponent * (1 - 2**-exponent))
    return float(missing) if missing > _SHORTEST_SPRING else 0.0
