"""The default scheme: solve on a planned mesh, and refine where the solution shows error."""

from dataclasses import replace

import numpy as np

from ..._base.errors import ConvergenceWarning, warn
from ..._base.types import Array, Report
from ..._gate.labels import Targets
from ..._solvers.newton import summarise
from ..._solvers.scaling import Range, independent
from ..fields.field import Field
from ..fields.tree import Tree, lattice
from ..frame import Frame
from ..settings import ContinuumSettings
from .estimate import POOR, ExactLine, against_coarse, for_nearly_all, warn_if_poor
from .on_mesh import solve_on, step_tol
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
    rough = replace(settings, tol=4 * (tol or DEFAULT_TOL))
    for rounds in range(_ROUNDS if tol or d == 1 else _QUICK_ROUNDS, 0, -1):
        if exact:
            solved = solve_on(plan, frame, labels, settings, last)
            errors = exact.errors(solved.field)
        else:  # The coarse solution also starts the fine solve, which saves about as much as it costs.
            coarse = solve_on(plan.coarsened(frame.roots), frame, labels, rough, last)
            solved = solve_on(plan, frame, labels, settings, last or coarse.field)
            errors = against_coarse(solved.field, coarse.field, strict=tol is not None)
        last = solved.field
        tree = solved.mesh.tree
        steps = steps + sum(outcome.steps for outcome in solved.outcomes)
        centres = tree.points(np.full(d, 0.5))[:, 0]
        sizes = errors.size * ~planner.excused(centres, plan.anchors)
        worst = (
            sizes.max()
            if tol or exact or settings.max_unknowns
            else for_nearly_all(sizes, frame.density(centres) * tree.size.prod(axis=1))
        )
        accuracy = min(float(worst) + step_tol(settings) / 4, 1.0)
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
    if targets.shape[1] == 2:
        coefficients = np.concatenate([coefficients, np.eye(coefficients.shape[2])[-1] - coefficients], axis=1)
    field = Field(tree, frame.box, Field.rescaled(coefficients, limits), limits)
    field.add_cusps(points, targets, planner.separation * frame.longest, cusp_power(p, d))
    return field, {
        "solver": solved.solver,
        "degree": plan.degree,
        "patches": len(tree),
        "unknowns": len(solved.mesh),
        "accuracy": accuracy,
        "energy": frame.energy(solved.energy.log_energy(solved.outcomes[0].values * limits.span[0], p), p),
        **summarise(solved.outcomes, step_tol(settings)),
        "steps": steps,
    }
