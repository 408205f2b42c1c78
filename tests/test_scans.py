import numpy as np
import pandas as pd
import pytest

import fastpdessl as fp

from .problems import picks

POINTS, TRUTH = fp.datasets.town(60_000)
ROWS = next(picks(TRUTH, 5, 1))


def accuracy(points, truth=TRUTH, **options):
    fits = (fp.classify(points, rows, truth[rows], **{"features": "shape"} | options) for rows in picks(truth, 5, 2))
    return np.mean([fit.labels[: len(truth)] == truth for fit in fits])


@pytest.mark.parametrize(("slope", "overlap"), [(0, 0), (0.5, 0), (0.15, 0.5)])
def test_hillsides_and_overlapping_strips(slope, overlap):
    assert accuracy(*fp.datasets.town(60_000, slope=slope, overlap=overlap)) > 0.96


@pytest.mark.parametrize(("slope", "terraces", "least"), [(0.3, 2, 0.9), (0.6, 3, 0.9)])
def test_rough_ground_improves_with_picks_and_suggestions(slope, terraces, least):
    points, truth = fp.datasets.town(60_000, slope=slope, terraces=terraces, shrubs=0.2, built=0.4)
    cloud = fp.prepare(points, features="shape")
    few, more = (
        [np.mean(cloud.classify(i, truth[i]).labels == truth) for i in picks(truth, count, 3)] for count in (3, 20)
    )
    assert np.mean(more) > max(np.mean(few) + 0.02, least)
    rows = next(picks(truth, 3, 1))
    for _ in range(4):
        rows = np.r_[rows, cloud.classify(rows, truth[rows]).suggest(17)]
    assert np.mean(cloud.classify(rows, truth[rows]).labels == truth) > np.mean(more)


def paved(points, truth, seed=0):
    """Every other strip of ground is road, which only its intensity shows."""
    truth = np.where((truth == 2) & (points[:, 1] // 10 % 2 == 0), 11, truth)
    return truth, np.random.default_rng(seed).normal(np.where(truth == 11, 400, 1000), 100)


@pytest.mark.parametrize("method", ["auto", "continuum", "graph"])
def test_an_attribute_counts_in_any_unit_and_useless_ones_do_no_harm(rng, method):
    truth, intensity = paved(POINTS, TRUTH)
    rows = next(picks(truth, 10, 1))
    for table in (intensity, np.c_[1e6 * rng.random((len(truth), 2)), intensity / 65535 + 9, np.ones(len(truth))]):
        assert np.mean(fp.classify(POINTS, rows, truth[rows], method=method, attributes=table).labels == truth) > 0.93


def test_a_model_names_the_attributes_that_it_needs(tmp_path):
    truth, intensity = paved(POINTS, TRUTH)
    rows = next(picks(truth, 10, 1))
    table = pd.DataFrame({"intensity": intensity, "red": 7})
    table.loc[1000:1099, "intensity"] = np.nan
    with pytest.warns(UserWarning, match="'intensity' is missing at 100 point"):
        fp.classify(POINTS, rows, truth[rows], attributes=table).save(tmp_path / "model")
    model = fp.load(tmp_path / "model")
    other, its_truth = fp.datasets.town(60_000, seed=1)
    its_truth, its_intensity = paved(other, its_truth, 1)
    its_table = pd.DataFrame({"name": "tile", "red": 7, "intensity": its_intensity})
    assert np.mean(model.predict(other, attributes=its_table) == its_truth) > 0.95
    for given, message in [(None, "intensity, red, and was given none"), (its_table[["red"]], "lack 'intensity'")]:
        with pytest.raises(ValueError, match=message):
            model.predict(other, attributes=given)
    with pytest.warns(UserWarning, match="'intensity' is 0 "):
        model.predict(other, attributes=its_table.assign(intensity=0))
    with pytest.raises(ValueError, match="one row for each of 60000"):
        fp.classify(POINTS, rows, truth[rows], attributes=intensity[1:])


def test_values_by_shape():
    height = np.where(TRUTH == 2, 0.0, 10.0)
    values = fp.regress(POINTS, ROWS, height[ROWS], features="shape").values
    assert 0 <= values.min() <= values.max() <= 10
    assert np.abs(values - height).mean() < 0.5


def test_copies_and_outliers(rng):
    strays = POINTS[:30] + np.outer(rng.choice([-40, -9, 300, -1e9], 30), [0, 0, 1])
    assert accuracy(np.vstack([POINTS, POINTS[::3], np.tile(POINTS[5], (9000, 1)), strays, [[0, -6e6, 0]]])) > 0.96


def test_auto_tells_kinds_of_thing_from_parts_of_the_map():
    east = POINTS[:, 0] > POINTS[:, 0].mean()
    sides = next(picks(east, 10, 1))
    for rows, truth, options, chosen, reason in [
        (ROWS, TRUTH, {}, "shape", "by position alone"),
        (sides, east, {}, "position", "by position alone"),
        (ROWS[::5], TRUTH, {}, "position", "too few to tell"),
        (ROWS, TRUTH, {"bandwidth": 9.0}, "position", "bandwidth is in the units"),
    ]:
        report = fp.classify(POINTS, rows, truth[rows], features="auto", **options).report
        assert (report["features"], reason in report["features_reason"]) == (chosen, True)
    assert fp.classify(POINTS[:3000], [0, 1], [0, 1]).report["features"] == "position"


def test_position_counts_in_the_fitted_scan_and_in_no_other(tmp_path):
    """Roofs in the east have a class of their own, which takes shape and position together."""
    truth = np.where((TRUTH == 6) & (POINTS[:, 0] > POINTS[:, 0].mean()), 7, TRUTH)
    rows = next(picks(truth, 30, 1))
    both, shape = (fp.classify(POINTS, rows, truth[rows], features=features) for features in ("auto", "shape"))
    assert np.mean(both.labels != truth) < 0.4 * np.mean(shape.labels != truth)
    both.save(tmp_path / "model")
    model, other = fp.load(tmp_path / "model"), fp.datasets.town(60_000, seed=1)[0]
    assert np.mean(model.predict(POINTS) == both.labels) > 0.999
    with pytest.warns(UserWarning, match="another scan"):
        np.testing.assert_allclose(model.predict_scores(other), shape.predict_scores(other), atol=1e-9)
    np.testing.assert_array_equal(model.predict(other + 5000), shape.predict(other + 5000))


def test_a_saved_model_labels_the_next_tile(tmp_path):
    fp.classify(POINTS, ROWS, TRUTH[ROWS], features="shape").save(tmp_path / "model")
    model, (other, truth) = fp.load(tmp_path / "model"), fp.datasets.town(90_000, seed=1, slope=-0.2)
    assert np.mean(model.predict(other + 5000) == truth) > 0.96
    assert model.predict(np.empty((0, 3))).shape == (0,)
    with pytest.raises(ValueError, match="same units and of a like density"):
        model.predict(other / 0.3048)
    with pytest.raises(ValueError, match="too few"):
        model.predict(other[0])


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (POINTS[:99], "too few"),
        (POINTS * [1, 1, 0], "too flat"),
        (POINTS * [0, 0, 1], "cover no area"),
        (POINTS[:, :2], "three coordinates"),
    ],
)
def test_what_has_no_shape_is_named(points, message):
    with pytest.raises(ValueError, match=message):
        fp.classify(points, range(6), [0, 1] * 3, features="shape")
    report = fp.classify(points[:3000], range(6), [0, 1] * 3, features="auto").report
    assert report["features"] == "position" and "no scan" in report["features_reason"]
