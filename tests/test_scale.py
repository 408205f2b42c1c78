"""Thousands of classes, the index for new points, and fits on a sample."""

import pickle
import zipfile

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

import fastpdessl as fp

from .test_environments import python


def clusters(n, count, d=16):
    rng = np.random.default_rng(0)
    truth = np.arange(n) % count
    return rng.normal(size=(count, d))[truth] + 0.25 * rng.normal(size=(n, d)), truth


def saves_an_index(fit, path):
    fit.save(path)
    with zipfile.ZipFile(path) as archive:
        return b'"cell index"' in archive.read("model.json")


@pytest.mark.parametrize("method", ["auto", "graph"])
def test_thousands_of_classes_keep_few_scores_a_node(tmp_path, method):
    points, truth = clusters(14_000, 1100)
    fit = fp.classify(points[:13_000], range(1100), truth[:1100], method=method)
    assert np.mean(fit.labels == truth[:13_000]) > 0.99
    fit.save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 13_000 * 1100  # That is a byte for each score of a full table.
    scores = fp.load(tmp_path / "model").predict_scores(points[13_000:])
    np.testing.assert_allclose(scores.sum(axis=1), 1)
    assert np.mean(scores.argmax(axis=1) == truth[13_000:]) > 0.99
    assert len(np.setdiff1d(fit.suggest(3), np.arange(1100))) == 3


def test_local_minimisers_agree_with_whole_ones(rng):
    w, classes = fp.knn_graph(rng.random((9000, 2))), 1001
    local = fp.classify_graph(w, range(classes), range(classes), p=2)
    free = laplacian(w).tocsc()[classes:, classes:]
    whole = splu(free).solve(w[classes:, :classes].toarray())
    assert local.report["solver"] == "local"
    assert np.mean(local.labels[classes:] == whole.argmax(axis=1)) > 0.97


def test_thousands_of_classes_on_a_given_graph():
    points, truth = clusters(14_000, 1100)
    fit = fp.classify_graph(fp.knn_graph(points), range(1100), truth[:1100])
    assert len(pickle.dumps(fit)) < 14_000 * 1100  # That is a byte for each score of a full table.
    assert np.mean(fit.labels == truth) > 0.99
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).scores.argmax(axis=1), fit.labels)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_index_is_saved(tmp_path, dtype):
    points, truth = fp.datasets.embeddings(9000, 64)
    old, new = np.split(points.astype(dtype), [8000])
    fit = fp.classify(old, range(10), truth[:10], search="approximate")
    assert saves_an_index(fit, tmp_path / "model")
    np.testing.assert_array_equal(fp.load(tmp_path / "model").predict_scores(new), fit.predict_scores(new))
    assert not saves_an_index(fp.classify(old, range(10), truth[:10], search="exact"), tmp_path / "model")


def test_a_sample_is_fitted_and_the_rest_predicted(tmp_path):
    points, truth = fp.datasets.embeddings(9000, 32, 4)
    rows = np.arange(8) * 1001
    named = fp.classify(points, rows, truth[rows], sample=2000)
    assert 2000 <= named.report["sample"] <= 2008
    assert np.mean(named.labels == truth) > 0.97
    assert saves_an_index(named, tmp_path / "model")


def test_points_that_outgrow_memory_or_are_not_in_it_are_fitted_on_a_sample():
    code = """
import os, warnings, dask.array as da, numpy as np, fastpdessl as fp
sysconf = os.sysconf
os.sysconf = lambda name: 1000 if name == "SC_PHYS_PAGES" else sysconf(name)
truth = np.arange(201_000) % 2
points = np.random.default_rng(0).random((201_000, 4)) + 2 * truth[:, None]
for large in (points, da.from_array(points, (50_000, 4))):
    with warnings.catch_warnings(record=True, action="always") as said:
        fit = fp.classify(large, [0, 1], [0, 1], method="poisson", k=5)
    print("a sample of 200,000 is fitted" in str(said[0].message), (np.asarray(fit.labels) == truth).all())
"""
    assert python(code).split() == ["True"] * 4


def test_a_sample_of_sparse_rows():
    points, truth = fp.datasets.embeddings(3000, 16, 3)
    fit = fp.classify(csr_matrix(points), range(30), truth[:30], metric="cosine", sample=1000)
    assert np.mean(fit.scores.argmax(axis=1) == truth) > 0.95
    assert fit.report["calibrated"] and fit.suggest(3).min() >= 30
