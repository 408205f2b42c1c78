"""A fit is right, or else unsure: gaps, copies, units, the labels' reach, patches, and error bars."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy.sparse import csr_matrix
from scipy.spatial import KDTree
from sklearn.datasets import load_digits

import fastpdessl as fp
from fastpdessl.sklearn import PLaplaceRegressor

from .problems import picks

DIGITS, DIGIT = load_digits(return_X_y=True)
SQUARE = np.random.default_rng(0).random((60_000, 2))


def parted(points, distance, width):
    """The points outside an empty strip, their sides, and a label on each side that is far from the strip's middle."""
    points, distance = (array[np.abs(distance) > width / 2] for array in (points, distance))
    rows = [np.abs(distance + 0.05).argmin(), distance.argmax()]
    return points, distance > 0, rows


@pytest.mark.parametrize(
    "distance",
    [SQUARE[:, 0] - 0.3, (SQUARE - 0.4) @ [0.7, -0.7], np.hypot(*(SQUARE - 0.5).T) - 0.3],
    ids=["straight", "diagonal", "ring"],
)
def test_the_continuum_sees_a_narrow_gap(distance):
    points, side, rows = parted(SQUARE, distance, 0.02)
    fit = fp.classify(points, rows, side[rows], method="continuum")
    assert np.mean(fit.labels == side) > 0.995
    assert 0 < fit.report["voids"] < 0.05


def test_voids_are_the_same_on_dask_and_a_named_bandwidth_smooths_a_narrow_one():
    points, side, rows = parted(SQUARE, SQUARE[:, 0] - 0.3, 0.02)
    plain, lazy = (fp.classify(x, rows, side[rows]) for x in (points, da.from_array(points, (9000, 2))))
    assert plain.report["voids"] == lazy.report["voids"]
    assert "voids" not in fp.classify(points, rows, side[rows], bandwidth=plain.report["bandwidth"]).report
    for density in ("kde", "skde"):
        assert np.mean(fp.classify(points, rows, side[rows], density=density).labels == side) > 0.995


@pytest.mark.parametrize(
    "points",
    [SQUARE, SQUARE.round(2), np.tile(SQUARE[:6000], (10, 1)), np.c_[SQUARE[:, 0], (SQUARE[:, 1] * 60).round() / 60]],
    ids=["uniform", "rounded", "copies", "lines"],
)
def test_chance_and_rasters_prove_no_void(points):
    assert "voids" not in fp.regress(points, [0, 1], [0, 1], method="continuum").report


@pytest.mark.parametrize(("share", "copies"), [(1, 20), (0.3, 5), (0.1, 60)])
def test_near_copies_share_a_node(rng, share, copies):
    rows = np.r_[:600, np.repeat(np.flatnonzero(rng.random(600) < share), copies - 1)]
    labelled = next(picks(DIGIT[:600], 2, 1))
    exact, near = (
        fp.classify(DIGITS[rows] + rng.normal(0, noise, (len(rows), 64)), labelled, DIGIT[labelled])
        for noise in (0, 0.1)
    )
    assert near.report["near_copies"] == pytest.approx(len(rows) - 600, rel=0.01)
    assert np.mean(near.labels == exact.labels) > 0.95


@pytest.mark.parametrize("points", [DIGITS, SQUARE[:5000], SQUARE[:5000, 0], fp.datasets.embeddings(3000, 16, 60)[0]])
def test_ordinary_points_are_no_near_copies(points):
    assert fp.regress(points, [0, 1], [0, 1], method="graph").report["near_copies"] == 0


def test_unlike_units_are_standardised_and_a_thin_survey_is_not():
    points = SQUARE[:3000]
    for scale in (2000, 1e7):
        fit = fp.regress(points * [1, scale], range(100), points[:100, 0])
        assert np.abs(fit.values - points[:, 0]).mean() < 0.01
    assert fp.regress(points * [1, 2000], range(100), np.sin(9 * points[:100, 1])).report["metric"] == "euclidean"
    assert fp.regress(points * [0, 1], range(100), points[:100, 1]).report["metric"] == "euclidean"


def test_a_scan_on_its_side_is_refused():
    points, codes = fp.datasets.town(20_000)
    with pytest.raises(ValueError, match="height is coordinate 1"):
        fp.classify(points[:, ::-1], range(30), codes[:30], features="shape")


@pytest.mark.parametrize(("d", "each"), [(2, 10), (2, 2), (20, 10)])
def test_a_cluster_with_no_label_is_unsure_and_suggested(rng, tmp_path, d, each):
    cluster = np.arange(3000) % 5
    points = rng.normal(size=(3000, d)) + np.array([0, 5, 10, 15, 50])[cluster, None] * np.eye(d)[0]
    rows = np.flatnonzero(cluster < 4)[: 4 * each]
    fit = fp.classify(points, rows, cluster[rows] % 2)
    fit.save(tmp_path / "model")
    for scores in (fit.scores, fp.load(tmp_path / "model").predict_scores(points)):
        assert scores[cluster == 4].max() < 0.6 < 0.7 < np.median(scores[cluster < 4].max(axis=1))
        np.testing.assert_array_equal(scores.argmax(axis=1), fit.labels)
    assert fit.report["far_from_labels"] == pytest.approx(0.2, abs=0.03)
    assert 4 in cluster[fit.suggest(4)]


