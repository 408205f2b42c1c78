from itertools import product
from math import gamma, pi

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid

import fastpdessl as fp
from fastpdessl import datasets

from .problems import slopes


def direct_sum(points, x, shape, kernel="gaussian", weights=None):
    d = points.shape[1]
    square = np.square((x[:, None] - points) @ np.linalg.inv(shape)).sum(axis=2)
    ball = pi ** (d / 2) / gamma(d / 2 + 1)
    values = {
        "gaussian": np.exp(-square / 2) / (2 * pi) ** (d / 2),
        "epanechnikov": np.maximum(1 - square, 0) * (d + 2) / (2 * ball),
        "uniform": (square < 1) / ball,
    }[kernel]
    return np.average(values, axis=1, weights=weights) / np.linalg.det(shape)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize(
    ("kernel", "h", "tol"), [("gaussian", 0.1, 2e-3), ("epanechnikov", 0.3, 1e-2), ("uniform", 0.3, 4e-2)]
)
def test_equals_the_direct_sum(rng, d, kernel, h, tol):
    points, weights, x = rng.beta(2, 3, (5000, d)), rng.random(5000), rng.uniform(-0.1, 1.1, (200, d))
    exact = direct_sum(points, x, h * np.eye(d), kernel, weights)
    rho = fp.kde(points, h, boundary="none", kernel=kernel, weights=weights)
    np.testing.assert_allclose(rho(x), exact, atol=tol * exact.max())


@pytest.mark.parametrize("bandwidth", [[0.05, 0.2], [[0.1, 0.05], [0.05, 0.15]]])
def test_bandwidth_by_axis_or_matrix(rng, bandwidth):
    points, x = rng.random((2000, 2)), rng.random((200, 2))
    exact = direct_sum(points, x, np.diag(bandwidth) if np.ndim(bandwidth) == 1 else bandwidth)
    np.testing.assert_allclose(fp.kde(points, bandwidth, boundary="none")(x), exact, atol=1e-3)


def test_reflection_is_the_sum_over_mirror_images(rng):
    points, x = rng.random((1000, 2)), np.vstack([rng.random((100, 2)), [[0, 0], [1, 0.5]]])
    images = np.vstack([np.c_[a, b] for a, b in product(*[(-axis, axis, 2 - axis) for axis in points.T])])
    rho = fp.kde(points, 0.1, datasets.BOUNDS)
    np.testing.assert_allclose(rho(x), 9 * direct_sum(images, x, 0.1 * np.eye(2)), atol=1e-3)
    assert rho([[1.1, 0.5]]) == 0


def test_linear_boundary_removes_the_bias_of_a_slope():
    points = np.sqrt(0.25 + 2 * (np.arange(10**5) + 0.5) / 10**5) - 0.5  # The quantiles of the density x + 1/2.
    errors = [np.abs(fp.kde(points, 0.05, [(0, 1)], rule)([0, 1]) - [0.5, 1.5]).max() for rule in ("reflect", "linear")]
    assert errors[1] < errors[0] / 4


@given(st.sampled_from(["gaussian", "epanechnikov", "uniform"]), st.floats(0.02, 2), st.integers(1, 500))
def test_is_a_probability_density(kernel, h, n):
    values = fp.kde(np.random.default_rng(n).random((n, 2)) ** 3, h, datasets.BOUNDS, kernel=kernel).on_grid(801)
    assert values.min() >= 0
    assert trapezoid(trapezoid(values)) / 800**2 == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("estimator", [fp.kde, fp.skde])
def test_gradient_against_finite_differences(rng, estimator):
    rho, x = estimator(rng.random((3000, 2)) * [3, 1], 0.1), rng.uniform(0.1, 0.9, (50, 2))
    np.testing.assert_allclose(rho.gradient(x), slopes(rho, x), atol=1e-6)


@pytest.mark.parametrize("estimator", [fp.kde, fp.skde])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (100, 6e6)])
def test_defaults_follow_the_units(estimator, scale, shift):
    points = datasets.spirals(5000)[0]
    rho, moved = estimator(points), estimator(points * scale + shift)
    assert moved.bandwidth == pytest.approx(rho.bandwidth * scale)
    np.testing.assert_allclose(moved(points * scale + shift) * scale**2, rho(points), atol=1e-4)


def test_default_bandwidth_sees_structure_and_ignores_copies(rng):
    spirals, blob = datasets.spirals(50_000)[0], rng.normal(size=(5000, 2))
    assert fp.kde(spirals).bandwidth < spirals.std() * 50_000 ** (-1 / 6) / 3
    assert fp.kde(blob).bandwidth == pytest.approx(5000 ** (-1 / 6), rel=0.3)
    assert fp.kde(np.repeat(blob, 5, axis=0)).bandwidth == pytest.approx(fp.kde(blob).bandwidth, rel=0.15)


def test_error_falls_with_n(rng):
    x = rng.random((2000, 2))
    errors = [np.std(fp.kde(datasets.sample("rho3", n))(x) - datasets.density("rho3", x)) for n in (4000, 256_000)]
    assert errors[1] < errors[0] * 64 ** (-1 / 4)


def test_points_outside_the_bounds_are_reported():
    with pytest.warns(UserWarning, match="1 point"):
        assert fp.kde([0.5, 7.0], 0.1, [(0, 1)]).outside == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 0}, "positive"),
        ({"bandwidth": [1, 2, 3]}, "bandwidth must be"),
        ({"bandwidth": [[1, 2], [2, 1]]}, "positive definite"),
        ({"bandwidth": 1e-9}, "too small"),
        ({"kernel": "box"}, "kernel must be one of"),
        ({"boundary": "wrap"}, "boundary must be one of"),
        ({"bounds": [(0, 1)]}, "each of 2 axes"),
        ({"bounds": [(1, 0), (0, 1)]}, "low < high"),
        ({"bounds": [(5, 6), (5, 6)]}, "no point"),
        ({"weights": [1, 2]}, "lengths differ"),
        ({"weights": [1, -1, 1]}, "negative at row 1"),
        ({"weights": [0, 0, 0]}, "all zero"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        fp.kde([[0, 0], [1, 1], [0, 1]], **options)


def test_heaps_of_copies_and_rounding_leave_the_bandwidth(rng):
    points = rng.normal(size=(40_000, 2)) + 8 * rng.integers(0, 2, (40_000, 2))
    for untidy in (np.vstack([points, np.tile(points[0], (4000, 1))]), points.round(1)):
        assert fp.kde(untidy).bandwidth == pytest.approx(fp.kde(points).bandwidth, rel=0.2)


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov", "uniform"])
@pytest.mark.parametrize("bandwidth", [0.3, [[0.3, 0.1], [0.1, 0.5]]])
def test_outliers_keep_their_kernels(rng, kernel, bandwidth):
    points, weights = np.vstack([rng.normal(size=(999, 2)), [99, 99], [99.3, 99], [-1e7, 5]]), rng.random(1002)
    rho, x = (
        fp.kde(points, bandwidth, kernel=kernel, weights=weights),
        points[-3:].repeat(9, 0) + rng.normal(0, 0.1, (27, 2)),
    )
    shape = bandwidth * np.eye(2) if np.isscalar(bandwidth) else np.array(bandwidth)
    np.testing.assert_allclose(rho(x), direct_sum(points, x, shape, kernel, weights), atol=1e-8)
    np.testing.assert_allclose(rho.gradient(x[:18]), slopes(rho, x[:18], 1e-7), atol=1e-6)
    assert rho.outside == 0 and np.ptp(rho.bounds) < 10
