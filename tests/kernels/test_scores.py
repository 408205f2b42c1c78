import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fastpdessl._core.checks import frozen
from fastpdessl._learn.predictors.calibration import Reach, Temperature, probabilities
from fastpdessl._learn.suggest import by_distance
from fastpdessl._legacy import Calibration
from fastpdessl._search.exact import Neighbours
from fastpdessl._solvers.scaling import softmax


@pytest.mark.parametrize(("power", "blind"), [(1, 0), (0.3, 0.05), (7, 0.2)])
def test_temper(rng, power, blind):
    scores = rng.random((500, 4))
    twin = (1 - blind) * scores**power / (scores**power).sum(axis=1, keepdims=True) + blind / 4
    table, winners, confidence = probabilities(
        np.vstack([scores, np.zeros(4), [0, 2, 0, 0]]), Temperature(power, blind)
    )
    np.testing.assert_allclose(table, np.vstack([twin, np.full(4, 0.25), [0, 1, 0, 0]]))
    np.testing.assert_array_equal(winners, table.argmax(axis=1))
    np.testing.assert_array_equal(confidence, table.max(axis=1))


@pytest.mark.parametrize("classes", [2, 3, 30])
def test_the_curve_of_older_models_keeps_the_winner(rng, classes):
    scores = np.vstack([rng.dirichlet(np.full(classes, 0.2), 2000), np.eye(classes), np.full(classes, 1 / classes)])
    calibration = Calibration(np.array([0, 0.1, 0.9, 1]), np.array([1 / classes + 0.01, 0.55, 0.6, 0.9]))
    table, winners, confidence = probabilities(scores.copy(), calibration)
    np.testing.assert_array_equal(winners, scores.argmax(axis=1))
    np.testing.assert_array_equal(winners, table.argmax(axis=1))
    margins = np.diff(np.sort(scores)[:, -2:])[:, 0]
    curve = np.interp(margins, calibration.knots, calibration.chances)
    np.testing.assert_allclose(confidence, np.where(margins < 1, curve, 1))
    np.testing.assert_allclose(table.sum(axis=1), 1)
    assert table.min() >= 0


def test_softmax_gives_zero_only_for_minus_infinity():
    scores = softmax(np.array([[1000, 1000 + np.log(3), -np.inf], [0, -1e9, 0], [-np.inf] * 3]))
    np.testing.assert_allclose(scores, [[0.25, 0.75, 0], [0.5, 0, 0.5], [0, 0, 0]], atol=1e-12)
    assert scores[1, 1] > 0 == scores[0, 2]


@pytest.mark.parametrize(("count", "d"), [(9, 2), (50, 2), (50, 20)])
def test_trust_fades_with_the_distance_from_the_nearest_label(rng, count, d):
    sites, x = frozen(rng.normal(size=(count, d))), frozen(rng.normal(0, 1.5, (400, d + 3)))
    distances = cdist(x[:, :d], sites).min(axis=1)
    radius = float(np.median(distances))
    trust = Reach(Neighbours(sites), radius, 0.5).trust(x)
    np.testing.assert_allclose(trust, np.exp(-np.square((distances - radius).clip(0) / 0.5)).clip(1e-3), atol=1e-5)
    shrunk = probabilities(np.tile([1.0, 0], (400, 1)), None, trust).confidence
    np.testing.assert_allclose(shrunk, trust + (1 - trust) / 2)


@pytest.mark.parametrize("d", [1, 2, 9])
def test_lazy_greedy_is_greedy_facility_location(rng, d):
    points, doubt, labelled = rng.normal(size=(700, d)), rng.random(700), rng.normal(size=(3, d))
    allowed, distances, nearest = rng.random(700) < 0.9, cdist(points, points), cdist(points, labelled).min(axis=1)
    for row in by_distance(points, doubt, labelled, allowed, 250):
        gains = np.maximum(nearest - distances, 0) @ doubt * allowed
        assert gains[row] == pytest.approx(gains.max(), rel=1e-5)
        nearest = np.minimum(nearest, distances[row])
