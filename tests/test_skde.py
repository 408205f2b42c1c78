import numpy as np
import pytest
from scipy.interpolate import BSpline, make_smoothing_spline
from scipy.optimize import nnls

import fastpdessl as fp
from fastpdessl import datasets

KNOTS = np.linspace(0, 1, 32)


def test_is_the_smoothing_spline_of_the_definition(rng):
    points, x = rng.random(2000), np.linspace(0, 1, 301)
    twin = make_smoothing_spline(KNOTS, fp.kde(points, 0.02, [(0, 1)])(KNOTS), lam=32 * 1e-5)
    np.testing.assert_allclose(fp.skde(points, 0.02, [(0, 1)], 32, 1e-5)(x), twin(x), atol=1e-6)


def test_is_the_constrained_minimiser_where_the_spline_would_dip(rng):
    points, x = rng.normal(0.5, 0.02, 2000), (np.arange(6200) + 0.5) / 6200
    values, basis = fp.kde(points, 0.02, [(0, 1)])(KNOTS), BSpline(np.arange(-3, 35) / 31, np.eye(34), 3)
    free = make_smoothing_spline(KNOTS, values, lam=32 * 1e-5)(x)
    design = np.vstack([basis(KNOTS) / 32**0.5, basis(x, 2) * (1e-5 / len(x)) ** 0.5])
    twin = basis(x) @ nnls(design, np.r_[values / 32**0.5, np.zeros(len(x))])[0]
    fitted = fp.skde(points, 0.02, [(0, 1)], 32, 1e-5)(x)
    assert free.min() < -0.1
    np.testing.assert_allclose(fitted, twin, atol=0.01)
    assert np.abs(fitted - free.clip(0)).max() > 0.1


@pytest.mark.parametrize("points", [datasets.spirals(5000)[0], datasets.rings(5000)[0]], ids=["2-D", "3-D"])
def test_is_never_negative(points):
    values = fp.skde(points, knots=20).on_grid(61)
    assert values.min() >= 0
    assert values.max() > 2 * values.mean()


def test_chosen_smoothing_repairs_a_bandwidth_that_is_too_small(rng):
    points, x = datasets.sample("rho2", 20_000), rng.random((2000, 2))
    plain, spline = fp.kde(points, 0.008, datasets.BOUNDS), fp.skde(points, 0.008, datasets.BOUNDS, smoothing=None)
    assert spline.smoothing > 0
    assert np.std(spline(x) - datasets.density("rho2", x)) < np.std(plain(x) - datasets.density("rho2", x)) / 4


@pytest.mark.parametrize("options", [{"knots": 2}, {"knots": 10**5}, {"smoothing": -1}])
def test_bad_input_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fp.skde([[0, 0], [1, 1]], **options)
