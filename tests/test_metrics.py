import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_digits
from sklearn.metrics.pairwise import haversine_distances

import fastpdessl as fp
from fastpdessl.sklearn import PLaplaceClassifier

DIGITS, TRUTH = load_digits(return_X_y=True)


def to_lonlat(xyz):
    return np.degrees(np.c_[np.arctan2(xyz[:, 1], xyz[:, 0]), np.arctan2(xyz[:, 2], np.hypot(xyz[:, 0], xyz[:, 1]))])


def test_cosine_ignores_lengths_and_storage(rng, tmp_path):
    points = DIGITS * rng.uniform(0.9, 1.1, DIGITS.shape)  # No ties.
    plain = fp.classify(points, range(20), TRUTH[:20], metric="cosine")
    for form in (points * 10 ** rng.uniform(-200, 200, (len(points), 1)), sp.coo_array(points)):
        fp.classify(form, range(20), TRUTH[:20], metric="cosine").save(tmp_path / "model")
        for queries in (3 * points[:99], sp.csr_matrix(points[:99])):
            np.testing.assert_allclose(
                fp.load(tmp_path / "model").predict_scores(queries), plain.scores[:99], atol=1e-3
            )
    unit = points / np.linalg.norm(points, axis=1, keepdims=True)
    assert abs(fp.knn_graph(sp.csr_matrix(points), metric="cosine") - fp.knn_graph(unit)).max() < 1e-9


def test_sparse_rows_are_never_made_dense(rng):
    """As a dense array, these would take 160 GB."""
    topic, d = np.arange(4000) % 2, 5 * 10**6
    words = (rng.integers(0, 300, (4000, 20)) + 280 * topic[:, None]) * 8000
    rows = sp.csr_matrix((np.ones(words.size), words.ravel(), np.arange(4001) * 20), (4000, d))
    model = PLaplaceClassifier(metric="cosine", noise="auto").fit(rows, np.where(np.arange(4000) < 8, topic, -1))
    assert np.mean(model.transduction_ == topic) > 0.99
    np.testing.assert_array_equal(model.predict(rows[:9]), topic[:9])


def test_the_graph_on_a_sphere_has_the_great_circle_neighbours(rng):
    places = to_lonlat(rng.normal(size=(500, 3)))
    near = np.argsort(np.argsort(haversine_distances(np.radians(places[:, ::-1])), axis=1), axis=1) <= 5
    w = fp.knn_graph(places, 5, "uniform", metric="lonlat")
    np.testing.assert_array_equal(w.toarray(), (near | near.T) - np.eye(500))


@pytest.mark.parametrize("method", ["graph", "continuum"])
@pytest.mark.parametrize("centre", [(-1, 0, 0), (0, 0, 1), (-1, 0, -3)], ids=["date line", "pole", "far south"])
def test_spirals_anywhere_on_the_globe(method, centre, tmp_path):
    flat, arms = fp.datasets.spirals(20_000)
    axes = np.linalg.svd([centre]).Vh
    places = to_lonlat(np.divide(centre, np.linalg.norm(centre)) + flat / 5 @ axes[1:])
    fit = fp.classify(places, [0, 1], arms[:2], method=method, metric="lonlat")
    fit.save(tmp_path / "model")
    assert np.mean(fit.labels == arms) > 0.995
    assert np.mean(fp.load(tmp_path / "model").predict(places + np.array([360, 0])) == fit.labels) > 0.9999


def test_the_continuum_has_the_spheres_own_minimiser(rng):
    """With rings of labels, u depends on latitude alone, and u' is proportional to cos(latitude)^(-1 / (p - 1))."""
    places = to_lonlat(rng.normal(size=(400_000, 3)))
    rings = np.c_[np.tile(np.arange(0, 360, 1.0), 2), np.repeat([-30, 70], 360)]
    places = np.vstack([rings, places[places[:, 1] > -40]])
    fit = fp.regress(places, range(720), np.repeat([0, 1], 360), metric="lonlat", method="continuum")
    lat = np.linspace(-30, 70, 1001)
    exact = np.cumsum(np.cos(np.radians(lat)) ** -0.5)
    np.testing.assert_allclose(fit.predict(np.c_[7 * lat, lat]), exact / exact[-1], atol=0.02)


def test_a_whole_globe_goes_to_the_graph_or_gets_a_warning(rng):
    places = to_lonlat(rng.normal(size=(10_000, 3)))
    assert fp.regress(places, [0, 1], [0, 1], metric="lonlat").report["method"] == "graph"
    with pytest.warns(UserWarning, match="cover the whole globe"):
        fp.regress(places, [0, 1], [0, 1], metric="lonlat", method="continuum")


def test_lonlat_on_dask():
    places = fp.datasets.spirals(20_000)[0] * 9 + [180, 60]
    lazy = fp.classify(da.from_array(places, (7000, 2)), [0, 1], [0, 1], metric="lonlat").labels
    np.testing.assert_array_equal(lazy.compute(), fp.classify(places, [0, 1], [0, 1], metric="lonlat").labels)


@pytest.mark.parametrize(
    ("row", "form", "options", "message"),
    [
        ([np.nan, 0], sp.csr_matrix, {"metric": "cosine"}, "NaN.*row 1234"),
        ([0, 91], np.asarray, {"metric": "lonlat"}, "beyond 90 degrees at row 1234"),
        ([0, -91], np.asarray, {"metric": "lonlat", "method": "continuum"}, "beyond 90 degrees at row 1234"),
        ([1, 1], lambda x: x[:, :1], {"metric": "lonlat"}, "two coordinates"),
        ([1, 1], np.asarray, {"metric": "lonlat", "density": np.sum}, "for flat spaces"),
        ([1, 1], sp.csr_matrix, {}, 'need metric="cosine"'),
        ([1, 1], sp.csr_matrix, {"metric": "cosine", "method": "continuum"}, "sparse rows need"),
    ],
)
def test_bad_points_are_named(rng, row, form, options, message):
    points = rng.random((3000, 2))
    points[1234] = row
    with pytest.raises((ValueError, TypeError), match=message):
        fp.classify(form(points), [0, 1], [0, 1], **options)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
def test_rows_of_zeros_are_unsure_and_disturb_no_other(form):
    points, truth = fp.datasets.embeddings(2000, 32, 4)
    plain = fp.classify(form(points), range(40), truth[:40], metric="cosine")
    with pytest.warns(UserWarning, match="row of zeros"):
        fit = fp.classify(form(np.vstack([points, np.zeros((30, 32))])), range(40), truth[:40], metric="cosine")
        assert fit.scores[2000:].max() < 0.3
    assert np.mean(fit.labels[:2000] == plain.labels) > 0.995
