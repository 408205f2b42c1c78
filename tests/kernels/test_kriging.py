import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fastpdessl._core.checks import frozen
from fastpdessl._learn.predictors.kriging import LocalKriging, Variogram
from fastpdessl._search.exact import Neighbours
from fastpdessl._solvers.kriging import Kriging


def ordinary_kriging(between, to_x, y):
    """The textbook's system, from variograms: the prediction and its variance."""
    system = np.pad(between, (0, 1), constant_values=1)
    system[-1, -1] = 0
    weights = np.linalg.solve(system, np.r_[to_x, 1])
    return weights[:-1] @ y, weights @ np.r_[to_x, 1]


@pytest.mark.parametrize("variogram", [Variogram(0.1, 0.5, 0.3), Variogram(2.0, 1.85, 1e-9)])
@pytest.mark.parametrize(("d", "k"), [(1, 1), (2, 24), (5, 7)])
def test_krige(rng, variogram, d, k):
    sites, y = frozen(rng.random((40, d))), frozen(rng.normal(size=(40, 2)))
    x = frozen(np.vstack([rng.random((30, d)), sites[:2]]))

    def gamma(a, b):
        return (variogram.nugget + ((h := cdist(a, b)) / variogram.unit) ** variogram.exponent) * (h > 0)

    near = cdist(x, sites).argsort(axis=1)[:, :k]
    found = LocalKriging(Neighbours(sites), y, variogram).from_sites(x, near)
    values, variances = found[:, :2], found[:, 2]
    for point, rows in enumerate(near):
        twin, variance = ordinary_kriging(gamma(sites[rows], sites[rows]), gamma(x[[point]], sites[rows])[0], y[rows])
        np.testing.assert_allclose(values[point], twin, atol=1e-6)
        assert variances[point] == pytest.approx(variance, abs=1e-8)


@pytest.mark.parametrize("covariance", [lambda h: -h, lambda h: np.exp(-h * h)])
def test_dense_kriging_and_its_held_out_labels(rng, covariance):
    sites, y, x = rng.random((12, 3)), rng.normal(size=(12, 2)), rng.random((1, 3))
    between, to_x = covariance(cdist(sites, sites)), covariance(cdist(x, sites))[0]
    kriging, noisy = Kriging(between, 0.2), between + 0.2 * np.eye(12)
    np.testing.assert_allclose(np.r_[to_x, 1] @ kriging.weights(y), ordinary_kriging(-noisy, -to_x, y)[0])
    for label in range(12):
        rest = np.arange(12) != label
        twin = ordinary_kriging(-noisy[rest][:, rest], -between[label, rest], y[rest])[0]
        np.testing.assert_allclose(kriging.held_out(y, np.array([label]))[0], twin)


def test_a_slightly_indefinite_covariance_gets_a_larger_nugget():
    covariance = np.array([[1, 1.001, 0], [1.001, 1, 0], [0, 0, 1]])
    held = Kriging(covariance, 1e-4).held_out(np.array([[1.0], [1], [5]]), np.arange(2))
    np.testing.assert_allclose(held, 1, atol=0.01)
