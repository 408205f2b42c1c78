"""LabelSpreading and LabelPropagation against scikit-learn's, on inputs that reach the fast path."""

import pickle
import warnings

import numpy as np
import pytest
import sklearn
from scipy.sparse import csr_matrix
from sklearn import semi_supervised as theirs
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, InconsistentVersionWarning
from sklearn.neighbors import NearestNeighbors
from sklearn.utils.estimator_checks import parametrize_with_checks

from fastpdessl import sklearn as ours

pytestmark = pytest.mark.filterwarnings("ignore:max_iter", "ignore:invalid value", "ignore:no label")
both = pytest.mark.parametrize("name", ["LabelSpreading", "LabelPropagation"])
N = 2500
CLOUDS = {
    "plane": lambda rng: rng.random((N, 2)),
    "line": lambda rng: rng.random((N, 1)),
    "float32": lambda rng: rng.random((N, 3), np.float32),
    "lattice": lambda rng: np.indices((50, 50)).reshape(2, -1).T,
    "copies": lambda rng: rng.random((200, 2))[rng.integers(200, size=N)],
    "pieces": lambda rng: rng.random((N, 2)) + 5 * rng.integers(60, size=(N, 1)),
    "ten axes": lambda rng: rng.normal(size=(N, 10)),
    "wide": lambda rng: rng.normal(size=(N, 40)),
    "unscaled": lambda rng: rng.normal(size=(N, 14)) * np.r_[1e6, 100, np.ones(12)],
    "some copies": lambda rng: rng.normal(size=(N, 8)).astype(np.float32)[np.r_[: N - 50, :50]],
    "sparse": lambda rng: csr_matrix(rng.random((N, 30)) * (rng.random((N, 30)) < 0.3)),
}


def labels(rng, classes=3):
    return np.where(rng.random(N) < 0.03, 10 * rng.integers(classes, size=N), -1)


@both
@pytest.mark.parametrize("cloud", CLOUDS)
def test_the_same_answers(name, cloud, monkeypatch):
    rng = np.random.default_rng(len(cloud))
    x, y, new = CLOUDS[cloud](rng), labels(rng, 1 + len(cloud) % 5), CLOUDS[cloud](rng)[:700]
    options = {"n_neighbors": int(rng.integers(1, 12)), "max_iter": 60, "tol": 10.0 ** rng.integers(-3, 2)}
    options |= {"alpha": rng.uniform(0.1, 0.99)} if name == "LabelSpreading" else {}
    peer = getattr(theirs, name)("knn", **options).fit(x, y)
    monkeypatch.setattr(getattr(theirs, name), "fit", None)
    fast = getattr(ours, name)("knn", **options).fit(x, y)
    np.testing.assert_allclose(fast.label_distributions_, peer.label_distributions_, atol=1e-9)
    np.testing.assert_array_equal(fast.classes_, peer.classes_)
    clear = np.ptp(np.sort(peer.label_distributions_)[:, -2:], axis=1) > 1e-9
    np.testing.assert_array_equal(fast.transduction_[clear], peer.transduction_[clear])
    assert fast.n_iter_ == peer.n_iter_
    for model in (fast, pickle.loads(pickle.dumps(fast))):
        np.testing.assert_allclose(model.predict_proba(new), peer.predict_proba(new), atol=1e-9)
    assert [name for name in vars(peer) if not hasattr(fast, name)] == []


@both
def test_warnings_errors_and_refits_are_as_theirs(rng, name):
    x, y, model = rng.random((N, 2)), labels(rng), getattr(ours, name)("knn", max_iter=2)
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        model.fit(x, y).predict(x)
    np.testing.assert_array_equal(model.fit(x[::-1], y).predict(x), clone(model).fit(x[::-1], y).predict(x))
    with pytest.raises(ValueError, match="n_neighbors"):
        model.set_params(n_neighbors=0).fit(x, y)
    with pytest.raises(ValueError, match="Unknown label type"):
        model.set_params(n_neighbors=3).fit(x, rng.random(N))


