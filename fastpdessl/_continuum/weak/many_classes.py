"""The weak form for many classes. The labels of other classes screen a class off, so each is solved only near its own.

Its part of the mesh is the patches whose nearest label is among the nearest to its own. The part grows until the
score on its rim is small, so a class that runs far along a dense arm is followed there.
"""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix

from ..._base.threads import thread_map
from ..._base.types import Array, Report
from ..._gate.checks import frozen
from ..._gate.labels import Targets
from ..._search.exact import Neighbours
from ..._solvers.newton import Newton, Outcome, summarise
from ..._solvers.scaling import Range
from ..fields.field import Field
from ..fields.sparse_field import SparseField
from ..frame import Frame
from ..settings import ContinuumSettings
from .energy import MeshEnergy
from .estimate import against_coarse, for_nearly_all, warn_if_poor
from .mesh import Mesh
from .on_mesh import linear_solver, spring_length
from .plan import DEFAULT_TOL, Plan, first_plan
from .problem import PatchProblem
from .refinement import Planner

MANY = 64
"""Above this many classes, a part is much smaller than the mesh."""

_NEAR_LABELS = {1: 8, 2: 20, 3: 48}  # About two rings of labels.
_GROWTH = 3
_SMALL_SCORE = 0.15  # No class wins with this, and what lies beyond it moves the winning scores by far less.
_SLOTS = 12
_JUDGED_CLASSES = 6
_AT_ONCE = 64


@dataclass(frozen=True)
class _Local:
    patches: Array
    coefficients: Array
    rim: float
    """The usual score where the part ends."""
    outcome: Outcome


class _OnMesh:
    def __init__(self, plan: Plan, frame: Frame, targets: csc_matrix, settings: ContinuumSettings) -> None:
        d = frame.d
        self._settings = settings
        self._targets = targets
        self.mesh = mesh = Mesh(plan.tree, plan.degree)
        spring = spring_length(d, plan.degree, settings.p)
        self._problem = PatchProblem(mesh, frame.sides, frame.density, plan.anchors, settings.p, spring)
        self._labels = Neighbours(frozen(plan.anchors.points * frame.sides))
        self.centres = mesh.tree.points(np.full(d, 0.5))[:, 0]
        self.nearest = self._labels.query(frozen(self.centres * frame.sides), 1)[1][:, 0]
        self._homes = mesh.tree.locate(plan.anchors.positions(frame.roots))

    def solve(self, column: int) -> _Local:
        count, d = self._labels.points.shape
        p = self._settings.p
        y = self._targets[:, [column]].toarray()[:, 0]
        near = _NEAR_LABELS[d]
        own = frozen(self._labels.points[y > _SMALL_SCORE * y.max()])
        while True:
            chosen = np.full(count, near * len(own) >= _GROWTH * count or near >= count)
            if not chosen.all():
                chosen[self._labels.query(own, near)[1]] = True
            inside = chosen[self.nearest]
            inside[self._homes[chosen]] = True
            part = self._problem.part(patches := np.flatnonzero(inside))
            problem = part.problem
            given = y[part.labels]
            solver = linear_solver(problem.free, self.mesh.degree, d, p)
            newton = Newton(MeshEnergy(problem), solver, self._settings.max_steps)
            (outcome,) = newton.solve([np.r_[np.full(problem.free, given.mean()), given]], p, DEFAULT_TOL)
            rim = outcome.values[: problem.free][part.rim]
            if rim.max(initial=0) <= _SMALL_SCORE:
                coefficients = self.mesh.coefficients_on(patches, outcome.values[part.nodes])
                return _Local(patches, coefficients, float(np.median(rim)) if len(rim) else 0.0, outcome)
            near *= _GROWTH

    def field(self, box: Array, coefficients: Array) -> Field:
        return Field(
            self.mesh.tree, box, coefficients, Range(np.zeros(coefficients.shape[1]), np.ones(coefficients.shape[1]))
        )

    def alone(self, local: _Local) -> Field:
        """One class's score on the unit cube."""
        coefficients = np.zeros((len(self.centres), 1, local.coefficients.shape[1]))
        coefficients[local.patches, 0] = local.coefficients
        return self.field(np.tile([0.0, 1.0], (self.centres.shape[1], 1)), coefficients)


def _accuracy(fine: _OnMesh, coarse: _OnMesh, columns: Array, frame: Frame, counted: Array) -> float:
    """From a few classes, each judged where its score is not small."""
    sizes, masses = [], []
    for column in columns:
        field = fine.alone(local := fine.solve(column))
        errors = against_coarse(field, coarse.alone(coarse.solve(column)), strict=False).size * counted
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
    groups = np.array_split(present, -(-len(present) // _AT_ONCE))
    solved = chain.from_iterable(thread_map(fine.solve, group.tolist()) for group in groups)
    for column, local in zip(present, solved, strict=True):
        slots = strengths[local.patches].argmin(axis=1)
        strength = np.abs(local.coefficients).sum(axis=1)
        wins = strength > strengths[local.patches, slots]
        places = local.patches[wins], slots[wins]
        coefficients[places] = local.coefficients[wins]
        which[places] = column
        strengths[places] = strength[wins]
        outcomes.append(replace(local.outcome, values=np.empty(0)))
    bare = which[:, 0] == classes  # No score reaches these patches, so each goes to its nearest label.
    which[bare, 0] = targets[fine.nearest[bare]].winners()
    coefficients[bare, 0, -1] = 1

    coarse = _OnMesh(plan.coarsened(frame.roots), frame, table, settings)
    judged = present[:: len(present) // _JUDGED_CLASSES + 1]
    accuracy = _accuracy(fine, coarse, judged, frame, ~planner.excused(fine.centres, plan.anchors))
    warn_if_poor(accuracy)
    report = {
        "solver": "local",
        "degree": plan.degree,
        "patches": patches,
        "unknowns": len(fine.mesh),
        "accuracy": accuracy,
    }
    return SparseField(fine.field(frame.box, coefficients), which, classes), report | summarise(outcomes, DEFAULT_TOL)
