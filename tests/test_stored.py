"""Results that earlier versions pickled still open and answer the same. Run as a module, this stores a new set."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest

import fastpdessl as fp

FOLDER = Path(__file__).parent / "stored"
PROBES = np.array([[0.1, 0.2], [0.5, 0.9], [0.97, 0.4], [45.0, 0.0]])


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pickle.gz")), ids=lambda path: path.name)
def test_stored_results_answer_the_same(path):
    for answer, expected in pickle.loads(gzip.decompress(path.read_bytes())):
        np.testing.assert_allclose(answer(PROBES), expected, atol=1e-12)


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
