"""Thousands of classes, the index for new points, and fits on a sample."""

import pickle
import zipfile
from functools import partial

import dask.array as da
import numpy as np
import pytest
from scipy.sparse import csr_matrix

import fastpdessl as fp
from fastpdessl._gate.checks import frozen
from fastpdessl._methods import on_graph
from fastpdessl._predictors.on_nodes import Nodes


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


def test_local_minimisers_agree_with_whole_ones(rng, monkeypatch):
    points = rng.random((12_000, 2))
    whole = fp.classify(points, range(60), range(60), method="graph")
    monkeypatch.setattr("fastpdessl._methods.graph.DENSE_CLASSES", 10)
    local = fp.classify(points, range(60), range(60), method="graph")
    assert local.report["solver"] == "local"
    assert np.mean(local.labels == whole.labels) > 0.97


def test_thousands_of_classes_on_a_given_graph():
    points, truth = clusters(14_000, 1100)
    fit = fp.classify_graph(fp.knn_graph(points), range(1100), truth[:1100])
    assert len(pickle.dumps(fit)) < 14_000 * 1100  # That is a byte for each score of a full table.
    assert np.mean(fit.labels == truth) > 0.99
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).scores.argmax(axis=1), fit.labels)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_index_finds_nearly_all_neighbours_and_is_saved(tmp_path, dtype):
    points, truth = fp.datasets.embeddings(9000, 64)
    old, new = np.split(points.astype(dtype), [8000])
    nodes = Nodes(frozen(old, dtype))
    (squares, rows), (_, exact) = (
        search(frozen(new), 10) for search in (partial(nodes.index().query, nodes.points), nodes.exact.query)
    )
    np.testing.assert_allclose(squares, np.square(nodes.points[rows] - new[:, None].astype(float)).sum(axis=2))
    assert (rows[:, :, None] == exact[:, None]).any(axis=2).mean() > 0.9
    fit = fp.classify(old, range(10), truth[:10], search="approximate")
    assert saves_an_index(fit, tmp_path / "model")
    np.testing.assert_array_equal(fp.load(tmp_path / "model").predict_scores(new), fit.predict_scores(new))
    assert not saves_an_index(fp.classify(old, range(10), truth[:10], search="exact"), tmp_path / "model")


def test_embeddings_that_are_not_in_memory_are_fitted_on_a_sample(monkeypatch, tmp_path):
    points, truth = fp.datasets.embeddings(9000, 32, 4)
    rows = np.arange(8) * 1001
    named = fp.classify(points, rows, truth[rows], sample=2000)
    assert 2000 <= named.report["sample"] <= 2008
    assert np.mean(named.labels == truth) > 0.97
    assert saves_an_index(named, tmp_path / "model")
    monkeypatch.setattr(on_graph, "_FITTED_ROWS", 2000)
    monkeypatch.setattr(on_graph, "memory_limit", lambda: 10**6)
    for large in (points, da.from_array(points, (2500, 32))):
        with pytest.warns(UserWarning, match="a sample of 2,000 is fitted"):
            assert np.mean(np.asarray(fp.classify(large, rows, truth[rows]).labels) == named.labels) > 0.999


def test_a_sample_of_sparse_rows():
    points, truth = fp.datasets.embeddings(3000, 16, 3)
    fit = fp.classify(csr_matrix(points), range(30), truth[:30], metric="cosine", sample=1000)
    assert np.mean(fit.scores.argmax(axis=1) == truth) > 0.95
    assert fit.report["calibrated"] and fit.suggest(3).min() >= 30
