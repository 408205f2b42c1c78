"""Label-free work is done once, and gives the answers of the plain call."""

from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.sparse import csr_matrix

import fastpdessl as fp
from fastpdessl._learn import spaces
from fastpdessl._methods import on_box, on_graph

from .problems import picks

PLANE = fp.datasets.spirals(4000)
VECTORS = fp.datasets.embeddings(2000, 24, 4)
JOBS = {
    "continuum": (*PLANE, {"method": "continuum"}),
    "nonlocal": (*PLANE, {"method": "nonlocal", "epsilon": 0.02, "resolution": 2}),
    "graph": (*PLANE, {"method": "graph"}),
    "map": (*PLANE, {"method": "continuum", "metric": "lonlat"}),
    "dask": (da.from_array(PLANE[0], (1500, 2)), PLANE[1], {}),
    "cosine": (*VECTORS, {"metric": "cosine"}),
    "sparse": (csr_matrix(VECTORS[0]), VECTORS[1], {"metric": "cosine"}),
    "seuclidean": (*VECTORS, {"metric": "seuclidean", "noise": "auto"}),
    "scan": (*fp.datasets.town(20_000), {"features": "shape"}),
}


@pytest.mark.parametrize("name", JOBS)
def test_prepared_fits_equal_plain_ones_from_any_thread(name):
    points, truth, options = JOBS[name]
    cloud = fp.prepare(points, **options)
    draws = list(picks(truth, 3, 3))
    with ThreadPoolExecutor(3) as pool:
        fits = list(pool.map(lambda rows: cloud.classify(rows, truth[rows]), draws))
    for fit, rows in zip(fits, draws, strict=True):
        plain = fp.classify(points, rows, truth[rows], **options)
        np.testing.assert_allclose(fit.scores, plain.scores, atol=1e-6)
        np.testing.assert_array_equal(fit.suggest(5), plain.suggest(5))
        assert len(np.setdiff1d(plain.suggest(5), rows)) == len(set(cloud.suggest(5))) == 5


@pytest.mark.parametrize(
    ("name", "module", "work"),
    [
        ("continuum", on_box, "_densities"),
        ("graph", on_graph, "neighbour_lists"),
        ("cosine", on_graph, "neighbour_lists"),
        ("scan", spaces, "Survey"),
    ],
)
def test_label_free_work_is_done_once(monkeypatch, name, module, work):
    calls, original = [], getattr(module, work)
    monkeypatch.setattr(module, work, lambda *arguments: calls.append(1) or original(*arguments))
    points, truth, options = JOBS[name]
    cloud = fp.prepare(points, **options)
    for rows in picks(truth, 3, 2):
        cloud.classify(rows, truth[rows]).suggest()
    cloud.regress(np.arange(50), np.arange(50.0))
    assert len(calls) == 1


def test_changing_a_small_array_changes_no_result():
    points = PLANE[0].copy()
    cloud = fp.prepare(points, method="continuum")
    fit = cloud.classify([0, 1], [0, 1])
    points[:] = np.nan
    np.testing.assert_array_equal(fit.scores, fp.classify(PLANE[0], [0, 1], [0, 1], method="continuum").scores)


@pytest.mark.parametrize(
    "column",
    [
        lambda x: pd.Series(list(x)),
        lambda x: pd.DataFrame({"vector": x.tolist()}),
        lambda x: pl.Series(x.tolist()),
        lambda x: pl.DataFrame({"vector": x}),
        lambda x: pl.Series(x),
        lambda x: pa.chunked_array([x[:9].tolist(), x[9:].tolist()]),
        lambda x: pa.FixedSizeListArray.from_arrays(x.ravel(), x.shape[1]),
        lambda x: pa.table({"vector": x.tolist()}),
        lambda x: da.from_array(pd.Series(list(x)).to_numpy(), 100),
    ],
)
def test_a_column_of_vectors_is_points(column):
    points, truth = (part[:300] for part in VECTORS)
    fit = fp.classify(column(points), range(4), truth[:4])
    expected = fp.classify(points, range(4), truth[:4]).labels
    np.testing.assert_array_equal(fit.labels, expected)
    np.testing.assert_array_equal(fit.predict(column(points)), expected)


@pytest.mark.parametrize("cell", [None, [1.0]])
def test_a_faulty_vector_is_named(cell):
    with pytest.raises(ValueError, match="usual length, 2, at row 1"):
        fp.prepare(pd.Series([[0.0, 1.0], cell, [2.0, 3.0]]))
