"""LabelSpreading and LabelPropagation against scikit-learn's, on inputs that reach the fast path."""

import pickle

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from sklearn import semi_supervised as theirs
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

from fastpdessl import sklearn as ours
from fastpdessl._drop_in import label_propagation

pytestmark = pytest.mark.filterwarnings("ignore:max_iter", "ignore:invalid value", "ignore:no label has reached")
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
    "wide with ties": lambda rng: rng.integers(3, size=(N, 20)).astype(float),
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


def test_other_kernels_and_subclasses_are_left_to_them(rng, monkeypatch):
    class Own(ours.LabelSpreading):
        def _get_kernel(self, X, y=None):
            return np.exp(X @ X.T)

    monkeypatch.setattr(label_propagation, "propagate", None)
    x, y = rng.random((N, 2)), labels(rng)
    for model, kernel in [(ours.LabelSpreading(), "rbf"), (Own("knn"), lambda a, b: np.exp(a @ b.T))]:
        np.testing.assert_array_equal(
            model.fit(x, y).transduction_, theirs.LabelSpreading(kernel).fit(x, y).transduction_
        )


@parametrize_with_checks(
    [ours.LabelSpreading(), ours.LabelPropagation()],
    expected_failed_checks=lambda _: {"check_classifiers_classes": "scikit-learn exempts its own two by name"},
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)
