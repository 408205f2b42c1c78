"""What earlier versions stored still opens and answers the same.

`python -m tests.test_stored models` or `pickles` stores a new sample.
"""

import gzip
import json
import pickle
import re
import sys
import tempfile
import warnings
import zipfile
from functools import partial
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


def test_whole_objects_of_0_2_0_still_work():
    """Results of each kind whose scores were not yet computed, a graph's energy, and functions."""
    pytest.importorskip("dask._task_spec", reason="the sample holds a Dask array, which older Dask cannot unpickle")
    pickled, expected = pickle.loads(gzip.decompress((FOLDER / "0.2.0-whole.pickle.gz").read_bytes()))
    old = pickle.loads(pickled)
    for name, fit in old["fits"].items():
        np.testing.assert_allclose(fit.scores, expected["scores"][name], atol=1e-6)
        with pytest.raises(ValueError, match="no points"):
            fit.suggest()
    for name in ("value", "gradient"):
        np.testing.assert_allclose(getattr(old["energy"], name)(expected["u"]), expected[name], atol=1e-9)
    np.testing.assert_allclose(old["energy"].hessian(expected["u"]).toarray(), expected["hessian"], atol=1e-9)
    assert old["functions"] == [getattr(fp, name) for name in expected["names"]]


def test_whole_objects_of_0_3_0_still_work():
    """Results of each kind whose scores were not yet computed, a lazy Dask result, and prepared points."""
    pytest.importorskip("dask._task_spec", reason="the sample holds a Dask array, which older Dask cannot unpickle")
    pickled, expected = pickle.loads(gzip.decompress((FOLDER / "0.3.0-whole.pickle.gz").read_bytes()))
    old = pickle.loads(pickled)
    for name, fit in old["fits"].items():
        np.testing.assert_allclose(fit.scores, expected[name], atol=1e-6)
        assert fit.report["calibrated"]
    np.testing.assert_allclose(old["lazy"], expected["lazy"], atol=1e-6)
    assert old["prepared"].classify([0, 1], ["a", "b"]).labels[:2].tolist() == ["a", "b"]


def test_whole_objects_of_0_4_0_still_work():
    """Prepared points, results with error bars, lazy Dask results, and the drop-ins."""
    pytest.importorskip("dask._task_spec", reason="the sample holds a Dask array, which older Dask cannot unpickle")
    pickled, expected = pickle.loads(gzip.decompress((FOLDER / "0.4.0-whole.pickle.gz").read_bytes()))
    old, plane, table = pickle.loads(pickled), expected.pop("x"), expected.pop("e")
    found = {name: old[name].predict(plane[::9] + 0.01, return_std=True) for name in ("regress", "columns")}
    found["table"] = old["table"].predict(table[::9] + 0.01, return_std=True)
    found |= {name: old[name].scores for name in ("lonlat", "noise", "graph")}
    found |= {name: old[name].predict_proba(plane) for name in ("spreading", "rbf")}
    found |= {name: old[name].compute() for name in ("lazy values", "lazy std")}
    found |= {"kde": old["kde"](plane.T), "laplace": old["laplace"].fit(np.arange(30), 1 * (plane[:30, 0] > 0.5))}
    for name, answer in expected.items():
        np.testing.assert_allclose(found[name], answer, atol=1e-4 if name == "laplace" else 1e-6, err_msg=name)
    for name in ("prepared", "prepared cosine"):
        assert old[name].classify([0, 1], ["a", "b"]).labels[:2].tolist() == ["a", "b"]


WHOLE = {
    f"{name} of {version}": entry
    for version in ("0.5.0", "0.6.0")
    for name, entry in pickle.loads(gzip.decompress((FOLDER / f"{version}-whole.pickle.gz").read_bytes())).items()
}


def ask(pickled):
    old, attribute, arguments, keywords = pickle.loads(pickled)
    found = getattr(old, attribute)
    return found(*arguments, **keywords) if callable(found) else found


@pytest.mark.parametrize("name", WHOLE)
def test_whole_objects_still_work_and_pickle_again_with_no_private_module(name):
    """Each entry is the pickle of an object, an attribute's name and its arguments; and what that gave."""
    if name.startswith("lazy"):
        pytest.importorskip("dask._task_spec", reason="the sample holds a Dask array, which older Dask cannot unpickle")
    pickled, expected = WHOLE[name]
    again = pickle.dumps(pickle.loads(pickled))
    assert b"fastpdessl._" not in again
    for each in (pickled, again):
        np.testing.assert_allclose(ask(each), expected, atol=1e-6)


