"""The default scheme: solve on a planned mesh, estimate the error, and refine where it shows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..._core.checks import frozen
from ..._core.labels import Targets
from ..._core.reporting import ConvergenceWarning, warn
from ..._core.storage import stored
from ..._core.threads import alongside, thread_map
from ..._core.types import Array, Report
from ..._solvers.lu import SparseLU
from ..._solvers.multigrid import MultigridCG
from ..._solvers.newton import LinearSolver, Newton, Outcome, side_by_side, summarise
from ..._solvers.scaling import Range, independent
from ..domain import ContinuumSettings, Frame
from ..field import Field
from ..tree import Cells, Tree, balance, joined, lattice
from .energy import MeshEnergy
from .mesh import Mesh
from .plan import DEFAULT_TOL, LU_ABOVE_P, MAX_UNKNOWNS, Anchors, Plan, Planner, cusp_power, first_plan
from .problem import PatchProblem

_LU_IS_FASTEST = {1: np.inf, 2: 1000, 3: 1000}
_CURVED_LU_ABOVE_P = 5  # At degree 2, multigrid was twice as fast as LU at p = 5, and up to 3 times as slow at p = 7.
# A shorter spring, in patch widths, moves u far less than snapping its label to a vertex does. It would also turn a
# stretch within Newton's tolerance into the steepest gradient of all.
_SHORTEST_SPRING = 0.05
_LU_FITS = {1: np.inf, 2: MAX_UNKNOWNS, 3: 60_000}
# The error as a fraction of the change from the rougher solution. Halving the patches at least halves the error, and a
# further degree gains more. A tol is held to twice the expected fraction.
_HALVED, _RAISED = 0.5, 0.25
_BETWEEN_SAMPLES = 1.2  # The largest error in a patch lies between the points that are tried.
POOR = 0.05  # Without a tol, an accuracy worse than this is refined further, or else warned of.
_NEARLY_ALL = (
    0.99  # On the quick mesh, the accuracy holds for this fraction of the points: voids and necks do not count.
)
_ENTRIES_AT_ONCE = 2**17
_ROUNDS, _QUICK_ROUNDS = 16, 3
_MARKED = 0.25  # Patches are split if their own error is at least this fraction of the largest.
# A label that is imposed by a penalty differs from its vertex, and a cusp makes that up within this fraction of a
# patch. Where the vertex is held, the cusp only makes up for snapping, and so is spread wide to add little to the
# gradient.
_CUSP, _WIDE_CUSP = 0.25, 6.0
_GROWTH = 4  # A mesh shows its rate of convergence once it has grown this many times.


@stored("solved")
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


class Errors(NamedTuple):
    """The estimated errors, with one entry for each patch."""

    size: Array
    origin: Array
    """How much the error varies within the patch. One that is merely level there came from elsewhere."""


def _compare(fine: Field, other: Callable[[Array], Array], local: Array, fraction: float) -> Errors:
    """At the ``local`` points of each patch. Both solutions are on the unit cube."""
    d = len(fine.box)
    columns = fine.coefficients.shape[1]
    points = fine.tree.points(local)
    step = _ENTRIES_AT_ONCE // (points.shape[1] * columns) + 1

    def on_patches(part: Array) -> Errors:
        x = frozen(part.swapaxes(0, 1).reshape(-1, d))
        change = (np.clip(fine.values(x), 0, 1) - np.clip(other(x), 0, 1)).reshape(-1, len(part), columns)
        low, high = change.min(axis=0).T.copy(), change.max(axis=0).T.copy()
        return Errors(fraction * np.maximum(high, -low).max(axis=0), (high - low).max(axis=0))

    found = thread_map(on_patches, np.split(points, range(step, len(points), step)))
    return Errors(*map(np.concatenate, zip(*found, strict=True)))


def against_coarse(fine: Field, coarse: Field, *, strict: bool) -> Errors:
    """A ``strict`` estimate looks all over each curved patch, and on its edges.

    Where its gradient vanishes, as on a wall between two labels, the minimiser is not smooth, and the error has a
    narrow peak.
    """
    d = len(fine.box)
    fraction = (_RAISED if fine.degree > coarse.degree else _HALVED) * (2 if strict else 1)
    local = np.vstack([np.full(d, 0.5), 0.02 + 0.96 * lattice(2, d)])
    if strict and fine.degree > 1:
        local = lattice(2 * fine.degree + 1, d) / (2 * fine.degree)
    return _compare(fine, coarse.values, local, fraction)


@stored("exact line")
class ExactLine:
    """Between two labels on a line, u' is proportional to rho^(-2 / (p - 1))."""

    def __init__(self, frame: Frame, points: Array, labels: Array, p: float, tol: float) -> None:
        edges = np.linspace(0, 1, 2 ** int(np.clip(np.ceil(np.log2(100 / tol)), 16, 22)) + 1)
        centres = (edges[1:] + edges[:-1])[:, None] / 2
        gauss = edges[1] / 12**0.5
        logs = np.log([frame.density(centres - gauss), frame.density(centres + gauss)]) * (-2 / (p - 1))
        resistances = np.exp(np.maximum(logs - logs.max(), -700)).sum(axis=0)
        if frame.domain:
            resistances[frame.domain.at(centres) == 0] = 1e100  # A void takes the whole step between two labels.
        order = np.argsort(points[:, 0])
        marked = points[order, 0]
        self._labels = labels[order]
        # Each stretch between labels is summed alone, since a void elsewhere may dwarf it.
        self._nodes = np.union1d(edges, marked)
        cells = np.minimum(np.searchsorted(edges, self._nodes[:-1], "right") - 1, len(centres) - 1)
        steps = resistances[cells] * np.diff(self._nodes)
        marks = np.searchsorted(self._nodes, marked)
        steps[: marks[0]] = steps[marks[-1] :] = 0
        if len(marks) > 1:
            inner = steps[marks[0] : marks[-1]]
            inner /= np.repeat(np.add.reduceat(inner, marks[:-1] - marks[0]), np.diff(marks))
        self._passed = np.r_[0, np.cumsum(steps)]
        """The number of labels to the left, less one, with a fraction for the way to the next."""

    def _values(self, x: Array) -> Array:
        passed = np.interp(x[:, 0], self._nodes, self._passed)
        return np.column_stack([np.interp(passed, np.arange(len(column)), column) for column in self._labels.T])

    def errors(self, fine: Field) -> Errors:
        return _compare(fine, self._values, np.linspace(0, 1, 9)[:, None], _BETWEEN_SAMPLES)


def for_nearly_all(sizes: Array, masses: Array) -> float:
    order = np.argsort(sizes)
    return float(sizes[order[np.searchsorted(np.cumsum(masses[order]), _NEARLY_ALL * masses.sum())]])


def warn_if_poor(accuracy: float) -> None:
    if accuracy > POOR:
        warn(
            f"the quick mesh affords an accuracy of only about {accuracy:.1g} of the labels' range;"
            ' give a tol, raise max_unknowns, or use method="graph"'
        )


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


@stored("refined")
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
