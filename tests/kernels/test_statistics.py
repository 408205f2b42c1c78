"""The estimators on held-out labels, against the laws that drew their data and against a refit with other labels."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastpdessl as fp
from fastpdessl._core.clouds import ArrayCloud
from fastpdessl._core.labels import Labels, Targets
from fastpdessl._core.once import Once
from fastpdessl._core.options import Options
from fastpdessl._core.reporting import Stopwatch
from fastpdessl._graph.graph import Graph
from fastpdessl._learn.confidence import estimated_accuracy
from fastpdessl._learn.folds import Folds
from fastpdessl._learn.learners.scan import SHAPE, SHAPE_NEARBY
from fastpdessl._learn.learners.surrogate import cross_validate
from fastpdessl._learn.prepared import Prepared
from fastpdessl._learn.problem import build_problem
from fastpdessl._learn.select import select
from fastpdessl._learn.stack import weigh_classes, weigh_values, weighed_without
from fastpdessl._solvers.scaling import softmax

_rng = np.random.default_rng(0)
TABLE, PLANE, (TOWN, KINDS) = _rng.normal(size=(500, 40)), _rng.random((500, 2)), fp.datasets.town(12_000)
PICKS = np.concatenate([np.flatnonzero(kind == KINDS)[:14] for kind in np.unique(KINDS)])
JOBS = {
    "table": lambda: fp.classify(TABLE, range(42), TABLE[:42, 0] > 0),
    "values": lambda: fp.regress(TABLE, range(42), np.r_[-9, 9, TABLE[2:42, 0]]),
    "map": lambda: fp.regress(PLANE, range(42), np.r_[-9, 9, np.sin(5 * PLANE[2:42, 0])]),
    "scan": lambda: fp.classify(TOWN, PICKS, KINDS[PICKS], features="auto"),
}


def folds_of(rng, classes, points=None):
    seen = rng.random((len(classes), 2)) if points is None else points, rng.random((2000, 2))
    return Folds(Labels(Targets.of_codes(classes, 2), np.arange(len(classes)), classes=True), seen, seen)


def test_each_label_is_held_out_once_and_with_its_block(rng):
    stroke = np.arange(300) % 20
    folds = folds_of(rng, stroke % 2, rng.random((20, 2))[stroke] + rng.normal(0, 1e-3, (300, 2)))
    assert folds.independent <= 20
    np.testing.assert_array_equal(folds.predict(lambda split: split.test), folds.validation)
    assert not any(set(stroke[split.test]) & set(stroke[split.train]) for split in folds.splits)


def test_sure_points_are_judged_by_the_few_labels_that_are_as_sure(rng):
    folds, confidence = folds_of(rng, np.arange(400) % 2), np.full(1000, 0.99)
    held = np.where(np.arange(400) < 80, 0.99, rng.uniform(0.5, 0.6, 400))
    accuracy, error = estimated_accuracy(folds, 1.0 * (np.arange(400) % 40 >= 10), held, confidence, folds.importance)
    assert accuracy == pytest.approx(0.75, abs=0.02)
    assert error > (0.75 * 0.25 / 82) ** 0.5


def test_values_that_are_mostly_zero_are_sampled_as_any_others():
    order = Labels(Targets.of_values(np.maximum(np.arange(1000) - 799, 0), 1000), np.arange(1000)).order
    assert 0.7 < np.mean(order[:200] < 800) < 0.9


def test_the_weights_of_classes_recover_those_that_drew_the_labels(rng):
    scores = rng.normal(size=(3, 4000, 4))
    drawn = rng.multinomial(1, 0.9 * softmax(2 * scores[0] + 0.5 * scores[1]) + 0.1 / 4).astype(float)
    weights = weigh_classes(scores, drawn, [1, 1, 1])
    np.testing.assert_allclose(weights.factors, [2, 0.5, 0], atol=0.15)
    assert weights.noise_rate == pytest.approx(0.1, abs=0.04)
    assert weights.evidence > 500 > 2 > weigh_classes(scores[2:], drawn, [1]).evidence


def test_the_weights_of_values_are_inverse_to_independent_variances(rng):
    y = rng.normal(size=(3000, 1))
    weights = weigh_values([y + rng.normal(0, size, y.shape) for size in (1, 2)], y, [1, 1], len(y))
    np.testing.assert_allclose(weights.fractions, [0.8, 0.2], atol=0.03)


@pytest.fixture(scope="module", params=[*JOBS, "graph"])
def posed(request):
    """The problem and the learners of a job."""
    if request.param == "graph":
        nodes = Prepared(ArrayCloud(np.empty((500, 0))), graph=Graph(fp.knn_graph(PLANE)))
        labels = Labels(Targets.of_codes(1 * (PLANE[:42, 0] > 0.5), 2), np.arange(42), classes=True)
        problem = build_problem(nodes, labels, Options(), Stopwatch())[0]
    else:
        problem = JOBS[request.param]()._fit.problem
    return problem, [SHAPE, SHAPE_NEARBY] if request.param == "scan" else select(problem)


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
