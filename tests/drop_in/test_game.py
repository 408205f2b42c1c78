"""GraphLearning's p-Laplace equation: the same sweeps give its answer, and multigrid a smaller residual."""

import pickle

import graphlearning as theirs
import numpy as np
import pytest
import scipy.sparse as sp

import fastpdessl as fp
import fastpdessl.graphlearning as ours

PLANE = np.random.default_rng(0).random((4000, 2))
DEEP = fp.knn_graph(PLANE, 8)
VECTORS, TOPICS = fp.datasets.embeddings(1500, 16)
SHALLOW = fp.knn_graph(VECTORS, 10)


def residual(w, u, nodes, p):
    """The equation, in NumPy."""
    around, a = u[w.indices], 1 / (p - 1)
    middle = (np.minimum.reduceat(around, w.indptr[:-1]) + np.maximum.reduceat(around, w.indptr[:-1])) / 2
    return np.delete(np.abs(a * (w @ u) / (w @ np.ones(len(u))) + (1 - a) * middle - u), nodes).max()


@pytest.mark.parametrize("p", [2, 3, 10, 50, np.inf])
def test_a_deep_graph(p):
    nodes, values = np.arange(4), PLANE[:4, 0]
    u = ours.graph(DEEP).plaplace(nodes, values, p)
    assert residual(DEEP, u, nodes, p) < 1e-6
    np.testing.assert_allclose(u, theirs.graph(DEEP).plaplace(nodes, values, p), atol=1e-2)
    np.testing.assert_array_equal(u[nodes], values)


def test_a_path_has_the_linear_solution():
    path = sp.diags([1.0, 1.0], [-1, 1], (3000, 3000), "csr")
    u = ours.graph(path).amle([0, 2999], np.array([0.0, 1.0]), 1e-12, 1e9, weighted=False)
    np.testing.assert_allclose(u, np.linspace(0, 1, 3000), atol=1e-5)


@pytest.mark.parametrize("name", ["plaplace", "amle"])
@pytest.mark.parametrize("classes", [1, 3, 35])
@pytest.mark.parametrize("directed", [False, True])
def test_the_same_sweeps_give_the_same_scores(name, classes, directed):
    w = theirs.weightmatrix.knn(None, 8, symmetrize=False, knn_data=theirs.weightmatrix.knnsearch(VECTORS, 9, "kdtree"))
    nodes = np.arange(70)
    scores = [getattr(gl.ssl, name)(w if directed else SHALLOW).fit(nodes, nodes % classes) for gl in (ours, theirs)]
    np.testing.assert_allclose(*scores, atol=1e-9)


def test_two_classes_with_priors_and_a_piece_with_no_label():
    w, nodes = sp.block_diag([DEEP, DEEP[:50, :50] + sp.diags([1.0, 1.0], [-1, 1], (50, 50))], "csr"), np.arange(4)
    models = [gl.ssl.plaplace(w, class_priors=np.array([0.7, 0.3])) for gl in (ours, theirs)]
    first, second = (model.fit_predict(nodes, nodes % 2) for model in models)
    assert np.mean(first == second) > 0.99
    assert not models[0].prob[4000:].any()


def test_a_limit_on_the_sweeps_is_kept_and_reported():
    arguments = np.arange(4000) < 4, 1.0, 1e-5, 30, False
    with pytest.warns(fp.ConvergenceWarning):
        u = ours.graph(DEEP).amle(*arguments)
    np.testing.assert_allclose(u, theirs.graph(DEEP).amle(*arguments), atol=1e-12)


def test_our_graph_serves_wherever_theirs_does():
    graph, plain = pickle.loads(pickle.dumps(ours.graph(SHALLOW))), theirs.graph(SHALLOW)
    assert theirs.ssl.randomwalk(graph).graph is graph and isinstance(plain, ours.graph)
    np.testing.assert_array_equal(graph.K, plain.K)
    assert (sp.csr_matrix((graph.V, (graph.I, graph.J))) != SHALLOW).nnz == 0


@pytest.mark.parametrize("own", ["distances", "predict"])
def test_known_shares_follow_a_subclass(own):
    def subclass(gl):
        class Distances(gl.ssl.laplace):
            def _fit(self, *given, **named):
                self.similarity = False
                return 1 - super()._fit(*given, **named)

        class Biased(gl.ssl.laplace):
            def predict(self, ignore_class_priors=False):
                return np.argmax(self.prob * self.weights * [1, 2, 1], axis=1)

        return Distances if own == "distances" else Biased

    nodes, shares = np.arange(12), np.array([0.5, 0.3, 0.2])
    labels = subclass(ours)(DEEP, class_priors=shares).fit_predict(nodes, nodes % 3)
    np.testing.assert_allclose(np.bincount(labels) / 4000, shares, atol=0.01)
