"""Laplace and Poisson learning with GraphLearning's conventions, and its projection on known class sizes."""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._core.jit import PARTS, chunk_of, parallel
from .._core.reporting import tracked
from .._core.threads import serial_blas
from .._core.types import Array, Chunk, Float1D, Float2D, Long2D, Out
from .._graph.graph import Graph, degrees, weight_matrix
from .._graph.laplacian import Screened, average, for_screened, two_states
from .._solvers.cg import raw
from .._solvers.newton import Outcome, side_by_side, summarise

_LEAK = 1e-12  # This fraction of a node's degree makes the Laplacian definite, and is below any other eigenvalue.
# These constants are GraphLearning's, and its answer depends on them.
_RATE, _SIZE_TOL, _MOST_ROUNDS = 0.1, 1e-3, 10_000
_REWEIGHTING_TOL, _LEAST_FACTOR = 1e-5, 1e-5


def _laid_out(w: Any) -> Graph | None:
    """The graph, or None if our solvers do not take it, as for a directed one."""
    try:
        return Graph(weight_matrix(w))
    except ValueError:
        return None


def _solve(w: csr_matrix, shift: Array, rhs: Array, tol: float) -> Array:
    """(L + shift) u = rhs, in place.

    GraphLearning's ``tol`` bounds the residual of all the columns, over the root of the diagonal, in absolute terms.
    Our solvers' tolerance is relative, and is set to be at least as strict.
    """
    size = np.sqrt(np.einsum("ij,ij,i->", rhs, rhs, 1 / (w @ np.ones(len(rhs)) + shift)))
    tol = max(tol / max(size, 1), 1e-13)
    if for_screened(w, rhs.shape[1]) == "cg":
        summarise(Screened(w, shift, "cg").solve(rhs, tol), tol)
        return rhs

    def solve(columns: Array) -> list[Outcome]:
        outcomes = Screened(w, shift, "multigrid").solve(part := rhs[:, columns], tol)
        rhs[:, columns] = part
        return outcomes

    summarise(side_by_side(solve, rhs.shape[1], len(rhs)), tol)
    return rhs


def _potential(w: csr_matrix, degree: Array, sources: Array, tol: float) -> Array:
    """L u = sources, up to a constant, for columns that sum to 0 in each component."""
    return _solve(w, _LEAK * degree, sources, tol)


def _poisson_reweighted(w: csr_matrix, nodes: Array) -> csr_matrix:
    """g_i W_ij g_j, where g is the potential of sources at the ``nodes``."""
    n, degree = w.shape[0], degrees(w)
    sources = np.full((n, 1), -len(nodes) / n)
    sources[nodes] += 1
    g = _potential(w, degree, sources, _REWEIGHTING_TOL / np.sqrt(degree.max()))[:, 0]
    g += _LEAST_FACTOR - g.min()
    return csr_matrix((w.data * (np.repeat(g, np.diff(w.indptr)) * g[w.indices]), w.indices, w.indptr), w.shape)


def laplace(weights: Any, tau: Array, labelled: Array, y: Array, tol: float, reweight: bool) -> Array | None:
    """(tau + L) u = 0 away from the distinct ``labelled`` nodes, where u = y. It is 0 where no label reaches.

    This and the next two give None for a problem that is left to GraphLearning.
    """
    if not (graph := _laid_out(weights)) or (reweight and graph.component.any()):
        return None
    w, nodes = graph.matrix(), graph.place(labelled)
    u = np.zeros((graph.n, y.shape[1]))
    u[nodes] = y
    free = graph.reached_from(nodes)
    free[nodes] = False
    if free.any():
        with serial_blas:
            rows = (_poisson_reweighted(w, nodes) if reweight else w)[free]
            shift = tau[graph.given_numbers()][free] + rows @ (~free).astype(float)
            u[free] = _solve(rows[:, free], shift, rows[:, nodes] @ y, tol)
    return graph.in_given_order(u)


def poisson(weights: Any, labelled: Array, y: Array, tol: float) -> Array | None:
    """L u = y - mean(y) at the ``labelled`` nodes, with a degree-weighted mean of 0."""
    if not (graph := _laid_out(weights)):
        return None
    w, nodes = graph.matrix(), graph.place(labelled)
    degree = w @ np.ones(graph.n)
    if np.ptp(graph.component[nodes]) or not degree.all():
        return None
    u = np.zeros((graph.n, y.shape[1]))
    u[nodes] = y - y.mean(axis=0)
    with serial_blas:
        u[:, :-1] = _potential(w, degree, u[:, :-1].copy(), tol)
        u[:, -1] = -u[:, :-1].sum(axis=1)  # The sources add up to 0, and so do the solutions.
        reached = graph.reached_from(nodes)
        u[reached] -= degree[reached] @ u[reached] / degree[reached].sum()
    return graph.in_given_order(u)


def poisson_by_descent(weights: Any, labelled: Array, y: Array, fewest: int, most: int) -> Array | None:
    """Steps of u <- u + D^-1 (y - mean(y) - L u) from 0, until a random walk from the ``labelled`` nodes has mixed."""
    if not (graph := _laid_out(weights)):
        return None
    w, nodes, (n, classes) = graph.matrix(), graph.place(labelled), (graph.n, y.shape[1])
    if not (degree := w @ np.ones(n)).all():
        return None
    walk = *raw(w)[:2], w.data / np.repeat(degree, np.diff(w.indptr))
    sources, stationary = (y - y.mean(axis=0)) / degree[nodes, None], degree / degree.sum()
    u = (states := two_states(n, classes + 1, np.float64))[0]
    u[nodes, classes] = 1 / len(nodes) / degree[nodes]  # The walk's distribution over the degree takes the same steps.
    for step in tracked(range(int(most)), "solve"):
        if step >= fewest and not np.abs(u[:, classes] * degree - stationary).max() > 1 / n:
            break
        average(*walk, states, step)
        u = states[1 - step % 2]
        u[nodes, :classes] += sources
    return graph.in_given_order(u[:, :classes])


@parallel("scores", 100_000)
def count_winners(chunk: Chunk, scores: Float2D, weights: Float1D, counts: Out[Long2D]) -> None:
    """Add to the (parts, classes) ``counts`` the rows of the (n, classes) scores * weights that each class wins."""
    for part in chunk_of(len(counts), chunk):
        for i in chunk_of(len(scores), (np.int64(part), len(counts))):
            best, winner = -np.inf, 0
            for column in range(len(weights)):
                winner = column if scores[i, column] * weights[column] > best else winner
                best = max(best, scores[i, column] * weights[column])
            counts[part, winner] += 1


def class_weights(scores: Array, priors: Array, weights: Array, similarity: bool) -> tuple[Array, float]:
    """Descend on the classes' ``weights`` until each wins its fraction. Returns them, and the largest error.

    Unless the scores are a ``similarity``, they are distances, and the least one wins.
    """
    sign = 1 if similarity else -1
    scores = np.ascontiguousarray(sign * (scores - scores.min()) / np.ptp(scores))
    for _ in range(_MOST_ROUNDS):
        count_winners(scores, weights, counts := np.zeros((PARTS, len(weights)), np.int64))
        excess = counts.sum(axis=0) / len(scores) - priors
        weights = weights - sign * _RATE * excess
        weights /= weights[0]
        if not np.abs(excess).max() > _SIZE_TOL:
            break
    return weights, float(np.abs(excess).max())
