"""Conjugate gradients preconditioned by aggregation multigrid with a K-cycle (Notay and Vassilevski's scheme).

Plain aggregation makes each coarse matrix a sum over the fine one, so a new Newton step refills the hierarchy
in a single pass and keeps the groups until they stop working.

A Gauss-Seidel sweep runs in parallel over the blocks of a ``Pattern``, and across blocks uses the values from before
the sweep. Write A = D - L - U - C, where L and U hold the weights within blocks, below and above the diagonal, and C
those between blocks. Each sweep has then all but computed the product that follows it, which needs one triangle more.
Vectors are (rows,), and ``inverse`` is 1 / D.
"""

from collections.abc import Callable

import numpy as np

from .._core.jit import chunk_of, parallel, serial
from .._core.sorting import gather
from .._core.types import Array, Chunk, Float1D, Index1D, Out
from .aggregation import Coarsening, grouped
from .cg import combine, conjugate_gradients, dot, dots
from .edges import Edges, Matrix, Pattern, upper_triangle
from .lu import SparseLU

_GRAIN = 30_000  # A thread takes at least this many edges.
_COARSEST, _COARSEST_PLANAR = 400, 800
_PLANAR_FRACTION = 250  # A large planar graph visits its small levels so often that one of this fraction is factorised.
_ITERATIONS = 200
_PATIENCE = 6


@parallel("heads", _GRAIN)
def _forward(
    chunk: Chunk, heads: Index1D, tails: Index1D, row_starts: Index1D, edge_starts: Index1D, weights: Float1D,
    inverse: Float1D, b: Float1D, x: Out[Float1D], r: Out[Float1D],
) -> None:  # fmt: skip
    """x = (D - L)^-1 b, and r = U x."""
    for block in chunk_of(len(row_starts) - 1, chunk):
        rows = range(row_starts[block], row_starts[block + 1])
        edges = range(edge_starts[block], edge_starts[block + 1])
        for row in rows:
            x[row] = b[row]
        for edge in edges:
            x[tails[edge]] += weights[edge] * inverse[heads[edge]] * x[heads[edge]]
        for row in rows:
            x[row] *= inverse[row]
            r[row] = 0.0
        for edge in edges:
            r[heads[edge]] += weights[edge] * x[tails[edge]]


@parallel("heads", _GRAIN)
def _backward(
    chunk: Chunk, heads: Index1D, tails: Index1D, row_starts: Index1D, edge_starts: Index1D, weights: Float1D,
    inverse: Float1D, x: Float1D, z: Out[Float1D], az: Out[Float1D],
) -> None:  # fmt: skip
    """Given az = b + C x: z = (D - U)^-1 (az + L x), and az = (D - U - L) z."""
    for block in chunk_of(len(row_starts) - 1, chunk):
        rows = range(row_starts[block], row_starts[block + 1])
        edges = range(edge_starts[block], edge_starts[block + 1])
        for edge in edges:
            az[tails[edge]] += weights[edge] * x[heads[edge]]
        for row in rows:
            z[row] = az[row]
        mirror = edge_starts[block] + edge_starts[block + 1] - np.uint64(1)
        for forward in edges:
            edge = mirror - forward
            z[heads[edge]] += weights[edge] * inverse[tails[edge]] * z[tails[edge]]
        for row in rows:
            z[row] *= inverse[row]
        for edge in edges:
            az[tails[edge]] -= weights[edge] * z[heads[edge]]


@serial
def _across(
    heads: Index1D, tails: Index1D, weights: Float1D, first: int, sign: float, x: Float1D, out: Out[Float1D]
) -> None:
    """out += sign C x, where C has the edges from ``first``."""
    for edge in range(np.uint64(first), np.uint64(len(weights))):
        out[heads[edge]] += sign * weights[edge] * x[tails[edge]]
        out[tails[edge]] += sign * weights[edge] * x[heads[edge]]


@serial
def restrict(group: Index1D, r: Float1D, coarse: Out[Float1D]) -> None:
    """coarse = P^T r: the sum over each group."""
    for row in range(len(coarse)):
        coarse[row] = 0.0
    for row in range(len(r)):
        coarse[group[row]] += r[row]


@parallel("x", 100_000)
def _prolong(chunk: Chunk, group: Index1D, coarse: Float1D, b: Float1D, x: Out[Float1D], az: Out[Float1D]) -> None:
    """x += P coarse, and az = b."""
    for row in chunk_of(len(x), chunk):
        x[row] += coarse[group[row]]
        az[row] = b[row]


class Smoother:
    def __init__(self, edges: Edges, group: Array) -> None:
        self._pattern = edges.pattern
        self._group = group
        self._x = np.empty(len(group))
        self._inverse = np.empty(len(group))
        self._between = int(edges.pattern.edge_starts[-2])
        self.refresh(edges)

    def refresh(self, edges: Edges) -> None:
        self._weights = edges.weights
        np.reciprocal(edges.diagonal, out=self._inverse)

    def _across(self, sign: float, x: Array, out: Array) -> None:
        if self._between < len(self._weights):
            _across(self._pattern.heads, self._pattern.tails, self._weights, self._between, sign, x, out)

    def down(self, b: Array, r: Array, coarse: Array) -> None:
        """A forward sweep from x = 0, its residual r, and the restriction of that."""
        _forward(*self._pattern, self._weights, self._inverse, b, self._x, r)
        self._across(1.0, self._x, r)
        restrict(self._group, r, coarse)

    def up(self, b: Array, correction: Array, z: Array, az: Array) -> None:
        """Add each group's correction to x, and sweep backward from there into z. ``az`` gets A z."""
        _prolong(self._group, correction, b, self._x, az)
        self._across(1.0, self._x, az)
        _backward(*self._pattern, self._weights, self._inverse, self._x, z, az)
        self._across(-1.0, z, az)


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
