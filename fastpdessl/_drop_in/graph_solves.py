"""Laplace and Poisson learning with GraphLearning's conventions, and its projection on known class sizes."""

import numpy as np
from scipy.sparse import csr_matrix

from .._base.arrays import Float1D, Float2D, Long2D, Out, Share
from .._base.jit import parallel, share_of
from .._base.types import Array
from .._graph.graph import Graph
from .._graph.screened import Screened
from .._graph.traversal import breadth_first
from .._solvers.newton import Outcome, side_by_side, summarise
from .._solvers.power_law import PARTS

_DEEP = 30  # On a graph with more hops across it, multigrid is faster than plain CG.
_LEAK = 1e-12  # This share of a node's degree makes the Laplacian definite, and is below any other eigenvalue.
# These constants are GraphLearning's, and its answer depends on them.
_RATE, _SIZE_TOL, _MOST_ROUNDS = 0.1, 1e-3, 10_000


def _solve(w: csr_matrix, shift: Array, rhs: Array, tol: float) -> Array:
    """(L + shift) u = rhs, in place."""
    if breadth_first(w).hops.max() <= _DEEP:
        summarise(Screened(w, shift, "cg").solve(rhs, tol), tol)
        return rhs

    def solve(columns: Array) -> list[Outcome]:
        outcomes = Screened(w, shift, "multigrid").solve(part := rhs[:, columns], tol)
        rhs[:, columns] = part
        return outcomes

    summarise(side_by_side(solve, rhs.shape[1], len(rhs)), tol)
    return rhs


def laplace(graph: Graph, tau: Array, labelled: Array, y: Array, tol: float) -> Array:
    """(tau + L) u = 0 away from the distinct ``labelled`` nodes, where u = y. It is 0 where no label reaches."""
    w, nodes = graph.matrix(), graph.place(labelled)
    u = np.zeros((graph.n, y.shape[1]))
    u[nodes] = y
    free = graph.reached_from(nodes)
    free[nodes] = False
    if free.any():
        rows = w[free]
        shift = tau[graph.given_numbers()][free] + rows @ (~free).astype(float)
        u[free] = _solve(rows[:, free], shift, rows @ u, tol)
    return graph.in_given_order(u)


def poisson(graph: Graph, labelled: Array, y: Array, tol: float) -> Array | None:
    """L u = y - mean(y) at the ``labelled`` nodes, with a degree-weighted mean of 0; None if that has no solution."""
    w, nodes = graph.matrix(), graph.place(labelled)
    degree = w @ np.ones(graph.n)
    if np.ptp(graph.component[nodes]) or not degree.all():
        return None
    u = np.zeros((graph.n, y.shape[1]))
    u[nodes] = y - y.mean(axis=0)
    u[:, :-1] = _solve(w, _LEAK * degree, u[:, :-1].copy(), tol)
    u[:, -1] = -u[:, :-1].sum(axis=1)  # The sources add up to 0, and so do the solutions.
    reached = graph.reached_from(nodes)
    u[reached] -= degree[reached] @ u[reached] / degree[reached].sum()
    return graph.in_given_order(u)


@parallel("scores", 100_000)
def count_winners(share: Share, scores: Float2D, weights: Float1D, counts: Out[Long2D]) -> None:
    """Add to the (parts, classes) ``counts`` the rows of the (n, classes) scores * weights that each class wins."""
    for part in share_of(len(counts), share):
        for i in share_of(len(scores), (np.int64(part), len(counts))):
            best, winner = -np.inf, 0
            for column in range(len(weights)):
                winner = column if scores[i, column] * weights[column] > best else winner
                best = max(best, scores[i, column] * weights[column])
            counts[part, winner] += 1


def class_weights(scores: Array, priors: Array, weights: Array) -> tuple[Array, float]:
    """Descend on the classes' ``weights`` until each wins its share. Returns them, and the largest error in a share."""
    scores = np.ascontiguousarray((scores - scores.min()) / np.ptp(scores))
    for _ in range(_MOST_ROUNDS):
        count_winners(scores, weights, counts := np.zeros((PARTS, len(weights)), np.int64))
        excess = counts.sum(axis=0) / len(scores) - priors
        weights = weights - _RATE * excess
        weights /= weights[0]
        if not np.abs(excess).max() > _SIZE_TOL:
            break
    return weights, float(np.abs(excess).max())
