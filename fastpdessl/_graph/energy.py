"""The graph energy and its derivatives: their kernels, and their forms for Newton's method and scipy.optimize.

The energy is the paper's equation (1) up to a constant: the sum over edges of w |g|^p / p, with g = u[head] - u[tail].
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from .._core import checks, scalars
from .._core.jit import PARTS, chunk_of, inline, parallel
from .._core.options import documented
from .._core.sorting import gather
from .._core.storage import old_name, stored
from .._core.types import Array, Chunk, Float1D, Float2D, Index1D, Out
from .._solvers.edges import Assembler, Edges, Pattern, upper_triangle
from .._solvers.newton import (
    DIAGONAL_SHIFT,
    LEAST_DIAGONAL,
    STIFF,
    power,
    secant_stiffness,
    target_gradient,
    weights_on_the_way,
)
from .graph import weight_matrix

_GRAIN = 15_000  # A thread takes at least this many edges.
_NO_STEP = np.empty(0)


@stored("weighted edges")
class WeightedEdges(NamedTuple):
    """Each array is (edges,), and w = ``unit * weights``."""

    heads: Index1D
    tails: Index1D
    weights: Float1D
    unit: float


class Iterate(NamedTuple):
    """Where Newton's method stands. ``u`` and ``step`` are (nodes,)."""

    u: Float1D
    step: Float1D
    t: float
    p: float
    floor: float
    """Below this |g|, the flux is linear."""


@inline
def _target_after_step(g: float, dg: float, last_slope: float, at: Iterate, least_flux: float) -> float:
    """The gradient g* that would carry q, the flux that the last linear solve sent through an edge.

    That solve stood at g0 = g - t dg, and so q = |g0|^(p-2) g0 + ``last_slope`` dg.
    """
    g0 = g - at.t * dg
    q = power(max(abs(g0), at.floor), at.p - 2) * g0 + last_slope * dg
    return target_gradient(abs(q), q * g, abs(g), at.p, least_flux)


@parallel("H_edges", _GRAIN)
def gradient_and_hessian(
    chunk: Chunk, edges: WeightedEdges, blocks: Index1D, at: Iterate, factor: float, exponent: float,
    H_edges: Out[Float1D], H_diagonal: Out[Float1D], minus_gradient: Out[Float1D],
) -> None:  # fmt: skip
    """The gradient and Hessian of the paper's equation (1). For each edge ij, with g = u_i - u_j and c = |g|^(p-2):

        dE/du_i += w c g,    dE/du_j -= w c g,    H_ij = -w k,    H_ii += w k,    H_jj += w k.

    k is the slope of the flux c g: its secant from g to a target g*, which is (p - 1) c if g* = |g|. After a step, g*
    follows from the last Hessian. With an empty step, g* = factor |g|^exponent, so that with both at 1, H is exact.

    ``H_edges`` is (edges,), and holds w k. ``H_diagonal`` and ``minus_gradient`` are (nodes,), and are added to. Block
    b has the edges ``blocks[b]:blocks[b + 1]``, and no two blocks meet at a node.
    """
    heads, tails, weights, unit = edges
    u, du, p, floor = at.u, at.step, at.p, at.floor
    least_flux = floor ** (p - 1)
    for block in chunk_of(len(blocks) - 1, chunk):
        for edge in range(blocks[block], blocks[block + 1]):
            i, j = heads[edge], tails[edge]
            w = weights[edge] * unit
            g = u[i] - u[j]
            if len(du):
                g_star = _target_after_step(g, du[i] - du[j], H_edges[edge] / max(w, 1e-300), at, least_flux)
            else:
                g_star = factor * power(abs(g), exponent)
            c, _, k = secant_stiffness(abs(g), g_star, p, floor)
            H_edges[edge] = wk = w * k
            H_diagonal[i] += wk
            H_diagonal[j] += wk
            minus_gradient[i] -= w * c * g
            minus_gradient[j] += w * c * g


