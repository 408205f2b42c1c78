"""Linear problems on a graph: (L + S) u = b for its Laplacian L and a positive diagonal S, and the random walk.

LU's factors hold a dense block about as wide as the graph's widest breadth-first front. The steps of plain conjugate
gradients grow with the hops that a solution must cross, and multigrid's do not, but it takes a column at a time.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csr_matrix, identity

from .._core.jit import chunk_of, parallel
from .._core.labels import Targets
from .._core.reporting import slices
from .._core.simd import aligned, lanes, like, load, prefetch, store
from .._core.types import Array, Chunk, Float1D, Index1D, Out, Real3D, Report
from .._solvers.block_cg import MAX_COLUMNS, solve_columns
from .._solvers.lu import SparseLU
from .._solvers.multigrid import MultigridCG
from .._solvers.newton import LinearSolver, Outcome, summarise
from .._solvers.scaling import Range
from .graph import breadth_first, degrees

# These are widths. Up to the first, LU is the faster for a Newton step or close to it, and it copes better with weights
# that differ by many orders of magnitude. Up to the second, it pays on a small graph whose columns share the factors.
_LU_IS_BEST, _LU_PAYS, _LU_FITS = 120, 1500, 20_000
_FEW_NODES = 8000  # On more nodes, factors pay only if several columns share them.
_MANY_COLUMNS = 400
_SHALLOW, _DEEP = 16, 30  # Up to so many hops across a graph, plain CG beats LU on many columns, and beats multigrid.
_CG_COPES = 2e-4  # The steps of plain CG grow like tau^(-1/2). Below this tau, multigrid is the faster.
MAX_STEPS, _TOL = 5000, 1e-5
_TIE = 1e3  # The penalty that holds a node to its label is this many times its degree, which keeps three digits.
_LEAK = 1e-9  # This fraction of each node's degree makes a component with no label definite.
_AHEAD = 24  # Entries between asking for a row and using it.


def for_newton(name: str, width: int) -> LinearSolver:
    """For the Hessians of the p-Dirichlet energy. ``name`` is the option ``solver``."""
    if name == "lu" and width > _LU_FITS:
        raise ValueError(f"LU would need a dense block about {width:,} wide on this graph; use solver='multigrid'")
    return SparseLU() if name == "lu" or (name != "multigrid" and width <= _LU_IS_BEST) else MultigridCG()


def for_screened(w: csr_matrix, columns: int, *, tau: float = 0.0, small: bool = False) -> str:
    """For (L + S) u = b. Give ``tau`` if S is that fraction of the degrees. Only a ``small`` graph is factorised."""
    if tau:
        return "cg" if tau > _CG_COPES else "multigrid"
    if not small:
        return "cg" if columns > 1 and breadth_first(w).hops.max() <= _DEEP else "multigrid"
    across = breadth_first(w)
    if across.width > _LU_PAYS or (columns >= _MANY_COLUMNS and across.hops.max() <= _SHALLOW):
        return "cg"
    return "multigrid" if columns <= 2 and w.shape[0] > _FEW_NODES else "lu"


def laplace_scores(
    w: csr_matrix, nodes: Array, targets: Targets, tol: float = _TOL, max_steps: int = MAX_STEPS, *, small: bool
) -> tuple[Array, Report]:
    """The (nodes, columns) minimisers at p = 2. A component with no label gets the labels' mean."""
    degree = degrees(w)
    shift = _LEAK * degree
    shift[nodes] = _TIE * degree[nodes]
    limits = Range.of(y := targets.dense())
    y = limits.to_unit(y)
    u = np.zeros((len(degree), targets.columns))
    u[nodes] = shift[nodes, None] * (y - y.mean(axis=0))
    system = Screened(w, shift, for_screened(w, targets.columns, small=small))
    report = summarise(system.solve(u, tol, max_steps), tol)
    return limits.from_unit(u + y.mean(axis=0)), report


class Screened:
    """``shift`` is S, and ``solver`` is "cg", "multigrid" or "lu"."""

    def __init__(self, w: csr_matrix, shift: Array, solver: str) -> None:
        self.solver = solver
        self._diagonal = w @ np.ones(w.shape[0]) + shift
        self._matrix = w if solver == "cg" else csr_matrix(sp.diags(self._diagonal) - w).sorted_indices()
        self._multigrid, self._lu = MultigridCG(), SparseLU()
        if solver == "lu":
            self._lu.factorise(self._matrix)

    def solve(self, rhs: Array, tol: float, max_steps: int = MAX_STEPS) -> list[Outcome]:
        """Overwrite the (nodes, columns) ``rhs`` with the solutions. Each outcome is for a block of columns."""
        outcomes = []
        for part in slices(rhs.shape[1], MAX_COLUMNS, "solve"):
            if self.solver == "cg":
                rhs[:, part], residual, steps = solve_columns(
                    self._matrix, self._diagonal, rhs[:, part], tol, max_steps
                )
            elif self.solver == "lu":
                rhs[:, part], residual, steps = self._lu.substitute(rhs[:, part]), 0.0, 1
            else:
                residual, steps = tol, 1
                for column in range(part.start, part.stop):
                    rhs[:, column], solved = self._multigrid.solve(self._matrix, rhs[:, column].copy(), tol, max_steps)
                    residual, steps = residual if solved else np.inf, max(self._multigrid.iterations, steps)
            outcomes.append(Outcome(np.empty(0), residual <= tol, steps, residual))
        return outcomes


def lazy_walk(w: csr_matrix) -> csr_matrix:
    """(I + D^-1 W) / 2: the step of a random walk that stays where it is half of the time."""
    moves = csr_matrix((w.data * np.repeat(0.5 / degrees(w), np.diff(w.indptr)), w.indices, w.indptr), w.shape)
    return moves + identity(w.shape[0], format="csr") / 2


def two_states(n: int, columns: int, dtype: type) -> Array:
    """Zeros for ``average``, with at least so many columns, in rows that start on cache lines."""
    width = columns + -columns % lanes(np.empty(0, dtype))
    return aligned(np.zeros((2 * n + 1, width), dtype)).reshape(2, n, width)


@parallel("indices", 30_000)
def average(chunk: Chunk, indptr: Index1D, indices: Index1D, data: Float1D, states: Out[Real3D], step: int) -> None:
    """One of the (2, n, a whole number of vectors) ``states`` becomes P times the other, for a CSR matrix P.

    An even ``step`` reads the first.
    """
    u, out = states[step % 2], states[1 - step % 2]
    count, width = u.shape[1] // lanes(u), lanes(u)
    for row in chunk_of(len(u), chunk):
        for vector in range(count):
            total = like(load(u, 0), 0)
            for slot in range(indptr[row], indptr[row + np.uint64(1)]):
                ahead = min(int(np.int64(slot)) + _AHEAD, len(indices) - 1)
                later = (np.int64(indices[ahead]) * count + vector) * width
                prefetch(u, later)
                prefetch(u, later + width // 2)
                total = total + data[slot] * load(u, np.int64(indices[slot]) * count + vector)
            store(out, np.int64(row) * count + vector, total)
