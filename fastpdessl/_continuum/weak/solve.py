"""The default scheme: solve on a planned mesh, and refine where the solution shows error."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.errors import ConvergenceWarning, warn
from ..._base.threads import alongside
from ..._base.types import Array, Report
from ..._gate.labels import Targets
from ..._solvers.newton import summarise
from ..._solvers.scaling import Range, independent
from ..fields.field import Field
from ..fields.tree import Tree, lattice
from ..frame import Frame
from ..settings import ContinuumSettings
from .energy import MeshEnergy
from .estimate import POOR, ExactLine, against_coarse, for_nearly_all, warn_if_poor
from .on_mesh import discretise, solve_on
from .plan import DEFAULT_TOL, Plan, first_plan
from .refinement import Anchors, Cells, Planner, cusp_power, joined

_ROUNDS, _QUICK_ROUNDS = 16, 3
_MARKED = 0.25  # Patches are split if their own error is at least this share of the largest.


def _finer(plan: Plan, planner: Planner, roots: Array, tree: Tree, origin: Array) -> Plan | None:
    """Split where error arises, and move the anchors there down a level. None if that is over the budget."""
    marked = (origin >= _MARKED * origin.max()) & (tree.level < planner.deepest)
    anchors = plan.anchors
    d = len(roots)
    around = tree.locate(anchors.positions(roots)[:, None] + (lattice(2, d) - 0.5) * tree.size.min(axis=0))
    levels = np.minimum(np.maximum(anchors.levels, (tree.level[around] + marked[around]).max(axis=1)), planner.deepest)
    anchors = Anchors.snap(anchors.points, levels, roots)
    more = joined(Cells(tree.level[marked], tree.corner[marked]), anchors.splits(roots))
    return replace(plan, anchors=anchors).refined(roots, more) if marked.any() else None


def solve(frame: Frame, points: Array, targets: Array, settings: ContinuumSettings) -> tuple[Field, Report]:
    d = frame.d
    p = settings.p
    tol = settings.tol
    limits = Range.of(targets)
    labels = independent(limits.to_unit(targets))
    planner = Planner(frame, frame.to_unit(points), Targets(labels, np.arange(len(labels))), p, strict=tol is not None)
    plan = first_plan(planner, frame, settings, *targets.shape)
    steps = 0
    last = None
    target_error = tol or (DEFAULT_TOL if d == 1 else POOR)
    exact = ExactLine(frame, frame.to_unit(points), labels, p, target_error) if d == 1 else None
    for rounds in range(_ROUNDS if tol or d == 1 else _QUICK_ROUNDS, 0, -1):
        # Newton's method need not be much more accurate than the mesh. Among several classes, only the winner counts.
        step_tol = min((tol or plan.accuracy * (2 if labels.shape[1] > 2 else 1)) / 4, DEFAULT_TOL)
        if exact:
            problem = discretise(plan, frame, p)
            solved = solve_on(problem, labels, settings, step_tol, last)
            errors = exact.errors(solved.field)
        else:  # The coarse solution also starts the fine solve, which saves about as much as it costs.
            rough = discretise(plan.coarsened(frame.roots), frame, p)
            # Above degree 2 a fine step costs far more than a coarse one, so the start is worth solving well.
            rough_tol = step_tol if plan.degree > 2 else min(4 * step_tol, DEFAULT_TOL)
            problem, coarse = alongside(
                partial(discretise, plan, frame, p),
                partial(solve_on, rough, labels, settings, rough_tol, last),
            )
            solved = solve_on(problem, labels, settings, step_tol, last or coarse.field)
            errors = against_coarse(solved.field, coarse.field, strict=tol is not None)
        last = solved.field
        tree = problem.mesh.tree
        steps = steps + sum(outcome.steps for outcome in solved.outcomes)
        centres = tree.points(np.full(d, 0.5))[:, 0]
        sizes = errors.size * ~planner.excused(centres, plan.anchors)
        worst = (
            sizes.max()
            if tol or exact or settings.max_unknowns
            else for_nearly_all(sizes, frame.density(centres) * tree.size.prod(axis=1))
        )
        accuracy = min(float(worst) + step_tol / 4, 1.0)
        if accuracy <= target_error or not solved.converged or rounds == 1:
            break
        if (finer := _finer(plan, planner, frame.roots, tree, errors.origin * ~planner.excused(centres, None))) is None:
            break
        plan = finer

    if tol and accuracy > tol:
        warn(
            f"the mesh could afford an accuracy of about {accuracy:.1g}, not tol={tol:g}; raise max_unknowns",
            ConvergenceWarning,
        )
    elif not tol:
        warn_if_poor(accuracy)
    coefficients = solved.field.coefficients
    if labels.shape[1] < targets.shape[1]:
        coefficients = np.concatenate([coefficients, np.eye(coefficients.shape[2])[-1] - coefficients], axis=1)
    field = Field(tree, frame.box, Field.rescaled(coefficients, limits), limits)
    field.add_cusps(points, targets, planner.separation * frame.longest, cusp_power(p, d))
    return field, {
        "solver": solved.solver,
        "degree": plan.degree,
        "patches": len(tree),
        "unknowns": len(problem.mesh),
        "accuracy": accuracy,
        "energy": frame.energy(MeshEnergy(problem).log_energy(solved.outcomes[0].values * limits.span[0], p), p),
        **summarise(solved.outcomes, step_tol),
        "steps": steps,
    }
