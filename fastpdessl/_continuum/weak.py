"""The default scheme: plan a mesh within a budget, solve, and refine where the solution shows error."""

from dataclasses import dataclass

import numpy as np

from .. import _checks as checks
from .._labels import Range, independent
from .._solvers.lu import SparseLU
from .._solvers.multigrid import MultigridCG
from .._solvers.newton import LinearSolver, Newton, summarise
from .._types import Array, Report
from .field import Field
from .frame import Frame
from .mesh import Mesh
from .problem import PatchProblem, spring_length
from .refinement import LARGE_P, Anchors, Cells, Planner, cusp_power, joined
from .tree import Tree, balance

DEFAULT_TOL = 1e-2
TIGHTEST_TOL = 1e-6
MAX_UNKNOWNS = 1_000_000
_ROUNDS = 8
_LU_IS_FASTEST = {1: np.inf, 2: 4000, 3: 1000}
_LU_FITS = {1: np.inf, 2: MAX_UNKNOWNS, 3: 60_000}
_LU_ABOVE_P = 10
_LU_BUDGET = 80_000  # Unknowns times classes. Above p = 2, each class needs factorisations of its own.


@dataclass
class Plan:
    degree: int
    accuracy: float
    anchors: Anchors
    cells: Cells
    splits: list[Array]
    patches: float
    """The most that the mesh may have."""


def _budget(d: int, targets: Array, p: float) -> int:
    """The limit on unknowns without a ``tol``: few enough to learn quickly. Classes and a large p take more steps."""
    if d == 3:
        return (60_000 if p <= _LU_ABOVE_P else 7_000) + 40 * len(targets)
    return (80_000 if targets.shape[1] == 1 and p <= 2 * LARGE_P else 30_000) + 40 * len(targets)


def _plan(planner: Planner, frame: Frame, p: float, tol: float, limit: int, lu_limit: float) -> Plan:
    """The mesh for ``tol`` if it fits, or else the finest that does, with patches of degree 1.

    Patches of higher degree need LU, and have at most ``lu_limit`` unknowns.
    """
    d, accuracy = frame.d, tol
    degree = 1 if d == 3 or (d == 2 and p > LARGE_P) else 2 + int(np.clip(np.ceil(np.log10(4e-3 / tol)), 0, 3))
    while accuracy < 1e4:
        anchors, patches = planner.anchors(accuracy), limit if degree == 1 else min(limit, lu_limit) / degree**d
        if (even := planner.for_density(accuracy, degree, patches)) is not None:
            cells = joined(anchors.splits(frame.roots), even)
            if (splits := balance(frame.roots, *cells, patches)) is not None:
                return Plan(degree, accuracy, anchors, cells, splits, patches)
        if tol < DEFAULT_TOL:
            raise ValueError(f"tol={tol:g} needs more than max_unknowns={limit:,} here; raise either")
        degree, accuracy = degree if accuracy < 2 * tol else 1, accuracy * 1.5
    raise ValueError(f"max_unknowns={limit:,} is too few for even the coarsest mesh")


def _linear_solver(mesh: Mesh, d: int, p: float) -> LinearSolver:
    """Aggregation suits degree 1, and suffers as a large p makes the Jacobian anisotropic."""
    limit = _LU_FITS[d] if p > _LU_ABOVE_P else _LU_IS_FASTEST[d]
    return MultigridCG() if mesh.degree == 1 and len(mesh) > limit else SparseLU()


def solve(
    frame: Frame, points: Array, targets: Array, p: float, tol: float | None, max_unknowns: int | None, max_steps: int
) -> tuple[Field, Report]:
    d, aim, limits = frame.d, tol or DEFAULT_TOL, Range.of(targets)
    labels = independent(limits.to_unit(targets))
    limit = max_unknowns or (MAX_UNKNOWNS if tol else min(_budget(d, targets, p), MAX_UNKNOWNS))
    planner = Planner(frame, frame.to_unit(points), labels, p)
    lu_limit = limit if tol or max_unknowns or d == 1 or labels.shape[1] == 1 else _LU_BUDGET / labels.shape[1]
    plan = _plan(planner, frame, p, aim, limit, lu_limit)
    degree, step_tol = plan.degree, min(aim, DEFAULT_TOL) / 4
    unit_box = np.c_[np.zeros(d), np.ones(d)]
    open_range = Range(np.full(labels.shape[1], -np.inf), np.full(labels.shape[1], np.inf))

    field, steps = None, 0
    for rounds in range(1, _ROUNDS + 1):
        mesh = Mesh(Tree(frame.roots, plan.splits), degree)
        problem = PatchProblem(mesh, frame.sides, frame.density, plan.anchors, p, spring_length(d, degree, p))
        linear = _linear_solver(mesh, d, p)
        newton = Newton(problem, linear, max_steps)
        if field is None:
            outcomes = newton.solve((np.r_[np.full(len(mesh), y.mean()), y] for y in labels.T), p, step_tol)
        else:
            guesses = np.vstack([field.values(checks.frozen(mesh.positions())), labels])
            outcomes = [newton.minimise(u, p, step_tol, start=p) for u in guesses.T]
        steps += sum(outcome.steps for outcome in outcomes)
        field = Field(mesh.tree, unit_box, mesh.coefficients([outcome.values for outcome in outcomes]), open_range)
        errors = planner.errors(field, plan.anchors)
        failed = not all(outcome.converged for outcome in outcomes)
        if failed or errors.max() <= plan.accuracy / 2 or rounds == _ROUNDS or plan.accuracy > aim:
            break
        marked = (errors > plan.accuracy / 4) & (mesh.tree.level < planner.deepest)
        plan.cells = joined(plan.cells, (mesh.tree.level[marked], mesh.tree.corner[marked]))
        if (splits := balance(frame.roots, *plan.cells, plan.patches)) is None:
            break
        plan.splits = splits

    accuracy = min(max(plan.accuracy, float(errors.max())), 1.0)
    if tol is not None and accuracy > tol:
        checks.warn(
            f"the mesh could afford an accuracy of about {accuracy:.1g}, not tol={tol:g}; raise max_unknowns",
            checks.ConvergenceWarning,
        )
    assert field is not None
    coefficients = field.coefficients
    if targets.shape[1] == 2:
        coefficients = np.concatenate([coefficients, np.eye(coefficients.shape[2])[-1] - coefficients], axis=1)
    field = Field(mesh.tree, frame.box, Field.rescaled(coefficients, limits), limits)
    field.add_cusps(points, targets, planner.separation * frame.longest, cusp_power(p, d))
    return field, {
        "solver": linear.name,
        "degree": degree,
        "patches": len(mesh.tree),
        "unknowns": len(mesh),
        "accuracy": accuracy,
        "energy": frame.energy(newton.log_energy(outcomes[0].values * limits.span[0], p), p),
        **summarise(outcomes, step_tol),
        "steps": steps,
    }
