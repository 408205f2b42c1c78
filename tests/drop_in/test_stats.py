"""gaussian_kde against SciPy's exact sum, on inputs that reach the fast path."""

import pickle

import numpy as np
import pytest
from scipy import linalg, stats

import fastpdessl as fp
from fastpdessl._base.arrays import static
from fastpdessl._density.bspline import basis
from fastpdessl._drop_in import gaussian_grid, kde
from fastpdessl.stats import gaussian_kde, patch

N = 3000
SAMPLES = {
    "normal": lambda rng, d: rng.normal(size=(d, N)),
    "uniform": lambda rng, d: rng.random((d, N)),
    "heavy tails": lambda rng, d: rng.standard_cauchy((d, N)),
    "rounded": lambda rng, d: rng.integers(4, size=(d, N)),
    "far clusters": lambda rng, d: rng.normal(size=(d, N)) + 300 * rng.integers(2, size=(d, N)) + 1e7,
}


@pytest.mark.parametrize(("d", "way"), [(1, "grid"), (2, "grid"), (3, "grid"), (2, "tree"), (5, "ordered"), (4, "few")])
@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize(("rule", "weighted"), [("scott", 0), ("silverman", 1), (0.02, 0), (lambda kde: 0.7, 8)])
def test_each_value_is_within_a_percent(rng, monkeypatch, d, way, sample, rule, weighted):
    monkeypatch.setattr(gaussian_grid, "_PAIRS_A_CELL", 5)
    monkeypatch.setattr(kde, "_GRID_PAYS", {d: 0} if way == "grid" else {})
    monkeypatch.setattr(kde, "_UNORDERED_QUERIES", 0 if way == "ordered" else N)
    monkeypatch.setattr(kde, "_FEW_QUERIES", N if way == "few" else 0)
    points = (np.eye(d, dtype=int) + np.tri(d, k=-1, dtype=int)) @ SAMPLES[sample](rng, d)
    weights = rng.random(N) ** weighted * (np.arange(N) % 10 < 9) if weighted else None
    peer = stats.gaussian_kde(points, rule, weights)
    away = np.linalg.cholesky(peer.covariance) @ rng.normal(size=(d, 700)) * rng.choice([0, 1, 3, 30], 700)
    x = points[:, :700] + away
    logs = peer.logpdf(x)
    monkeypatch.setattr(stats.gaussian_kde, "logpdf", None)
    fast = gaussian_kde(points, rule, weights)
    np.testing.assert_allclose(fast.logpdf(x), logs, atol=0.0099, rtol=0)
    np.testing.assert_allclose(fast(x), np.exp(logs), rtol=0.01, atol=1e-300)


def test_the_grid_answers_for_the_bulk(rng):
    points = 5 * rng.normal(size=(20_000, 2))
    assert np.isnan(gaussian_grid.sums_on_grid(points, np.ones(20_000), points)).mean() < 0.01


def test_spread(rng):
    positions, weights, grid = rng.random((50, 2)) * [4, 6], rng.random(50), np.zeros((1, 7, 9))
    gaussian_grid.spread(positions, weights, grid, static(2))
    first, second = basis(positions[:, 0], 4).toarray(), basis(positions[:, 1], 6).toarray()
    np.testing.assert_allclose(grid[0], first.T * weights @ second)


def test_what_is_not_sped_up_is_scipys(rng):
    points = rng.normal(size=(4, N))
    fast, peer = gaussian_kde(points), stats.gaussian_kde(points)
    np.testing.assert_array_equal(fast.logpdf(points[:, :9] * 1e9), peer.logpdf(points[:, :9] * 1e9))
    marginal = pickle.loads(pickle.dumps(gaussian_kde(points[:2])))
    assert isinstance(fast.marginal([0, 1]), gaussian_kde)
    np.testing.assert_allclose(fast.marginal([0, 1]).covariance, peer.marginal([0, 1]).covariance)
    with pytest.raises(ValueError, match="dimension"):
        marginal(points[:3])
    with pytest.raises(ValueError, match="NaN"):
        marginal(np.full((2, N), np.nan))


@pytest.mark.parametrize("queries", [1, 500])
def test_only_the_lower_triangle_is_read_and_the_tails_may_underflow(rng, queries):
    points = rng.normal(size=(2, N))
    fast, peer = gaussian_kde(points), stats.gaussian_kde(points)
    fast.cho_cov[0, 1] = 7
    x = points[:, :queries] * np.geomspace(30, 1, queries)
    with np.errstate(all="raise"):
        found = fast(x)
    np.testing.assert_allclose(found, peer(x), rtol=0.01, atol=1e-300)


def test_patch_reaches_scipys_class_until_it_is_undone(rng, monkeypatch):
    points, before = rng.normal(size=(2, N)), dict(vars(stats.gaussian_kde))
    earlier = stats.gaussian_kde(points)
    exact = earlier(points)
    with patch():
        with patch():
            pass
        with pytest.raises(ValueError, match="dimension"):
            earlier(np.ones((3, 3)))
        monkeypatch.setattr(stats._kde, "gaussian_kernel_estimate", None)
        for found in (earlier(points), earlier.evaluate(points=points), earlier.pdf(points)):
            np.testing.assert_allclose(found, exact, rtol=0.01)
    assert dict(vars(stats.gaussian_kde)) == before


def test_the_manuals_translation_to_kde(rng):
    points = np.array([[1, 0], [0.8, 0.6]]) @ rng.normal(size=(2, N))
    peer = stats.gaussian_kde(points)
    rho = fp.kde(points.T, bandwidth=linalg.sqrtm(peer.covariance), boundary="none")
    np.testing.assert_allclose(rho(points.T[:200]), peer(points[:, :200]), rtol=0.01)
