import numpy as np

from fastpdessl._learn.model import best_scores


def test_best_scores(rng):
    values = np.vstack([rng.random((500, 4)), np.zeros(4), [0, 2, 2, 0]])
    winners, confidence = np.empty(len(values), np.int32), np.empty(len(values))
    best_scores(values, winners, confidence)
    np.testing.assert_array_equal(winners, values.argmax(axis=1))
    np.testing.assert_array_equal(confidence[:-2], (values[:-2].max(axis=1) / values[:-2].sum(axis=1)).round(6))
    assert confidence[-2:].tolist() == [0.25, 0.5]
