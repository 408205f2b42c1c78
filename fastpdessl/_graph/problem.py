"""A weighted graph as a problem for the Newton driver."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.types import Array
from .._solvers.cg import raw
from .._solvers.pinning import LIFT, Pins
from . import kernels, pattern

MAX_ENTRIES = 2**31 - 3


def weight_matrix(weights: Any) -> sp.csr_matrix:
    """The gate for W: a symmetric float64 CSR matrix of positive entries off the diagonal. W is never changed."""
    if not sp.issparse(weights):
        weights = np.asarray(weights)
    if weights.ndim != 2 or weights.shape[0] != weights.shape[1] or weights.shape[0] == 0:
        raise ValueError(f"W must be a square matrix with at least one row, not shape {weights.shape}")
    if weights.dtype.kind not in "biuf":
        raise ValueError(f"W must hold real numbers, not {weights.dtype}")
    w = sp.csr_matrix(weights, dtype=np.float64)
    if w.nnz + w.shape[0] > MAX_ENTRIES:
        raise ValueError(f"W has {w.nnz:,} entries; the limit is {MAX_ENTRIES - w.shape[0]:,}")
    w.data = np.require(w.data, requirements=["C", "W"])
    w.indices, w.indptr = (np.require(part, np.int32, ["C", "W"]) for part in (w.indices, w.indptr))
    lowest, highest = w.data.min(initial=1), w.data.max(initial=1)
    if not np.isfinite(lowest + highest):
        raise ValueError(f"W is not finite: {_first_entry(w, ~np.isfinite(w.data))}")
    if lowest < 0:
        raise ValueError(f"W has negative weights: {_first_entry(w, w.data < 0)}")
    if lowest == 0 or not w.has_canonical_format or w.diagonal().any():
        w = w.copy()
        w.sum_duplicates()
        w.data[np.repeat(np.arange(w.shape[0]), np.diff(w.indptr)) == w.indices] = 0
        w.eliminate_zeros()
    hashes = np.empty(w.shape[0], np.uint64)
    pattern.asymmetry_hash(*raw(w)[:2], w.data.view(np.uint64), hashes)
    if hashes.sum() != 0:
        total = w + w.T
        excess = (abs(w - w.T) - 1e-6 * total).tocoo()  # Allow for rounding, in float32 too.
        if excess.max() > 0:
            i, j = excess.row[excess.data.argmax()], excess.col[excess.data.argmax()]
            raise ValueError(
                f"W is not symmetric: W[{i}, {j}] = {w[i, j]:g} but W[{j}, {i}] = {w[j, i]:g}; use (W + W.T) / 2"
            )
        w = sp.csr_matrix(total / 2)
    return w


def _first_entry(w: sp.csr_matrix, wrong: Array) -> str:
    slot = wrong.argmax()
    return f"W[{np.searchsorted(w.indptr, slot, 'right') - 1}, {w.indices[slot]}] = {w.data[slot]}"


def reach(w: sp.csr_matrix, seeds: Array) -> tuple[Array, int]:
    """The nodes connected to a seed, in breadth-first order, and the width of the widest front."""
    order, rank = np.empty(w.shape[0] + 1, np.uint32), np.full(w.shape[0], -1, np.int32)
    count, width = pattern.breadth_first(*raw(w)[:2], seeds, order, rank)
    return order[:count], int(width)


class GraphProblem:
    """The graph on the nodes ``order``, renumbered in that order. No edge may leave them."""

    components = 1

    def __init__(self, w: sp.csr_matrix, order: Array, fixed: Array) -> None:
        n = len(order)
        self.floor = 0.01 / n  # A path of flat links then adds up to less than the tolerance.
        self.rank = np.empty(w.shape[0], np.uint32)
        self.rank[order] = np.arange(n, dtype=np.uint32)
        indptr = np.zeros(n + 1, np.int32)
        np.cumsum(np.diff(w.indptr)[order] + 1, out=indptr[1:])
        self.matrix = sp.csr_matrix((np.empty(indptr[-1]), np.empty(indptr[-1], np.int32), indptr), (n, n))
        arrays, self._diagonal = raw(self.matrix), np.empty(n, np.uint32)
        pattern.permute(*raw(w), order, self.rank, arrays[0].copy(), *arrays[1:], self._diagonal)

        # One edge of weight 0 stands in where there is none, so that every slot has an edge to point to.
        edges = max(int(indptr[-1] - n) // 2, 1)
        self._heads, self._tails = np.zeros((2, edges), np.uint32)
        self.weights, self._edge_of = np.zeros(edges), np.zeros(indptr[-1], np.uint32)
        pattern.number_edges(
            *arrays, self._diagonal, arrays[0].copy(), self._heads, self._tails, self.weights, self._edge_of
        )
        self.fixed = self.rank[fixed]
        self._pins = Pins(self.matrix, self.fixed)

    def differences(self, u: Array, scale: float, out: Array) -> None:
        kernels.differences(self._heads, self._tails, u, scale, out[0])

    def assemble(self, g: Array, law: Array) -> Array:
        indptr, _, data = raw(self.matrix)
        rhs = np.empty(len(self._diagonal))
        kernels.assemble(indptr, self._edge_of, self._diagonal, self.weights, g[0], law, LIFT, data, rhs)
        return self._pins.apply(rhs)

    def inflow(self, g: Array, law: Array) -> tuple[Array, Array]:
        """Minus the gradient, and each node's total conductance. ``matrix`` is left as it was."""
        rhs, totals = np.empty((2, len(self._diagonal)))
        kernels.inflow(raw(self.matrix)[0], self._edge_of, self._diagonal, self.weights, g[0], law, rhs, totals)
        rhs[self.fixed] = 0.0
        return rhs, totals
