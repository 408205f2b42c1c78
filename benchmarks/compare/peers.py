"""Each tool behind one signature for each task. The first of each table is ours, except in ``SIMPLE``."""

from functools import partial

import graphlearning as gl
import numpy as np
import pyamg
import scipy.sparse as sp
from joblib import parallel_config
from KDEpy import FFTKDE
from pykdtree.kdtree import KDTree
from scipy.interpolate import RBFInterpolator
from scipy.ndimage import gaussian_filter, grey_opening
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.stats import gaussian_kde
from sklearn.cluster import KMeans
from sklearn.ensemble import RandomForestClassifier
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier, kneighbors_graph
from sklearn.preprocessing import normalize
from sklearn.semi_supervised import LabelSpreading
from sklearn.svm import SVC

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
    order = reverse_cuthill_mckee(sp.csr_matrix(w), symmetric_mode=True)
    place = np.argsort(order)
    w, rows = sp.csr_matrix(w)[order][:, order], place[rows]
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
    return u[place]


# (W, labelled rows, values) -> the minimiser at p = 3
SOLVE = {
    "fastpdessl": lambda w, rows, values: fp.solve_graph(w, rows, values, 3).values,
    "SciPy + PyAMG Newton": pyamg_newton,
}


def _ours(points, rows, classes, **options):
    return fp.classify(points, rows, classes, **options).labels


def _graphlearning(model, graph, points, rows, classes):
    w = graph(points)
    # On a graph in pieces Poisson's system has no solution, so its default solver, conjugate gradients, diverges.
    options = {"solver": "gradient_descent"} if model == "poisson" and connected_components(w)[0] > 1 else {}
    return getattr(gl.ssl, model)(w, **options).fit_predict(rows, classes)


def _label_spreading(points, rows, classes):
    y = np.full(len(points), -1)
    y[rows] = classes
    # The defaults spread a label over 30 edges at most, which reaches almost no point of a large cloud.
    model = LabelSpreading("knn", n_neighbors=10, alpha=0.99, max_iter=1000, tol=1e-6, n_jobs=-1)
    with parallel_config("threading"):  # In a worker process, joblib would otherwise fall back to one core.
        return model.fit(points, y).transduction_


def _nearest_label(points, rows, classes):
    return KNeighborsClassifier(1).fit(points[rows], classes).predict(points)


# (points, labelled rows, classes numbered from 0) -> a class for each point
LEARN = {
    "fastpdessl": _ours,
    **{f"GraphLearning {name}": partial(_graphlearning, name, _graphlearning_knn) for name in ("laplace", "poisson")},
    "LabelSpreading": _label_spreading,
    "nearest label": _nearest_label,
}


def _descent_knn(points):
    from pynndescent import NNDescent

    index, distance = NNDescent(points, n_neighbors=11, random_state=0, n_jobs=-1).neighbor_graph
    return gl.weightmatrix.knn(None, 10, knn_data=(index, distance + 1e-9))


EMBEDDINGS = {
    "fastpdessl": _ours,
    "PyNNDescent + GraphLearning poisson": partial(_graphlearning, "poisson", _descent_knn),
    "nearest label": _nearest_label,
}


def _supervised(model, points, rows, classes):
    return model.fit(points[rows], classes).predict(points)


def _seeded_kmeans(points, rows, classes, place=np.array):
    centres = place([points[rows[classes == name]].mean(axis=0) for name in np.unique(classes)])
    return KMeans(len(centres), init=centres, n_init=1, max_iter=10).fit_predict(points)


TEXT = {
    "fastpdessl": partial(_ours, metric="cosine"),
    "logistic regression": partial(_supervised, LogisticRegression(C=10, max_iter=300)),
    "seeded k-means": partial(_seeded_kmeans, place=normalize),
}

# These take centred points with a mean squared length of 1.
SIMPLE = {
    "logistic regression": partial(_supervised, LogisticRegression(C=30, max_iter=300)),
    "support vector machine": partial(_supervised, SVC(C=10)),
    "random forest": partial(_supervised, RandomForestClassifier(50, random_state=0)),
    "seeded k-means": _seeded_kmeans,
}


def _forest(points, rows, classes):
    """On the covariances of 10 and of 40 neighbours, and on the heights above four openings of the lowest points."""
    points = points - points.min(axis=0)
    tree = KDTree(points)
    shapes = []
    for block in np.array_split(points, len(points) // 50_000 + 1):
        neighbours = points[tree.query(block, 40)[1]]
        columns = []
        for near in (neighbours[:, :10], neighbours):
            centred = near - near.mean(axis=1, keepdims=True)
            spreads, axes = np.linalg.eigh(centred.swapaxes(1, 2) @ centred)
            columns += [spreads[:, :2] / (spreads[:, 2:] + 1e-12), np.abs(axes[:, 2, :1])]
        shapes.append(np.hstack(columns))
    spacing = np.median(KDTree(points[:, :2].copy()).query(points[::50, :2].copy(), 32)[0][:, -1]) / 3.2
    cells = tuple((points[:, :2] / (2 * spacing)).astype(int).T)
    lowest = np.full([axis.max() + 1 for axis in cells], 1e9)
    np.minimum.at(lowest, cells, points[:, 2])
    heights = [points[:, 2] - grey_opening(lowest, size)[cells] for size in (3, 9, 27, 81)]
    features = np.column_stack([np.vstack(shapes), *heights])
    return RandomForestClassifier(n_jobs=-1, random_state=0).fit(features[rows], classes).predict(features)


SCANS = {"fastpdessl": partial(_ours, features="shape"), "random forest on shape features": _forest}


def _kriging(points, rows, values):
    """An exponential covariance and a nugget, fitted by maximum likelihood."""
    kernel = 1.0 * kernels.Matern(0.3 * points.std(), nu=0.5) + kernels.WhiteKernel(0.1)
    return GaussianProcessRegressor(kernel, normalize_y=True).fit(points[rows], values).predict(points)


# (points, labelled rows, noisy values) -> a value for each point
NOISY = {"fastpdessl": lambda *problem: fp.regress(*problem, noise="auto").values, "kriging": _kriging}


def _radial(points, rows, values):
    """With all labels if they are few, and otherwise with the nearest 32."""
    return RBFInterpolator(points[rows], values, 32 if len(rows) > 2000 else None, kernel="linear")(points)


# (points, labelled rows, values) -> a value for each point
VALUES = {"fastpdessl": lambda *problem: fp.regress(*problem).values, "RBFInterpolator": _radial}
