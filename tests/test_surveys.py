"""Maps from sites along lines, and their error bars."""

import numpy as np
import pytest
from scipy.interpolate import griddata

import fastpdessl as fp

LINES = np.c_[np.linspace(0, 1, 15).repeat(500), np.tile(np.linspace(0, 1, 500), 15)]


def smooth(x):
    return np.sin(6 * x[:, 0]) * np.cos(4 * x[:, 1])


def test_a_map_between_lines_beats_triangles(rng):
    x = rng.random((2000, 2))
    values, std = fp.regress(LINES, range(len(LINES)), smooth(LINES)).predict(x, return_std=True)
    assert np.std(values - smooth(x)) < np.std(griddata(LINES, smooth(LINES), x) - smooth(x))
    assert np.mean(np.abs(values - smooth(x)) <= 1.645 * std) > 0.8


def test_an_outlying_label_spoils_nothing(rng):
    unit = rng.random((21_000, 2))
    points = 30 * unit + [500_000, 5_400_000]
    clean, now = (fp.regress(x, range(200), smooth(unit[:200])) for x in (points, np.r_[[[0, 0]], points[1:]]))
    assert np.std(now.values - smooth(unit)) < 1.3 * np.std(clean.values - smooth(unit))
    assert now.predict([[0, 0]]) == pytest.approx(smooth(unit[:1]))


def test_error_bars_cover_a_slope_beyond_the_last_site(rng):
    sites, strip = rng.random((60, 2)), rng.uniform([1, 0], [1.25, 1], (500, 2))
    fit = fp.regress(sites, range(60), 5 * sites[:, 0] + 0.1 * smooth(sites))
    values, std = fit.predict(strip, return_std=True)
    assert np.mean(np.abs(values - 5 * strip[:, 0] - 0.1 * smooth(strip)) <= 1.645 * std) > 0.8


@pytest.mark.parametrize("noise", [None, "auto"])
@pytest.mark.parametrize("n", [80, 30_000])
def test_the_fit_and_predict_agree_at_the_sites(rng, n, noise):
    points = rng.random((n, 2))
    fit = fp.regress(points, range(80), smooth(points[:80]) + rng.normal(0, 0.2, 80), noise=noise)
    np.testing.assert_allclose(fit.predict(points[:80], return_std=True), [fit.values[:80], fit.std[:80]], atol=1e-6)
    assert (fit.std[:80] > 0.01).all() if noise else (fit.std[:80] < 1e-9).all()


def test_error_bars_on_a_mesh_are_those_of_each_point(rng):
    points, x = rng.random((30_000, 2)), rng.uniform(-0.2, 1.2, (2000, 2))
    values = smooth(points[:100]) + rng.normal(0, 0.05, 100)
    many, few = (fp.regress(points[:n], range(100), values, method="kriging") for n in (30_000, 10_000))
    ratios = many.predict(x, return_std=True)[1] / few.predict(x, return_std=True)[1]
    assert 0 < np.median(np.abs(ratios - 1)[((x > 0) & (x < 1)).all(axis=1)]) < 0.03
    np.testing.assert_allclose(ratios[(np.abs(x - 0.5) > 0.55).any(axis=1)], 1)
