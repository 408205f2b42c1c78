"""Conjugate gradients preconditioned by aggregation multigrid with a K-cycle (Notay and Vassilevski's scheme).

Plain aggregation makes each coarse matrix a sum over the fine one, so a new Newton step refills the hierarchy
in a single pass and keeps the groups until they stop working.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix

from .._base.jit import summing
from .._base.types import Array
from .aggregation import Coarsening, grouped
from .cg import conjugate_gradients, dot
from .edges import Assembler, Edges, UpperTriangle, in_sweep_order
from .lu import SparseLU
from .smoothing import sweep_down, sweep_up

_COARSEST, _COARSEST_PLANAR = 400, 800
_ONE_BLOCK = 8192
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

    def __init__(self, edges: Edges, move: Callable[[Array], None]) -> None:
        """``edges`` come sorted by head. ``move`` is told the places in which ``refresh`` wants their weights."""
        rows = len(edges.diagonal)
        self.group, groups = grouped(edges)
        self.edges, places, self._bounds = in_sweep_order(edges, 1 if rows < _ONE_BLOCK else 2 * (1 + rows // 2**18))
        move(places)
        del edges, places
        self.x, self.z, self.az, self.z2, self.az2, self._inverse = np.empty((6, rows))
        self.b, self.correction = np.zeros((2, groups + 1))  # The last entry is for the rows in no group.

        self._coarsen = Coarsening(self.edges, self.group, groups)
        coarse = Edges(*self._coarsen.pattern, *self._coarsen(self.edges.weights, self.edges.diagonal))
        entries = groups + 2 * len(coarse.weights)
        coarsest = _COARSEST_PLANAR if entries < 9 * groups else _COARSEST  # A planar graph's factors stay sparse.
        self.below = _Level(coarse, self._coarsen.move) if coarsest < groups < 0.9 * rows else None
        # Two visits to the next level must cost less than this one.
        self.twice = 2.5 * entries < rows + 2 * len(self.edges.weights)
        np.reciprocal(self.edges.diagonal, out=self._inverse)
        if groups and not self.below:
            self._assemble, self._direct = Assembler(coarse), SparseLU()
            self._direct.factorise(self._assemble(coarse.weights, coarse.diagonal))

    def refresh(self, weights: Array, diagonal: Array) -> None:
        """Follow a change in the matrix's values."""
        self.edges = self.edges._replace(weights=weights, diagonal=diagonal)
        np.reciprocal(diagonal, out=self._inverse)
        if self.below:
            self.below.refresh(*self._coarsen(weights, diagonal))
        elif len(self.b) > 1:
            self._direct.factorise(self._assemble(*self._coarsen(weights, diagonal)))

    def cycle(self, b: Array, z: Array, az: Array) -> tuple[Array, Array]:
        """Write an approximate solution into z, and A z into az."""
        heads, tails, weights, _ = self.edges
        sweep_down(heads, tails, weights, self._inverse, self._bounds, self.group, b, self.x, az, self.b)
        if self.below:
            self.below.solve(self.b[:-1], self.correction, twice=self.twice)
        elif len(self.b) > 1:
            self.correction[:-1] = self._direct.substitute(self.b[:-1])
        sweep_up(heads, tails, weights, self._inverse, self._bounds, self.group, b, self.x, self.correction, z, az)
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
            self._read = read = UpperTriangle(matrix)
            self._top = _Level(Edges(*read.pattern, *read(matrix)), read.move)
        else:
            self._top.refresh(*self._read(matrix))
        top = self._top
        x, solved, self.iterations = conjugate_gradients(lambda r: top.cycle(r, top.z, top.az), rhs, rtol, _ITERATIONS)
        return x, solved
