"""The default scheme: solve on a planned mesh, and refine where the solution shows error."""

import numpy as np

from .._base.errors import ConvergenceWarning, warn
from .._base.types import Array, Report
from .._solvers.newton import summarise
from .._solvers.scaling import Range, independent
from .estimate import patch_errors
from .field import Field
from .frame import Frame
from .on_mesh import solve_on, step_tol
from .plan import DEFAULT_TOL, first_plan
from .refinement import Cells, Planner, cusp_power
from .settings import ContinuumSettings

_ROUNDS = 8


def solve(frame: Frame, points: Array, targets: Array, settings: ContinuumSettings) -> tuple[Field, Report]:
    d, p, tol, limits = frame.d, settings.p, settings.tol, Range.of(targets)
    labels = independent(limits.to_unit(targets))
    planner = Planner(frame, frame.to_unit(points), labels, p)
    plan = first_plan(planner, frame, settings, *labels.shape)
    start, steps = None, 0
    for _ in range(_ROUNDS):
        solved = solve_on(plan, frame, labels, settings, start)
        start, tree = solved.field, solved.mesh.tree
        steps += sum(outcome.steps for outcome in solved.outcomes)
        errors = patch_errors(start) * ~planner.excused(tree.points(np.full(d, 0.5))[:, 0], plan.anchors)
        if not solved.converged or errors.max() <= plan.accuracy / 2 or plan.accuracy > (tol or DEFAULT_TOL):
            break
        marked = (errors > plan.accuracy / 4) & (tree.level < planner.deepest)
        if (finer := plan.refined(frame.roots, Cells(tree.level[marked], tree.corner[marked]))) is None:
            break
        plan = finer

    accuracy = min(max(plan.accuracy, float(errors.max())), 1.0)
    if tol is not None and accuracy > tol:
        warn(
            f"the mesh could afford an accuracy of about {accuracy:.1g}, not tol={tol:g}; raise max_unknowns",
            ConvergenceWarning,
        )
    coefficients = solved.field.coefficients
    if targets.shape[1] == 2:
        coefficients = np.concatenate([coefficients, np.eye(coefficients.shape[2])[-1] - coefficients], axis=1)
    field = Field(tree, frame.box, Field.rescaled(coefficients, limits), limits)
    field.add_cusps(points, targets, planner.separation * frame.longest, cusp_power(p, d))
    return field, {
        "solver": solved.newton.solver.name,
        "degree": plan.degree,
        "patches": len(tree),
        "unknowns": len(solved.mesh),
        "accuracy": accuracy,
        "energy": frame.energy(solved.newton.log_energy(solved.outcomes[0].values * limits.span[0], p), p),
        **summarise(solved.outcomes, step_tol(settings)),
        "steps": steps,
    }
