"""The first mesh of a solve: where patches must be small for the tolerance, as far as the budget affords.

At the distance r from a label y, the minimiser is a cusp: u = y + A r^alpha, with alpha = (p - d) / (p - 1). Elsewhere
the flux rho^2 |grad u|^(p-1) is smooth, so log |grad u| varies as 2 log(rho) / (p - 1) does. Each model of the error of
a patch of width h is solved for the h at which that error is e, the accuracy that is aimed at.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.checks import frozen
from ..._core.labels import Targets
from ..._core.once import cached_property
from ..._core.reporting import slices, warn
from ..._core.storage import stored
from ..._core.types import Array
from ..._search.exact import Neighbours
from ..domain import ContinuumSettings, Frame
from ..tree import KEY_BITS, Cells, Tree, balance, joined, lattice

# Lengths are fractions of the box's longest side. "Fitted" constants were set against finer solves of the same
# problems. ``python -m benchmarks.compare mesh`` shows the errors that they leave, beside those aimed at.

# The radius around a label that `tol` leaves out, since the cusp there is infinitely steep; and the most of the way
# to the next label that it may take, so that half of the gap between two labels still counts.
_SURROUNDINGS = 0.005
_SURROUNDINGS_FRACTION = 1 / 4
# A label's steepness is read from this many others: the ring around it on a square lattice.
_NEAR_LABELS = 8
# Among labels that agree there is still the pull of distant ones (fitted).
_LEAST_STEEPNESS = 0.25
# Snapping to a corner moves a label by at most 0.71 of a patch in 2-D, so a patch may be this many allowed moves wide.
_MOVES_A_WIDTH = 1.5
LARGE_P = 7
"""Above this p, patches of higher degree lock, and the minimiser has kinks away from the labels too."""
# At large p, a patch at a label is at most this many times the accuracy of the way to the next label: a fifth at 0.01.
_GAP_FRACTION = 20
# In 1-D a level costs two patches, so labels may as well be placed almost exactly.
_FINER_IN_1D = 1e-3
# Positions are rounded to this many steps: half of float64's digits, far above the noise of a change of units.
_POSITION_STEPS = 2**26
# Keys must also number the nodes within a patch: degree 5 at most in 1-D and 2-D, and 1 in 3-D.
_NODES_A_SIDE = {1: 6, 2: 6, 3: 2}
# The widest patches that follow a smooth minimiser between the labels, for degree 1 and above it (fitted).
_WIDEST_LINEAR = {1: 1 / 32, 2: 1 / 32, 3: 1 / 16}
_WIDEST_CURVED = 1 / 8
# Above this p the minimiser has creases. They cost a patch of degree 1 an error of _CREASE_ERROR p width, which grows
# only like the root of p from _CREASES_LEVEL_OFF on. Each further degree divides it by _CREASE_GAIN (fitted).
_CREASES_ABOVE_P, _CREASE_ERROR, _CREASES_LEVEL_OFF, _CREASE_GAIN = 4, 0.03, 8, 8
# Where log |grad u| changes by v across a patch, the error is _DENSITY_ERROR width v^(degree + 1), divided by
# _DENSITY_GAIN for each degree above 1 (fitted).
_DENSITY_ERROR, _DENSITY_GAIN = 0.3, 6
# A step of v in log |grad u| costs a patch of any degree an error of _STEP_ERROR width v (fitted).
_STEP_ERROR = 1.0
# A width within this factor of its limit passes, so that rounding never costs a level.
_SLACK = 1.01
_RIDGE = 1e-4  # Labels that lie along a line then give no slope across it.
_TINY = 1e-15
_ENTRIES_AT_ONCE = 2**20
DEFAULT_TOL = 1e-2
MAX_UNKNOWNS = 1_000_000
# Above this p the Jacobian is too anisotropic for multigrid.
LU_ABOVE_P = 10
_MOST_HIGH_ORDER_UNKNOWNS = 80_000  # Unknowns times classes, above degree 1.
_UNKNOWNS_A_LABEL = 40
_QUADRATIC_TOL = 4e-3  # Each tenfold tighter tol takes one degree more.


def cusp_power(p: float, d: int) -> float:
    """alpha."""
    return (p - d) / (p - 1)


@stored("anchors")
@dataclass(frozen=True)
class Anchors:
    """The labels' points, and for each the nearest corner of the uniform grid at its level."""

    points: Array
    levels: Array
    corners: Array
    least: Array | int = 1
    """The lowest levels that they may have. Near the domain's edge, a coarser corner could lie beyond it."""

    @classmethod
    def snap(cls, points: Array, levels: Array, roots: Array, least: Array | int = 1) -> "Anchors":
        levels = np.maximum(levels, least)
        return cls(points, levels, np.floor(points * (roots << levels[:, None]) + 0.5).astype(np.int64), least)

    def moved(self, levels: Array, roots: Array) -> "Anchors":
        return self.snap(self.points, levels, roots, self.least)

    def positions(self, roots: Array) -> Array:
        return self.corners / (roots << self.levels[:, None])

    def splits(self, roots: Array) -> Cells:
        """The parents of the patches around each corner."""
        d = len(roots)
        cells = np.clip(self.corners[:, None] - lattice(2, d), 0, (roots << self.levels[:, None])[:, None] - 1)
        return Cells(np.repeat(self.levels - 1, 2**d), cells.reshape(-1, d) >> 1)


