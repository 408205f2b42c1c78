"""The weak form for many classes. The labels of other classes screen a class off, so each is solved only near its own.

Its part of the mesh is the Voronoi cells of its labels, and three rings of cells around them. The part grows until the
score on its rim is small, so a class that runs far along a dense arm is followed there.
"""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix

from ..._core.checks import frozen
from ..._core.labels import Targets
from ..._core.reporting import slices
from ..._core.threads import thread_map, threads
from ..._core.types import Array, Report
from ..._graph.components import donors
from ..._search.exact import Neighbours
from ..._solvers.newton import Newton, Outcome, summarise
from ..._solvers.scaling import Range
from ..domain import ContinuumSettings, Frame
from ..field import Field, SparseField
from .energy import MeshEnergy
from .plan import DEFAULT_TOL, Plan, Planner, first_plan
from .problem import components
from .solve import against_coarse, discretise, for_nearly_all, linear_solver, warn_if_poor

MANY = 32
"""Above this many classes, a part is much smaller than the mesh."""

_RINGS = 3  # With two rings, most parts would have to grow.
_SMALL_SCORE = 0.15  # No class wins with this, and what lies beyond it moves the winning scores by far less.
_SLOTS = 12
_JUDGED_CLASSES = 6
# Up to 8 parts make one problem, which still fits the cache. A part has at most about 40 classes' cells, and a problem
# has fewer parts where those would make too many unknowns.
_TOGETHER, _CLASSES_A_PART, _MOST_UNKNOWNS = 8, 40, 2**18


@dataclass(frozen=True)
class _Local:
    patches: Array
    coefficients: Array
    rim: float
    """The usual score where the part ends."""
    outcome: Outcome


def _incidence(rows: Array, columns: Array) -> csr_matrix:
    return csr_matrix((np.ones(len(rows), bool), (rows, columns)))


class _OnMesh:
    def __init__(self, plan: Plan, frame: Frame, targets: csc_matrix, settings: ContinuumSettings) -> None:
        d = frame.d
        self._settings = settings
        self._targets = targets
        self._problem = discretise(plan, frame, settings.p)
        self.mesh = mesh = self._problem.mesh
        self.counted = self._problem.counted
        self._numbers = np.flatnonzero(self.counted)
        self.centres = mesh.tree.points(np.full(d, 0.5))[:, 0]
        labels = Neighbours(frozen(plan.anchors.points * frame.sides))
        self.nearest = labels.query(frozen(self.centres * frame.sides), 1)[1][:, 0]
        # A label's cell is the patches that are nearest to it, and one at its anchor.
        homes = mesh.tree.locate(plan.anchors.positions(frame.roots))
        owners, patches = np.r_[self.nearest, np.arange(len(homes))], np.r_[np.arange(len(mesh.tree)), homes]
        self._cells = _incidence(owners, patches)
        unknowns = _incidence(owners.repeat(mesh.nodes.shape[1]), mesh.nodes[patches].ravel())
        self._touching = unknowns @ unknowns.T

    def _around(self, column: int, rings: int) -> Array:
        """The energy's patches in the cells of a class's labels, and in so many rings of cells around them."""
        y = self._targets[:, column].toarray()[:, 0]
        chosen = y > _SMALL_SCORE * y.max()
        for _ in range(rings):
            chosen = self._touching @ chosen
        return np.flatnonzero((self._cells.T @ chosen)[self._problem.patches])

    def solve(self, columns: Array, rings: int = _RINGS) -> list[_Local]:
        """The classes are solved as one problem, since each alone is too small to keep a thread busy."""
        p, mesh = self._settings.p, self.mesh
        subsets = [self._around(column, rings) for column in columns]
        problem, parts = self._problem.parts(subsets)
        given = [y[part.labels] for y, part in zip(self._targets[:, columns].toarray().T, parts, strict=True)]
        guess = problem.guess(np.concatenate(given))
        solver = linear_solver(problem.free, mesh.degree, self.centres.shape[1], p)
        (outcome,) = Newton(MeshEnergy(problem, p), solver, self._settings.max_steps).solve([guess], p, DEFAULT_TOL)
        u, outcome = outcome.values, replace(outcome, values=np.empty(0))
        found = []
        for part in parts:
            patches = self._numbers[part.patches]
            rim = float(np.median(u[part.rim])) if len(part.rim) else 0.0
            found.append(_Local(patches, mesh.coefficients_on(patches, u[part.nodes]), rim, outcome))
        if small := [k for k, part in enumerate(parts) if u[part.rim].max(initial=0) > _SMALL_SCORE]:
            for k, local in zip(small, self.solve(columns[small], 2 * rings), strict=True):
                found[k] = local
        return found

    def donors(self, frame: Frame) -> Array:
        assert frame.domain
        inside = frame.domain.meets(self.mesh.tree.cells)
        component = components(self.mesh.nodes[inside], len(self.mesh))[self.mesh.nodes[:, 0]]
        return donors(self.centres * frame.sides.round(6), component, inside, self.counted)

    def field(self, box: Array, coefficients: Array) -> Field:
        return Field(
            self.mesh.tree, box, coefficients, Range(np.zeros(coefficients.shape[1]), np.ones(coefficients.shape[1]))
        )

    def alone(self, local: _Local) -> Field:
        """One class's score on the unit cube."""
        coefficients = np.zeros((len(self.centres), 1, local.coefficients.shape[1]))
        coefficients[local.patches, 0] = local.coefficients
        return self.field(np.tile([0.0, 1.0], (self.centres.shape[1], 1)), coefficients)


