"""Nothing that is fitted to the labels has seen the one that is scored."""

import numpy as np
import pytest
from scipy.sparse import identity

import fastpdessl as fp


def test_coin_flips_in_many_columns_do_not_look_learnable():
    found = []
    for rng in map(np.random.default_rng, range(20, 32)):
        fit = fp.classify(rng.random((600, 150)), range(60), rng.integers(2, size=60))
        found.append(
            [fit.report["held_out"]["weighted ridge"], fit.report["estimated_accuracy"], fit.scores[60:].max(1).mean()]
        )
    assert np.mean(found, axis=0).max() < 0.56


def test_suggestions_include_random_rows_once_there_are_enough_labels():
    points = np.random.default_rng(0).random((5000, 2))
    fit = fp.classify(points, range(200), points[:200, 0] > 0.5)
    rows = fit.suggest(80, exclude=range(200, 2000))
    assert len(set(rows)) == 80 and rows.min() >= 2000
    off_the_border = abs(points[rows, 0] - 0.5)
    assert np.median(off_the_border[3::4]) > 0.15 > np.median(np.delete(off_the_border, np.s_[3::4]))


def test_many_labels_on_a_graph_do_as_well_as_laplace_learning(rng):
    classes = np.searchsorted([0.8, 0.95], rng.random(3000))
    w, known = fp.knn_graph(rng.normal(size=(3000, 4)) + 2 * np.eye(4)[classes]), np.arange(900)
    default, laplace = (fp.classify_graph(w, known, classes[known], p=p) for p in (None, 2))
    assert set(default.report["learners"]) == {"poisson", "laplace"}
    assert np.mean(default.labels == classes) > np.mean(laplace.labels == classes) - 0.01


def test_a_graph_given_as_points_is_pointed_to_classify_graph():
    with pytest.raises(TypeError, match="classify_graph"):
        fp.classify(identity(9, format="csr"), [0, 1], [0, 1])


def test_the_warning_says_what_unreached_nodes_get():
    with pytest.warns(UserWarning, match="NaN scores and the class that has the most labels, 'b'"):
        fit = fp.classify_graph(np.pad(np.ones((4, 4)), (0, 1)), [0, 1, 2], list("abb"))
    assert fit.labels[4] == "b" and np.isnan(fit.scores[4]).all()
