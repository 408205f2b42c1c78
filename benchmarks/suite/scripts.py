"""Scripts for other libraries. Each takes the module that it would import, and returns its job."""

import numpy as np

import fastpdessl as fp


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


def _density(module, n, d=2):
    points = np.tri(d) @ np.random.default_rng(0).normal(size=(d, n))
    return lambda: np.log(module.gaussian_kde(points)(points))


def _density_in_3d(module, n):
    return _density(module, n, 3)


def _graph_learning(gl, n):
    points = np.random.default_rng(0).random((n, 2))
    classes = (3 * points[:, 0]).astype(int)

    def run():
        w = gl.weightmatrix.knn(points, 10)
        models = gl.ssl.laplace(w), gl.ssl.poisson(w), gl.ssl.poisson(w, class_priors=gl.utils.class_priors(classes))
        return np.array([model.fit_predict(np.arange(60), classes[:60]) for model in models])

    return run


_SKLEARN, _STATS = ("fastpdessl.sklearn", "sklearn.semi_supervised"), ("fastpdessl.stats", "scipy.stats")
SCRIPTS = {
    "LabelSpreading": (*_SKLEARN, 500_000, _spreading),
    "LabelPropagation": (*_SKLEARN, 500_000, _propagation),
    "predict_proba": (*_SKLEARN, 500_000, _probabilities),
    "gaussian_kde": (*_STATS, 30_000, _density),
    "gaussian_kde in 3-D": (*_STATS, 30_000, _density_in_3d),
    "GraphLearning": ("fastpdessl.graphlearning", "graphlearning", 60_000, _graph_learning),
}
"""Our module, the peer's, the number of points, and the script."""
