"""Each way to a sum of Gaussians, against SciPy's exact one."""

import numpy as np
import pytest
from scipy import stats

from fastpdessl._core.types import static
from fastpdessl._density.bspline import basis
from fastpdessl._drop_in import kde, propagation
from fastpdessl.sklearn import LabelPropagation
from fastpdessl.stats import gaussian_kde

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
    monkeypatch.setattr(kde, "_PAIRS_A_CELL", 5)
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
    assert np.isnan(kde.sums_on_grid(points, np.ones(20_000), points)).mean() < 0.01


def test_spread(rng):
    positions, weights, grid = rng.random((50, 2)) * [4, 6], rng.random(50), np.zeros((1, 7, 9))
    kde.spread(positions, weights, grid, static(2))
    first, second = basis(positions[:, 0], 4).toarray(), basis(positions[:, 1], 6).toarray()
    np.testing.assert_allclose(grid[0], first.T * weights @ second)


def test_propagation_takes_far_fewer_products_than_steps(rng, monkeypatch):
    calls, sums = [], propagation.gaussian_sums
    monkeypatch.setattr(propagation, "gaussian_sums", lambda *given, **named: calls.append(0) or sums(*given, **named))
    assert (
        LabelPropagation(gamma=2).fit(rng.random((N, 2)), np.where(np.arange(N) < 30, np.arange(N) % 3, -1)).n_iter_
        > 5 * len(calls)
        > 0
    )
