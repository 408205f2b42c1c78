"""``KernelDensity`` against the exact sum, and densities of lopsided sizes."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from sklearn import neighbors
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

from fastpdessl.sklearn import KernelDensity
from fastpdessl.stats import gaussian_kde


@pytest.mark.parametrize(
    ("n", "m", "d", "h"),
    [
        (5000, 4000, 1, 0.02),
        (9000, 9000, 2, 0.3),
        (3000, 1500, 6, 0.5),
        (7, 5001, 3, 0.01),
        (3000, 3, 2, 1),
        (900, 5, 80, 0.1),
    ],
)
def test_each_logarithm_is_within_a_thousandth(rng, n, m, d, h):
    x, at, weights = rng.normal(size=(n, d)) + 100, 2 * rng.normal(size=(m, d)) + 100, rng.random(n).round(1)
    found = KernelDensity(bandwidth=h).fit(x, sample_weight=weights).score_samples(at)[:1000]
    exact = logsumexp(-cdist(at[:1000], x, "sqeuclidean") / (2 * h * h), axis=1, b=weights / weights.sum())
    np.testing.assert_allclose(found, exact - d * np.log(h * np.sqrt(2 * np.pi)), rtol=0, atol=1e-3)


@pytest.mark.parametrize("options", [{"kernel": "tophat"}, {"metric": "manhattan"}])
def test_the_rest_passes_through(rng, options):
    x = rng.normal(size=(500, 2))
    np.testing.assert_array_equal(
        *(kind(**options).fit(x).score_samples(x) for kind in (KernelDensity, neighbors.KernelDensity))
    )


def test_it_is_an_estimator(rng):
    check_estimator(
        KernelDensity(), expected_failed_checks={"check_sample_weight_equivalence_on_dense_data": "as the original"}
    )
    x = pd.DataFrame(rng.normal(size=(1500, 2)), columns=["a", "b"])
    searches = [
        GridSearchCV(kind(), {"bandwidth": [0.2, 0.4, 2]}).fit(x) for kind in (KernelDensity, neighbors.KernelDensity)
    ]
    assert searches[0].best_params_ == searches[1].best_params_
    with pytest.raises(ValueError, match="feature names"):
        searches[0].best_estimator_.score_samples(x[["b", "a"]])


def test_it_passes_the_tests_of_scikit_learn(tmp_path):
    source = (
        "import sys, pytest, sklearn.neighbors, fastpdessl.sklearn, fastpdessl; fastpdessl.kde;"
        "sklearn.neighbors.KernelDensity = fastpdessl.sklearn.KernelDensity;"
        "sys.exit(pytest.main(['-q', '-p', 'no:cacheprovider', '--noconftest',"
        " '--pyargs', 'sklearn.neighbors.tests.test_kde']))"
    )
    done = subprocess.run([sys.executable, "-c", source], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]


def test_a_narrow_bandwidth_needs_little_memory(rng):
    t = rng.random(50_000)
    gaussian_kde(t)(t)
    tracemalloc.start()
    found = gaussian_kde(t, 1e-5)(t)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found[:50], stats.gaussian_kde(t, 1e-5)(t[:50]), rtol=0.01)
    assert peak < 100 * t.nbytes
