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
_GROWTH = 4  # A mesh shows its rate of convergence once it has grown this many times.


def _finer(plan: Plan, planner: Planner, roots: Array, origin: Array, excess: Array) -> Plan | None:
    """Split the patches where error arises, or give None if that is over the budget.

    ``excess`` is each patch's error over the aim. It may come from snapping the nearest label to a vertex, which no
    split elsewhere would mend, so that label's anchor goes down by as many levels as should remove it.
    """
    tree, anchors, d = plan.tree, plan.anchors, len(roots)
    marked = (origin >= _MARKED * origin.max()) & (tree.level < planner.deepest)
    around = tree.locate(anchors.positions(roots)[:, None] + (lattice(2, d) - 0.5) * tree.size.min(axis=0))
    levels = np.maximum(anchors.levels, (tree.level[around] + marked[around]).max(axis=1))
    nearest = planner.nearest_labels(tree.points(np.full(d, 0.5))[excess > 1, 0])
    np.maximum.at(levels, nearest, anchors.levels[nearest] + np.ceil(np.log2(excess[excess > 1])).astype(int))
    anchors = Anchors.snap(anchors.points, np.minimum(levels, planner.deepest), roots)
    more = joined(Cells(tree.level[marked], tree.corner[marked]), anchors.splits(roots))
    return replace(plan, anchors=anchors).refined(roots, more) if marked.any() else None


def _rounded_up(x: float) -> float:
    """To two digits, so that an accuracy that misses a tol never reads as equal to it."""
    unit = 10 ** (np.floor(np.log10(x)) - 1)
    return float(np.ceil(x / unit) * unit)


def _out_of_reach(history: list[tuple[int, float]], tol: float, most: float) -> bool:
    """Whether the accuracies on these numbers of patches fall too slowly to reach ``tol`` on about the ``most``."""
    (first, start), (patches, _) = history[0], history[-1]
    best = min(accuracy for _, accuracy in history)
    if patches < max(_GROWTH * first, most / _GROWTH**2):
        return False
    rate = np.log(start / best) / np.log(patches / first)
    return bool(best * (patches / (2 * most)) ** rate > tol)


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
    history: list[tuple[int, float]] = []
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
        history.append((len(tree), accuracy))
        if accuracy <= target_error or not solved.converged or rounds == 1:
            break
        if tol and _out_of_reach(history, tol, plan.patches):
            break
        origin = errors.origin * ~planner.excused(centres, None)
        if (finer := _finer(plan, planner, frame.roots, origin, sizes / target_error)) is None:
            break
        plan = finer

    if tol and accuracy > tol:
        warn(
            f"tol={tol:g} is out of reach: the accuracy is about {_rounded_up(accuracy):g} with {problem.free:,} unknowns;"
            " raise tol or max_unknowns",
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