@parallel("edges", 2 * _GRAIN)
def edge_line_derivatives(chunk: Chunk, edges: WeightedEdges, at: Iterate, sums: Out[Float2D]) -> None:
    """For each of PARTS, at u + t step: the energy's two derivatives in t, p times the energy, and the largest |g|."""
    heads, tails, weights, unit = edges
    u, step, t, p, floor = at
    for part in chunk_of(PARTS, chunk):
        slope, curvature, energy, largest = 0.0, 0.0, 0.0, 0.0
        for edge in chunk_of(len(heads), (np.int64(part), PARTS)):
            dg = step[heads[edge]] - step[tails[edge]]
            g = u[heads[edge]] - u[tails[edge]] + t * dg
            weight = weights[edge] * unit * power(max(abs(g), floor), p - 2)
            slope += weight * g * dg
            curvature += weight * dg * dg * (p - 1 if abs(g) > floor else 1.0)
            energy += weight * g * g
            largest = max(largest, abs(g))
        sums[part, 0], sums[part, 1], sums[part, 2], sums[part, 3] = slope, curvature, energy, largest


@stored("graph problem")
class GraphProblem:
    """The sum over edges of ``unit`` w |g|^p / p, as ``newton.Energy``. It holds one number an edge of its own."""

    _final: tuple[Array, float] | None = None

    def __init__(self, pattern: Pattern, weights: Array, unit: float, fixed: Array, p: float = 2.0) -> None:
        """``fixed`` is a mask of the nodes. Give the ``p`` that a homotopy ends at, for the weights to follow it."""
        self.floor = 0.01 / pattern.rows  # A path of flat edges then adds up to less than the tolerance.
        self._pattern = pattern
        self._edges = WeightedEdges(pattern.heads, pattern.tails, weights, float(unit))
        self._fixed = np.flatnonzero(fixed)
        self._pinned = np.flatnonzero(gather(fixed, pattern.heads) | gather(fixed, pattern.tails))
        self._pinned_stiffness = np.zeros(len(self._pinned))
        self._stiffness = np.empty(len(weights))
        if p > STIFF:
            self._final = weights, p

    def _sums(self, u: Array, step: Array, t: float, p: float, floor: float) -> Array:
        sums = np.empty((PARTS, 4))
        edge_line_derivatives(self._edges, Iterate(u, step, float(t), float(p), float(floor)), sums)
        return sums

    def value(self, u: Array, p: float, floor: float) -> float:
        """p times the energy."""
        return float(self._sums(u, u, 0.0, p, floor)[:, 2].sum())

    def largest_gradient(self, u: Array) -> float:
        return float(self._sums(u, u, 0.0, 2.0, 1.0)[:, 3].max())

    def start(self, u: Array, p: float, floor: float, *, harmonic: bool = False, frozen: bool = False) -> None:
        """The Hessian of a ``frozen`` conductance is the secant through g = 0."""
        if self._final:
            weights, final = self._final
            self._edges = self._edges._replace(weights=weights_on_the_way(weights, self._edges.unit, p, final))
        self._u = u
        self._step = _NO_STEP
        self._t = 0.0
        self._p = p
        self._floor = floor
        self._first_target = (-1.0 if frozen else 1.0), 1.0
        if harmonic:
            exponent = 1 / (p - 1)
            self._first_target = self.value(u, 2.0, 1.0) / np.float64(self.value(u, 1 + exponent, 1e-100)), exponent

    def relax(self) -> None:
        return None

    def linearise(self) -> tuple[Edges, Array]:
        blocks = self._pattern.edge_starts
        stiffness = self._stiffness
        diagonal, descent = np.zeros(len(self._u)), np.zeros(len(self._u))
        stiffness[self._pinned] = self._pinned_stiffness
        at = Iterate(self._u, self._step, float(self._t), float(self._p), float(self._floor))
        gradient_and_hessian(self._edges, blocks[:-1], at, *self._first_target, stiffness, diagonal, descent)
        gradient_and_hessian.on_one_thread(
            self._edges, blocks[-2:], at, *self._first_target, stiffness, diagonal, descent
        )
        self._step = _NO_STEP
        self._pinned_stiffness = stiffness[self._pinned]
        diagonal *= DIAGONAL_SHIFT
        diagonal += LEAST_DIAGONAL
        stiffness[self._pinned], diagonal[self._fixed], descent[self._fixed] = 0.0, 1.0, 0.0
        return Edges(self._pattern, stiffness, diagonal), descent

    def set_direction(self, step: Array) -> None:
        self._step = step

    def line_derivatives(self, t: float) -> Array:
        return self._sums(self._u, self._step, t, self._p, self._floor)[:, :3].sum(axis=0)

    def take_step(self, t: float) -> None:
        self._u += t * self._step
        self._t = t


