import numpy as np
import pytest

import fastpdessl as fp
from fastpdessl._clouds.cloud import ArrayCloud
from fastpdessl._scans import terrain, tiles
from fastpdessl._spaces.shape import Shape

from .problems import picks

POINTS, TRUTH = fp.datasets.town(60_000)
ROWS = next(picks(TRUTH, 5, 1))


def accuracy(points, truth=TRUTH, **options):
    fits = (fp.classify(points, rows, truth[rows], **{"features": "shape"} | options) for rows in picks(truth, 5, 2))
    return np.mean([fit.labels[: len(truth)] == truth for fit in fits])


def features(points):
    return Shape.of(ArrayCloud(points), np.empty((0, 3)), None).cloud.whole()


@pytest.mark.parametrize(("slope", "overlap"), [(0, 0), (0.5, 0), (0.15, 0.5)])
def test_hillsides_and_overlapping_strips(slope, overlap):
    assert accuracy(*fp.datasets.town(60_000, slope=slope, overlap=overlap)) > 0.96


def test_copies_and_outliers(rng):
    strays = POINTS[:30] + np.outer(rng.choice([-40, -9, 300, -1e9], 30), [0, 0, 1])
    assert accuracy(np.vstack([POINTS, POINTS[::3], np.tile(POINTS[5], (9000, 1)), strays, [[0, -6e6, 0]]])) > 0.96


def test_units_offsets_and_order_do_not_matter(rng):
    order, plain = rng.permutation(len(POINTS)), features(POINTS)
    np.testing.assert_array_equal(features(POINTS[order]), plain[order])
    assert np.mean(np.abs(features(POINTS / 0.3048 + 6e6) - plain) < 0.01) > 0.999


def test_no_seam_shows_between_tiles(monkeypatch, rng):
    points = rng.permutation(fp.datasets.town(200_000)[0])
    whole = features(points)
    monkeypatch.setattr(tiles, "TILE", 96 * terrain.CELL)
    monkeypatch.setattr(tiles, "_PIECE", 30_000)
    np.testing.assert_array_equal(features(points), whole)


def test_auto_tells_kinds_of_thing_from_parts_of_the_map():
    east = POINTS[:, 0] > POINTS[:, 0].mean()
    sides = next(picks(east, 10, 1))
    for rows, truth, options, chosen, reason in [
        (ROWS, TRUTH, {}, "shape", "agree with the nearest"),
        (sides, east, {}, "position", "agree with the nearest"),
        (ROWS[::5], TRUTH, {}, "position", "too few to tell"),
        (ROWS, TRUTH, {"bandwidth": 9.0}, "position", "bandwidth is in the units"),
    ]:
        report = fp.classify(POINTS, rows, truth[rows], features="auto", **options).report
        assert (report["features"], reason in report["features_reason"]) == (chosen, True)
    assert fp.classify(POINTS[:3000], [0, 1], [0, 1]).report["features"] == "position"


def test_a_saved_model_labels_the_next_tile(tmp_path):
    fp.classify(POINTS, ROWS, TRUTH[ROWS], features="shape").save(tmp_path / "model")
    model, (other, truth) = fp.load(tmp_path / "model"), fp.datasets.town(90_000, seed=1, slope=-0.2)
    assert np.mean(model.predict(other + 5000) == truth) > 0.96
    assert model.predict(np.empty((0, 3))).shape == (0,)
    with pytest.warns(UserWarning, match="same units and a like density"):
        model.predict(other / 0.3048)
    with pytest.warns(UserWarning, match="too few"):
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
    assert message in report["features_reason"]
