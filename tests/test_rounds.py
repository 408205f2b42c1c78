"""Suggestions, the choice of a learner, and confidence."""

import pickle
import warnings
from copy import copy as shallow_copy
from copy import deepcopy

import numpy as np
import pytest
from sklearn.datasets import load_digits, load_wine

import fastpdessl as fp

from .problems import picks

DIGITS, DIGIT = load_digits(return_X_y=True)


def accuracy(fit, truth, labelled):
    return np.delete(fit.labels == truth, labelled).mean()


def blobs(rng, count, d, size=150):
    """Far apart, and of unequal sizes."""
    truth = np.repeat(np.arange(count), size * np.arange(1, count + 1))
    return 30 * rng.normal(size=(count, d))[truth] + rng.normal(size=(len(truth), d)), truth


@pytest.mark.parametrize("d", [1, 2, 3, 20])
def test_first_suggestions_reach_every_cluster(rng, d):
    points, truth = blobs(rng, 4, d)
    assert set(truth[fp.prepare(points + 50 * truth[:, None]).suggest(8)]) == {0, 1, 2, 3}


def test_suggested_labels_beat_random_ones():
    cloud = fp.prepare(DIGITS)
    suggested, at_random = [], []
    for seed, rows in enumerate(picks(DIGIT, 1, 3)):
        more = np.union1d(rows, np.random.default_rng(seed).choice(len(DIGIT), 30))
        at_random.append(accuracy(cloud.classify(more, DIGIT[more]), DIGIT, more))
        for _ in range(3):
            rows = np.r_[rows, cloud.classify(rows, DIGIT[rows]).suggest(10)]
        suggested.append(accuracy(cloud.classify(rows, DIGIT[rows]), DIGIT, rows))
    assert 1 - np.mean(suggested) < 0.6 * (1 - np.mean(at_random))


@pytest.mark.parametrize("door", ["points", "graph"])
@pytest.mark.parametrize("values", [True, False])
def test_a_batch_does_not_crowd(rng, door, values):
    points = rng.random((20_000, 2))
    rows = [points.sum(axis=1).argmin(), points.sum(axis=1).argmax()]
    if door == "points":
        fit = (fp.regress if values else fp.classify)(points, rows, [0, 1])
    else:
        fit = (fp.solve_graph if values else fp.classify_graph)(fp.knn_graph(points), rows, [0, 1])
    asked = points[fit.suggest(8)]
    assert np.sort(np.linalg.norm(asked[:, None] - asked, axis=2))[:, 1].min() > 0.08


@pytest.mark.parametrize("d", [2, 9])
def test_there_are_no_more_suggestions_than_unlabelled_rows(rng, d):
    points = np.repeat(rng.random((6, d)), 2, axis=0)
    fit = fp.regress(points, [0, 5], [0, 1])
    assert sorted(fit.suggest(99)) == [1, 2, 3, 4, *range(6, 12)]
    assert fp.classify(points[::2], range(6), range(6)).suggest().tolist() == []
    assert fp.prepare(points[:1]).suggest().tolist() == [0]
    with pytest.raises(ValueError, match="count must be"):
        fit.suggest(0)


@pytest.mark.parametrize("d", [2, 20])
def test_a_large_batch_is_distinct_and_reaches_every_part(rng, d):
    points, truth = blobs(rng, 4, d)
    rows = fp.classify(points, given := np.unique(truth, return_index=True)[1], truth[given]).suggest(600)
    assert len(np.setdiff1d(rows, given)) == 600
    assert (np.bincount(truth[rows]) > 0.15 * np.bincount(truth)).all()


@pytest.mark.parametrize("d", [2, 20])
def test_excluded_rows_are_not_suggested_by_any_door_or_copy(rng, d):
    points, truth = blobs(rng, 3, d)
    given = np.unique(truth, return_index=True)[1]
    fit, on_graph = (
        fp.classify(points, given, truth[given]),
        fp.classify_graph(fp.knn_graph(points), given, truth[given]),
    )
    for door in (fp.prepare(points), fit, shallow_copy(fit), deepcopy(fit), deepcopy(on_graph)):
        first = door.suggest(9)
        assert len(np.setdiff1d(door.suggest(9, exclude=first), first)) == 9
        assert sorted(door.suggest(9, exclude=~np.isin(np.arange(len(truth)), [5, 7]))) == [5, 7]
    with pytest.raises(ValueError, match="exclude is out of range"):
        fit.suggest(exclude=[-1])


