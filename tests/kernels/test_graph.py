"""The neighbour, graph and energy kernels against plain NumPy twins."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.spatial.distance import cdist

import fastpdessl as fp
from fastpdessl._core.checks import frozen
from fastpdessl._core.sorting import counting_sort
from fastpdessl._graph.graph import Graph, breadth_first, components, renumbered
from fastpdessl._graph.many_classes import SLOTS, TopScores
from fastpdessl._search.exact import Neighbours, spatial_order


def knn_twin(points, k, weights, p=3):
    distances = cdist(points, points)
    np.fill_diagonal(distances, np.inf)
    farthest = np.sort(distances, axis=1)[:, k - 1, None]
    near = distances <= farthest
    if weights == "uniform":
        return (near | near.T).astype(float)
    w = near * np.exp(-4 * (distances / farthest) ** 2)
    if weights == "shared":
        lists = near + np.eye(len(near))
        return (np.minimum(w, w.T) + (w + w.T) / 20) * (lists @ lists.T) / (k + 1)
    return (w + w.T) / 2 * ((farthest * farthest.T) ** (-(points.shape[1] + p) / 2) if weights == "density" else 1)


def energy_twin(w, u, p):
    jumps = u[:, None] - u
    stiffness = w * np.where(w > 0, np.abs(jumps), 1) ** (p - 2)
    hessian = 2 * p * (p - 1) * (np.diag(stiffness.sum(axis=1)) - stiffness)
    return (stiffness * jumps**2).sum(), 2 * p * (stiffness * jumps).sum(axis=1), hessian


@given(
    st.integers(2, 400), st.sampled_from([1, 2, 3, 20]), st.integers(1, 130),
    st.sampled_from(["gaussian", "uniform", "density", "shared"]), st.integers(0, 99),
)  # fmt: skip
def test_knn_graph(n, d, k, weights, seed):
    points = np.random.default_rng(seed).normal(size=(n, d))
    w = fp.knn_graph(points, k, weights)
    np.testing.assert_allclose(w.toarray(), knn_twin(points, min(k, n - 1), weights), rtol=1e-9)
    assert (w != w.T).nnz == 0
    assert all((np.diff(row) > 0).all() for row in np.split(w.indices, w.indptr[1:-1]))


@pytest.mark.parametrize(("d", "offset"), [(2, 0), (40, 0), (40, 6e6)])
def test_neighbours_are_exact(rng, d, offset):
    points, queries = (frozen(rng.normal(size=(n, d)) + offset) for n in (5000, 300))
    squares, rows = Neighbours(points).query(queries, 7)
    twin = cdist(queries, points, "sqeuclidean")
    np.testing.assert_array_equal(rows, np.argsort(twin, axis=1)[:, :7])
    np.testing.assert_allclose(squares, np.sort(twin, axis=1)[:, :7])


def test_spatial_order_is_the_morton_curve(rng):
    cells = rng.permutation(np.indices((16, 16)).reshape(2, -1).T)
    keys = sum((cells[:, axis] >> bit & 1) << (2 * bit + axis) for axis in range(2) for bit in range(4))
    np.testing.assert_array_equal(spatial_order(frozen(cells)), np.argsort(keys))


@pytest.mark.parametrize("p", [1.5, 2, 3, 4, 6.5])
def test_energy_gradient_and_hessian(rng, p):
    w, u = fp.knn_graph(rng.random((200, 2)), 6), rng.normal(size=200)
    energy, (value, gradient, hessian) = fp.GraphEnergy(w, p), energy_twin(w.toarray(), u, p)
    assert energy.value(u) == pytest.approx(value, rel=1e-12)
    np.testing.assert_allclose(energy.gradient(u), gradient, rtol=1e-9)
    np.testing.assert_allclose(energy.hessian(u).toarray(), hessian, rtol=1e-9)


def test_breadth_first_search_and_renumbering(rng):
    w = fp.knn_graph(rng.random((300, 2)), 2)
    seeds = np.array([3, 77])
    found = breadth_first(w, seeds)
    twin = shortest_path(w, unweighted=True, indices=seeds).min(axis=0)
    np.testing.assert_array_equal(found.hops, np.where(np.isinf(twin), -1, twin))
    np.testing.assert_array_equal(twin[found.order], np.sort(twin[np.isfinite(twin)]))
    np.testing.assert_array_equal(breadth_first(w, seeds, 5).order, found.order[:5])
    assert (renumbered(w, found.order) != w[found.order][:, found.order]).nnz == 0
    np.testing.assert_array_equal(components(w)[1], connected_components(w)[1])


def test_a_graph_is_the_same_as_edges_and_as_a_matrix(rng, monkeypatch):
    monkeypatch.setattr("fastpdessl._graph.graph._HELD_TWICE", 0)
    graph = Graph(w := fp.knn_graph(rng.random((9000, 2))))
    assert len(graph.edges()[1]) == graph.edge_count == w.nnz // 2
    place = graph.place(np.arange(9000))
    assert (graph.matrix()[place][:, place] != w).nnz == 0


@given(st.lists(st.integers(0, 9), max_size=50))
def test_counting_sort(keys):
    keys = np.array(keys, np.uint32)
    order, starts = counting_sort(keys, 10)
    np.testing.assert_array_equal(order, np.argsort(keys, kind="stable"))
    np.testing.assert_array_equal(starts, np.searchsorted(np.sort(keys), np.arange(11)))


@pytest.mark.parametrize("cutoff", [0.0, 0.5])
def test_mixing_top_scores(rng, cutoff):
    def largest(table):
        kept = (table >= np.sort(table, axis=1)[:, [-SLOTS]]) & (table >= cutoff * table.max(axis=1, keepdims=True))
        return table * kept

    table = largest(rng.random((200, 40)))
    weights = sp.random(90, 200, 0.03, "csr", random_state=0)
    np.testing.assert_allclose(
        TopScores.of(sp.csr_matrix(table)).mixed(weights, cutoff).dense(), largest(weights @ table)
    )