@stored("graph energy")
@documented
class GraphEnergy:
    """E(u) = sum over all i, j of W[i, j] |u_i - u_j|^p, with its gradient and Hessian, for scipy.optimize.

    This is the paper's equation (1) without its constant. One object serves one thread at a time.

    Parameters
    ----------
    W : sparse matrix or array-like of shape (n, n)
        Any symmetric, non-negative weights.
    p : float, default=3
        The exponent.
    labelled : array-like of shape (m,) or (n,), optional
        Nodes to hold. The gradient is zero there and the Hessian has identity rows, so an optimiser that sets out
        from ``start`` leaves them alone.
    values : array-like of shape (m,), optional
        What E reads in place of ``u[labelled]``.

    Attributes
    ----------
    start : ndarray of shape (n,)
        The labels where they are given, and their mean elsewhere.

    {paper}

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> E = GraphEnergy([[0, 1, 0], [1, 0, 1], [0, 1, 0]], p=3, labelled=[0, 2], values=[0.0, 4.0])
    >>> minimize(E.value, E.start, jac=E.gradient, hess=E.hessian, method="Newton-CG").x
    array([0., 2., 4.])
    """

    def __init__(self, W: Any, p: float = 3, *, labelled: Any = None, values: Any = None) -> None:
        w = weight_matrix(W)
        n = w.shape[0]
        if (labelled is None) != (values is None):
            raise ValueError("give both labelled and values, or neither")
        self._rows = np.empty(0, np.int64) if labelled is None else checks.label_rows(labelled, n)
        self._values = np.empty(0) if values is None else checks.label_values(values, len(self._rows))
        self._lay_out(w, scalars.exponent(p))
        self.start = np.full(n, self._values.mean() if len(self._values) else 0.0)
        self.start[self._rows] = self._values

    def _lay_out(self, w: csr_matrix, p: float) -> None:
        pattern, slots = upper_triangle(w)
        fixed = np.zeros(w.shape[0], bool)
        fixed[self._rows] = True
        self._p = p
        self._problem = GraphProblem(pattern, w.data[slots], 2 * p, fixed)
        self._assemble: Assembler | None = None

    def _linearise(self, u: Any) -> tuple[Edges, Array]:
        array, floor = self._validated(u)
        self._problem.start(array, self._p, floor)
        return self._problem.linearise()

    def _validated(self, u: Any) -> tuple[Array, float]:
        """A clean u, and the difference below which an edge counts as flat: that keeps the Hessian finite at p < 2."""
        array = checks.numeric(u, "u").astype(np.float64)
        if array.shape != self.start.shape:
            raise ValueError(f"u must have shape {self.start.shape}, not {array.shape}")
        checks.require_finite(array, "u")
        array[self._rows] = self._values
        return array, max(1e-16 * float(np.abs(array).max()), 1e-100)

    def value(self, u: Any) -> float:
        """Evaluate the energy.

        Parameters
        ----------
        u : array-like of shape (n,)
            A value for each node.

        Returns
        -------
        float
            E(u).
        """
        array, floor = self._validated(u)
        return self._problem.value(array, self._p, floor) / self._p

    def gradient(self, u: Any) -> Array:
        """Evaluate the gradient.

        Parameters
        ----------
        u : array-like of shape (n,)
            A value for each node.

        Returns
        -------
        ndarray of shape (n,)
            A new array.
        """
        return -self._linearise(u)[1]

    def hessian(self, u: Any) -> csr_matrix:
        """Evaluate the Hessian.

        Parameters
        ----------
        u : array-like of shape (n,)
            A value for each node.

        Returns
        -------
        scipy.sparse.csr_matrix of shape (n, n)
            Each call refills and returns the same matrix: copy it to keep it.
        """
        edges = self._linearise(u)[0]
        if self._assemble is None:
            self._assemble = Assembler(edges.pattern)
            self._hessian = self._assemble(edges)
        else:
            self._hessian.data[:] = self._assemble(edges).data
        return self._hessian


__getattr__ = old_name
