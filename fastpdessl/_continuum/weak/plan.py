"""The first mesh of a solve: the one for the tolerance, or the finest that the budget affords."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.errors import warn
from ..._base.types import Array
from ..fields.tree import Cells, Tree, balance, joined
from ..frame import Frame
from ..settings import ContinuumSettings
from .refinement import LARGE_P, Anchors, Planner

DEFAULT_TOL = 1e-2
MAX_UNKNOWNS = 1_000_000
# Above this p the Jacobian is too anisotropic for multigrid.
LU_ABOVE_P = 10
_MOST_HIGH_ORDER_UNKNOWNS = 80_000  # Unknowns times classes, above degree 1.
_UNKNOWNS_A_LABEL = 40
_QUADRATIC_TOL = 4e-3  # Each tenfold tighter tol takes one degree more.


@dataclass(frozen=True)
class Plan:
    degree: int
    accuracy: float
    """What the planner's error models expect."""
    anchors: Anchors
    cells: Cells
    tree: Tree
    patches: float
    """The most that the mesh may have."""
    gaps: tuple[Cells, ...] = ()
    """The cells that every mesh must split, or its patches would join what a void parts."""

    def refined(self, roots: Array, more: Cells) -> "Plan | None":
        """The plan with ``more`` cells split, or None if that is over the budget."""
        cells = joined(self.cells, more)
        splits = balance(roots, *cells, self.patches)
        return None if splits is None else replace(self, cells=cells, tree=Tree(roots, splits))

    def coarsened(self, roots: Array) -> "Plan":
        """A rougher plan: one degree lower, with the anchors a level up; or at degree 1, every split a level up."""
        anchors = self.anchors.moved(self.anchors.levels - 1, roots)
        if self.degree > 1:
            return replace(self, degree=self.degree - 1, anchors=anchors)
        parents = [Cells.at(level, cells >> 1) for level, cells in enumerate(self.tree.splits[1:])]
        cells = joined(anchors.splits(roots), *parents, *self.gaps)
        return replace(self, anchors=anchors, cells=cells, tree=Tree(roots, balance(roots, *cells, np.inf) or []))


def _quick_budget(d: int, p: float, labels: int, columns: int) -> int:
    """The limit on unknowns without a ``tol``: few enough to learn quickly. Classes and a large p take more steps."""
    if d == 3:
        return (60_000 if p <= LU_ABOVE_P else 7_000) + _UNKNOWNS_A_LABEL * labels
    return (80_000 if columns == 1 and p <= 2 * LARGE_P else 30_000) + _UNKNOWNS_A_LABEL * labels


def _gaps(frame: Frame, limit: int) -> tuple[tuple[Cells, ...], int]:
    """The cells to split along the voids, as far down as half of ``limit`` allows; and the patches that this adds."""
    gaps = tuple(frame.domain.gaps) if frame.domain else ()
    for depth in range(len(gaps), 0, -1):
        if (splits := balance(frame.roots, *joined(*gaps[:depth]), limit / 2)) is not None:
            if any(len(cells.levels) for cells in gaps[depth:]):
                narrowest = 2 * frame.longest / (frame.roots.max() << depth)
                warn(
                    f"max_unknowns={limit:,} cannot keep voids narrower than {narrowest:.2g} from conducting; raise it"
                )
            return gaps[:depth], (2**frame.d - 1) * sum(map(len, splits))
    return (), 0


def first_plan(planner: Planner, frame: Frame, settings: ContinuumSettings, labels: int, columns: int) -> Plan:
    """An unknown costs more at a higher degree, so a strained budget falls back on degree 1."""
    d = frame.d
    p = settings.p
    tol = settings.tol or DEFAULT_TOL
    quick = not (settings.tol or settings.max_unknowns)
    gaps, for_gaps = _gaps(frame, settings.max_unknowns or MAX_UNKNOWNS)
    budget = max(_quick_budget(d, p, labels, columns), 1.5 * for_gaps) if quick else np.inf
    limit = settings.max_unknowns or int(min(budget, MAX_UNKNOWNS))
    curved_limit = min(limit, _MOST_HIGH_ORDER_UNKNOWNS / columns) if quick and d > 1 and columns > 2 else limit
    linear = d == 3 or (d == 2 and p > LARGE_P)
    degree = 1 if linear else 2 + int(np.clip(np.ceil(np.log10(_QUADRATIC_TOL / tol)), 0, 3))
    accuracy = tol
    while accuracy < 1e4:
        anchors = planner.anchors(accuracy)
        patches = limit if degree == 1 else curved_limit / degree**d
        if (even := planner.for_density(accuracy, degree, patches)) is not None:
            cells = joined(anchors.splits(frame.roots), even, *gaps)
            if (splits := balance(frame.roots, *cells, patches)) is not None:
                return Plan(degree, accuracy, anchors, cells, Tree(frame.roots, splits), patches, gaps)
        if tol < DEFAULT_TOL:
            raise ValueError(f"tol={tol:g} needs more than max_unknowns={limit:,} here; raise either")
        degree = degree if accuracy < 2 * tol else 1
        accuracy = accuracy * 1.5
    raise ValueError(f"max_unknowns={limit:,} is too few for even the coarsest mesh")
