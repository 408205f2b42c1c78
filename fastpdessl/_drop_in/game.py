"""The game-theoretic p-Laplace equation on a graph, as GraphLearning states it (Flores, Calder and Lerman, 2019).

Away from the labels, u_i = a sum_j w_ij u_j / sum_j w_ij + (1 - a) (min_j u_j + max_j u_j) / 2 over the neighbours j,
with a = 1 / (p - 1). GraphLearning makes Gauss-Seidel sweeps from u = 0, one column at a time. Their number grows like
the square of the hops from a label, so on a deep graph multigrid and Anderson's method speed them up. Otherwise the
same sweeps are made here, with the columns side by side in a vector.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix

from .._core.jit import serial
from .._core.reporting import ConvergenceWarning, tracked, warn
from .._core.simd import aligned, lanes, like, load, maximum, minimum, prefetch, store
from .._core.threads import serial_blas, thread_map
from .._core.types import Array, Float1D, Float2D, Index1D, Mask1D, Out
from .._graph.graph import Graph, breadth_first, weight_matrix
from .._solvers.cg import raw
from .._solvers.edges import Edges
from .._solvers.multigrid import MultigridCG

_MEMORY = 10
_RIDGE = 1e-10  # This keeps the least-squares problem definite when its columns repeat.
_FEWEST_SWEEPS = 22  # GraphLearning makes so many before it looks at the change.
_AHEAD = 32  # Entries between asking for a node's vector and using it.
# Sweeps that end at a looser tolerance, or at a lower limit, stop far from the solution, so they are the answer.
_TIGHT, _UNLIMITED = 1e-4, 10_000
# Multigrid costs as much as 200 sweeps for each column, and about 2 h^2 sweeps are needed at h hops from the labels.
_DEEP = 10
# The multigrid correction is damped by the first of these at p = 2, and the second as p grows. In the plane they took
# the fewest steps among 0.1, 0.2, 0.3, 0.5 and 0.8.
_DAMPING = 0.8, 0.2
_MOST_STEPS = 3000


def fixed_point(step: Callable[[Array], tuple[Array, float]], x: Array, tol: float, limit: int) -> tuple[Array, float]:
    """Anderson's method for x = g(x) (Walker and Ni, 2011).

    It iterates until the size of the residual, which ``step`` returns beside g(x), is below ``tol``.
    With f = g - x, and the last differences of f and of g as the rows of dF and dG, the next x is g - gamma dG, where
    gamma minimises |f - gamma dF|. Returns the g with the least residual, and that residual.
    """
    df, dg = np.zeros((2, _MEMORY, len(x)))
    gram, best, last = np.zeros((_MEMORY, _MEMORY)), (x, np.inf), None
    for k in tracked(range(limit), "solve"):
        g, size = step(x)
        best = (g, size) if size < best[1] else best
        if size < tol:
            break
        f = g - x
        if last is None:
            x, last = g, (f, g)
            continue
        row, used = (k - 1) % _MEMORY, min(k, _MEMORY)
        np.subtract(f, last[0], out=df[row])
        np.subtract(g, last[1], out=dg[row])
        gram[row, :used] = gram[:used, row] = df[:used] @ df[row]
        products = gram[:used, :used] * (1 + _RIDGE * np.eye(used)) + 1e-300 * np.eye(used)
        x, last = g - np.linalg.solve(products, df[:used] @ f) @ dg[:used], (f, g)
    return best


@serial
def sweep(indptr: Index1D, indices: Index1D, fractions: Float1D, b: float, free: Mask1D, u: Out[Float1D]) -> float:
    """For each ``free`` node in turn, u_i = sum_j fractions_ij u_j + b (min_j u_j + max_j u_j).

    ``fractions`` are the entries of a CSR matrix with no empty row, and the vectors are (n,). Returns the largest
    change.
    """
    change = 0.0
    for i in range(np.uint64(len(u))):
        if free[i]:
            mean, low, high = 0.0, np.inf, -np.inf
            for slot in range(indptr[i], indptr[i + np.uint64(1)]):
                value = u[indices[slot]]
                mean += fractions[slot] * value
                low, high = value if value < low else low, value if value > high else high
            new = mean + b * (low + high)
            change, u[i] = max(change, abs(new - u[i])), new
    return change


@serial
def sweep_columns(
    indptr: Index1D, indices: Index1D, fractions: Float1D, b: float, free: Mask1D, moving: Float1D, u: Out[Float2D],
    changes: Out[Float1D],
) -> None:  # fmt: skip
    """``sweep`` for the columns of an (n, lanes) u. Those whose ``moving`` is 0 in place of 1 stay as they are."""
    width, rate = lanes(u), load(moving, 0)
    largest = zero = like(rate, 0)
    for i in range(np.uint64(len(u))):
        if free[i]:
            mean, low, high = zero, like(zero, np.inf), like(zero, -np.inf)
            for slot in range(indptr[i], indptr[i + np.uint64(1)]):
                later = np.int64(indices[min(int(np.int64(slot)) + _AHEAD, len(indices) - 1)]) * width
                prefetch(u, later)
                prefetch(u, later + width // 2)
                value = load(u, indices[slot])
                mean, low, high = mean + fractions[slot] * value, minimum(low, value), maximum(high, value)
            old = load(u, i)
            step = rate * (mean + b * (low + high) - old)
            largest = maximum(largest, maximum(step, zero - step))
            store(u, i, old + step)
    store(changes, 0, largest)


def _equation(w: csr_matrix, a: float) -> tuple[Array, Array, Array, float]:
    """The first four arguments of a sweep."""
    factors = a / (w @ np.ones(w.shape[0]))
    return *raw(w)[:2], w.data * np.repeat(factors, np.diff(w.indptr)), (1 - a) / 2


def _by_sweeps(w: csr_matrix, a: float, free: Array, u: Array, tol: float, limit: int) -> float:
    """GraphLearning's own iteration, on the (n, columns) u in place. Returns the largest last change."""
    equation, width = _equation(w, a), lanes(u)

    def iterate(first: int) -> float:
        count = min(width, u.shape[1] - first)
        part = aligned(np.zeros((len(u) + 1, width))) if count > 1 else np.empty((len(u), 1))
        part[:, :count] = u[:, first : first + count]
        moving, changes = np.ones(width), np.zeros(width)
        for sweeps in tracked(range(1, limit + 1), "solve"):
            if count > 1:
                sweep_columns(*equation, free, moving, part, changes)
            else:
                changes[0] = sweep(*equation, free, part[:, 0])
            if sweeps >= _FEWEST_SWEEPS:
                moving = (changes >= tol).astype(float)
                if not moving.any():
                    break
        u[:, first : first + count] = part[:, :count]
        return float(changes.max())

    return max(thread_map(iterate, range(0, u.shape[1], width)))


