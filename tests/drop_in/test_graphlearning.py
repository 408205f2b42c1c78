"""The names that are sped up against GraphLearning's, on inputs that reach the fast path."""

import importlib

import graphlearning as theirs
import numpy as np
import pytest

import fastpdessl as fp
import fastpdessl.graphlearning as ours

N = 1600
CLOUDS = {
    "plane": lambda rng: rng.random((N, 2)),
    "five axes": lambda rng: rng.normal(size=(N, 5)),
    "lattice": lambda rng: 1 + np.indices((40, 40)).reshape(2, -1).T / 40,
    "copies": lambda rng: np.tile(rng.random((N // 2, 2)), (2, 1)),
}


def assert_same(first, second):
    assert type(first) is type(second)
    assert first.nnz == second.nnz
    assert abs(first - second).max() < 1e-9


@pytest.mark.parametrize("cloud", CLOUDS)
@pytest.mark.parametrize("kernel", ["gaussian", "uniform", "symgaussian", "distance", "singular"])
@pytest.mark.parametrize("symmetrize", [True, False])
def test_knn(rng, cloud, kernel, symmetrize):
    points = CLOUDS[cloud](rng)
    assert_same(*(gl.weightmatrix.knn(points, 6, kernel, symmetrize=symmetrize) for gl in (ours, theirs)))


@pytest.mark.parametrize("similarity", ["euclidean", "angular"])
@pytest.mark.parametrize("d", [3, 30])
def test_knn_in_any_dimension_is_that_of_an_exact_search(rng, similarity, d):
    points = rng.normal(size=(N, d))
    exact = theirs.weightmatrix.knnsearch(points, 8, "kdtree", similarity)
    assert_same(
        ours.weightmatrix.knn(points, 7, similarity=similarity), theirs.weightmatrix.knn(None, 7, knn_data=exact)
    )


@pytest.mark.parametrize("cloud", ["plane", "lattice", "copies"])
@pytest.mark.parametrize(
    "options", [{}, {"kernel": "distance"}, {"kernel": "singular"}, {"eta": np.cos}, {"features": np.eye(N, 3)}]
)
def test_epsilon_ball(rng, cloud, options):
    points = CLOUDS[cloud](rng)
    assert_same(*(gl.weightmatrix.epsilon_ball(points, 0.05, **options) for gl in (ours, theirs)))


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int32])
def test_whole_numbers_do_not_overflow(rng, dtype):
    points, features = rng.integers(top := np.iinfo(dtype).max, size=(2, 300, 2), dtype=dtype)
    assert_same(
        ours.weightmatrix.epsilon_ball(points, top / 5, features=features, epsilon_f=top),
        theirs.weightmatrix.epsilon_ball(points * 1.0, top / 5, features=features * 1.0, epsilon_f=top),
    )


@pytest.mark.parametrize("cloud", CLOUDS)
@pytest.mark.parametrize(("method", "similarity"), [(None, "euclidean"), ("kdtree", "angular"), ("brute", "euclidean")])
def test_knnsearch(rng, cloud, method, similarity):
    points = CLOUDS[cloud](rng)
    (rows, distances), peer = (gl.weightmatrix.knnsearch(points, 9, method, similarity) for gl in (ours, theirs))
    np.testing.assert_array_equal(rows, peer[0], strict=True)
    np.testing.assert_allclose(distances, peer[1], atol=1e-12)


def test_their_folders_can_be_set_through_our_modules(rng, monkeypatch, tmp_path):
    monkeypatch.setattr(ours.weightmatrix, "knn_dir", str(tmp_path / "lists"))
    monkeypatch.setattr(ours.ssl, "results_dir", str(tmp_path))
    assert (theirs.weightmatrix.knn_dir, theirs.ssl.results_dir) == (str(tmp_path / "lists"), str(tmp_path))
    found = ours.weightmatrix.knnsearch(rng.random((N, 2)), 5, dataset="Own")
    np.testing.assert_array_equal(ours.weightmatrix.load_knn_data("own"), found)


def problem(rng, shape):
    points = rng.random((N, 5 if shape == "shallow" else 2))
    classes = (3 * points[:, 0] ** 2).astype(int)
    points[-40:] += 9 * (shape == "pieces")
    return fp.knn_graph(points, 7), np.arange(40), classes


@pytest.mark.parametrize("shape", ["deep", "shallow", "pieces"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("laplace", {}),
        ("laplace", {"tau": 0.01, "mean_shift": True}),
        ("laplace", {"reweighting": "wnll"}),
        ("laplace", {"class_priors": np.array([6, 2, 2])}),
        ("poisson", {}),
        ("poisson", {"class_priors": np.array([6, 2, 2])}),
    ],
)
def test_the_same_scores_and_labels(rng, monkeypatch, shape, name, options):
    w, nodes, classes = problem(rng, shape)
    peer, fast = (getattr(gl.ssl, name)(w, tol=1e-8, **options) for gl in (theirs, ours))
    labels = peer.fit_predict(nodes, classes[nodes])
    monkeypatch.setattr(theirs.utils, "conjgrad", None)
    assert (fast.fit_predict(nodes, classes[nodes]) == labels).mean() > 0.998
    np.testing.assert_allclose(fast.prob, peer.prob, atol=1e-5)
    np.testing.assert_allclose(fast.weights, peer.weights, atol=1e-3)


@pytest.mark.parametrize("shape", ["deep", "shallow"])
@pytest.mark.parametrize("reweighting", ["properly", "wnll", "poisson"])
def test_reweighting_at_their_default_tolerance(rng, monkeypatch, shape, reweighting):
    w, nodes, classes = problem(rng, shape)
    x = np.random.default_rng(0).random((N, 5 if shape == "shallow" else 2))
    peer, fast = (gl.ssl.laplace(w, reweighting=reweighting, X=x) for gl in (theirs, ours))
    scores = peer.fit(nodes, classes[nodes])
    monkeypatch.setattr(theirs.utils, "conjgrad", None)
    np.testing.assert_allclose(fast.fit(nodes, classes[nodes]), scores, atol=3e-4)


@pytest.mark.parametrize("shape", ["deep", "shallow", "pieces"])
@pytest.mark.parametrize("options", [{}, {"min_iter": 0, "max_iter": 7}, {"min_iter": 0}])
def test_poisson_learning_by_gradient_descent(rng, monkeypatch, shape, options):
    w, nodes, _ = problem(rng, shape)
    w.setdiag(0.5)
    peer, fast = (gl.ssl.poisson(w, solver="gradient_descent", **options) for gl in (theirs, ours))
    scores = peer.fit(nodes, nodes % 17)
    monkeypatch.setattr(theirs.ssl.poisson, "_fit", None)
    np.testing.assert_allclose(fast.fit(nodes, nodes % 17), scores, atol=1e-10)


def test_a_models_graph_is_theirs(rng):
    w = problem(rng, "deep")[0]
    graph, peer = ours.ssl.laplace(w).graph, theirs.graph(w)
    assert (type(graph), set(vars(graph))) == (type(peer), set(vars(peer)))
    np.testing.assert_allclose(graph.dijkstra([0]), peer.dijkstra([0]))


@pytest.mark.parametrize(
    ("name", "options", "directed"),
    [("laplace", {"normalization": "normalized"}, 0), ("poisson", {"solver": "gradient_descent"}, 1)],
)
def test_other_settings_are_left_to_them(rng, name, options, directed):
    w, nodes, classes = problem(rng, "shallow")
    w.data += directed * rng.random(w.nnz)
    np.testing.assert_array_equal(
        *(getattr(gl.ssl, name)(w, **options).fit(nodes, classes[nodes]) for gl in (ours, theirs))
    )


def test_every_other_name_is_theirs():
    assert importlib.import_module("fastpdessl.graphlearning.utils") is ours.utils is theirs.utils
    assert ours.ssl.randomwalk is theirs.ssl.randomwalk
    assert ours.weightmatrix.load_knn_data is theirs.weightmatrix.load_knn_data


def test_the_manuals_translations(rng):
    points = rng.random((500, 2))
    w, nodes, classes = theirs.weightmatrix.knn(points, 10), np.arange(30), (points[:30, 0] > 0.5).astype(int)
    assert_same(fp.knn_graph(points, 10), w)
    assert_same(fp.epsilon_graph(points, 0.1) * 0.1**2, theirs.weightmatrix.epsilon_ball(points, 0.1, "uniform"))
    scores = theirs.ssl.laplace(w, tol=1e-9).fit(nodes, classes)
    np.testing.assert_allclose(fp.classify_graph(w, nodes, classes, p=2).scores, scores, atol=1e-5)
    np.testing.assert_allclose(fp.solve_graph(w, nodes, np.eye(2)[classes], p=2).values, scores, atol=1e-5)
