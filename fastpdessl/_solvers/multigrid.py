"""Conjugate gradients preconditioned by aggregation multigrid with a K-cycle (Notay and Vassilevski's scheme).

Plain aggregation makes each coarse matrix a sum over the fine one, so a new Newton step refills the hierarchy
in a single pass and keeps the groups until they stop working.
"""

import numpy as np

from .._base.sorting import gather
from .._base.types import Array
from .aggregation import Coarsening, grouped
from .cg import conjugate_gradients, dot
from .edges import Edges, Matrix, Pattern, upper_triangle
from .lu import SparseLU
from .smoothing import Smoother

_COARSEST, _COARSEST_PLANAR = 400, 800
_ITERATIONS = 200
_PATIENCE = 6


def _combine(b: Array, z: Array, az: Array, z2: Array, az2: Array, out: Array) -> None:
    """The combination of z and z2 that is nearest to the solution in the energy norm. It overwrites z2."""
    first, mixed = dot(z, az), dot(z2, az)
    alpha, beta = 1.0, 0.0
    if first > 0:
        alpha = dot(z, b) / first
        rest = dot(z2, az2) - mixed * (mixed / first)
        beta = (dot(z2, b) - alpha * mixed) / rest if rest > 0 else 0.0
        alpha -= beta * (mixed / first)
    np.multiply(z, alpha, out=out)
    z2 *= beta
    out += z2


class _Level:
    """A matrix, its groups and, below them, the rest of the hierarchy."""

    def __init__(self, edges: Edges) -> None:
        rows = len(edges.diagonal)
        group, groups = grouped(edges)
        self._coarsen = Coarsening(edges.pattern.heads, edges.pattern.tails, group, groups)
        self._smoother = Smoother(edges, group)
        self.z, self.az, self.z2, self.az2 = (np.empty(rows) for _ in range(4))
        self.b, self.correction = np.zeros((2, groups + 1))  # The last entry is for the rows in no group.
        coarse = self._coarsen(edges.weights, edges.diagonal)
        entries = groups + 2 * len(coarse.weights)
        coarsest = _COARSEST_PLANAR if entries < 9 * groups else _COARSEST  # A planar graph's factors stay sparse.
        self.below = _Level(coarse) if coarsest < groups < 0.9 * rows else None
        # Two visits to the next level must cost less than this one.
        self.twice = 2.5 * entries < rows + 2 * len(edges.weights)
        self._direct = SparseLU()
        if groups and not self.below:
            self._direct.factorise(self._direct.as_csr(coarse))

    def refresh(self, edges: Edges) -> None:
        """Follow a change in the matrix's values."""
        self._smoother.refresh(edges)
        coarse = self._coarsen(edges.weights, edges.diagonal)
        if self.below:
            self.below.refresh(coarse)
        elif len(self.b) > 1:
            self._direct.factorise(self._direct.as_csr(coarse))

    def cycle(self, b: Array, z: Array, az: Array) -> tuple[Array, Array]:
        """Write an approximate solution into z, and A z into az."""
        self._smoother.down(b, az, self.b)
        if self.below:
            self.below.solve(self.b[:-1], self.correction[:-1], twice=self.twice)
        elif len(self.b) > 1:
            self.correction[:-1] = self._direct.substitute(self.b[:-1])
        self._smoother.up(b, self.correction, z, az)
        return z, az

    def solve(self, b: Array, out: Array, *, twice: bool) -> None:
        z, az = self.cycle(b, self.z, self.az)
        if not twice:
            out[:] = z
            return
        curvature = dot(z, az)
        alpha = dot(z, b) / curvature if curvature > 0 else 1.0
        _combine(b, z, az, *self.cycle(b - alpha * az, self.z2, self.az2), out)


class MultigridCG:
    """Conjugate gradients with a multigrid cycle, for a sequence of matrices with one pattern."""

    name = "multigrid"

    def __init__(self) -> None:
        self._top: _Level | None = None
        self._upper: tuple[Pattern, Array] | None = None
        self.iterations = 0

    def _as_edges(self, matrix: Matrix) -> Edges:
        if isinstance(matrix, Edges):
            return matrix
        pattern, slots = self._upper = self._upper or upper_triangle(matrix)
        return Edges(pattern, -gather(matrix.data, slots), matrix.diagonal())

    def solve(self, matrix: Matrix, rhs: Array, rtol: float, limit: int = _ITERATIONS) -> tuple[Array, bool]:
        if self._top is None or self.iterations > _PATIENCE:
            self._top = None  # Free the old hierarchy first.
            self._top = _Level(self._as_edges(matrix))
        else:
            self._top.refresh(self._as_edges(matrix))
        top = self._top
        x, solved, self.iterations = conjugate_gradients(lambda r: top.cycle(r, top.z, top.az), rhs, rtol, limit)
        return x, solved