def _by_multigrid(graph: Graph, a: float, fixed: Array, u: Array, tol: float) -> float:
    """Solve for the (n, columns) u in place, in the graph's numbering. Returns the largest last change.

    A step is a sweep, a correction and a second sweep. The first sweep's change is the residual that the correction
    spreads, through a Laplacian whose weights lie between the graph's and 1.
    """
    w, free = graph.matrix(), ~fixed
    equation, (pattern, weights) = _equation(w, a), graph.edges()
    weights = a * weights / weights.mean() + (1 - a)
    degree = np.bincount(pattern.heads, weights, graph.n) + np.bincount(pattern.tails, weights, graph.n)
    laplacian = Edges(pattern, weights * (free[pattern.heads] & free[pattern.tails]), degree)
    scale = (a * a * _DAMPING[0] + (1 - a * a) * _DAMPING[1]) * degree * free

    def solve(column: int) -> float:
        cycle = MultigridCG().preconditioner(laplacian)

        def step(x: Array) -> tuple[Array, float]:
            new = x.copy()
            if (change := sweep(*equation, free, new)) >= tol:
                new += cycle(scale * (new - x))[0]
                sweep(*equation, free, new)
            return new, change

        u[:, column], change = fixed_point(step, u[:, column].copy(), tol, _MOST_STEPS)
        return change

    with serial_blas:
        return max(thread_map(solve, range(u.shape[1])))


def _undirected(w: csr_matrix) -> Graph | None:
    """The graph, unless it is directed or has loops."""
    try:
        clean = weight_matrix(w)
    except ValueError:
        return None
    return Graph(clean) if clean.nnz == w.nnz else None


def solve(w: csr_matrix, a: float, nodes: Array, y: Array, tol: float, limit: int) -> Array:
    """The (n, columns) solutions for the (labels, columns) values y at the ``nodes``. They are 0 where none reaches."""
    u, fixed = np.zeros((w.shape[0], y.shape[1])), np.zeros(w.shape[0], bool)
    u[nodes], fixed[nodes] = y, True
    # The equation holds for 1 - u as it does for u, so the second of two classes needs no solve.
    paired = y.shape[1] == 2 and bool((y.sum(axis=1) == 1).all())
    columns, graph = y.shape[1] - paired, None
    if (
        tol < _TIGHT
        and limit >= _UNLIMITED
        and breadth_first(w, np.flatnonzero(fixed)).hops.max() > _DEEP * columns**0.5
    ):
        graph = _undirected(w)
    if graph:
        order, reached = graph.given_numbers(), graph.reached_from(graph.place(nodes))
        u, fixed = u[order], fixed[order] | ~reached
        u[~fixed] = y.mean(axis=0)
        tol = max(tol * min(np.ptp(y) or 1, 1), 1e-14 * np.abs(y).max())
        change = _by_multigrid(graph, a, fixed, u[:, :columns], tol)
        if paired:
            u[:, 1] = reached - u[:, 0]
        u = graph.in_given_order(u)
    else:
        change = _by_sweeps(w, a, ~fixed, u, tol, limit)
    if not change < tol:
        warn(f"did not converge: the last change is {change:.1e}, against a tolerance of {tol:.1e}", ConvergenceWarning)
    return u
