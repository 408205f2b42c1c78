import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_moons
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.semi_supervised import LabelSpreading
from sklearn.utils.estimator_checks import parametrize_with_checks

from fastpdessl.sklearn import PLaplaceClassifier, PLaplaceRegressor

X, TRUTH = make_moons(1000, noise=0.06, shuffle=False, random_state=0)
Y = np.where(np.arange(1000) % 250 == 100, TRUTH, -1)


def expected_failures(estimator):
    reason = "the check uses -1 as a class, and here it means unlabelled, as in LabelSpreading"
    return {"check_classifiers_classes": reason} if isinstance(estimator, PLaplaceClassifier) else {}


@pytest.mark.filterwarnings("ignore:labels at the same position")
@parametrize_with_checks([PLaplaceClassifier(), PLaplaceRegressor()], expected_failed_checks=expected_failures)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_stands_in_for_label_spreading():
    ours, theirs = PLaplaceClassifier().fit(X, Y), LabelSpreading(max_iter=1000).fit(X, Y)
    np.testing.assert_array_equal(ours.classes_, theirs.classes_)
    assert ours.label_distributions_.shape == theirs.label_distributions_.shape
    np.testing.assert_array_equal(ours.transduction_, TRUTH)
    np.testing.assert_allclose(ours.predict_proba(X), ours.label_distributions_)


@pytest.mark.parametrize("dtype", [object, str])
def test_minus_one_among_strings(dtype):
    names = np.array(["up", "down", -1], dtype)
    np.testing.assert_array_equal(PLaplaceClassifier().fit(X, names[Y]).transduction_, names[TRUTH])


@pytest.mark.parametrize("method", ["graph", "continuum"])
def test_pipeline_and_joblib(tmp_path, method):
    pipeline = make_pipeline(StandardScaler(), PLaplaceRegressor(method=method))
    joblib.dump(pipeline.fit(X, np.where(Y < 0, np.nan, Y)), tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    for predicted in joblib.Parallel(2)(joblib.delayed(model.predict)(X) for model in (pipeline, loaded)):
        np.testing.assert_array_equal(predicted, pipeline.predict(X))
    assert loaded.score(X, TRUTH) > 0.9


def test_minus_one_in_other_forms():
    names = pd.Series(np.array(["up", "down", "-1"])[Y].tolist())
    assert PLaplaceClassifier().fit(X, names).classes_.tolist() == ["down", "up"]
    with pytest.raises(ValueError, match="turns -1 into 255"):
        PLaplaceClassifier().fit(X, Y.astype(np.uint8))


def test_scores_count_only_labelled_rows():
    flipped = np.where(np.arange(1000) == 100, 1 - Y, Y)
    assert PLaplaceClassifier().fit(X, Y).score(X, flipped) == 0.75
    values = np.where(Y < 0, np.nan, Y)
    assert PLaplaceRegressor().fit(X, values).score(X, values, np.arange(1000)) == pytest.approx(1)


@pytest.mark.parametrize("kind", [PLaplaceClassifier, PLaplaceRegressor])
def test_a_failed_fit_leaves_no_model(rng, kind):
    x = rng.random((50, 2))
    model = kind().fit(x, np.arange(50) % 2)
    assert model.report_["converged"]
    with pytest.raises(ValueError, match="p must"):
        model.set_params(p=0.5).fit(x, np.arange(50) % 2)
    assert not hasattr(model, "report_")
    with pytest.raises(NotFittedError):
        model.predict(x)


@pytest.mark.parametrize(
    "form",
    [pd.Categorical, pd.Series, lambda y: pd.array(y, "string"), list, lambda y: pd.Series(y, dtype="category").str[0]],
)
def test_missing_classes_are_unlabelled(form):
    y = form(np.array(["down", "up", None])[Y].tolist())
    model = PLaplaceClassifier().fit(X, y)
    np.testing.assert_array_equal(model.transduction_, model.classes_[TRUTH])
    assert model.score(X, y) == 1


def test_minus_one_that_numpy_has_cut():
    y = np.array(["B", "M"])[TRUTH]
    y[Y < 0] = -1
    with pytest.raises(ValueError, match="turns -1 into -, so"):
        PLaplaceClassifier().fit(X, y)
