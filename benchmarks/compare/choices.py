"""The measurements behind the automatic choices."""

from functools import partial

import numpy as np

import fastpdessl as fp
from fastpdessl._graph.graph import breadth_first

from ..suite import inputs
from .clock import best

_SIZES = {1: (100, 10**4), 2: (3000, 10**4, 30_000, 10**5, 300_000, 10**6), 3: (10**5, 300_000, 10**6)}


def method():
    """The time of each method by d, n, labels and classes; then their accuracy on shapes with one label a class."""
    for d, sizes in _SIZES.items():
        for labels in (10, 100, 1000, 10_000):
            for n in (n for n in sizes if n >= 10 * labels):
                problem = inputs.regression(n, d, labels)
                seconds = {name: best(fp.regress, *problem, method=name)[1] for name in ("continuum", "graph")}
                yield {"d": d, "labels": labels, "n": n, **seconds}
    for classes in (7, 30, 100):
        for n in (3000, 10**4, 30_000):
            problem = inputs.classification(n, classes)
            seconds = {name: best(fp.classify, *problem, method=name)[1] for name in ("continuum", "graph")}
            yield {"d": 2, "classes": classes, "n": n, **seconds}
    for shape in (fp.datasets.spirals, fp.datasets.rings):
        for n in (1000, 3000, 10**4, 30_000, 10**5):
            clouds = [shape(n, seed) for seed in range(5)]
            accuracies = {
                name: np.mean([fp.classify(x, [0, 1], y[:2], method=name).labels == y for x, y in clouds])
                for name in ("continuum", "graph")
            }
            yield {"accuracy on": shape.__name__, "n": n, **accuracies}


def lu():
    """LU and multigrid steps against p and the width of the graph's widest breadth-first front."""
    for d, n in [(1, 10**4), (2, 300), (2, 3000), (2, 30_000), (3, 1000), (3, 10**4)]:
        points, rows, values = inputs.regression(n, d)
        w = fp.knn_graph(np.arange(n), 2) if d == 1 else fp.knn_graph(points)
        for p in (1.5, 3, 10, 20, 50):
            seconds = {name: best(fp.solve_graph, w, rows, values, p, solver=name)[1] for name in ("lu", "multigrid")}
            yield {"d": d, "n": n, "width": breadth_first(w).width, "p": p, **seconds}


def mesh():
    """The error that the mesh's fitted constants leave: the distance from a solve with a tenth of the tol."""
    probes = (np.indices((40, 40)).reshape(2, -1).T + 0.5) / 40
    for name in fp.datasets.NAMES:
        for p in (3, 5):
            solve = partial(
                fp.solve_continuum, partial(fp.datasets.density, name), *fp.datasets.labels(), p, fp.datasets.BOUNDS
            )
            u = solve(1e-2)
            error = np.abs(u(probes) - solve(1e-3)(probes)).max() / np.ptp(fp.datasets.labels()[1])
            yield {"density": name, "p": p, "tol": 1e-2, "estimated": u.report["accuracy"], "error": error}
