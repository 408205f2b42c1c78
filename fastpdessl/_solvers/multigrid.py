"""Conjugate gradients preconditioned by aggregation multigrid with a K-cycle (Notay and Vassilevski's scheme).

Plain aggregation makes each coarse matrix a sum over the fine one, so a new Newton step refills the hierarchy
in a single pass and keeps the groups until they stop working.
"""

import numpy as np
from scipy.sparse import csr_matrix

from .._base.jit import summing
from .._base.types import Array
from . import aggregation, smoothing
from .cg import conjugate_gradients, dot, multiply, raw
from .lu import SparseLU

_COARSEST, _COARSEST_PLANAR = 400, 1500
_STRONG = 0.25
_ITERATIONS = 200
_PATIENCE = 6


@summing
def _combine(b: Array, z: Array, az: Array, z2: Array, az2: Array, out: Array) -> None:
    """The combination of z and z2 that is nearest to the solution in the energy norm."""
    first, mixed = dot(z, az), dot(z2, az)
    alpha, beta = 1.0, 0.0
    if first > 0:
        alpha = dot(z, b) / first
        rest = dot(z2, az2) - mixed * (mixed / first)
        beta = (dot(z2, b) - alpha * mixed) / rest if rest > 0 else 0.0
        alpha -= beta * (mixed / first)
    for i in range(len(b)):
        out[i] = alpha * z[i] + beta * z2[i]


class _Level:
    """A matrix, its groups and, below them, the rest of the hierarchy."""

    def __init__(self, matrix: csr_matrix) -> None:
        rows = matrix.shape[0]
        self.raw = indptr, indices, data = raw(matrix)
        self.blocks = 1 if rows < 4096 else 2 * (1 + rows // 2**17)
        self.x, self.z, self.az, self.z2, self.az2 = np.empty((5, rows))

        partner, group = np.empty((2, rows), np.int32)
        self._diagonal = np.empty(rows, np.int32)
        aggregation.strongest(*self.raw, self.x, partner, self._diagonal)
        for threshold in (_STRONG, _STRONG / 4):
            groups = aggregation.aggregate(*self.raw, self.x, partner, threshold, group)
            if groups < rows / 3:
                break
        self.group = group.view(np.uint32)
        self.starts, self.members = np.zeros(groups + 3, np.uint32), np.empty(rows, np.uint32)
        aggregation.list_members(self.group, self.starts, self.members)
        self.b, self.correction = np.empty(groups), np.zeros(groups + 1)

        coarse_indptr, coarse_indices = np.empty(groups + 1, np.int32), np.empty(len(data) + 2, np.int32)
        self.target = np.empty(len(data), np.uint32)
        aggregation.coarse_pattern(
            indptr, indices, self.group, self.starts, self.members,
            np.full(groups + 1, -1, np.int32), coarse_indptr, coarse_indices, self.target,
        )  # fmt: skip
        used = coarse_indptr[-1]
        self.coarse = csr_matrix((np.empty(used), coarse_indices[:used].copy(), coarse_indptr), (groups, groups))
        del coarse_indices
        self._refill()
        coarsest = _COARSEST_PLANAR if used < 9 * groups else _COARSEST  # A planar graph's factors stay sparse.
        self.below = _Level(self.coarse) if coarsest < groups < 0.9 * rows else None
        self.twice = 2.5 * used < len(data)  # Two visits to the next level must cost less than this one.
        self._direct = SparseLU()
        self._factorise()

    def _factorise(self) -> None:
        if len(self.b) and not self.below:
            self._direct.factorise(self.coarse.sorted_indices())

    def _refill(self) -> None:
        indptr, _, data = self.raw
        self.inverse = 1 / data[self._diagonal]
        coarse_indptr, _, coarse_data = raw(self.coarse)
        aggregation.coarse_values(indptr, data, self.starts, self.members, self.target, coarse_indptr, coarse_data)

    def refresh(self) -> None:
        """Follow a change in the matrix's values."""
        self._refill()
        self._factorise()
        if self.below:
            self.below.refresh()

    def cycle(self, b: Array, z: Array, az: Array) -> tuple[Array, Array]:
        """Write an approximate solution into z, and A z into az."""
        smoothing.sweep_down(*self.raw, self.inverse, self.blocks, b, self.x)
        if len(self.b):
            multiply(*self.raw, self.x, az)
            smoothing.restrict(self.starts, self.members, b, az, self.b)
            if self.below:
                self.below.solve(self.b, self.correction, twice=self.twice)
            else:
                self.correction[:-1] = self._direct.substitute(self.b)
            smoothing.prolong(self.group, self.correction, self.x)
        smoothing.sweep_up(*self.raw, self.inverse, self.blocks, b, self.x, z)
        multiply(*self.raw, z, az)
        return z, az

    def solve(self, b: Array, out: Array, *, twice: bool) -> None:
        z, az = self.cycle(b, self.z, self.az)
        if not twice:
            out[:-1] = z
            return
        curvature = dot(z, az)
        alpha = dot(z, b) / curvature if curvature > 0 else 1.0
        _combine(b, z, az, *self.cycle(b - alpha * az, self.z2, self.az2), out)


class MultigridCG:
    name = "multigrid"

    def __init__(self) -> None:
        self._top: _Level | None = None
        self.iterations = 0

    def solve(self, matrix: csr_matrix, rhs: Array, rtol: float) -> tuple[Array, bool]:
        if self._top is None or self.iterations > _PATIENCE:
            self._top = None  # Free the old hierarchy first.
            self._top = _Level(matrix)
        else:
            self._top.refresh()
        top = self._top
        x, solved, self.iterations = conjugate_gradients(lambda r: top.cycle(r, top.z, top.az), rhs, rtol, _ITERATIONS)
        return x, solved
