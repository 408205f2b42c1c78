"""The same task for each tool. ``ratio`` is a tool's time over ours, so below 1 we lose."""

import numpy as np
import pyamg
import scipy.sparse as sp
from scipy.sparse.csgraph import laplacian, reverse_cuthill_mckee

import fastpdessl as fp
from fastpdessl._solvers.multigrid import MultigridCG

from ..suite import inputs
from . import peers
from .clock import best


def _race(tools, arguments, judge, dropped, **case):
    """A tool that takes over 8 s joins ``dropped``, and sits out the larger sizes."""
    ours = None
    for name in [name for name in tools if name not in dropped]:
        result, seconds = best(tools[name], *arguments)
        if seconds > 8:
            dropped.add(name)
        ours = ours or seconds
        yield {**case, "tool": name, "seconds": seconds, "ratio": seconds / ours, **judge(result)}


def density():
    """A 2-D Gaussian KDE on a 256 x 256 grid. The error is from the direct sum, as a fraction of the peak."""
    axis, h, dropped = np.linspace(-2.5, 2.5, 256), 0.07, set()
    probes = np.random.default_rng(0).integers(0, 256**2, 40)
    for n in (10**3, 10**4, 10**5, 10**6, 10**7):
        points = inputs.cloud(n)
        points = (points - points.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(points.T))).T
        sums = [np.exp(-np.square(points - x).sum(axis=1) / (2 * h * h)).mean() for x in peers.nodes(axis)[probes]]

        def judge(grid, sums=sums):
            return {"error": np.abs(grid.ravel()[probes] - np.divide(sums, 2 * np.pi * h * h)).max() / grid.max()}

        yield from _race(peers.DENSITY, (points, h, axis), judge, dropped, n=n)
        dropped |= {"SciPy gaussian_kde"} if n >= 10**3 else set()


def graph_build():
    """The exact 10-nearest-neighbour graph. The error is the largest difference from our weights."""
    for n, d in [(10**5, 2), (10**6, 2), (10**6, 3), (50_000, 10), (20_000, 64)]:
        points = inputs.cloud(n, d)
        w = fp.knn_graph(points)
        yield from _race(peers.GRAPH, (points,), lambda other, w=w: {"error": abs(other - w).max()}, set(), n=n, d=d)


def graph_solve():
    """The minimiser at p = 3 on one 2-D graph with 16 labels. The error is from a solve to 1e-9."""
    for n in (10**3, 10**4, 10**5):
        points, rows, values = inputs.regression(n)
        problem = fp.knn_graph(points), rows, values
        exact = fp.solve_graph(*problem, tol=1e-9).values
        yield from _race(peers.SOLVE, problem, lambda u, exact=exact: {"error": np.abs(u - exact).max()}, set(), n=n)


def limit():
    """From 2-D points and 16 labels to the minimiser at p = 3. The distance is from the limit, in the labels' range."""
    tools = {
        "continuum": lambda *given: fp.regress(*given, method="continuum").values,
        "graph": lambda *given: fp.regress(*given, method="graph").values,
        "SciPy and PyAMG": lambda points, *labels: peers.pyamg_newton(fp.knn_graph(points, weights="density"), *labels),
    }
    for n, dropped in ((10**5, ()), (10**6, ["SciPy and PyAMG"]), (10**7, ["graph", "SciPy and PyAMG"])):
        problem = inputs.regression(n)
        fine, size = fp.regress(*problem, method="continuum", tol=1e-3).values, np.ptp(problem[2])

        def distance(u, fine=fine, size=size):
            return {"rms": float(np.sqrt(np.mean((u - fine) ** 2)) / size)}

        yield from _race(tools, problem, distance, set(dropped), n=n)


def linear_solve():
    """One graph Laplacian system, set-up included, in an order with good locality. The error is from the truth."""
    tools = {
        "fastpdessl multigrid": lambda a, b: MultigridCG().solve(a, b, 1e-6)[0],
        "PyAMG aggregation": lambda a, b: pyamg.smoothed_aggregation_solver(a).solve(b, tol=1e-6, accel="cg"),
        "PyAMG classical": lambda a, b: pyamg.ruge_stuben_solver(a).solve(b, tol=1e-6, accel="cg"),
    }
    for d in (2, 3):
        points = inputs.cloud(300_000, d)
        matrix = sp.csr_matrix(laplacian(fp.knn_graph(points)))[16:, 16:]
        order = reverse_cuthill_mckee(matrix, True)
        matrix, exact = matrix[order][:, order].sorted_indices(), inputs.smooth(points[16:])[order]
        yield from _race(tools, (matrix, matrix @ exact), lambda x, e=exact: {"error": np.abs(x - e).max()}, set(), d=d)