def _accuracy(fine: _OnMesh, coarse: _OnMesh, judged: dict[int, _Local], frame: Frame, counted: Array) -> float:
    """From a few classes, each judged where its score is not small."""
    sizes, masses = [], []
    for local, (rough,) in zip(judged.values(), thread_map(coarse.solve, np.c_[list(judged)]), strict=True):
        errors = against_coarse(fine.alone(local), coarse.alone(rough), strict=False).size * counted
        patches = local.patches[np.abs(local.coefficients).sum(axis=1) > _SMALL_SCORE]
        sizes.append(np.maximum(errors[patches], local.rim))
        masses.append(frame.density(fine.centres[patches]) * fine.mesh.tree.size[patches].prod(axis=1))
    return for_nearly_all(np.concatenate(sizes), np.concatenate(masses)) if sum(map(len, sizes)) else 1.0


def solve(frame: Frame, points: Array, targets: Targets, settings: ContinuumSettings) -> tuple[SparseField, Report]:
    classes = targets.columns
    table = csc_matrix(csr_matrix(targets.table)[targets.index])
    planner = Planner(frame, frame.to_unit(points), targets, settings.p, strict=False)
    plan = first_plan(planner, frame, settings, len(points), classes)
    fine = _OnMesh(plan, frame, table, settings)
    present = np.flatnonzero(np.diff(table.indptr))
    patches, terms = fine.mesh.nodes.shape
    coefficients = np.zeros((patches, _SLOTS, terms))
    which = np.full((patches, _SLOTS), classes, np.int16)
    strengths = np.zeros((patches, _SLOTS))
    outcomes = []
    judged: dict[int, _Local] = {}
    together = np.clip(_MOST_UNKNOWNS // (len(fine.mesh) * min(_CLASSES_A_PART / len(present), 1)), 1, _TOGETHER)
    groups = np.array_split(present, -(-len(present) // int(together)))
    batches = (thread_map(fine.solve, groups[batch]) for batch in slices(len(groups), 4 * threads(), "solve"))
    for number, local in enumerate(chain.from_iterable(chain.from_iterable(batches))):
        column = present[number]
        if number % (len(present) // _JUDGED_CLASSES + 1) == 0:
            judged[column] = local
        slots = strengths[local.patches].argmin(axis=1)
        strength = np.abs(local.coefficients).sum(axis=1)
        wins = strength > strengths[local.patches, slots]
        places = local.patches[wins], slots[wins]
        coefficients[places] = local.coefficients[wins]
        which[places] = column
        strengths[places] = strength[wins]
        outcomes.append(local.outcome)
    bare = which[:, 0] == classes  # No score reaches these patches, so each goes to its nearest label.
    which[bare, 0] = targets[fine.nearest[bare]].winners()
    coefficients[bare, 0, -1] = 1

    field = SparseField(fine.field(frame.box, coefficients), which, classes)
    if frame.domain:  # Any other patch takes the class of the place that it would take its values from.
        donor = fine.donors(frame)[others := np.flatnonzero(~fine.counted)]
        which[others, 0] = field.winners(frozen(frame.box[:, 0] + fine.centres[donor] * frame.widths))

    coarse = _OnMesh(plan.coarsened(frame.roots), frame, table, settings)
    accuracy = _accuracy(fine, coarse, judged, frame, ~planner.excused(fine.centres, plan.anchors))
    warn_if_poor(accuracy)
    report = {
        "solver": "local",
        "degree": plan.degree,
        "patches": patches,
        "unknowns": len(fine.mesh),
        "accuracy": accuracy,
    }
    return field, report | summarise(outcomes, DEFAULT_TOL)