def test_new_pickles_name_no_private_module():
    assert b"fastpdessl._" not in pickle.dumps([sample_answers(), [getattr(fp, name) for name in fp.__all__]])


def test_an_old_estimator_keeps_the_options_of_its_dictionary():
    estimator = object.__new__(fp.sklearn.PLaplaceRegressor)
    estimator.__setstate__({"options": {"k": 5, "p": 4}, "k": None, "p": 3})
    assert repr(clone(estimator)) == "PLaplaceRegressor(k=5, p=3)"


def test_an_old_pickle_can_be_saved_as_a_model(tmp_path):
    old = pickle.loads(gzip.decompress((FOLDER / "0.1.0.pickle.gz").read_bytes()))
    for answer, expected in old[2:4]:
        answer.__self__.save(tmp_path / "model")
        np.testing.assert_allclose(getattr(fp.load(tmp_path / "model"), answer.__name__)(PROBES), expected, atol=1e-12)


def test_stored_models_answer_the_same():
    """There is a sample of each format version, with every kind of part."""
    assert newest_models().is_dir()
    parts = set()
    for path in FOLDER.glob("models-*/*.model"):
        with np.load(path.with_suffix(".npz")) as sample:
            scores = answer_of(fp.load(path))(sample["points"], attributes=sample.get("attributes"))
            np.testing.assert_allclose(scores, sample["scores"], atol=1e-4)
            if "std" in sample:
                np.testing.assert_allclose(fp.load(path).predict(sample["points"], True)[1], sample["std"], rtol=1e-4)
        parts |= set(re.findall(r'"\$part": "(.*)"', zipfile.ZipFile(path).read("model.json").decode()))
    table = (FOLDER.parents[1] / "docs" / "models.md").read_text(encoding="utf-8").partition("| Part | Keys |")[2]
    assert parts == set(re.findall("`(.*?)`", "".join(re.findall(r"^\| .*? \|", table, re.MULTILINE))))


def newest_models():
    """The folder for the format version that is written today."""
    with tempfile.TemporaryDirectory() as folder:
        fp.regress([0.0, 1.0], [0, 1], [0, 1]).save(path := Path(folder, "model"))
        with zipfile.ZipFile(path) as archive:
            return FOLDER / f"models-{json.loads(archive.read('model.json'))['version']}"


def sample_fits():
    """A small fit with each part that format version 5 added or changed, and points to try it on."""
    town = np.linspace(0, 1, 100)
    return {"parts": (fp.classify(np.r_[town, town + 44.5, town + 99], [0, 99, 150], list("abc")), PROBES[:, :1])}


def answer_of(fit):
    return getattr(fit, "predict_scores", fit.predict)


def store_models():
    folder = newest_models()
    folder.mkdir()
    for name, (fit, probes) in sample_fits().items():
        fit.save(folder / f"{name}.model")
        bars = {} if hasattr(fit, "classes") else {"std": fit.predict(probes, return_std=True)[1]}
        np.savez_compressed(folder / name, points=probes, scores=answer_of(fit)(probes).astype("f4"), **bars)


def sample_answers():
    points = np.vstack([fp.datasets.sample("rho2", 99), [50, 0]])
    rows, rho = [0, 1, 99], fp.kde(points, 0.4)
    noisy = points[:40] + np.random.default_rng(0).normal(0, 0.3, (40, 2))
    return [
        rho,
        fp.solve_continuum(rho, rho.bounds.T, [0, 1], scheme="collocation", nodes=5),
        fp.regress(points, rows, [0, 1, 2], method="continuum", max_unknowns=1500).predict,
        fp.classify(points, rows, list("abc"), method="graph").predict_scores,
        fp.classify(points, range(30), points[:30, 0] > 0.5, metric="seuclidean", search="approximate").predict_scores,
        fp.sklearn.PLaplaceClassifier().fit(points, [0, 1] + [-1] * 98).predict_proba,
        fp.classify(points, range(30), points[:30, 0] > 0.5, method="kriging", priors=[0.3, 0.7]).predict_scores,
        partial(fp.regress(points, range(40), noisy).predict, return_std=True),
        fp.kde(np.r_[points[:99], points[:99] + 45, [[900, 0]]]),
        fp.regress(np.r_[points[:99], points[:99] + 45], [0, 1, 99, 100], [0, 1, 2, 3], method="continuum").predict,
    ]


def store_pickles():
    answers = sample_answers()
    with (FOLDER / f"{fp.__version__}.pickle.gz").open("xb") as file:
        file.write(gzip.compress(pickle.dumps([(answer, answer(PROBES)) for answer in answers], 4)))


if __name__ == "__main__":
    {"models": store_models, "pickles": store_pickles}[sys.argv[1]]()
