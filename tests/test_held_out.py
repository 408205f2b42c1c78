"""Nothing that is fitted to the labels has seen the one that is scored."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import identity

import fastpdessl as fp
from fastpdessl._base.once import Once
from fastpdessl._gate.labels import Targets
from fastpdessl._learn import graphs, pipeline
from fastpdessl._learn.weigh import weighed_without
from fastpdessl._methods.on_scan import SHAPE, SHAPE_NEARBY
from fastpdessl._methods.surrogate import cross_validate

_rng = np.random.default_rng(0)
TABLE, PLANE, (TOWN, KINDS) = _rng.normal(size=(500, 40)), _rng.random((500, 2)), fp.datasets.town(12_000)
PICKS = np.concatenate([np.flatnonzero(kind == KINDS)[:14] for kind in np.unique(KINDS)])
JOBS = {
    "table": lambda: fp.classify(TABLE, range(42), TABLE[:42, 0] > 0),
    "values": lambda: fp.regress(TABLE, range(42), np.r_[-9, 9, TABLE[2:42, 0]]),
    "map": lambda: fp.regress(PLANE, range(42), np.r_[-9, 9, np.sin(5 * PLANE[2:42, 0])]),
    "scan": lambda: fp.classify(TOWN, PICKS, KINDS[PICKS], features="auto"),
    "graph": lambda: fp.classify_graph(fp.knn_graph(PLANE), range(42), PLANE[:42, 0] > 0.5),
}


@pytest.fixture(scope="module", params=JOBS)
def posed(request):
    """The problem and the learners of a job."""
    calls = []
    with pytest.MonkeyPatch.context() as patch:
        for module in (pipeline, graphs):
            patch.setattr(module, "solve", lambda *a, solve=pipeline.solve: calls.append(a[1:3]) or solve(*a))
        JOBS[request.param]()
    problem, learners = calls[0]
    return problem, [SHAPE, SHAPE_NEARBY] if request.param == "scan" else learners


def with_label(problem, label, other):
    """The same splits, with one label given the target of another."""
    index = problem.labels.targets.index.copy()
    index[label] = index[other]
    labels = replace(problem.labels, targets=Targets(problem.labels.targets.table, index))
    vars(labels)["order"] = problem.labels.order
    folds = replace(problem.folds, labels=labels)
    vars(folds).update(validation=problem.folds.validation, splits=problem.folds.splits)
    return replace(problem, labels=labels, folds=folds)


def with_other_weights(problem):
    """A scan's features as other labels might have weighed them."""
    scan, spaces = problem.prepared, fp.prepare(TOWN)._spaces
    factors = np.linspace(1, 3, len(scan.weights))
    space = replace(scan.space, deviation=scan.space.deviation / factors)
    located = spaces.by_shape(space.located(TOWN[problem.labels.rows]))
    cloud = spaces.survey().cloud(space)
    return problem.moved(replace(scan, cloud=cloud, located=located, weights=scan.weights * factors, parts=Once()))


@settings(max_examples=4)
@given(st.integers(2, 41), st.integers(0, 41))
def test_permuting_a_held_out_label_changes_no_prediction_for_it(posed, label, other):
    problem, learners = posed
    place = problem.folds.validation == label
    for learner in learners:
        if learner.name == "poisson":  # Its shortcut is a random probe, and tests/test_poisson.py checks that.
            continue
        changed = with_label(problem, label, other)
        if problem.prepared.is_scan:
            changed = with_other_weights(changed)
        before, after = (cross_validate(each, learner.fit(each))[place] for each in (problem, changed))
        np.testing.assert_allclose(after, before, atol=1e-3, err_msg=learner.name)


def test_the_learners_weights_have_not_seen_the_label_that_they_score(posed, rng):
    problem, _ = posed
    folds, label = problem.folds, problem.folds.validation[0]
    changed = with_label(
        problem, label, np.argmax(problem.labels.targets.index != problem.labels.targets.index[label])
    ).folds
    vars(changed).update(importance=folds.importance, class_fractions=folds.class_fractions)
    vars(changed.labels)["counts"] = folds.labels.counts
    held = [folds.truth + rng.normal(size=folds.truth.shape) for _ in range(3)]
    before, after = (weighed_without(each, held, [1, 1, 1]) for each in (folds, changed))
    np.testing.assert_allclose(after[0], before[0])
    assert not np.allclose(after, before)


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
