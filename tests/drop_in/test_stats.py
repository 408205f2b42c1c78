"""gaussian_kde against SciPy's exact sum, on inputs that reach the fast path."""

import pickle

import numpy as np
import pytest
from scipy import linalg, stats

import fastpdessl as fp
from fastpdessl.stats import gaussian_kde, patch

N = 3000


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