def test_too_many_suggestions_are_refused(rng):
    with pytest.raises(ValueError, match="at most 20,000 suggestions"):
        fp.prepare(rng.random((30_000, 2))).suggest(20_001)


def test_a_component_with_no_label_is_suggested_first(rng):
    points, truth = blobs(rng, 3, 20)
    with pytest.warns(UserWarning, match="no label reaches"):
        fit = fp.classify_graph(fp.knn_graph(points), [0, 150], ["a", "b"])
    assert truth[fit.suggest(1)] == 2
    with pytest.raises(ValueError, match="no graph"):
        pickle.loads(pickle.dumps(fit)).suggest()


@pytest.mark.parametrize("noise", [None, "auto"])
def test_auto_takes_a_ridge_where_classes_are_not_clusters(rng, noise):
    points = rng.normal(size=(3000, 30))
    truth = points[:, :3].argmax(axis=1)
    rows = np.arange(400)
    chosen, named = (
        fp.classify(points, rows, truth[rows], method=method, noise=noise) for method in ("auto", "poisson")
    )
    assert chosen.report["learner"] != "poisson"
    assert "learner" not in named.report
    assert accuracy(chosen, truth, rows) > accuracy(named, truth, rows) + 0.05


def overlapping(d):
    rng = np.random.default_rng(0)
    truth = np.arange(6000) % 3
    return rng.normal(size=(6000, d)) + 1.8 * np.eye(3, d)[truth], truth


@pytest.mark.parametrize("problem", [(DIGITS, DIGIT), overlapping(2), overlapping(8)], ids=["digits", "plane", "8-D"])
def test_the_confidence_is_the_chance_of_being_right(problem):
    points, truth = problem
    gaps = []
    for rows in picks(truth, 20, 3):
        fit = fp.classify(points, rows, truth[rows])
        np.testing.assert_array_equal(fit.scores.argmax(axis=1), fit.labels)
        confidence, right = (np.delete(array, rows) for array in (fit.scores.max(axis=1), fit.labels == truth))
        gaps += [abs(confidence[part].mean() - right[part].mean()) for part in np.array_split(confidence.argsort(), 5)]
        assert abs(fit.report["estimated_accuracy"] - right.mean()) < 3 * fit.report["estimated_accuracy_error"] + 0.01
    assert np.mean(gaps) < 0.1  # 60 labels leave a standard error of 0.06.


def test_calibration_is_lazy_is_kept_and_spares_named_methods(tmp_path, monkeypatch):
    rows = np.arange(60)
    with monkeypatch.context() as patch:
        patch.setattr(np, "average", None)  # Only the estimate of the accuracy calls it.
        fit = fp.classify(DIGITS, rows, DIGIT[rows])
        assert np.mean(fit.labels == DIGIT) > 0.8
    fit.save(tmp_path / "model")
    for copy in (fp.load(tmp_path / "model"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_allclose(copy.predict_scores(DIGITS), fit.scores, atol=1e-9)
        with pytest.raises(ValueError, match="no points"):
            copy.suggest()
    for named in ({"method": "poisson"}, {"p": 3}):
        assert "calibrated" not in fp.classify(DIGITS, rows, DIGIT[rows], **named).report
    few = fp.classify(DIGITS, range(10), DIGIT[:10]).report
    assert (few["calibrated"], few["estimated_accuracy"]) == (False, None)


def test_mixed_units_are_standardised():
    points, truth = load_wine(return_X_y=True)
    rows = next(picks(truth, 3, 1))
    with warnings.catch_warnings(action="error"):
        fit = fp.classify(np.c_[points, np.full(len(points), 0.1)], rows, truth[rows])
        by_hand = fp.classify((points - points.mean(axis=0)) / points.std(axis=0), rows, truth[rows])
    np.testing.assert_array_equal(fit.labels, by_hand.labels)
    assert accuracy(fit, truth, rows) > 0.88
