import numpy as np
import pytest

from fastpdessl._methods.calibration import Calibration, winners_and_confidence


def test_best_scores(rng):
    values = np.vstack([rng.random((500, 4)), np.zeros(4), [0, 2, 2, 0]])
    winners, confidence = winners_and_confidence(values, None)
    np.testing.assert_array_equal(winners, values.argmax(axis=1))
    np.testing.assert_array_equal(confidence[:-2], (values[:-2].max(axis=1) / values[:-2].sum(axis=1)).round(6))
    assert confidence[-2:].tolist() == [0.25, 0.5]


@pytest.mark.parametrize("classes", [2, 3, 30])
def test_calibrated_scores_keep_their_winner_and_agree_with_the_kernel(rng, classes):
    scores = np.vstack([rng.dirichlet(np.full(classes, 0.2), 2000), np.eye(classes), np.full(classes, 1 / classes)])
    calibration = Calibration(np.array([0, 0.1, 0.9, 1]), np.array([1 / classes + 0.01, 0.55, 0.6, 0.9]))
    winners, confidence = winners_and_confidence(scores, calibration)
    calibrated = calibration(scores.copy())
    np.testing.assert_array_equal(winners, scores.argmax(axis=1))
    np.testing.assert_array_equal(winners, calibrated.argmax(axis=1))
    np.testing.assert_allclose(confidence, calibrated.max(axis=1), atol=1e-6)
    np.testing.assert_allclose(calibrated.sum(axis=1), 1)
    assert calibrated.min() >= 0
