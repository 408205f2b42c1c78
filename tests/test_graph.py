from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist

import fastpdessl as fp
from fastpdessl import datasets

from .problems import reference


@pytest.fixture(scope="module")
def w():
    return fp.knn_graph(np.random.default_rng(1).random((300, 2)))


@pytest.mark.parametrize("p", [1.5, 3, 10, 50])
@pytest.mark.parametrize("solver", ["lu", "multigrid"])
def test_exact_minimiser_on_a_weighted_path(rng, p, solver):
    weights = rng.uniform(0.1, 10, 2999)
    exact = np.r_[0, np.cumsum(weights ** (-1 / (p - 1)))]
    solution = fp.solve_graph(sp.diags([weights, weights], [1, -1]), [0, 2999], [0, 1], p, solver=solver, tol=1e-7)
    np.testing.assert_allclose(solution.values, exact / exact[-1], atol=1e-6)


@pytest.mark.parametrize("solver", ["lu", "multigrid"])
def test_p_2_is_the_direct_solve(rng, solver):
    w, values = fp.knn_graph(rng.random((8000, 3))), rng.normal(size=10)
    system = sp.csr_matrix(laplacian(w))
    solution = fp.solve_graph(w, np.arange(10), values, 2, solver=solver)
    np.testing.assert_allclose(solution.values[10:], spsolve(system[10:, 10:], -system[10:, :10] @ values), atol=1e-5)
    assert solution.report["solver"] == solver


@pytest.mark.parametrize("p", [1.7, 3, 5.5])
def test_derivatives_against_finite_differences(rng, w, p):
    energy = fp.GraphEnergy(w, p, labelled=[3, 9], values=[0, 1])
    u, direction = rng.normal(size=(2, 300))
    direction[[3, 9]] = 0
    up, down = u + 1e-7 * direction, u - 1e-7 * direction
    assert energy.gradient(u) @ direction == pytest.approx((energy.value(up) - energy.value(down)) / 2e-7, rel=1e-5)
    np.testing.assert_allclose(
        energy.hessian(u) @ direction, (energy.gradient(up) - energy.gradient(down)) / 2e-7, 1e-4
    )


@given(st.sampled_from([1.2, 1.5, 2.5, 3, 6, 12, 50]), st.integers(1, 3), st.integers(0, 99))
def test_no_node_can_lower_the_energy_alone(p, d, seed):
    rng = np.random.default_rng(seed)
    w, values = fp.knn_graph(rng.normal(size=(300, d)), 14), rng.random(5)
    u = fp.solve_graph(w, np.arange(5), values, p).values
    for nudge in (-1e-3, 1e-3):
        jumps = (u[5:, None] + nudge - u) * (w[5:].toarray() > 0)
        pull = w[5:].toarray() * np.sign(jumps) * np.abs(jumps) ** (p - 1)
        assert (pull.sum(axis=1) * nudge > 0).all()


@pytest.mark.parametrize("solver", ["gradient-descent", "nesterov", "adam"])
def test_first_order_methods_reach_newtons_answer(w, solver):
    problem = w, np.arange(8), np.linspace(0, 1, 8)
    np.testing.assert_allclose(
        fp.solve_graph(*problem, solver=solver).values, fp.solve_graph(*problem).values, atol=2e-4
    )


@pytest.mark.parametrize("solver", ["auto", "nesterov"])
def test_too_few_steps_are_not_silent(w, solver):
    with pytest.warns(fp.ConvergenceWarning):
        assert not fp.solve_graph(w, [0, 1], [0, 1], 5, solver=solver, max_steps=2).converged


def test_density_weights_near_the_continuum_limit():
    case, errors = reference("lattice_rho3"), []
    for n in (2000, 60_000):
        points = np.vstack([case.points, datasets.sample("rho3", n)])
        fit = fp.regress(points, np.arange(16), case.labels, 3, "graph", weights="density")
        errors.append(np.sqrt(np.mean((fit.predict(case.probes) - case.values) ** 2)))
    assert errors[1] < min(errors[0] / 1.7, 0.025)


@pytest.mark.parametrize(
    "form", [sp.coo_array, sp.csc_matrix, sp.lil_matrix, lambda w: w.toarray(), lambda w: w + sp.identity(300),
             lambda w: w.astype(np.float32), lambda w: w * 1e-200],
)  # fmt: skip
def test_takes_any_form_of_w_and_leaves_it_alone(w, form):
    given_w = form(w)
    np.testing.assert_allclose(
        fp.solve_graph(given_w, [0, 1], [0, 1]).values, fp.solve_graph(w, [0, 1], [0, 1]).values, atol=1e-5
    )
    assert abs(given_w - form(w)).sum() == 0