def test_labels_in_patches_do_not_vouch_for_each_other(rng):
    """The classes are a fine chequerboard, so nothing is known beyond the patches."""
    points = SQUARE[:20_000]
    truth = (points * 12).astype(int).sum(axis=1) % 2
    centres = (rng.permutation(np.indices((12, 12)).reshape(2, -1).T)[:24] + 0.5) / 12
    strokes = KDTree(points).query(centres, 15)[1]
    fit = fp.classify(points, strokes.ravel(), truth[strokes.ravel()])
    assert (
        fit.report["estimated_accuracy"]
        < np.mean(fit.labels == truth) + 2.5 * fit.report["estimated_accuracy_error"]
        < 0.8
    )
    few = fp.classify(points, strokes[:5].ravel(), truth[strokes[:5].ravel()]).report
    assert few["estimated_accuracy"] is None and "patches" in few["no_estimate"]


def test_options_that_spoil_a_fit_lower_its_estimate():
    points, arms = fp.datasets.spirals(20_000)
    good, spoilt = (fp.classify(points, range(30), arms[:30], **more) for more in ({}, {"bandwidth": 4.0}))
    assert spoilt.report["estimated_accuracy"] == pytest.approx(np.mean(spoilt.labels == arms), abs=0.06)
    assert spoilt.report["estimated_accuracy"] < good.report["estimated_accuracy"] - 0.1


@pytest.mark.parametrize("method", ["poisson", "continuum"])
def test_a_fit_outlives_the_callers_array(method):
    """Both arrays are too large to be copied."""
    points, arms = fp.datasets.embeddings(2200, 2000) if method == "poisson" else fp.datasets.spirals(2_200_000)
    points = points.astype(float)
    new = points[:500].copy()
    then, fit = (fp.classify(x, range(30), arms[:30]) for x in (points.copy(), points))
    field_then, field = (fp.regress(x, range(30), new[:30, 0]) for x in (points.copy(), points))
    points[:] = points[::-1] * 3
    np.testing.assert_array_equal(fit.predict_scores(new), then.predict_scores(new))
    np.testing.assert_array_equal(field.predict(new, return_std=True), field_then.predict(new, return_std=True))
    assert fit.report["method"] == method
    if method == "poisson":
        np.testing.assert_array_equal(fit.scores, then.scores)
    else:
        with pytest.raises(ValueError, match="changed since the fit"):
            fit.scores  # noqa: B018


@pytest.mark.parametrize(("d", "options"), [(2, {}), (2, {"method": "graph"}), (2, {"noise": "auto"}), (6, {})])
def test_error_bars_cover_nine_in_ten_and_follow_the_noise(rng, tmp_path, d, options):
    points = rng.random((3000, d))
    y = np.sin(3 * points[:, 1]) + rng.normal(0, 0.05 + 0.5 * points[:, 0] ** 2)
    fit = fp.regress(points, range(500), y[:500], **options)
    assert 0.85 < np.mean(np.abs(fit.values - y)[500:] <= 1.645 * fit.std[500:]) < 0.95
    assert fit.std[points[:, 0] > 0.8].mean() > 1.2 * fit.std[points[:, 0] < 0.2].mean()
    assert fit.std[:500].any() == ("noise" in options)
    fit.save(tmp_path / "model")
    for copy in (fp.load(tmp_path / "model"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_allclose(copy.predict(points[500:], return_std=True)[1], fit.std[500:])


def test_values_are_suggested_where_the_error_bars_are_wide():
    points = SQUARE[:5000]
    rows = np.flatnonzero(points[:, 0] < 0.7)[:200]
    y = np.where(np.isin(np.arange(5000), rows), np.sin(5 * points).sum(axis=1), np.nan)
    assert points[fp.regress(points, rows, y[rows]).suggest(4), 0].min() > 0.75
    std = PLaplaceRegressor().fit(points, y).predict([[0.3, 0.5], [1.0, 0.5]], return_std=True)[1]
    assert std[1] > 5 * std[0]


def test_error_bars_that_cannot_be_known_are_refused():
    for fit, reason in (
        (fp.regress(SQUARE[:500], range(9), SQUARE[:9, 0]), "10 labels are needed"),
        (fp.regress(csr_matrix(DIGITS), range(30), DIGIT[:30], metric="cosine"), "dense points"),
    ):
        with pytest.raises(ValueError, match=reason):
            fit.std  # noqa: B018


@pytest.mark.parametrize("seed", range(6))
def test_a_fit_on_a_sample_holds_out_the_same_labels(seed):
    points = np.random.default_rng(seed).normal(size=(60, 5))
    rows = np.argsort(points[:, 0])[:50]
    fit = fp.classify(points, rows, np.arange(50) % 5, sample=10)
    assert fit.report["sample"] < 60 and "far_from_labels" in fit.report
    np.testing.assert_allclose(fit.scores.sum(axis=1), 1)
