"""Results that earlier versions pickled still open and answer the same. Run as a module, this stores a new set."""

import gzip
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import fastpdessl as fp

FOLDER = Path(__file__).parent / "stored"
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
PROBES = np.array([[0.1, 0.2], [0.5, 0.9], [0.97, 0.4], [45.0, 0.0]])


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*[0-9].pickle.gz")), ids=lambda path: path.name)
def test_stored_results_answer_the_same(path):
    for answer, expected in pickle.loads(gzip.decompress(path.read_bytes())):
        np.testing.assert_allclose(answer(PROBES), expected, atol=1e-12)


def test_whole_objects_of_0_1_0_still_work():
    """Results whose scores were not yet computed, a graph's solution and energy, an estimator and a warning."""
    pickled, expected = pickle.loads(gzip.decompress((FOLDER / "0.1.0-whole.pickle.gz").read_bytes()))
    with warnings.catch_warnings(action="ignore"):  # scikit-learn warns of its own version.
        old, points = pickle.loads(pickled), expected["points"]
    for name in ("lazy continuum", "lazy graph"):
        np.testing.assert_allclose(old[name].scores, expected[name], atol=1e-12)
        np.testing.assert_array_equal(old[name].predict(points), old[name].labels)
        assert "100 points" in repr(old[name])
    assert old["energy"].value(points[:, 0]) == pytest.approx(expected["energy"])
    assert repr(old["graph solution"]) == "<GraphSolution: graph at p=3, converged>"
    assert isinstance(old["warning"], fp.ConvergenceWarning)
    assert repr(clone(old["regressor"])) == "PLaplaceRegressor(k=5)"


def test_an_old_pickle_can_be_saved_as_a_model(tmp_path):
    old = pickle.loads(gzip.decompress((FOLDER / "0.1.0.pickle.gz").read_bytes()))
    for answer, expected in old[2:4]:
        answer.__self__.save(tmp_path / "model")
        np.testing.assert_allclose(getattr(fp.load(tmp_path / "model"), answer.__name__)(PROBES), expected, atol=1e-12)


def store():
    points = np.vstack([fp.datasets.sample("rho2", 99), [50, 0]])
    rows, rho = [0, 1, 99], fp.kde(points, 0.4)
    answers = [
        rho,
        fp.solve_continuum(rho, rho.bounds.T, [0, 1], scheme="collocation", nodes=5),
        fp.regress(points, rows, [0, 1, 2], method="continuum", max_unknowns=1500).predict,
        fp.classify(points, rows, list("abc"), method="graph").predict_scores,
        fp.sklearn.PLaplaceClassifier().fit(points, [0, 1] + [-1] * 98).predict_proba,
    ]
    with (FOLDER / f"{fp.__version__}.pickle.gz").open("xb") as file:
        file.write(gzip.compress(pickle.dumps([(answer, answer(PROBES)) for answer in answers], 4)))


if __name__ == "__main__":
    store()