def test_a_component_with_no_label_is_marked(w):
    with pytest.warns(UserWarning, match="no label reaches"):
        solution = fp.solve_graph(sp.block_diag([w, w, [[0]]]), [0, 1], [0, 1])
    np.testing.assert_array_equal(solution.unreached, np.arange(601) >= 300)
    np.testing.assert_array_equal(np.isnan(solution.values), solution.unreached)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [([[0, 1], [2, 0]], "not symmetric"), ([[0, -1], [-1, 0]], "negative"), ([[0, np.inf], [np.inf, 0]], "not finite"),
     ([[0, np.nan], [np.nan, 0]], "not finite"), ([[0, 1, 1], [1, 0, 1]], "square")],
)  # fmt: skip
def test_bad_w_is_named(matrix, message):
    with pytest.raises(ValueError, match=message):
        fp.solve_graph(sp.csr_matrix(matrix), [0], [1.0])


@pytest.mark.parametrize("weights", ["gaussian", "uniform", "density"])
def test_knn_graph_of_copies_and_ties(weights):
    points = np.vstack([np.zeros((40, 2)), np.indices((9, 9)).reshape(2, -1).T, [[1e9, 0]]])
    w = fp.knn_graph(points, 6, weights)
    assert (w != w.T).nnz == 0
    assert np.isfinite(w.data).all()
    assert not w.diagonal().any()
    assert (w > 0).sum(axis=1).min() >= 6


@pytest.mark.parametrize("d", [2, 12])
@pytest.mark.parametrize("eta", ["indicator", "gaussian", lambda t: np.maximum(1 - t, 0)])
def test_epsilon_graph_has_the_papers_weights(rng, d, eta):
    points, epsilon = rng.random((200, d)), 0.1 * d
    t = cdist(points, points) / epsilon
    exact = {"indicator": t < 1, "gaussian": np.exp(-t * t / 2)}[eta] if isinstance(eta, str) else eta(t)
    w = fp.epsilon_graph(points, epsilon, eta=eta)
    np.testing.assert_allclose(w.toarray() * epsilon**d, exact - np.eye(200), atol=1e-6)


def test_default_epsilon_lies_in_the_scaling_window(rng):
    w = fp.epsilon_graph(rng.random((20_000, 2)), p=4)
    assert np.log(20_000) ** 0.75 / 20_000**0.5 < w.max() ** -0.5 < 20_000 ** (-1 / 4)
    assert connected_components(w)[0] == 1


@pytest.mark.parametrize("p", [1.5, 3, 5, 20, 50])
@pytest.mark.parametrize("link", [0, 1e-80])
@pytest.mark.parametrize("start", [None, np.arange(1800) % 7 / 7])
def test_a_piece_with_one_label_is_constant(p, link, start):
    side = sp.diags([1.0, 1.0], [-1, 1], shape=(30, 30))
    w = sp.block_diag([sp.kronsum(side, side), 3 * sp.kronsum(side, side)], "lil")
    w[899, 900] = w[900, 899] = link
    fit = fp.solve_graph(w, [7, 1000], [0.0, 1.0], p=p, start=start)
    # Along a path, a slope is proportional to w^(-1 / (p - 1)), so at large p even so weak a link takes a part.
    assert fit.converged
    np.testing.assert_allclose(fit.values, np.arange(1800) // 900, atol=1e-4 + 60 * link ** (1 / (p - 1)))


def test_density_weights_take_few_more_steps_than_gaussian_ones_at_large_p():
    points = fp.datasets.sample("rho3", 3000)
    solve = partial(fp.regress, points, range(16), np.sin(5 * points[:16, 0]), p=50, method="graph")
    assert solve(weights="density").report["steps"] <= 2 * solve(weights="gaussian").report["steps"]


def test_a_poor_recall_is_not_silent(rng):
    with pytest.warns(UserWarning, match="found only about"):
        fp.knn_graph(rng.normal(size=(30_000, 200)).astype(np.float32), 3, search="approximate")


@pytest.mark.parametrize("weights", ["gaussian", "uniform", "density", "shared"])
@pytest.mark.filterwarnings("ignore:the approximate search")
def test_approximate_lists_make_a_symmetric_graph(rng, weights):
    points = np.vstack([rng.normal(size=(3000, 60)), np.zeros((60, 60)), np.full((1, 60), 1e12)])
    w = fp.knn_graph(points, 8, weights, search="approximate")
    assert (w != w.T).nnz == 0
    assert not w.diagonal().any()
    assert w.getnnz(axis=1).min() >= 8
