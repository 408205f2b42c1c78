"""Whole jobs. The tracked errors and step counts show a change that is faster only because it is wrong."""

from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numba
import numpy as np

import fastpdessl as fp

from . import history, inputs
from .inputs import cases, sized
from .memory import added_bytes
from .scripts import SCRIPTS

_SIZES = cases(sized(10**4, 10**6), large=(10**4, 10**5, 10**7, 10**8))
_GRAPH_SIZES = cases(sized(10**4, 10**5), large=(10**4, 10**6, 10**7))


class _Job(history.Benchmarks):
    """``prepare`` returns the job. Running it once here compiles its kernels before the clock starts."""

    def setup(self, *parameters):
        named = dict(zip(self.param_names, parameters, strict=True))
        threads = named.pop("threads", None)
        if threads:
            if threads > numba.config.NUMBA_NUM_THREADS:
                raise NotImplementedError
            numba.set_num_threads(threads)
        self.run = self.prepare(**named)
        self.run()

    def time_run(self, *_):
        self.run()

    def track_memory(self, *_):
        return added_bytes(self.run)

    track_memory.unit = "bytes"


class _Solve(_Job):
    def track_steps(self, *_):
        return self.run().report["steps"]

    track_steps.unit = "Newton steps"


class Density(_Job):
    param_names = ["estimator", "n", "d"]
    params = [["kde", "skde"], _SIZES, cases(2, large=(1, 3))]

    def prepare(self, estimator, n, d):
        return partial(getattr(fp, estimator), inputs.cloud(n, d))

    def track_error(self, estimator, n, d):
        x = np.random.default_rng(1).random((10**4, d))
        return float(np.sqrt(np.mean((self.run()(x) - (fp.datasets.density("rho3", x) if d == 2 else 1)) ** 2)))

    track_error.unit = "rms"


class ContinuumSolve(_Solve):
    """On the paper's problem, or 8 labels in 3-D; p = 3 unless given. The error is the distance from a finer solve."""

    param_names = ["case"]
    CASES = {
        "default": {},
        "tol=1e-3": {"tol": 1e-3},
        "p=10": {"p": 10},
        "p=50": {"p": 50},
        "3-D": {"p": 4, "tol": 0.02},
        "p=5": {"p": 5},
        "collocation": {"scheme": "collocation"},
    }
    params = [cases(*list(CASES)[:5], large=list(CASES)[5:])]

    def prepare(self, case):
        if case == "3-D":
            marks = inputs.cloud(8, 3)
            problem = lambda x: 1 + x[:, 0], marks, inputs.smooth(marks)
        else:
            problem = partial(fp.datasets.density, "rho3"), *fp.datasets.labels()
        return partial(fp.solve_continuum, *problem, bounds=[(0, 1)] * problem[1].shape[1], **self.CASES[case])

    def track_error(self, case):
        x = inputs.cloud(2000, 3)[8:] if case == "3-D" else (np.indices((40, 40)).reshape(2, -1).T + 0.5) / 40
        finer = {"tol": {"p=5": 1e-3, "p=10": 3e-3, "p=50": 4e-3, "3-D": 0.015}.get(case, 2e-4)}
        return float(np.abs(self.run()(x) - self.run(scheme="weak", **finer)(x)).max())

    track_error.unit = "max"


class _Regress(_Solve):
    def track_error(self, *_):
        """The distance from the smooth function that gave the labels."""
        return float(np.sqrt(np.mean((self.run().values[: 10**6] - inputs.smooth(self.run.args[0][: 10**6])) ** 2)))

    track_error.unit = "rms"


class Continuum(_Regress):
    param_names = ["n", "d", "threads"]
    params = [_SIZES, cases(2, large=(1, 3)), cases(2, large=(1,))]

    def prepare(self, n, d):
        return partial(fp.regress, *inputs.regression(n, d), method="continuum")


class Graph(_Regress):
    param_names = ["n", "d", "threads"]
    params = [_GRAPH_SIZES, cases(2, large=(3, 32)), cases(2, large=(1,))]

    def prepare(self, n, d):
        if d > 3 and n > 10**5:  # Uniform points in high dimension have no structure for a search to use.
            raise NotImplementedError
        return partial(fp.regress, *inputs.regression(n, d), method="graph")


class Labels(_Regress):
    param_names = ["method", "labels"]
    params = [cases("continuum", "graph"), cases(1000, large=(10, 100, 10_000))]

    def prepare(self, method, labels):
        return partial(fp.regress, *inputs.regression(sized(10**4, 10**5), 2, labels), method=method)


class Nonlocal(_Regress):
    param_names = ["epsilon"]
    params = [cases(0.08, large=(0.04, 0.02))]

    def prepare(self, epsilon):
        points, (marks, _) = inputs.cloud(10**5), fp.datasets.labels()
        labels = np.arange(16), inputs.smooth(marks)
        return partial(fp.regress, np.vstack([marks, points]), *labels, method="nonlocal", epsilon=epsilon)


class Classes(_Solve):
    param_names = ["classes"]
    params = [cases(5, 100, large=(2, 50, 1000))]

    def prepare(self, classes):
        return partial(fp.classify, *inputs.classification(sized(10**4, 10**6), classes), method="continuum")


