"""Each tool behind one signature for each task. The first of each table is ours."""

from functools import partial

import graphlearning as gl
import numpy as np
import pyamg
import scipy.sparse as sp
from joblib import parallel_config
from KDEpy import FFTKDE
from scipy.ndimage import gaussian_filter
from scipy.sparse.csgraph import connected_components
from scipy.stats import gaussian_kde
from sklearn.neighbors import KNeighborsClassifier, kneighbors_graph
from sklearn.semi_supervised import LabelSpreading

import fastpdessl as fp


def nodes(axis):
    return np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)


def _histogram(points, h, axis):
    step = axis[1] - axis[0]
    counts = np.histogram2d(*points.T, len(axis), [(axis[0] - step / 2, axis[-1] + step / 2)] * 2)[0]
    return gaussian_filter(counts, h / step, mode="constant") / (len(points) * step**2)


# (2-D points of unit covariance, bandwidth, one axis of a square grid) -> the Gaussian KDE on that grid
DENSITY = {
    "fastpdessl": lambda points, h, axis: fp.kde(points, h, [axis[[0, -1]]] * 2, "none").on_grid(len(axis)),
    "KDEpy FFTKDE": lambda points, h, axis: FFTKDE(bw=h).fit(points).evaluate(nodes(axis)),
    "SciPy histogram + filter": _histogram,
    "SciPy gaussian_kde": lambda points, h, axis: gaussian_kde(points.T, h)(nodes(axis).T),
}


def _graphlearning_knn(points):
    return gl.weightmatrix.knn(None, 10, knn_data=gl.weightmatrix.knnsearch(points, 11, method="kdtree"))


def _scikit_learn_knn(points):
    w = kneighbors_graph(points, 10, mode="distance", n_jobs=-1)
    squares = w.data.reshape(-1, 10) ** 2
    w.data = np.exp(-4 * squares / squares.max(axis=1, keepdims=True)).ravel()
    return (w + w.T) / 2


# points -> the 10-nearest-neighbour graph with Gaussian weights
GRAPH = {"fastpdessl": fp.knn_graph, "GraphLearning knn": _graphlearning_knn, "scikit-learn": _scikit_learn_knn}


def pyamg_newton(w, rows, values):
    """Inexact Newton at p = 3 from the harmonic solution, with backtracking. It stops at a step of 1e-5."""
    component = connected_components(w)[1]
    free = np.isin(component, component[rows])
    free[rows] = False
    upper = sp.triu(w, format="coo")
    identity = sp.identity(w.shape[0], format="csr")
    incidence = identity[upper.row] - identity[upper.col]
    moving, u = incidence[:, free], np.zeros(w.shape[0])
    gather = moving.T.tocsr()
    u[rows] = values
    for p in [2] + [3] * 50:
        jumps = incidence @ u
        conductance = upper.data * np.maximum(np.abs(jumps), 1e-8) ** (p - 2)
        hierarchy = pyamg.smoothed_aggregation_solver(gather @ (sp.diags((p - 1) * conductance) @ moving))
        step = hierarchy.solve(-(gather @ (conductance * jumps)), tol=1e-3 if p == 2 else 1e-2, accel="cg")
        change, energy = moving @ step, conductance @ jumps**2
        length = next(
            (t for t in 0.5 ** np.arange(20) if p == 2 or upper.data @ np.abs(jumps + t * change) ** 3 <= energy), 0
        )
        u[free] += length * step
        if p == 3 and length * np.abs(step).max() < 1e-5:
            break
    return u


# (W, labelled rows, values) -> the minimiser at p = 3
SOLVE = {
    "fastpdessl": lambda w, rows, values: fp.solve_graph(w, rows, values, 3).values,
    "SciPy + PyAMG Newton": pyamg_newton,
}


def _ours(method, points, rows, classes):
    return fp.classify(points, rows, classes, method=method).labels


def _graphlearning(model, points, rows, classes):
    return getattr(gl.ssl, model)(_graphlearning_knn(points)).fit_predict(rows, classes)


def _label_spreading(points, rows, classes):
    y = np.full(len(points), -1)
    y[rows] = classes
    # The defaults spread a label over 30 edges at most, which reaches almost no point of a large cloud.
    model = LabelSpreading("knn", n_neighbors=10, alpha=0.99, max_iter=1000, tol=1e-6, n_jobs=-1)
    with parallel_config("threading"):  # In a worker process, joblib would otherwise fall back to one core.
        return model.fit(points, y).transduction_


def _newton(points, rows, classes):
    w, count = _graphlearning_knn(points), classes.max() + 1
    scores = [pyamg_newton(w, rows, classes == c) for c in range(1 if count == 2 else count)]
    return (scores[0] < 0.5).astype(int) if count == 2 else np.argmax(scores, axis=0)


def _nearest_label(points, rows, classes):
    return KNeighborsClassifier(1).fit(points[rows], classes).predict(points)


# (points, labelled rows, classes numbered from 0) -> a class for each point
LEARN = {
    "fastpdessl continuum": partial(_ours, "continuum"),
    "fastpdessl graph": partial(_ours, "graph"),
    **{f"GraphLearning {model}": partial(_graphlearning, model) for model in ("laplace", "poisson", "plaplace")},
    "LabelSpreading": _label_spreading,
    "SciPy + PyAMG Newton": _newton,
    "nearest label": _nearest_label,
}
