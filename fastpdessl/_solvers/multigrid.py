"""Conjugate gradients preconditioned by aggregation multigrid with a K-cycle (Notay and Vassilevski's scheme).

Plain aggregation makes each coarse matrix a sum over the fine one, so a new Newton step refills the hierarchy
in a single pass and keeps the groups until they stop working.
"""

from collections.abc import Callable

import numpy as np

from .._base.sorting import gather
from .._base.types import Array
from .aggregation import Coarsening, grouped
from .cg import combine, conjugate_gradients, dot, dots
from .edges import Edges, Matrix, Pattern, upper_triangle
from .lu import SparseLU
from .smoothing import Smoother

_COARSEST, _COARSEST_PLANAR = 400, 800
_PLANAR_FRACTION = 250  # A large planar graph visits its small levels so often that one of this fraction is factorised.
_ITERATIONS = 200
_PATIENCE = 6


class _Level:
    """A matrix, its groups and, below them, the rest of the hierarchy."""

    def __init__(self, edges: Edges, top_rows: int = 0) -> None:
        rows = len(edges.diagonal)
        top_rows = top_rows or rows
        group, groups = grouped(edges)
        self._coarsen = Coarsening(edges.pattern.heads, edges.pattern.tails, group, groups)
        self._smoother = Smoother(edges, group)
        self.z, self.az, self.z2, self.az2, self._residual = (np.empty(rows) for _ in range(5))
        self.b, self.correction = np.zeros((2, groups + 1))  # The last entry is for the rows in no group.
        coarse = self._coarsen(edges.weights, edges.diagonal)
        entries = groups + 2 * len(coarse.weights)
        planar = entries < 9 * groups  # Then the factors stay sparse.
        coarsest = max(_COARSEST_PLANAR, top_rows // _PLANAR_FRACTION) if planar else _COARSEST
        self.below = _Level(coarse, top_rows) if coarsest < groups < 0.9 * rows else None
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
        """One cycle, or the combination of two that is nearest to the solution in the energy norm."""
        z, az = self.cycle(b, self.z, self.az)
        if not twice:
            out[:] = z
            return
        zb, zAz = dots(b, az, z)
        alpha, beta = zb / zAz if zAz > 0 else 1.0, 0.0
        combine(1.0, b, -alpha, az, self._residual)
        z2, az2 = self.cycle(self._residual, self.z2, self.az2)
        if zAz > 0:
            (z2r, z2Az2), z2Az = dots(self._residual, az2, z2), dot(az, z2)
            rest = z2Az2 - z2Az * (z2Az / zAz)
            beta = z2r / rest if rest > 0 else 0.0
            alpha -= beta * (z2Az / zAz)
        combine(alpha, z, beta, z2, out)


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

    def preconditioner(self, matrix: Matrix) -> Callable[[Array], tuple[Array, Array]]:
        """One cycle: from r to an approximate solution z of A z = r, and A z. The next call overwrites both."""
        if self._top is None or self.iterations > _PATIENCE:
            self._top = None  # Free the old hierarchy first.
            self._top = _Level(self._as_edges(matrix))
        else:
            self._top.refresh(self._as_edges(matrix))
        top = self._top
        return lambda r: top.cycle(r, top.z, top.az)

    def solve(self, matrix: Matrix, rhs: Array, rtol: float, limit: int = _ITERATIONS) -> tuple[Array, bool]:
        x, solved, self.iterations = conjugate_gradients(self.preconditioner(matrix), rhs, rtol, limit)
        return x, solved