class GraphSolve(_Solve):
    param_names = ["p"]
    params = [cases(3, large=(1.5, 2, 10, 50))]

    def prepare(self, p):
        points, rows, values = inputs.regression(sized(10**4, 50_000))
        return partial(fp.solve_graph, fp.knn_graph(points), rows, values, p)

    def track_error(self, p):
        """The distance from a solve by LU."""
        return float(np.abs(self.run().values - self.run(solver="lu").values).max())

    track_error.unit = "max"


class _Classify(_Job):
    """``problem`` gives the points, their classes, the labels a class and the options."""

    def prepare(self, n):
        points, self.truth, count, options = self.problem(n)
        self.jobs = [
            partial(fp.classify, points, rows, self.given(rows), **options)
            for rows in inputs.draws(self.truth, count, sized(1, 5))
        ]
        return self.jobs[0]

    def given(self, rows):
        return self.truth[rows]

    def track_error(self, n):
        """The fraction of points that are wrong, as a mean over draws of the labels. A rise is a regression."""
        return float(np.mean([job().labels != self.truth for job in self.jobs]))

    track_error.unit = "share"
    param_names = ["n"]


class Embeddings(_Classify):
    params = [cases(sized(3000, 50_000), large=(10**5, 10**6))]

    def problem(self, n):
        return *fp.datasets.embeddings(n), 1, {"search": "approximate"}

    def track_missed_neighbours(self, n):
        return 1 - self.run().report["recall"]

    track_missed_neighbours.unit = "share"


class Predict(_Job):
    """New embeddings, from a fit whose index is built."""

    param_names = ["count"]
    params = [cases(1, 10_000)]

    def prepare(self, count):
        points, truth = fp.datasets.embeddings(sized(3000, 50_000) + count)
        fit = fp.classify(points[count:], range(10), truth[count : count + 10], search="approximate")
        return partial(fit.predict, points[:count])


class NextRound(_Job):
    """Ten suggestions and a new fit, on prepared points."""

    param_names = ["points"]
    params = [cases("embeddings", "town")]

    def prepare(self, points):
        x, truth = getattr(fp.datasets, points)(sized(5000, 10**6 if points == "town" else 50_000))
        cloud = fp.prepare(x, features="shape" if points == "town" else None)
        rows = inputs.draws(truth, 5, 1)[0]
        fit = cloud.classify(rows, truth[rows])
        return lambda: cloud.classify(more := np.r_[rows, fit.suggest(10)], truth[more])


class WholeRound(_Job):
    """Twenty suggestions, a new fit, its scores and its estimated accuracy, with many classes."""

    param_names = ["classes"]
    params = [cases(50, large=(10, 150))]

    def prepare(self, classes):
        points, truth = fp.datasets.embeddings(sized(3000, 15_000), 64, classes=classes)
        cloud, rows = fp.prepare(points), inputs.draws(truth, 5, 1)[0]
        fit = cloud.classify(rows, truth[rows])

        def run():
            again = cloud.classify(more := np.r_[rows, fit.suggest(20)], truth[more])
            return again.scores, again.report["estimated_accuracy"]

        return run


class PlaneClasses(_Classify):
    """Regions of the plane, on defaults."""

    params = [cases(sized(3000, 50_000))]

    def problem(self, n):
        points = inputs.cloud(n)
        return points, (points * 10).astype(int) @ [10, 1], 3, {}


class Columns(_Job):
    """Predicting from a wide Parquet folder, by command."""

    param_names = ["columns"]
    params = [cases(sized(50, 1000), large=(5000,))]

    def prepare(self, columns):
        import pyarrow as pa
        import pyarrow.parquet as pq

        self.folder = TemporaryDirectory()
        root = Path(self.folder.name)
        points, truth = fp.datasets.embeddings(400, columns)
        table = pa.table({f"e{i}": column for i, column in enumerate(points.T)})
        pq.write_to_dataset(table, root / "in", max_rows_per_file=200, row_group_size=200)
        fp.classify(points, range(10), truth[:10]).save(root / "model")
        words = ["predict", root / "model", root / "in", "--coords", "e*", "-o", root / "out.parquet"]
        return partial(history.private("main", "cli"), list(map(str, words)))


class DropIn(_Job):
    param_names = ["script"]
    _usual = (
        "LabelSpreading", "rbf", "rbf propagation", "knn on a table", "gaussian_kde", "gaussian_kde in 6-D", "violins",
        "GraphLearning", "gradient descent", "reweighted", "plaplace", "amle of classes", "KernelDensity",
    )  # fmt: skip
    params = [cases(*_usual, large=sorted(set(SCRIPTS) - set(_usual)))]

    def prepare(self, script):
        ours, _, n, prepare = SCRIPTS[script]
        return prepare(import_module(ours), sized(3000, min(n, 100_000)))


class Scan(_Classify):
    params = [cases(sized(20_000, 10**6), large=(10**7,))]

    def problem(self, n):
        return *fp.datasets.town(n), 5, {"features": "shape"}


class WrongLabels(_Classify):
    params = [cases(sized(3000, 20_000), large=(10**6,))]

    def problem(self, n):
        return *fp.datasets.spirals(n), 50, {"noise": "auto"}

    def given(self, rows):
        return self.truth[rows] ^ (np.arange(len(rows)) % 5 == 0)


class GraphClasses(_Classify):
    params = [cases(sized(3000, 20_000), large=(10**6,))]

    def problem(self, n):
        points = inputs.cloud(n)
        return points, (points * 4).astype(int) @ [4, 1], 3, {"method": "graph"}
