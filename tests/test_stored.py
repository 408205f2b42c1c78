"""What earlier versions stored still opens and answers the same.

`python -m tests.test_stored models` or `pickles` stores a new sample.
"""

import gzip
import pickle
import re
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from sklearn.base import clone

import fastpdessl as fp
from fastpdessl._learn import saved
from fastpdessl._store import archive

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


def test_stored_models_answer_the_same():
    """There is a sample of each format version, with every kind of part."""
    assert (FOLDER / f"models-{archive.VERSION}").is_dir()
    parts = set()
    for path in FOLDER.glob("models-*/*.model"):
        with np.load(path.with_suffix(".npz")) as sample:
            np.testing.assert_allclose(fp.load(path).predict_scores(sample["points"]), sample["scores"], atol=1e-4)
        parts |= set(re.findall(r'"\$part": "(.*)"', zipfile.ZipFile(path).read("model.json").decode()))
    assert parts == set(saved.PARTS)


def store_models():
    points, town = np.vstack([fp.datasets.sample("rho2", 99), [50, 0]]), fp.datasets.town(3000)
    labels, folder = ([0, 1, 99], list("abc")), FOLDER / f"models-{archive.VERSION}"
    folder.mkdir()
    fits = {
        "strays": fp.classify(points, *labels, method="continuum", max_unknowns=1500),
        "collocation": fp.classify(points[:99], [0, 1], [True, False], scheme="collocation", nodes=5),
        "many": fp.classify(points[:99, 0], range(70), range(70), max_unknowns=1500),
        "cosine": fp.classify(csr_matrix(points), *labels, metric="cosine"),
        "sphere": fp.classify(points, *labels, metric="lonlat"),
        "map": fp.classify(points, *labels, metric="lonlat", method="continuum", max_unknowns=1500),
        "shape": fp.classify(town[0], range(9), town[1][:9], features="shape", method="graph"),
    }
    for name, fit in fits.items():
        probes = {"shape": town[0], "many": PROBES[:, 0]}.get(name, PROBES)
        fit.save(folder / f"{name}.model")
        np.savez_compressed(folder / name, points=probes, scores=fit.predict_scores(probes).astype("f4"))


def store_pickles():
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
    {"models": store_models, "pickles": store_pickles}[sys.argv[1]]()
