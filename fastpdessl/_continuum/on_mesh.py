"""The weak form's minimisers on one mesh."""

from dataclasses import dataclass

import numpy as np

from .._base.jit import threads_if
from .._base.types import Array
from .._gate.checks import frozen
from .._solvers.lu import SparseLU
from .._solvers.multigrid import MultigridCG
from .._solvers.newton import LinearSolver, Newton, Outcome
from .._solvers.scaling import Range
from .field import Field
from .frame import Frame
from .mesh import Mesh
from .plan import DEFAULT_TOL, LU_ABOVE_P, MAX_UNKNOWNS, Plan
from .problem import PatchProblem, spring_length
from .settings import ContinuumSettings

_LU_IS_FASTEST = {1: np.inf, 2: 4000, 3: 1000}
_THREADED_PATCHES = 4000  # Below this, one thread is the faster.
_LU_FITS = {1: np.inf, 2: MAX_UNKNOWNS, 3: 60_000}


@dataclass(frozen=True)
class Solved:
    mesh: Mesh
    newton: Newton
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
    with threads_if(len(plan.tree) > _THREADED_PATCHES):
        return _solve_on(plan, frame, labels, settings, start)


def _solve_on(plan: Plan, frame: Frame, labels: Array, settings: ContinuumSettings, start: Field | None) -> Solved:
    d, p, tol, mesh = frame.d, settings.p, step_tol(settings), Mesh(plan.tree, plan.degree)
    problem = PatchProblem(mesh, frame.sides, frame.density, plan.anchors, p, spring_length(d, plan.degree, p))
    newton = Newton(problem, linear_solver(len(mesh), plan.degree, d, p), settings.max_steps)
    if start is None:
        outcomes = newton.solve((np.r_[np.full(len(mesh), y.mean()), y] for y in labels.T), p, tol)
    else:
        guesses = np.vstack([start.values(frozen(mesh.positions())), labels])
        outcomes = [newton.minimise(u, p, tol, start=p) for u in guesses.T]
    endless, coefficients = np.full(labels.shape[1], np.inf), mesh.coefficients([o.values for o in outcomes])
    field = Field(mesh.tree, np.tile([0.0, 1.0], (d, 1)), coefficients, Range(-endless, endless))
    return Solved(mesh, newton, outcomes, field)
