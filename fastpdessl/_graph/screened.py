"""Solve (L + S) u = b on a graph, where L is its Laplacian and S is a positive diagonal."""

import numpy as np
from scipy.sparse import csr_matrix

from .._base.jit import parallel, prange, serial
from .._base.progress import slices
from .._base.types import Array
from .._solvers.block_cg import MAX_COLUMNS, solve_columns
from .._solvers.cg import raw
from .._solvers.lu import SparseLU
from .._solvers.multigrid import MultigridCG
from .._solvers.newton import Outcome

MAX_STEPS = 5000


@parallel
def fill_system(
    indptr: Array, indices: Array, data: Array, order: Array, rank: Array, diagonal: Array,
    new_indptr: Array, new_indices: Array, new_data: Array,
) -> None:  # fmt: skip
    """The matrix diag(``diagonal``) - W on the nodes ``order``, renumbered. Each row starts with its diagonal."""
    for row in prange(len(order)):
        old, place = order[row], np.int64(new_indptr[row])
        new_indices[place], new_data[place] = row, diagonal[row]
        for slot in range(indptr[old], indptr[old + 1]):
            place += 1
            new_indices[place], new_data[place] = rank[indices[slot]], -data[slot]


@serial
def count_hops(indptr: Array, indices: Array, seeds: Array, queue: Array, hops: Array) -> None:
    """The number of edges from each node to the nearest seed. ``hops`` comes filled with -1."""
    tail = 0
    for seed in seeds:
        if hops[seed] < 0:
            hops[seed], queue[tail] = 0, seed
            tail += 1
    head = 0
    while head < tail:
        node = queue[head]
        head += 1
        for slot in range(indptr[node], indptr[node + 1]):
            if hops[indices[slot]] < 0:
                hops[indices[slot]], queue[tail] = hops[node] + 1, indices[slot]
                tail += 1


def hops_from(w: csr_matrix, seeds: Array) -> Array:
    hops = np.full(w.shape[0], -1, np.int32)
    count_hops(*raw(w)[:2], seeds.astype(np.int64), np.empty_like(hops), hops)
    return hops


def degrees(w: csr_matrix) -> Array:
    """A node with no edge counts as if it had an average one."""
    totals = w @ np.ones(w.shape[0])
    return np.where(totals > 0, totals, w.data.mean() if w.nnz else 1.0)


class Screened:
    """The system on the nodes ``order``, which no edge leaves. ``solver`` is "cg", "multigrid" or "lu"."""

    def __init__(self, w: csr_matrix, order: Array, shift: Array, solver: str) -> None:
        """``shift`` is S, for every node of the graph."""
        n, self.order, self.solver = len(order), order, solver
        self.rank = np.zeros(w.shape[0], np.uint32)
        self.rank[order] = np.arange(n, dtype=np.uint32)
        indptr = np.r_[0, np.cumsum(np.diff(w.indptr)[order] + 1)].astype(np.int32)
        self._matrix = csr_matrix((np.empty(indptr[-1]), np.empty(indptr[-1], np.int32), indptr), (n, n))
        self._diagonal = (w @ np.ones(w.shape[0]) + shift)[order]
        fill_system(*raw(w), order, self.rank, self._diagonal, *raw(self._matrix))
        self._linear: SparseLU | MultigridCG = SparseLU() if solver == "lu" else MultigridCG()
        if solver == "lu":
            self._matrix.sort_indices()

    def solve(self, rhs: Array, tol: float, max_steps: int = MAX_STEPS) -> list[Outcome]:
        """Overwrite the (nodes, columns) ``rhs``, whose rows are in ``order``, with the solutions."""
        outcomes = []
        for part in slices(rhs.shape[1], MAX_COLUMNS if self.solver == "cg" else 1, "solve"):
            if self.solver == "cg":
                rhs[:, part], residual, steps = solve_columns(
                    self._matrix, self._diagonal, rhs[:, part], tol, max_steps
                )
                solved = residual <= tol
            else:
                rhs[:, part.start], solved = self._linear.solve(self._matrix, rhs[:, part.start].copy(), tol)
                residual, steps = tol if solved else np.inf, max(self._linear.iterations, 1)
            outcomes.append(Outcome(np.empty(0), solved, steps, residual))
        return outcomes
