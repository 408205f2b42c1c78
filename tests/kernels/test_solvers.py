"""The kernels of Newton's method and of multigrid against plain NumPy twins."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import spsolve

import fastpdessl as fp
from fastpdessl._base.types import static
from fastpdessl._solvers import links, smoothing
from fastpdessl._solvers.cg import conjugate_gradients, multiply, raw
from fastpdessl._solvers.lu import SparseLU
from fastpdessl._solvers.multigrid import MultigridCG, _Level

exponents = pytest.mark.parametrize("p", [1.5, 3.0, 4.0, 7.5])
components = pytest.mark.parametrize("c", [1, 3])


def system(rng, n, d=2):
    held = sp.diags((np.arange(n) < 10) * 1.0)
    return sp.csr_matrix(laplacian(fp.knn_graph(rng.random((n, d)))) + held).sorted_indices()


def law_twin(g, aim, p):
    """The conductance, and the stiffness across and along g."""
    size = np.linalg.norm(g, axis=0)
    secant = (size ** (p - 1) - aim * np.abs(aim) ** (p - 2)) / (size - aim)
    return size ** (p - 2), secant if len(g) == 1 else np.maximum(size ** (p - 2), np.abs(aim) ** (p - 2)), secant


@exponents
@components
def test_respond_and_advance(rng, p, c):
    (g, dg), aim, law = rng.normal(size=(2, c, 333)), rng.normal(size=333), np.empty((min(c + 1, 3), 333))
    conductance, across, along = law_twin(g, aim, p)
    links.respond(g, aim, p, 1e-12, law, static(c))
    np.testing.assert_allclose(law[:2], [conductance, across])

    unit = g / np.linalg.norm(g, axis=0)
    flux, moved = conductance * g + across * dg + (along - across) * (unit * dg).sum(axis=0) * unit, g + 0.7 * dg
    goal = np.linalg.norm(flux, axis=0) ** (1 / (p - 1)) * np.sign((flux * moved).sum(axis=0))
    links.advance(g, dg, 0.7, law, p, 1e-12, aim, static(c))
    np.testing.assert_allclose(g, moved)
    np.testing.assert_allclose(aim, np.maximum(goal, (1 - 3 / (p - 1)) * np.linalg.norm(moved, axis=0)))


@exponents
@components
def test_slopes(rng, p, c):
    (g, dg), w, sums = rng.normal(size=(2, c, 333)), rng.random(333), np.empty((links.PARTS, 3))
    links.slopes(w, g, dg, 0.3, p, 1e-12, sums, static(c))
    below, at, above = (w @ np.linalg.norm(g + t * dg, axis=0) ** p / p for t in (0.3 - 1e-5, 0.3, 0.3 + 1e-5))
    twin = (above - below) / 2e-5, (above - 2 * at + below) / 1e-10, p * at
    np.testing.assert_allclose(sums.sum(axis=0), twin, rtol=1e-4)


@pytest.mark.parametrize("blocks", [1, 4])
def test_product_and_sweeps(rng, blocks):
    matrix, b, (x, out) = system(rng, 200), rng.normal(size=200), np.empty((2, 200))
    dense, block = matrix.toarray(), np.arange(200) * blocks // 200
    inside = dense * (block[:, None] == block)
    multiply(*raw(matrix), b, out)
    np.testing.assert_allclose(out, dense @ b)
    smoothing.sweep_down(*raw(matrix), 1 / dense.diagonal(), blocks, b, x)
    np.testing.assert_allclose(x, np.linalg.solve(np.tril(inside), b))
    smoothing.sweep_up(*raw(matrix), 1 / dense.diagonal(), blocks, b, x, out)
    np.testing.assert_allclose(out, x + np.linalg.solve(np.triu(inside), b - dense @ x))


def test_coarsening_and_transfers(rng):
    matrix, (b, x) = system(rng, 900), rng.normal(size=(2, 900))
    level = _Level(matrix)
    groups = len(level.b)
    spread = np.eye(groups + 1)[level.group][:, :groups]
    assert 900 / 8 < groups < 900 / 2
    np.testing.assert_allclose(level.coarse.toarray(), spread.T @ matrix @ spread, atol=1e-12)
    within = matrix.multiply(spread @ spread.T) != 0
    assert connected_components(within)[0] == groups + np.count_nonzero(level.group == groups)

    smoothing.restrict(level.starts, level.members, b, x, level.b)
    np.testing.assert_allclose(level.b, spread.T @ (b - x))
    twin = x + spread @ level.b
    smoothing.prolong(level.group, np.r_[level.b, 0], x)
    np.testing.assert_allclose(x, twin)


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
