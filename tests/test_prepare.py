"""Label-free work is done once, and gives the answers of the plain call."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.sparse import csr_matrix

import fastpdessl as fp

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


def test_a_density_is_estimated_once():
    """Dask shows each pass over the points. A later round only fetches the labelled ones."""
    passes = []
    points = da.from_array(PLANE[0], -1).map_blocks(lambda block: passes.append(1) or block, meta=PLANE[0][:0])
    cloud, counts = fp.prepare(points), []
    for rows in picks(PLANE[1], 3, 2):
        passes.clear()
        cloud.classify(rows, PLANE[1][rows])
        counts.append(len(passes))
    assert counts[0] > 3 and counts[1] == 1


@pytest.mark.parametrize("name", ["graph", "cosine"])
def test_neighbours_are_searched_for_once(monkeypatch, name):
    """Each search measures the extent of some points first."""
    (points, truth, options), calls, ptp = JOBS[name], [], np.ptp
    monkeypatch.setattr(np, "ptp", lambda x, **named: calls.append((np.shape(x), named)) or ptp(x, **named))
    cloud, search = fp.prepare(points, **options), (points[:: len(points) // 1024 + 1].shape, {"axis": 0})
    cloud.classify(range(8), truth[:8]).suggest()
    first = calls.count(search)
    for rows in picks(truth, 3, 2):
        cloud.classify(rows, truth[rows]).suggest()
    cloud.regress(np.arange(8), np.arange(8.0))
    assert calls.count(search) == first > 0


def test_a_scan_is_described_once():
    points, truth = fp.datasets.town(200_000)
    cloud, peaks = fp.prepare(points, features="shape"), []
    fp.classify(points[:20_000], range(30), truth[:30], features="shape")  # This loads the kernels.
    for rows in picks(truth, 3, 2):
        tracemalloc.start()
        cloud.classify(rows, truth[rows])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 0.6 * peaks[0]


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
