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
from ..fields.tree import Cells, joined, lattice
from ..frame import Frame
from ..settings import ContinuumSettings
from .energy import MeshEnergy
from .estimate import POOR, Errors, ExactLine, against_coarse, for_nearly_all, warn_if_poor
from .on_mesh import Solved, discretise, solve_on
from .plan import DEFAULT_TOL, Plan, first_plan
from .problem import PatchProblem
from .refinement import Planner, cusp_power

_ROUNDS, _QUICK_ROUNDS = 16, 3
_MARKED = 0.25  # Patches are split if their own error is at least this fraction of the largest.
# A label that is imposed by a penalty differs from its vertex, and a cusp makes that up within this fraction of a
# patch. Where the vertex is held, the cusp only makes up for snapping, and so is spread wide to add little to the
# gradient.
_CUSP, _WIDE_CUSP = 0.25, 6.0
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
    anchors = anchors.moved(np.minimum(levels, planner.deepest), roots)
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


class Refined:
    """The minimisers on a mesh that is refined until they are accurate enough, or until that is out of reach."""

    problem: PatchProblem
    solved: Solved

    def __init__(self, frame: Frame, points: Array, targets: Array, settings: ContinuumSettings) -> None:
        self._frame, self._points, self._targets, self._settings = frame, points, targets, settings
        d, tol, unit = frame.d, settings.tol, frame.to_unit(points)
        self.limits = Range.of(targets)
        labels = independent(self.limits.to_unit(targets))
        self.planner = Planner(frame, unit, Targets(labels, np.arange(len(labels))), settings.p, strict=tol is not None)
        self.plan = first_plan(self.planner, frame, settings, *targets.shape)
        aim = tol or (DEFAULT_TOL if d == 1 else POOR)
        # The cells of a domain move its edge by half of their width at most, and no finer mesh mends that.
        least = frame.domain.width / 2 if frame.domain and d > 1 else 0.0
        self._exact = ExactLine(frame, unit, labels, settings.p, aim) if d == 1 else None
        self.steps = 0
        history: list[tuple[int, float]] = []
        while True:
            # Newton's method need not be much more accurate than the mesh. Among several classes, the winner counts.
            self.step_tol = min((tol or self.plan.accuracy * (2 if labels.shape[1] > 2 else 1)) / 4, DEFAULT_TOL)
            errors, tree = self._solve(self.solved.field if history else None), self.plan.tree
            centres = tree.points(np.full(d, 0.5))[:, 0]
            sizes = errors.size * (self.problem.counted & ~self.planner.excused(centres, self.plan.anchors))
            if tol or d == 1 or settings.max_unknowns:
                worst = float(sizes.max())
            else:
                worst = for_nearly_all(sizes, frame.density(centres) * tree.size.prod(axis=1) * self.problem.counted)
            self.accuracy = min(max(worst + self.step_tol / 4, least), 1.0)
            history.append((len(tree), self.accuracy))
            last = len(history) == (_ROUNDS if tol or d == 1 else _QUICK_ROUNDS) or not self.solved.converged
            if self.accuracy <= max(aim, least) or last or (tol and _out_of_reach(history, tol, self.plan.patches)):
                break
            origin = errors.origin * (self.problem.counted & ~self.planner.excused(centres, None))
            if (finer := _finer(self.plan, self.planner, frame.roots, origin, sizes / aim)) is None:
                break
            self.plan = finer
        if not tol:
            warn_if_poor(self.accuracy)
        elif self.accuracy > tol:
            warn(
                f"tol={tol:g} is out of reach: the accuracy is about {_rounded_up(self.accuracy):g} with"
                f" {self.problem.free:,} unknowns; raise tol or max_unknowns",
                ConvergenceWarning,
            )

    def _solve(self, start: Field | None) -> Errors:
        """Solve on the plan's mesh. A rougher solution judges it, and also starts it, which saves about its cost."""
        plan, frame, settings, tol = self.plan, self._frame, self._settings, self.step_tol
        fine, labels = partial(discretise, plan, frame, settings.p), self.planner.labels_at(plan.anchors)
        if self._exact:
            self.problem = fine()
            self.solved = solve_on(self.problem, labels, settings, tol, start)
            errors = self._exact.errors(self.solved.field)
        else:
            rough = plan.coarsened(frame.roots)
            # Above degree 2 a fine step costs far more than a coarse one, so the start is worth solving well.
            rough_tol = tol if plan.degree > 2 else min(4 * tol, DEFAULT_TOL)
            given = discretise(rough, frame, settings.p), self.planner.labels_at(rough.anchors)
            self.problem, coarse = alongside(fine, partial(solve_on, *given, settings, rough_tol, start))
            self.solved = solve_on(self.problem, labels, settings, tol, start or coarse.field)
            errors = against_coarse(self.solved.field, coarse.field, strict=settings.tol is not None)
        self.steps += sum(outcome.steps for outcome in self.solved.outcomes)
        return errors

    @property
    def box(self) -> Array:
        return self._frame.box

    def field(self, coefficients: Array, limits: Range) -> Field:
        """The function with these polynomials, in the user's units, and with its cusps at the labels."""
        frame = self._frame
        field = Field(self.plan.tree, frame.box, coefficients, limits)
        shape = cusp_power(self._settings.p, frame.d), _WIDE_CUSP if self.problem.rigid else _CUSP
        field.add_cusps(self._points, self._targets, self.planner.separation * frame.longest, *shape)
        return field

    def report(self, u: Array) -> Report:
        """The size of the mesh, and the energy of a u in the user's units."""
        p = self._settings.p
        return {
            "degree": self.plan.degree,
            "patches": len(self.plan.tree),
            "unknowns": self.problem.free,
            "energy": self._frame.energy(MeshEnergy(self.problem).log_energy(u, p), p),
        }


def solve(frame: Frame, points: Array, targets: Array, settings: ContinuumSettings) -> tuple[Field, Report]:
    refined = Refined(frame, points, targets, settings)
    solved, limits = refined.solved, refined.limits
    coefficients = solved.field.coefficients
    if coefficients.shape[1] < targets.shape[1]:
        coefficients = np.concatenate([coefficients, np.eye(coefficients.shape[2])[-1] - coefficients], axis=1)
    return refined.field(Field.rescaled(coefficients, limits), limits), {
        "solver": solved.solver,
        **refined.report(solved.outcomes[0].values * limits.span[0]),
        "accuracy": refined.accuracy,
        **summarise(solved.outcomes, refined.step_tol),
        "steps": refined.steps,
    }
