"""On the defaults, Python reads labels, rows and coordinates by a rule, or refuses them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fastpdessl as fp
from fastpdessl.sklearn import PLaplaceRegressor

RNG = np.random.default_rng(0)
BLOB = np.arange(600) % 2
POINTS = RNG.normal(size=(600, 2)) + 9 * BLOB[:, None]


def test_a_no_data_code_among_values():
    with pytest.raises(ValueError, match="-9999 lies outside the others"):
        fp.regress(POINTS, range(3), [1013.0, -9999, 1011])
    assert fp.regress(POINTS, range(3), [-20, -999, -3000]).values[1] == pytest.approx(-999)
    assert fp.regress(POINTS, range(2), [0, 999]).values.max() == pytest.approx(999)


def test_markers_among_classes():
    with pytest.raises(ValueError, match="every row is given as labelled"):
        fp.classify(POINTS, range(600), np.where(np.arange(600) < 10, BLOB, -1))
    with pytest.raises(ValueError, match="'skip' may stand for no label"):
        fp.classify(POINTS, range(3), ["a", "b", "skip"])
    assert fp.classify(POINTS, range(3), [-1, 0, 1]).classes.tolist() == [-1, 0, 1]


def test_plain_numbers_are_ambiguous_in_a_shuffled_table():
    table = pd.DataFrame(POINTS).sample(frac=1, random_state=1)
    truth, cloud = BLOB[table.index], fp.prepare(table)
    for call in (lambda: cloud.classify([0, 1], [0, 1]), lambda: cloud.suggest(exclude=[0, 1])):
        with pytest.raises(ValueError, match=r"pandas.Index\(numbers\).*table.index\[numbers\]"):
            call()
    with pytest.raises(ValueError, match="holds 600"):
        cloud.classify(pd.Index([0, 600]), [0, 1])
    fit = cloud.classify(pd.Index([0, 1]), [0, 1])
    asked = np.r_[cloud.suggest(4), fit.suggest(4)]
    listed = sorted(cloud.suggest(4)) + fit.suggest(4).tolist()
    for found in (fit, fp.classify(table, asked, truth[asked]), fp.classify(table, listed, truth[listed])):
        np.testing.assert_array_equal(found.labels, truth)
    assert b"fastpdessl" not in pickle.dumps((asked, listed))


@pytest.mark.parametrize(
    "names", [["lon", "lat"], ["decimalLatitude", "decimalLongitude"], ["pickup_lat", "pickup_lng"]]
)
@pytest.mark.parametrize("method", ["graph", "continuum"])
def test_named_longitude_and_latitude_are_on_the_globe(names, method, tmp_path):
    east, north = np.random.default_rng(0).uniform(-3, 3, (2, 3000))
    step = 1 if names[0] == "lon" else -1
    table = pd.DataFrame(np.c_[east % 360 - 180, north][:, ::step], columns=names)
    fit = fp.regress(table, range(60), east[:60], method=method, bounds=[(176, -176), (-4, 4)][::step])
    assert fit.report["metric"] == "lonlat" and np.abs(fit.values - east).mean() < 0.2
    fit.save(tmp_path / "model")
    np.testing.assert_allclose(fp.load(tmp_path / "model").predict(table.to_numpy()), fit.predict(table))
    y = np.r_[east[:60], np.full(2940, np.nan)]
    assert PLaplaceRegressor(method=method).fit(table, y).report_["metric"] == "lonlat"


def metric(points):
    return fp.classify(points, range(4), [0, 1, 0, 1]).report["metric"]


def test_which_tables_are_standardised():
    normal = np.random.default_rng(0).normal(size=(2000, 12))
    wild = normal.copy()
    wild[:3, 5] = 1e7
    assert metric(normal * np.r_[np.ones(11), 300] + 5) == "seuclidean"
    assert metric(pd.DataFrame(normal[:, :2] * [1, 50], columns=["age", "income"])) == "seuclidean"
    assert metric(normal[:, :2] * [1, 1e6]) == "seuclidean"
    assert metric(wild) == metric(normal * 0.5 ** np.arange(12)) == metric(normal[:, :2] * [1, 5000]) == "euclidean"


def test_a_wild_row_sets_no_scale():
    points = np.c_[POINTS[:, 0], np.random.default_rng(0).normal(size=600) * 1e6]
    points[-1, 0] = 1e12
    assert np.mean(fp.classify(points, range(10), BLOB[:10]).labels == BLOB) > 0.99


def test_a_counter_is_refused_and_columns_go_by_name():
    table = pd.DataFrame(POINTS * [1, -1], columns=["east", "north"])
    with pytest.raises(ValueError, match="'index' counts the rows"):
        fp.classify(table.reset_index(), [0, 1], [0, 1])
    fit = fp.classify(table, [0, 1], [0, 1])
    np.testing.assert_array_equal(fit.predict(table[["north", "east"]].rename(columns=str.upper)), BLOB)
    with pytest.raises(ValueError, match="a column 'east'"):
        fit.predict(table.set_axis(["a", "b"], axis=1))


def test_only_a_scan_goes_by_shape():
    points, truth = fp.datasets.town(30_000)
    rows = np.concatenate([np.flatnonzero(truth == code)[:5] for code in np.unique(truth)])
    fit = fp.classify(points, rows, truth[rows])
    assert np.mean(fit.labels == truth) > 0.9
    with pytest.raises(ValueError, match="height is coordinate 2"):
        fp.classify(points[:, [0, 2, 1]], rows, truth[rows])
    for other in (points[:5], points * 3.28):
        with pytest.raises(ValueError, match="pass a whole scan"):
            fit.predict(other)
    directions = np.random.default_rng(0).normal(size=(8000, 3))
    shell = np.arange(8000) % 2
    spheres = directions / np.linalg.norm(directions, axis=1)[:, None] * (1 + shell[:, None])
    fit = fp.classify(spheres, range(10), shell[:10], features="auto")
    assert fit.report["features"] == "position" and (fit.labels == shell).all()


def test_a_branching_cloud_is_a_scan_only_if_asked():
    points = np.zeros((1, 3))
    for level in range(7):  # Each branch has four, of about half its size.
        points = np.repeat(points, 4, axis=0) + 0.53**level * np.random.default_rng(level).normal(
            size=(4 ** (level + 1), 3)
        )
    rows = np.arange(12) * 1300
    reasons = [
        fp.classify(points, rows, rows % 200, features=features).report["features_reason"]
        for features in (None, "auto")
    ]
    assert ["no scan" in reason for reason in reasons] == [True, False]