@both
@pytest.mark.parametrize(
    ("cloud", "gamma"),
    [("plane", 20), ("line", 3e4), ("copies", 500), ("pieces", 40), ("lattice", 2), ("ten axes", 0), ("ten axes", 20),
     ("wide", 0.1), ("wide", 5), ("sparse", 1), ("float32", 20)],
)  # fmt: skip
def test_the_same_answers_with_all_pairs(name, cloud, gamma, monkeypatch):
    rng = np.random.default_rng(len(cloud))
    x, y, new = CLOUDS[cloud](rng)[:700], labels(rng, 1 + len(cloud) % 6)[:700], CLOUDS[cloud](rng)[:300]
    options, close = {"gamma": gamma, "max_iter": 150, "tol": 0.01}, 1e-4 if cloud == "float32" else 1e-7
    peer = getattr(theirs, name)(**options).fit(x, y)
    expected = peer.predict_proba(new)
    monkeypatch.setattr(theirs._label_propagation, "rbf_kernel", None)
    fast = getattr(ours, name)(**options).fit(x, y)
    np.testing.assert_allclose(fast.label_distributions_, peer.label_distributions_, atol=close)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fast)).predict_proba(new), expected, atol=close)
    assert fast.n_iter_ == peer.n_iter_


@both
@pytest.mark.parametrize("fast", [True, False])
def test_weights_that_underflow_are_not_silent(rng, monkeypatch, name, fast):
    if not fast:
        monkeypatch.undo()
    x, y = 1000 * rng.random((300, 5)), labels(rng)[:300]
    with pytest.warns(UserWarning, match="no label reaches .* gamma=20"):
        found = getattr(ours, name)().fit(x, y).transduction_
    np.testing.assert_array_equal(found, getattr(theirs, name)().fit(x, y).transduction_)


def test_ties_that_rounding_decides_for_them_are_ours_to_break(rng, monkeypatch):
    x, y = np.tile(rng.normal(size=(N // 2, 30)), (2, 1)), np.tile(labels(rng)[: N // 2], 2)
    peer = theirs.LabelSpreading("knn", n_neighbors=8).fit(x, y)
    monkeypatch.setattr(NearestNeighbors, "kneighbors", None)
    fast = ours.LabelSpreading("knn", n_neighbors=8).fit(x, y)
    np.testing.assert_allclose(fast.label_distributions_, peer.label_distributions_, atol=1e-9)
    assert ours.LabelSpreading("knn", n_neighbors=7).fit(x, y).label_distributions_.shape == (N, 3)


def test_a_fit_keeps_its_number_of_neighbours(rng):
    x, y = rng.random((N, 2)), labels(rng)
    fast, peer = (module.LabelSpreading("knn").fit(x, y).set_params(n_neighbors=30) for module in (ours, theirs))
    for model in (fast, pickle.loads(pickle.dumps(fast))):
        np.testing.assert_allclose(model.predict_proba(x + 0.01), peer.predict_proba(x + 0.01), atol=1e-9)


def test_a_pickle_names_the_version_of_scikit_learn(monkeypatch):
    stored = pickle.dumps(ours.LabelSpreading())
    monkeypatch.setattr(sklearn, "__version__", "99")
    with pytest.warns(InconsistentVersionWarning, match="99"):
        assert not hasattr(pickle.loads(stored), "_sklearn_version")


def test_one_label_a_class_is_no_cause_for_a_warning(rng):
    y = np.where(np.arange(N) < 40, np.arange(N), -1)
    with warnings.catch_warnings(action="error"):
        assert len(ours.LabelSpreading("knn").fit(rng.random((N, 2)), y).classes_) == 40


def test_other_kernels_and_subclasses_are_left_to_them(rng):
    def kernel(a, b):
        return np.exp(a @ b.T)

    class Own(ours.LabelSpreading):
        def _get_kernel(self, X, y=None):
            return kernel(X, X)

    x, y = rng.random((500, 2)), labels(rng)[:500]
    for model in (ours.LabelSpreading(kernel), Own("knn"), Own("rbf")):
        np.testing.assert_array_equal(
            model.fit(x, y).label_distributions_, theirs.LabelSpreading(kernel).fit(x, y).label_distributions_
        )


@parametrize_with_checks([ours.LabelSpreading(), ours.LabelPropagation()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
