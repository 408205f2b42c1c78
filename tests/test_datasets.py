from functools import partial

import numpy as np
import pytest
from scipy.stats import chisquare

from fastpdessl import datasets

from .problems import reference, slopes


@pytest.mark.parametrize("name", datasets.NAMES)
def test_samples_follow_the_normalised_density(name):
    centres = (np.indices((400, 400)).reshape(2, -1).T + 0.5) / 400
    shares = datasets.density(name, centres).reshape(10, 40, 10, 40).sum(axis=(1, 3)) / 400**2
    counts = np.histogramdd(datasets.sample(name, 200_000), 10, datasets.BOUNDS)[0]
    assert shares.sum() == pytest.approx(1, abs=1e-4)
    assert chisquare(counts.ravel(), 200_000 * shares.ravel() / shares.sum()).pvalue > 0.001


@pytest.mark.parametrize("name", datasets.NAMES)
def test_gradient_against_finite_differences(rng, name):
    x = rng.random((50, 2))
    np.testing.assert_allclose(
        datasets.density_gradient(name, x), slopes(partial(datasets.density, name), x), atol=1e-6
    )


def test_labels_are_the_papers():
    case = reference("lattice_rho1")
    np.testing.assert_allclose(np.column_stack(datasets.labels()), np.c_[case.points, case.labels])


def test_a_sample_from_a_density_of_ones_own():
    points = datasets.sample(lambda x: x[:, 0] ** 2, 50_000, bounds=[(0, 2), (5, 6), (0, 1)])
    np.testing.assert_allclose(points.mean(axis=0), [1.5, 5.5, 0.5], atol=0.01)
    with pytest.raises(ValueError, match="non-negative"):
        datasets.sample(lambda x: x[:, 0] - 0.5, 5)
    with pytest.raises(ValueError, match="zero everywhere"):
        datasets.sample(lambda x: 0 * x[:, 0], 5)