@stored("planner")
class Planner:
    """Turns an accuracy into cells to split. Its error models are calibrated against finer solves."""

    def __init__(self, frame: Frame, points: Array, targets: Targets, p: float, *, strict: bool) -> None:
        """A ``strict`` one also resolves sudden changes in the density, which two meshes might both miss."""
        d = frame.d
        self._strict = strict
        self._frame = frame
        self._p = p
        self._alpha = cusp_power(p, d)
        # Rounding keeps a label that lies midway between two corners from switching under a shift or a new unit.
        self._points = points if d == 1 else np.round(points * _POSITION_STEPS) / _POSITION_STEPS
        self._labels = Neighbours(frozen(points * frame.sides))
        squares, rows = self._labels.query(self._labels.points, min(len(points), _NEAR_LABELS + 1))
        distances = np.maximum(np.sqrt(squares[:, 1:]), _TINY)
        self.separation = distances.min(axis=1, initial=1.0)
        self._targets, self._near = targets, rows[:, 1:]
        jumps = np.zeros(distances.shape)
        for part in slices(len(points), _ENTRIES_AT_ONCE // targets.columns + 1, "plan"):
            for place, others in enumerate(rows[part].T[1:]):
                jumps[part, place] = np.abs(targets[others].dense() - targets[part].dense()).max(axis=1)
        self._disagrees = jumps[:, :1].any(axis=1)
        self._A = (jumps / distances**self._alpha).max(axis=1, initial=_LEAST_STEEPNESS)
        """The steepness of each cusp: the largest |y_j - y_i| / r_ij^alpha over the labels j near the label i."""
        self._surroundings = np.minimum(_SURROUNDINGS, self.separation * _SURROUNDINGS_FRACTION)
        self._root_width = float((frame.sides / frame.roots).max())
        self.deepest = KEY_BITS[d] - 1 - int(np.ceil(np.log2(frame.roots.max() * _NODES_A_SIDE[d])))

    def anchors(self, e: float) -> Anchors:
        """The corner to which each label is moved, at the coarsest level that changes u by less than e.

        A move by m changes u by A ((r0 + m)^alpha - r0^alpha) at r0, the edge of the label's surroundings. So
        m = (r0^alpha + e / A)^(1 / alpha) - r0, and the patches there are ``_MOVES_A_WIDTH`` times as wide.
        """
        frame, A, alpha, r0 = self._frame, self._A, self._alpha, self._surroundings
        with np.errstate(over="ignore"):
            m = (r0**alpha + e / A) ** (1 / alpha) - r0
        # A label moved onto a side at the distance b would lose some of its pull. That shows if A b^alpha > 2 e.
        b = np.minimum(self._points, 1 - self._points) * frame.sides
        m = np.minimum(m, np.where(A[:, None] * b**alpha > 2 * e, b, np.inf).min(axis=1))
        h = _MOVES_A_WIDTH * m * (_FINER_IN_1D if frame.d == 1 else 1)
        if self._p > LARGE_P:  # The steepest places then hold the energy, so snapping must steepen no gap.
            h = np.where(self._disagrees, np.minimum(h, _GAP_FRACTION * e * self.separation), h)
        levels = np.ceil(np.log2(self._root_width / np.clip(h, _TINY * _FINER_IN_1D, 1)) - 1e-6)
        least = np.maximum(frame.domain.inner_levels(self._points), 1) if frame.domain else 1
        return Anchors.snap(self._points, np.minimum(levels, self.deepest).astype(np.int64), frame.roots, least)

    @cached_property
    def _slopes(self) -> Array:
        """The (labels, d, columns) gradients g of planes through each label and its neighbours, times their R^2.

        With the neighbours' offsets as the rows of X, and the rises of their values in z, g solves X'X g = X'z.

        A label that is the highest or the lowest around, as that of a class always is, sits on a tip and has none.
        """
        y, x, d = self._targets.dense(), self._labels.points, self._frame.d
        slopes = np.zeros((len(y), d, y.shape[1]))
        for column, values in enumerate(y.T if self._near.shape[1] > d + 1 else ()):
            z = values[self._near] - values[:, None]
            rows = np.flatnonzero((z.min(axis=1) < 0) & (z.max(axis=1) > 0))
            X, z = x[self._near[rows]] - x[rows, None], z[rows]
            XtX, Xtz = X.swapaxes(1, 2) @ X, np.einsum("lnd,ln->ld", X, z)
            XtX += (_RIDGE * XtX.trace(axis1=1, axis2=2) + _TINY**2)[:, None, None] * np.eye(d)
            g = np.linalg.solve(XtX, Xtz[..., None])[..., 0]
            R2 = (g * Xtz).sum(axis=1) / np.maximum(np.square(z).sum(axis=1), _TINY**2)
            slopes[rows, :, column] = g * R2[:, None]
        return slopes

    def labels_at(self, anchors: Anchors) -> Array:
        """The labels, carried along their slopes to the anchors, so that snapping does not roughen smooth values."""
        moves = anchors.positions(self._frame.roots) * self._frame.sides - self._labels.points
        return np.clip(self._targets.dense() + np.einsum("ld,ldc->lc", moves, self._slopes), 0, 1)

    @cached_property
    def _variation(self) -> list[Array]:
        """By level, how far log |grad u| changes across each cell because of the density."""
        low = high = np.log(self._frame.probes).astype(np.float32) * np.float32(2 / (self._p - 1))
        variation = []
        first = slice(None, -1)
        second = slice(1, None)
        for _ in range(self._frame.probe_level + 1):
            for axis in range(self._frame.d):
                a, b = (slice(None),) * axis + (first,), (slice(None),) * axis + (second,)
                low, high = np.fmin(low[a], low[b]), np.fmax(high[a], high[b])
            variation.append(np.fmax(high - low, 0))  # Outside the domain, the probes are NaN.
            first, second = slice(0, None, 2), slice(1, None, 2)
        return variation[::-1]

    @cached_property
    def _sudden(self) -> list[Array]:
        """By level, the part of each cell's variation that a smooth density would not have.

        Over a quarter of the width, a smooth density changes a quarter as much, and a step just as much.
        """
        found = []
        for whole, quarters in zip(self._variation, self._variation[2:], strict=False):
            blocks = quarters.reshape([size for cells in whole.shape for size in (cells, 4)])
            found.append(np.maximum(2 * blocks.max(axis=tuple(range(1, blocks.ndim, 2))) - whole, 0))
        return found

    def _widest(self, e: float, k: int) -> float:
        """The widest patch of degree k anywhere. At large p, a crease costs one e = C p h / G^(k - 1)."""
        p, d = self._p, self._frame.d
        h = _WIDEST_CURVED if k > 1 else _WIDEST_LINEAR[d]
        if d == 1 or p <= _CREASES_ABOVE_P:
            return h
        Cp = _CREASE_ERROR * min(p, (p * _CREASES_LEVEL_OFF) ** 0.5)
        return min(h, e / Cp * _CREASE_GAIN ** (k - 1))

    def _too_varied(self, e: float, k: int, level: int) -> Cells:
        """The cells across which log |grad u| varies by too large a v for patches of degree k.

        A smooth change costs e = C h v^(k + 1) / G^(k - 1), and a step costs e = C' h v.
        """
        h = self._root_width / 2**level
        largest_v = (e * _DENSITY_GAIN ** (k - 1) / (_DENSITY_ERROR * h)) ** (1 / (k + 1))
        step = self._sudden[level] if (self._frame.d == 1 or self._strict) and level < len(self._sudden) else 0
        return Cells.at(level, np.argwhere((self._variation[level] > largest_v) | (_STEP_ERROR * h * step > e)))

    def for_density(self, e: float, k: int, limit: float) -> Cells | None:
        """The cells that are too wide for the minimiser, the density or the domain's edge; None if over ``limit``."""
        d, roots, domain = self._frame.d, self._frame.roots, self._frame.domain
        parts = domain.edge(e * (d > 1), self._p) if domain else []
        if (uniform := int(np.ceil(np.log2(self._root_width / self._widest(e, k) / _SLACK)))) > 0:
            if (roots * 2.0**uniform).prod() > limit:
                return None
            cells = np.indices(tuple(roots << (uniform - 1))).reshape(d, -1).T
            parts.append(Cells.at(uniform - 1, cells[domain.meets(Cells.at(uniform - 1, cells))] if domain else cells))
        return joined(*parts, *(self._too_varied(e, k, level) for level in range(max(len(self._variation) - 1, 1))))

    def nearest_labels(self, unit: Array) -> Array:
        return self._labels.query(frozen(unit * self._frame.sides), 1)[1][:, 0]

    def excused(self, unit: Array, anchors: Anchors | None) -> Array:
        """Which points of the unit cube are in a label's surroundings, or in the patches at its anchor."""
        squares, rows = self._labels.query(frozen(unit * self._frame.sides), 1)
        diagonals = _SLACK * np.sqrt(self._frame.d) * self._root_width / 2.0**anchors.levels if anchors else 0.0
        return np.sqrt(squares[:, 0]) <= np.maximum(self._surroundings, diagonals)[rows[:, 0]]


@stored("plan")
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
