"""Values with several columns, known shares of the classes, and the arguments for a graph of one's own."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone

import fastpdessl as fp
from fastpdessl.sklearn import PLaplaceClassifier, PLaplaceRegressor

POINTS = np.random.default_rng(0).random((3000, 2))
TABLE = np.c_[np.sin(5 * POINTS[:, 0]), 1e3 * POINTS[:, 1], np.ones(3000)]
W = fp.knn_graph(POINTS)


@pytest.mark.parametrize("options", [{}, {"method": "continuum"}, {"method": "graph"}, {"metric": "lonlat"}])
def test_each_column_is_as_it_would_be_alone(tmp_path, options):
    fit = fp.regress(POINTS, range(30), TABLE[:30, :2], **options)
    alone = [fp.regress(POINTS, range(30), column[:30], **options) for column in TABLE.T[:2]]
    np.testing.assert_array_equal(fit.values.T, [one.values for one in alone])
    np.testing.assert_array_equal(fit.std.T, [one.std for one in alone])
    assert set(fit.suggest(6)) <= {*alone[0].suggest(6), *alone[1].suggest(6)}
    assert len(set(fit.suggest(6))) == 6
    fit.save(tmp_path / "model")
    for copy in (fp.load(tmp_path / "model"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(copy.predict(POINTS[:9] + 0.01, True), fit.predict(POINTS[:9] + 0.01, True))


@pytest.mark.parametrize("columns", [2, 3])
def test_columns_on_a_graph(columns):
    together = fp.solve_graph(W, range(30), TABLE[:30, :columns])
    alone = [fp.solve_graph(W, range(30), column[:30]).values for column in TABLE.T[:columns]]
    np.testing.assert_allclose(together.values.T, alone, rtol=1e-4, atol=1e-4)
    assert len(together.suggest(3)) == 3


def test_the_regressor_takes_whole_rows():
    y = np.where(np.arange(3000)[:, None] < 30, TABLE, np.nan)
    model = PLaplaceRegressor().fit(POINTS, y)
    assert model.predict(POINTS[:4]).shape == (4, 3)
    assert model.score(POINTS, TABLE) > 0.9
    y[7, 1] = np.nan
    with pytest.raises(ValueError, match="only some of its columns at row 7"):
        model.fit(POINTS, y)


@pytest.mark.parametrize("p", [1.5, 2, 6])
def test_a_start_changes_the_steps_and_not_the_answer(p):
    cold = fp.solve_graph(W, range(30), TABLE[:30, 0], p)
    for start in (np.zeros(3000), np.where(POINTS[:, 0] < 0.1, np.nan, TABLE[:, 0]), cold.values):
        warm = fp.solve_graph(W, range(30), TABLE[:30, 0], p, start=start)
        np.testing.assert_allclose(warm.values, cold.values, atol=1e-4)
    assert warm.report["steps"] <= min(3, cold.report["steps"] - 1)
    with pytest.raises(ValueError, match="start must have 1 value"):
        fp.solve_graph(W, range(30), TABLE[:30, 0], p, start=TABLE)


def test_classes_on_a_graph_take_any_p():
    fit = fp.classify_graph(W, range(9), np.arange(9) % 3, p=4, tol=1e-6)
    scores = fp.solve_graph(W, range(9), np.eye(3)[np.arange(9) % 3], p=4).values
    np.testing.assert_allclose(fit.scores, scores / scores.sum(axis=1, keepdims=True), atol=1e-4)


SHARES = {"a": 0.7, "b": 0.2, "c": 0.1}
CLASSES = np.array(list("abc"))[np.digitize(POINTS[:, 0], [0.7, 0.9])]
ROWS = np.concatenate([np.flatnonzero(name == CLASSES)[:5] for name in SHARES])
WIDE = np.c_[POINTS, np.random.default_rng(1).random((3000, 8)) / 2]


@pytest.mark.parametrize(
    ("points", "options"), [(POINTS, {}), (POINTS, {"method": "continuum"}), (WIDE, {}), (WIDE, {"sample": 1500})]
)
def test_each_class_gets_its_share(tmp_path, points, options):
    fit = fp.classify(points, ROWS, CLASSES[ROWS], priors=SHARES, **options)
    np.testing.assert_allclose([np.mean(fit.labels == name) for name in SHARES], list(SHARES.values()), atol=0.01)
    np.testing.assert_array_equal(fit.labels[ROWS], CLASSES[ROWS])
    np.testing.assert_array_equal(fit.classes[fit.scores.argmax(axis=1)], fit.labels)
    fit.save(tmp_path / "model")
    assert np.mean(fp.load(tmp_path / "model").predict(points) == fit.labels) > 0.999


def test_priors_reach_scans_graphs_and_the_estimator():
    points, truth = fp.datasets.town(20_000)
    rows = np.concatenate([np.flatnonzero(truth == name)[:8] for name in np.unique(truth)])
    by_shape = fp.classify(points, rows, truth[rows], features="auto", priors={truth[0]: 0.6})
    on_graph = fp.classify_graph(W, ROWS, CLASSES[ROWS], priors=[6, 2, 2])
    model = clone(PLaplaceClassifier(priors={"a": 0.6})).fit(
        POINTS, np.where(np.isin(range(3000), ROWS), CLASSES, "-1")
    )
    found = [by_shape.labels == truth[0], on_graph.labels == "a", model.transduction_ == "a"]
    np.testing.assert_allclose(list(map(np.mean, found)), 0.6, atol=0.03)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"d": 1}, "'d', which has no label"),
        ([1, 1], "each of 3"),
        ([1, -1, 1], "non-negative"),
        ({"a": 2}, "at most 1"),
    ],
)
def test_bad_priors_are_named(priors, message):
    with pytest.raises(ValueError, match=message):
        fp.classify(POINTS, ROWS, CLASSES[ROWS], priors=priors)


def test_shares_that_cannot_be_met_are_not_silent():
    with pytest.warns(UserWarning, match="cannot give each class its fraction"):
        fp.classify(np.repeat([0.0, 1.0], 100), [0, 100], ["a", "b"], priors=[0.8, 0.2])
