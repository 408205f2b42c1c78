import numpy as np
import pytest
from sklearn.datasets import load_digits

import fastpdessl as fp


@pytest.mark.parametrize("method", ["graph", "continuum"])
@pytest.mark.parametrize("count", [200, 600])
def test_wrong_classes_are_overruled_and_reported(rng, method, count):
    points, arms = fp.datasets.spirals(8000)
    rows, given = np.arange(count) + 50, arms.copy()
    given[wrong := rng.choice(rows, count // 7, replace=False)] ^= 1
    fit = fp.classify(points, rows, given[rows], method=method, noise="auto")
    assert (
        np.mean(fit.labels == arms)
        > 0.98
        > 0.92
        > np.mean(fp.classify(points, rows, given[rows], method=method).labels == arms)
    )
    assert set(fit.report["overruled"]) == set(rows[fit.labels[rows] != given[rows]])
    assert len(set(fit.report["overruled"]) ^ set(wrong)) <= len(wrong) / 5
    assert 0.2 < fit.report["noise"] < 0.8  # A seventh wrong, of two classes, is odds of 0.4 for a blind guess.
    clean = fp.classify(points, rows, arms[rows], method=method, noise="auto")
    assert (clean.report["noise"], clean.report["overruled"]) == (0, [])


def test_wrong_classes_in_high_dimension(rng):
    points, digits = load_digits(return_X_y=True)
    given = np.where(np.arange(300) % 7 == 0, (digits[:300] + rng.integers(1, 10, 300)) % 10, digits[:300])
    w = fp.knn_graph(points, 15, "shared")
    for fit in (
        fp.classify(points, range(300), given, noise="auto"),
        fp.classify_graph(w, range(300), given, noise="auto"),
    ):
        assert np.mean(fit.labels[:300] == digits[:300]) > 0.96


@pytest.mark.parametrize("method", ["graph", "continuum"])
def test_noisy_values_are_smoothed_by_as_much_as_they_need(rng, method):
    points = rng.random((6000, 2))
    truth = np.sin(4 * points).sum(axis=1)
    given = truth[:300] + rng.normal(0, 0.4, 300)
    given[7] += 9

    def error(labels, noise):
        return np.std(fp.regress(points, range(300), labels, method=method, noise=noise).values - truth)

    assert error(given, "auto") < 0.75 * error(given, None)
    assert error(truth[:300], "auto") < 1.05 * error(truth[:300], None)
    fits = [fp.regress(points, range(300), given, method=method, noise=noise) for noise in (1e-6, 0.1, 10)]
    misfits = [np.std(fit.values[:300] - given) for fit in fits]
    assert misfits[0] < 1e-3 < misfits[1] < misfits[2]
    assert fits[1].report["overruled"][0] == 7
    moved = fp.regress(points * 1e3 + 5e6, range(300), 100 * given - 3, method=method, noise=0.1)
    np.testing.assert_allclose((moved.values + 3) / 100, fits[1].values, atol=5e-3)


def test_a_class_with_few_labels_is_never_overruled():
    points, arms = fp.datasets.spirals(3000)
    fit = fp.classify(points, range(101), [*arms[:100], 2], noise=1.0)
    assert fit.labels[100] == 2
    with pytest.warns(UserWarning, match="kept exact"):
        assert fp.classify(points, [0, 1], [0, 1], noise="auto").report["noise"] == 0


@pytest.mark.parametrize("noise", [-1, np.nan, "yes", True])
def test_bad_noise_is_named(noise):
    with pytest.raises(ValueError, match="noise must be"):
        fp.regress([0.0, 1.0], [0], [1.0], noise=noise)
