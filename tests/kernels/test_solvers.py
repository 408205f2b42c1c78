"""The kernels of Newton's method and of multigrid against plain NumPy twins."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import spsolve

import fastpdessl as fp
from fastpdessl._continuum.weak.energy import line_derivatives, take_step, update_stiffness
from fastpdessl._core.jit import PARTS
from fastpdessl._graph.energy import GraphProblem
from fastpdessl._solvers import aggregation
from fastpdessl._solvers import multigrid as smoothing
from fastpdessl._solvers.cg import conjugate_gradients
from fastpdessl._solvers.edges import Assembler, Edges, upper_triangle
from fastpdessl._solvers.lu import SparseLU
from fastpdessl._solvers.multigrid import MultigridCG

exponents = pytest.mark.parametrize("p", [1.5, 3.0, 4.0, 7.5])
components = pytest.mark.parametrize("c", [1, 3])


def system(rng, n, d=2):
    held = sp.diags((np.arange(n) < 10) * 1.0)
    return sp.csr_matrix(laplacian(fp.knn_graph(rng.random((n, d)))) + held).sorted_indices()


def law_twin(g, target, p):
    """The conductance, and the stiffness across and along g."""
    size = np.linalg.norm(g, axis=0)
    secant = (size ** (p - 1) - target * np.abs(target) ** (p - 2)) / (size - target)
    return size ** (p - 2), secant if len(g) == 1 else np.maximum(size ** (p - 2), np.abs(target) ** (p - 2)), secant


@exponents
@components
def test_stiffness_and_step(rng, p, c):
    (g, dg), target, law = rng.normal(size=(2, c, 333)), rng.normal(size=333), np.empty((3, 333))
    conductance, across, along = law_twin(g, target, p)
    update_stiffness(g, target, p, 1e-12, law)
    np.testing.assert_allclose(law[:2], [conductance, across])

    unit = g / np.linalg.norm(g, axis=0)
    flux, moved = conductance * g + across * dg + (along - across) * (unit * dg).sum(axis=0) * unit, g + 0.7 * dg
    goal = np.linalg.norm(flux, axis=0) ** (1 / (p - 1)) * np.sign((flux * moved).sum(axis=0))
    take_step(g, dg, 0.7, law, p, 1e-12, target)
    np.testing.assert_allclose(g, moved)
    np.testing.assert_allclose(target, np.maximum(goal, (1 - 3 / (p - 1)) * np.linalg.norm(moved, axis=0)))


@exponents
@components
def test_line_derivatives(rng, p, c):
    (g, dg), w, sums = rng.normal(size=(2, c, 333)), rng.random(333), np.empty((PARTS, 3))
    line_derivatives(w, g, dg, 0.3, p, 1e-12, sums)
    below, at, above = (w @ np.linalg.norm(g + t * dg, axis=0) ** p / p for t in (0.3 - 1e-5, 0.3, 0.3 + 1e-5))
    twin = (above - below) / 2e-5, (above - 2 * at + below) / 1e-10, p * at
    np.testing.assert_allclose(sums.sum(axis=0), twin, rtol=1e-4)


@exponents
def test_a_graph_takes_the_steps_of_one_component(rng, p):
    """The kernels on edges fuse what those on quadrature points do apart."""
    pattern, _ = upper_triangle(fp.knn_graph(rng.random((200, 2))))
    w = rng.random(len(pattern.heads))
    u, step = rng.normal(size=(2, 200))
    g, dg = (x[None, pattern.heads] - x[None, pattern.tails] for x in (u, step))
    problem = GraphProblem(pattern, w, 1.0, np.zeros(200, bool))
    problem.start(u, p, 1e-12)
    problem.linearise()
    problem.set_direction(step)
    line_derivatives(w, g, dg, 0.7, p, 1e-12, sums := np.empty((PARTS, 3)))
    np.testing.assert_allclose(problem.line_derivatives(0.7), sums.sum(axis=0))
    problem.take_step(0.7)
    update_stiffness(g, target := np.abs(g[0]), p, 1e-12, law := np.empty((3, len(w))))
    take_step(g, dg, 0.7, law, p, 1e-12, target)
    np.testing.assert_allclose(problem.linearise()[0].weights, w * law_twin(g, target, p)[2], rtol=1e-6)


def edges_of(matrix):
    pattern, slots = upper_triangle(matrix)
    return Edges(pattern, -matrix.data[slots], matrix.diagonal())


def dense_of(edges):
    return Assembler(edges.pattern)(edges).toarray()


@pytest.mark.parametrize("blocks", [1, 4])
def test_sweeps_and_transfers(rng, monkeypatch, blocks):
    monkeypatch.setattr("fastpdessl._solvers.edges._ONE_BLOCK", 400 // blocks)
    monkeypatch.setattr("fastpdessl._solvers.edges._BLOCK_PAIR", 150)
    matrix = system(rng, 200)
    b = rng.normal(size=200)
    r, z, az = np.empty((3, 200))
    dense = matrix.toarray()
    np.testing.assert_array_equal(dense_of(edges_of(matrix)), dense)
    block = np.arange(200) * blocks // 200
    inside = dense * (block[:, None] == block)
    group = rng.integers(0, 30, 200, np.uint32)
    smoother = smoothing.Smoother(edges_of(matrix), group)
    smoother.down(b, r, coarse := np.empty(30))
    x = np.linalg.solve(np.tril(inside), b)
    np.testing.assert_allclose(r, b - dense @ x, atol=1e-12)
    np.testing.assert_allclose(coarse, np.bincount(group, r, 30))
    start = x + coarse[group]
    smoother.up(b, coarse, z, az)
    np.testing.assert_allclose(z, start + np.linalg.solve(np.triu(inside), b - dense @ start))
    np.testing.assert_allclose(az, dense @ z, atol=1e-11)


def test_coarsening(rng):
    matrix = system(rng, 900) + sp.diags((np.arange(900) > 880) * 100.0)
    edges = edges_of(matrix)
    group, groups = aggregation.grouped(edges)
    assert 900 / 8 < groups < 900 / 2
    np.testing.assert_array_equal(group == groups, np.arange(900) > 880)
    spread = np.eye(groups + 1)[group][:, :groups]
    assert connected_components(matrix.multiply(spread @ spread.T) != 0)[0] == groups + 19

    coarse = aggregation.Coarsening(*edges.pattern[:2], group, groups)(edges.weights, edges.diagonal)
    np.testing.assert_allclose(dense_of(coarse), spread.T @ matrix @ spread, atol=1e-12)


def test_conjugate_gradients_says_whether_it_converged(rng):
    matrix, b = system(rng, 200), rng.normal(size=200)
    x, solved, _ = conjugate_gradients(lambda r: (r, matrix @ r), b, 1e-11, 2000)
    assert solved
    np.testing.assert_allclose(x, spsolve(matrix, b), atol=1e-7)
    assert not conjugate_gradients(lambda r: (r, matrix @ r), b, 1e-11, 5)[1]


@pytest.mark.parametrize("kind", [SparseLU, MultigridCG])
def test_linear_solvers_follow_a_changing_matrix(rng, kind):
    matrix, b, solver = system(rng, 6000), rng.normal(size=6000), kind()
    for spread in (0, 0.1, 100, 1000):
        matrix.setdiag(matrix.diagonal() * (1 + spread * rng.random(6000)))
        x, solved = solver.solve(matrix, b, 1e-10)
        assert solved
        np.testing.assert_allclose(x, spsolve(matrix, b), atol=1e-7 * np.abs(x).max())


@pytest.mark.parametrize("d", [2, 3])
def test_multigrid_iterations_hardly_grow_with_n(rng, d):
    iterations = []
    for n in (4000, 64_000):
        solver = MultigridCG()
        assert solver.solve(system(rng, n, d), rng.normal(size=n), 1e-8)[1]
        iterations.append(solver.iterations)
    assert iterations[1] <= min(2 * iterations[0], 45)
