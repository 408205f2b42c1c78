"""The default scheme: plan a mesh within a budget, solve, and refine where the solution shows error."""

from dataclasses import dataclass

import numpy as np

from .. import _checks as checks
from .._labels import Range, independent
from .._solvers.lu import SparseLU
from .._solvers.multigrid import MultigridCG
from .._solvers.newton import Newton, summarise
from .._types import Array, Report
from .field import Field
from .frame import Frame
from .mesh import Mesh
from .problem import PatchProblem, spring_length
from .refinement import Anchors, Cells, Planner, cusp_power, joined
from .tree import Tree, balance

DEFAULT_TOL = 1e-2
TIGHTEST_TOL = 1e-6
_ROUNDS = 8
_LU_IS_FASTEST = 4000


@dataclass
class Plan:
    degree: int
    accuracy: float
    anchors: Anchors
    cells: Cells
    splits: list[Array]


def budget(d: int, labels: int, tol: float | None) -> int:
    """The default limit on unknowns: enough to learn quickly, or with a ``tol`` as many as fit in a few gigabytes."""
    if tol is not None:
        return 1_000_000
    return (60_000 if d == 3 else 30_000) + 40 * labels


def _plan(planner: Planner, frame: Frame, tol: float, limit: int) -> Plan:
    """The mesh for ``tol`` if it fits, or else the finest that does, with patches of degree 1."""
    d = frame.d
    degree = 1 if d == 3 else 2 + int(np.clip(np.ceil(np.log10(4e-3 / tol)), 0, 3))
    accuracy = tol
    while accuracy < 1e4:
        anchors = planner.anchors(accuracy)
        cells = joined(anchors.splits(frame.roots), planner.for_density(accuracy, degree))
        if (splits := balance(frame.roots, *cells, limit / degree**d)) is not None:
            return Plan(degree, accuracy, anchors, cells, splits)
        if tol < DEFAULT_TOL:
            raise ValueError(f"tol={tol:g} needs more than max_unknowns={limit:,} here; raise either")
        degree, accuracy = degree if accuracy < 2 * tol else 1, accuracy * 1.5
    raise ValueError(f"max_unknowns={limit:,} is too few for even the coarsest mesh")


def solve(
    frame: Frame, points: Array, targets: Array, p: float, tol: float | None, max_unknowns: int | None, max_steps: int
) -> tuple[Field, Report]:
    d, aim, limits = frame.d, tol or DEFAULT_TOL, Range.of(targets)
    limit = max_unknowns or budget(d, len(points), tol)
    labels = independent(limits.to_unit(targets))
    planner = Planner(frame, frame.to_unit(points), labels, p)
    plan = _plan(planner, frame, aim, limit)
    degree, step_tol = plan.degree, min(aim, DEFAULT_TOL) / 4
    unit_box = np.c_[np.zeros(d), np.ones(d)]
    open_range = Range(np.full(labels.shape[1], -np.inf), np.full(labels.shape[1], np.inf))

    field, steps = None, 0
    for rounds in range(1, _ROUNDS + 1):
        mesh = Mesh(Tree(frame.roots, plan.splits), degree)
        problem = PatchProblem(mesh, frame.sides, frame.density, plan.anchors, p, spring_length(d, degree, p))
        linear = MultigridCG() if d > 1 and degree == 1 and len(mesh) > _LU_IS_FASTEST else SparseLU()
        newton = Newton(problem, linear, max_steps)
        if field is None:
            outcomes = newton.solve((np.r_[np.full(len(mesh), y.mean()), y] for y in labels.T), p, step_tol)
        else:
            guesses = np.vstack([field.values(checks.frozen(mesh.positions())), labels])
            outcomes = [newton.minimise(u, p, step_tol, start=p) for u in guesses.T]
        steps += sum(outcome.steps for outcome in outcomes)
        field = Field(mesh.tree, unit_box, mesh.coefficients([outcome.values for outcome in outcomes]), open_range)
        errors = planner.errors(field, plan.anchors)
        if errors.max() <= plan.accuracy / 2 or rounds == _ROUNDS or plan.accuracy > aim:
            break
        marked = (errors > plan.accuracy / 4) & (mesh.tree.level < planner.deepest)
        plan.cells = joined(plan.cells, (mesh.tree.level[marked], mesh.tree.corner[marked]))
        if (splits := balance(frame.roots, *plan.cells, limit / degree**d)) is None:
            break
        plan.splits = splits

    accuracy = min(max(plan.accuracy, float(errors.max())), 1.0)
    if tol is not None and accuracy > tol:
        checks.warn(
            f"the mesh could afford an accuracy of about {accuracy:.1g}, not tol={tol:g}; raise max_unknowns",
            checks.ConvergenceWarning,
        )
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
