"""Scripts for other libraries. Each takes the module that it would import, and returns its job."""

from functools import partial

import numpy as np

import fastpdessl as fp

from .inputs import draws


def _one_in_a_hundred(n):
    points, arm = fp.datasets.spirals(n)
    return points, np.where(np.arange(n) % 101 == 0, arm, -1)


def _spreading(module, n):
    model, problem = module.LabelSpreading("knn", alpha=0.9, max_iter=200, n_jobs=-1), _one_in_a_hundred(n)
    return lambda: model.fit(*problem).label_distributions_


def _propagation(module, n):
    model, problem = module.LabelPropagation("knn", max_iter=200, n_jobs=-1), _one_in_a_hundred(n)
    return lambda: model.fit(*problem).label_distributions_


def _probabilities(module, n):
    model = module.LabelSpreading("knn", n_jobs=-1).fit(*_one_in_a_hundred(n))
    new = fp.datasets.spirals(n, seed=1)[0]
    return lambda: model.predict_proba(new)


def _table(n, d, scales=1.0):
    """Columns that depend on six hidden ones, in five classes, with one label in 40."""
    rng = np.random.default_rng(0)
    hidden = rng.normal(size=(n, 6))
    points = np.tanh(hidden @ rng.normal(size=(6, d)) / 3) + 0.05 * rng.normal(size=(n, d))
    return points / points.std(axis=0) * scales, np.where(np.arange(n) % 40, -1, hidden[:, :5].argmax(axis=1))


def _on_a_table(name, d, module, n, scales=1.0, **options):
    model, problem = getattr(module, name)(n_jobs=-1, **options), _table(n, d, scales)
    return lambda: model.fit(*problem).label_distributions_


def _on_embeddings(module, n, **options):
    points, classes = fp.datasets.embeddings(n, 384)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    model, given = module.LabelSpreading(n_jobs=-1, **options), np.where(np.arange(n) % 41, -1, classes)
    return lambda: model.fit(points, given).label_distributions_


def _violins(module, n):
    groups, line = np.random.default_rng(0).gamma(3, size=(100, n)), np.linspace(0, 10, 200)
    return lambda: np.log([module.gaussian_kde(values)(line) for values in groups])


def _contours(module, n):
    points, grid = np.random.default_rng(0).normal(size=(2, n)), np.mgrid[-3:3:200j, -3:3:200j].reshape(2, -1)
    return lambda: np.log(module.gaussian_kde(points)(grid))


def _one_at_a_time(module, n):
    points = np.random.default_rng(0).normal(size=(3, n))
    return lambda: np.log(list(map(module.gaussian_kde(points), points.T[:500])))


def _density(module, n, d=2):
    points = np.tri(d) @ np.random.default_rng(0).normal(size=(d, n))
    return lambda: np.log(module.gaussian_kde(points)(points))


def _graph_learning(gl, n):
    points = np.random.default_rng(0).random((n, 2))
    classes = (3 * points[:, 0]).astype(int)

    def run():
        w = gl.weightmatrix.knn(points, 10)
        models = gl.ssl.laplace(w), gl.ssl.poisson(w), gl.ssl.poisson(w, class_priors=gl.utils.class_priors(classes))
        return np.array([model.fit_predict(np.arange(60), classes[:60]) for model in models])

    return run


def _on_images(name, gl, n, **options):
    points, classes = fp.datasets.embeddings(n, 64)
    w, rows = fp.knn_graph(points, 10), draws(classes, 3, 1)[0]
    return lambda: getattr(gl.ssl, name)(w, **options).fit_predict(rows, classes[rows])


def _plaplace(gl, n):
    points = np.random.default_rng(0).random((n, 2))
    w = fp.knn_graph(points, 10)
    return lambda: gl.graph(w).plaplace(np.arange(16), np.sin(4 * points[:16, 0]) + points[:16, 1], 10)


def _kernel_density(module, n):
    points = np.random.default_rng(0).normal(size=(n, 2))
    return lambda: module.KernelDensity(bandwidth="scott").fit(points).score_samples(points)


def _search(gl, n):
    points = _table(n, 10)[0]
    return lambda: gl.weightmatrix.knnsearch(points, 20, "kdtree")[0]


_SKLEARN, _STATS = ("fastpdessl.sklearn", "sklearn.semi_supervised"), ("fastpdessl.stats", "scipy.stats")
_GL = "fastpdessl.graphlearning", "graphlearning"
_UNSCALED = np.r_[1000, 100, 50, np.ones(11)]
SCRIPTS = {
    "rbf": (*_SKLEARN, 12_000, partial(_on_a_table, "LabelSpreading", 16)),
    "wide rbf": (*_SKLEARN, 12_000, partial(_on_a_table, "LabelSpreading", 16, gamma=0.5)),
    "rbf propagation": (*_SKLEARN, 6000, partial(_on_a_table, "LabelPropagation", 16, gamma=0.5)),
    "rbf on embeddings": (*_SKLEARN, 12_000, _on_embeddings),
    "knn on a table": (*_SKLEARN, 50_000, partial(_on_a_table, "LabelSpreading", 50, kernel="knn")),
    "knn, unscaled": (*_SKLEARN, 100_000, partial(_on_a_table, "LabelSpreading", 14, scales=_UNSCALED, kernel="knn")),
    "knn on embeddings": (*_SKLEARN, 20_000, partial(_on_embeddings, kernel="knn")),
    "LabelSpreading": (*_SKLEARN, 500_000, _spreading),
    "LabelPropagation": (*_SKLEARN, 500_000, _propagation),
    "predict_proba": (*_SKLEARN, 500_000, _probabilities),
    "violins": (*_STATS, 5000, _violins),
    "contours": (*_STATS, 5000, _contours),
    "one point at a time": (*_STATS, 100_000, _one_at_a_time),
    "gaussian_kde": (*_STATS, 30_000, _density),
    "gaussian_kde in 6-D": (*_STATS, 15_000, partial(_density, d=6)),
    "KernelDensity": ("fastpdessl.sklearn", "sklearn.neighbors", 6000, _kernel_density),
    "plaplace": (*_GL, 30_000, _plaplace),
    "plaplace of classes": (*_GL, 70_000, partial(_on_images, "plaplace")),
    "amle of classes": (*_GL, 70_000, partial(_on_images, "amle")),
    "knnsearch": (*_GL, 50_000, _search),
    "gradient descent": (*_GL, 70_000, partial(_on_images, "poisson", solver="gradient_descent")),
    "reweighted": (*_GL, 70_000, partial(_on_images, "laplace", reweighting="poisson")),
    "GraphLearning": (*_GL, 60_000, _graph_learning),
}
"""Our module, the peer's, the number of points, and the script."""
