import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from sklearn.datasets import load_digits, make_moons

import fastpdessl as fp

from .problems import picks

DIGITS, TRUTH = load_digits(return_X_y=True)


def dense_poisson(w, nodes, codes, tau):
    degree, piece = w.sum(axis=1), connected_components(w)[1]
    same, sources = piece[:, None] == piece, np.zeros((len(w), codes.max() + 1))
    sources[nodes, codes] = 1
    present = same @ sources > 0
    rhs = sources / np.maximum(same @ sources, 1) - present * (degree / (same @ degree))[:, None]
    return np.where(present, np.linalg.solve(np.diag(degree * (1 + tau)) - w, rhs), -np.inf)


@pytest.mark.parametrize("shape", ["round", "long", "in two pieces"])
def test_scores_are_a_softmax_of_the_dense_solution(rng, shape):
    w = fp.knn_graph(np.arange(900.0), 2) if shape == "long" else fp.knn_graph(rng.normal(size=(900, 6)))
    w = sp.block_diag([w, w[:200, :200] + sp.diags([1.0, 1.0], [1, -1], (200, 200))]) if shape == "in two pieces" else w
    nodes, codes = (
        np.r_[rng.permutation(900)[:12], w.shape[0] - 1, w.shape[0] - 99],
        np.array([0] * 9 + [1, 2, 2, 1, 2]),
    )
    fit = fp.classify_graph(w, nodes, codes, tol=1e-9)
    assert fit.report["solver"] == ("multigrid" if shape == "long" else "cg")
    u, free = dense_poisson(w.toarray(), nodes, codes, fit.report["tau"]), np.setdiff1d(np.arange(w.shape[0]), nodes)
    margins = np.diff(np.sort(u, axis=1)[:, -2:])
    odds = np.exp((u - u.max(axis=1, keepdims=True)) * 3 / np.median(margins))
    np.testing.assert_allclose(fit.scores[free], (odds / odds.sum(axis=1, keepdims=True))[free], atol=1e-5)
    np.testing.assert_array_equal(fit.labels[nodes], codes)


def mean_accuracy(points, truth, count, **options):
    return np.mean([fp.classify(points, i, truth[i], **options).labels == truth for i in picks(truth, count, 5)])


def test_one_label_a_digit():
    assert fp.classify(DIGITS, range(10), TRUTH[:10]).report["method"] == "poisson"
    assert mean_accuracy(DIGITS, TRUTH, 1) > max(
        0.85, mean_accuracy(DIGITS, TRUTH, 1, method="graph", weights="gaussian") + 0.02
    )


def test_a_class_with_many_labels_does_not_spread():
    rows = np.union1d(range(10), np.flatnonzero(TRUTH == 8)[:100])
    assert np.mean(fp.classify(DIGITS, rows, TRUTH[rows]).labels == 8) < 0.14


@pytest.mark.parametrize(("d", "method"), [(2, "graph"), (3, "auto"), (20, "auto"), (2, "poisson")])
def test_outliers_do_not_bridge_flat_classes(rng, d, method):
    points, moons = make_moons(10_000, noise=0.09, random_state=0)
    assert mean_accuracy(points @ np.linalg.qr(rng.normal(size=(d, 2))).Q.T, moons, 2, method=method) > 0.97


@pytest.mark.parametrize("options", [{"p": 3}, {"weights": "gaussian"}, {"solver": "lu"}])
def test_naming_the_energy_keeps_the_graph_method(options):
    assert fp.classify(DIGITS[:300], range(10), TRUTH[:10], **options).report["method"] == "graph"


def test_refusals_and_too_few_steps():
    with pytest.raises(ValueError, match="is for classes"):
        fp.regress(DIGITS, [0, 1], [0, 1], method="poisson")
    with pytest.raises(ValueError, match="has p = 2"):
        fp.classify(DIGITS, [0, 1], [0, 1], 3, "poisson")
    with pytest.warns(fp.ConvergenceWarning):
        assert not fp.classify(DIGITS, [0, 1], [0, 1], max_steps=2).converged


def test_nodes_that_no_label_reaches_are_flagged():
    pair = np.array([[0, 1], [1, 0]])
    with pytest.warns(UserWarning, match="no label reaches nodes 4, 5"):
        fit = fp.classify_graph(sp.block_diag([pair, pair, pair, [[0]]]), [0, 2, 6], ["a", "b", "b"])
    assert fit.labels.tolist() == list("aabbbbb")
    np.testing.assert_array_equal(fit.unreached, np.isnan(fit.scores).all(axis=1))
    assert np.flatnonzero(fit.unreached).tolist() == [4, 5]
    assert repr(fit) == "<GraphClassification: poisson at p=2, 7 points, 3 labels, 2 classes, converged>"


def test_wide_float32_points_are_borrowed_and_a_change_is_noticed():
    points, truth = fp.datasets.embeddings(20_000, 1024)
    fp.classify(points[:2000], range(10), truth[:10], search="approximate").predict(points[:2])  # Compile first.
    tracemalloc.start()
    fit = fp.classify(points, range(10), truth[:10])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < points.nbytes
    assert fit.report["search"] == "approximate"
    assert np.mean(fit.labels == truth) > 0.9
    np.testing.assert_array_equal(fit.predict(points[:50]), fit.labels[:50])
    points[77, 5] += 1
    with pytest.raises(ValueError, match="changed since the fit"):
        fit.predict(points[:50])
    fit, kept = fp.classify(points[:500], range(10), truth[:10]), points[:50].copy()
    points[:] = 0
    np.testing.assert_array_equal(fit.predict(kept), fit.labels[:50])
