"""The learners of auto, and how held-out labels weigh them."""

import dask.array as da
import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from sklearn.datasets import load_digits

import fastpdessl as fp

from .problems import picks

DIGITS, DIGIT = load_digits(return_X_y=True)
SQUARE = np.random.default_rng(0).random((30_000, 2))
FIELD = np.sin(6 * SQUARE[:, 0]) * np.cos(4 * SQUARE[:, 1])


def test_with_one_label_a_class_auto_is_poisson_learning():
    auto, named = (fp.classify(DIGITS, range(10), DIGIT[:10], method=method) for method in ("auto", "poisson"))
    np.testing.assert_array_equal(auto.labels, named.labels)
    assert np.median(np.abs(auto.scores - named.scores)) == 0
    assert "learners" not in auto.report


def test_a_smooth_field_goes_to_kriging_and_one_along_a_spiral_to_the_minimiser():
    spiral, arm = fp.datasets.spirals(30_000)
    for points, y, count, learner, bound in (
        (SQUARE, FIELD, 200, "kriging", 0.6),
        (spiral, (1 - 2 * arm) * np.hypot(*spiral.T), 60, "continuum", 0.4),
    ):
        fit = fp.regress(points, range(count), y[:count])
        peer = RBFInterpolator(points[:count], y[:count], kernel="linear")(points)
        assert np.linalg.norm(fit.values - y) < bound * np.linalg.norm(peer - y)
        assert fit.report["learners"][learner if learner == "kriging" else fit.report["method"]] > 0.8
        np.testing.assert_array_equal(fit.values[:count], y[:count])
        assert (fit.values.min(), fit.values.max()) == (y[:count].min(), y[:count].max())


def test_many_labels_of_one_class_do_not_make_it_spread():
    rows = np.union1d(next(picks(DIGIT, 3, 1)), np.flatnonzero(DIGIT == 8)[:100])
    assert np.mean(fp.classify(DIGITS, rows, DIGIT[rows]).labels == 8) < 2 * np.mean(DIGIT == 8)


@pytest.mark.parametrize("named", [{"p": 3}, {"method": "graph"}, {"bandwidth": 0.1}, {"k": 12}])
def test_what_is_named_gives_the_minimiser_alone(named):
    assert "learners" not in fp.regress(SQUARE[:3000], range(50), FIELD[:50], **named).report


def test_values_in_high_dimension_follow_the_columns_that_matter(rng):
    points = rng.normal(size=(3000, 20))
    y = points[:, 0] - points[:, 1]
    auto, graph = (fp.regress(points, range(100), y[:100], method=method).values for method in ("auto", "graph"))
    assert np.std(auto - y) < 0.4 * np.std(graph - y)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_kriging_on_a_mesh_agrees_with_kriging_each_point(rng, tmp_path, d):
    points = rng.random((100_000, d))
    y = np.sin(4 * points).sum(axis=1)
    on_mesh, each = (fp.regress(x, range(150), y[:150], method="kriging") for x in (points, points[:3000]))
    assert on_mesh.report["method"] == each.report["method"] == "kriging"
    assert np.std(on_mesh.values[:3000] - each.values) < max(np.std(each.values - y[:3000]), 1e-4)
    for fit in (on_mesh, each):
        fit.save(tmp_path / "model")
        np.testing.assert_allclose(fp.load(tmp_path / "model").predict(points[:3000]), fit.values[:3000], atol=1e-9)


def test_kriging_takes_classes_too():
    side = SQUARE[:2000, 0] > 0.5
    assert np.mean(fp.classify(SQUARE[:2000], range(80), side[:80], method="kriging").labels == side) > 0.95


def test_weighed_values_are_the_same_on_dask_and_in_a_saved_model(rng, tmp_path):
    points = rng.random((100_000, 2))
    y = points[:100, 0] + rng.normal(0, 0.3, 100)
    fit, lazy = (fp.regress(x, range(100), y) for x in (points, da.from_array(points, (30_000, 2))))
    assert min(fit.report["learners"].values()) > 0.05
    np.testing.assert_allclose(lazy.values, fit.values, atol=1e-9)
    fit.save(tmp_path / "model")
    np.testing.assert_allclose(fp.load(tmp_path / "model").predict(points), fit.values, atol=1e-9)


@pytest.mark.parametrize(
    "default",
    [
        {"max_steps": 400},
        {"floor": 1e-3},
        {"scheme": "weak"},
        {"solver": "auto"},
        {"search": "auto"},
    ],
)
def test_naming_a_default_changes_nothing(default):
    town, codes = fp.datasets.town(5000)
    for call, *given, options in (
        (fp.classify, town, range(30), codes[:30], {"features": "auto"}),
        (fp.classify, DIGITS[:400], range(30), DIGIT[:30], {}),
        (fp.regress, SQUARE[:500], range(30), FIELD[:30], {}),
    ):
        plain, named = (call(*given, **options, **more).report for more in ({}, default))
        assert (named["method"], named["learners"]) == (plain["method"], plain["learners"])
