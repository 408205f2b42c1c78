"""``patch`` and ``fastpdessl run`` speed up the originals themselves, and leave no trace."""

import inspect
import pickle
import subprocess
import sys

import graphlearning as gl
import numpy as np
import pytest
from graphlearning.weightmatrix import knn
from numba.core.registry import CPUDispatcher
from scipy import stats
from sklearn import neighbors, semi_supervised

import fastpdessl as fp

X = np.random.default_rng(0).random((1200, 2))
Y = np.where(np.arange(1200) < 30, X[:, 0] > 0.5, -1)
W = fp.knn_graph(X, 8)


def learnt(name):
    model = getattr(gl.ssl, name)(W)
    return model, model.fit(np.arange(30), Y[:30])


JOBS = {
    "gaussian_kde": lambda: (model := stats.gaussian_kde(X.T), model(points=X.T)),
    "KernelDensity": lambda: (model := neighbors.KernelDensity().fit(X), model.score_samples(X)),
    "rbf": lambda: (model := semi_supervised.LabelSpreading().fit(X, Y), model.predict_proba(X)),
    "knn": lambda: (model := semi_supervised.LabelPropagation("knn").fit(X, Y), model.predict_proba(X)),
    "weights": lambda: (knn, knn(X, k=5).toarray()),
    "laplace": lambda: learnt("laplace"),
    "poisson": lambda: learnt("poisson"),
    "plaplace": lambda: learnt("plaplace"),
    "amle": lambda: learnt("amle"),
}


def profiled(job):
    """The job's result, and whether it called code that Numba has compiled."""
    callers = set()
    job()  # The first call may only count towards the cost of loading the kernels.
    sys.setprofile(lambda frame, *_: callers.update(map(type, frame.f_locals.values())))
    try:
        return job(), CPUDispatcher in callers
    finally:
        sys.setprofile(None)


@pytest.mark.parametrize("name", JOBS)
def test_a_patched_original_runs_the_kernels_and_pickles_without_them(name):
    with fp.patch():
        (model, found), compiled = profiled(JOBS[name])
        assert compiled
        stored = pickle.dumps(model)
        assert b"fastpdessl" not in stored
    (_, expected), compiled = profiled(JOBS[name])
    np.testing.assert_allclose(found, expected, atol=1e-2 if name in ("gaussian_kde", "poisson") else 2e-3)
    assert not compiled
    if name == "knn":
        np.testing.assert_allclose(pickle.loads(stored).predict_proba(X), found)


def test_a_with_undoes_it_and_patches_nest():
    owners = stats.gaussian_kde, semi_supervised.LabelSpreading, gl.ssl.plaplace, gl.ssl.ssl, gl.graph, knn

    def state():
        return [dict(vars(owner)) for owner in owners], knn.__code__, list(sys.meta_path)

    before, signature = state(), inspect.signature(knn)
    with fp.patch():
        patched = state()
        with fp.patch():
            assert inspect.signature(knn) == signature
        assert state() == patched != before
    assert state() == before


def python(*words, cwd):
    return subprocess.run([sys.executable, *words], cwd=cwd, capture_output=True, text=True)


def test_it_imports_no_library_and_reaches_later_imports(tmp_path):
    source = """
import sys, fastpdessl
with fastpdessl.patch():
    print(sorted({"numpy", "scipy", "sklearn", "graphlearning", "numba"} & set(sys.modules)))
    from scipy.stats import gaussian_kde
    gaussian_kde(range(40_000))(range(40_000))
    print(sorted({"sklearn", "graphlearning", "numba"} & set(sys.modules)))
print(hasattr(gaussian_kde.evaluate, "__wrapped__"))
"""
    assert python("-c", source, cwd=tmp_path).stdout.split() == ["[]", "['numba']", "False"]


@pytest.mark.parametrize("start", [["folder/program.py"], ["-m", "folder.program"]])
@pytest.mark.parametrize("end", ["", "sys.exit(7)", "sys.exit('no')", "1 / 0"])
def test_run_changes_no_argument_output_or_status(tmp_path, start, end):
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/program.py").write_text(
        f"import gc, sys\nprint(__name__, sys.argv, sys.path[0], gc.get_threshold())\n{end}\n"
    )
    words = [*start, "--help", "-m", "--threads", "a b"]
    mine, plain = python("-m", "fastpdessl", "run", *words, cwd=tmp_path), python(*words, cwd=tmp_path)
    assert (mine.returncode, mine.stdout) == (plain.returncode, plain.stdout)
    assert mine.stderr.splitlines()[-1:] == plain.stderr.splitlines()[-1:] and "fastpdessl" not in mine.stderr


def test_run_patches(tmp_path):
    (tmp_path / "a.py").write_text("from scipy import stats\nprint(hasattr(stats.gaussian_kde.logpdf, '__wrapped__'))")
    assert python("-m", "fastpdessl", "run", "a.py", cwd=tmp_path).stdout == "True\n"
    assert [python("-m", "fastpdessl", "run", *words, cwd=tmp_path).returncode for words in ([], ["-m"], ["b.py"])] == [
        2
    ] * 3


def test_whole_import_lines():
    from fastpdessl.sklearn import NearestNeighbors, SelfTrainingClassifier
    from fastpdessl.stats import norm

    assert (SelfTrainingClassifier, NearestNeighbors, norm) == (
        semi_supervised.SelfTrainingClassifier,
        neighbors.NearestNeighbors,
        stats.norm,
    )


def test_showing_an_estimator_builds_nothing(tmp_path):
    source = """
import inspect, sys, numpy as np
from fastpdessl.sklearn import LabelSpreading, PLaplaceClassifier
x, y = np.random.default_rng(0).random((300, 2)), np.arange(300) % 3 - 1
for kind, unwanted in ((LabelSpreading, "nn_fit"), (PLaplaceClassifier, "report_")):
    model = kind().fit(x, y)
    inspect.getmembers(model), model._repr_mimebundle_()
    print(unwanted in vars(model), "numba" in sys.modules)
"""
    assert python("-c", source, cwd=tmp_path).stdout.split() == ["False", "False", "False", "True"]
