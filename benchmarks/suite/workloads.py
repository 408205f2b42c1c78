"""Each kernel, made ready to run on about n items. asv, pytest-benchmark and the comparison all read this table.

A builder returns a function of no arguments and, for a kernel that streams through memory, the bytes that it moves.
It finds the private names that it needs when it runs, so a module may move and older commits are still measured.
"""

from functools import partial

import numpy as np

import fastpdessl as fp

from .history import private
from .inputs import cloud

_SQUARE = np.array(fp.datasets.BOUNDS)
_RHO = partial(fp.datasets.density, "rho3")


def _bounds(n):
    return partial(private("bounding_box"), private("ArrayCloud")(cloud(n))), 16 * n


def _binning(n):
    return partial(
        private("count_block"),
        private("Grid", "density")(_SQUARE, np.array([256, 256])),
        private("Block")(0, private("frozen")(cloud(n))),
    ), 16 * n


def _convolution(n):
    return partial(
        private("smooth", "density"), np.ones((round(n**0.5),) * 2), "gaussian", 6 * np.eye(2), reflect=True
    ), None


def _density_evaluation(n):
    points = private("frozen")(cloud(n))
    rho = fp.kde(points, 0.02, _SQUARE)
    return partial(
        private("evaluate", "density"),
        rho._coefficients,
        np.zeros(2),
        1 / rho._grid.spacing,
        points,
        -1,
        np.empty(n),
        private("static")(2),
    ), 24 * n


def _evaluation(n):
    u = fp.solve_continuum(_RHO, *fp.datasets.labels(), bounds=_SQUARE)
    return partial(u._field._run, private("frozen")(cloud(n)), np.empty((n, 1)), np.empty(0, np.int64), 0), 24 * n


def _patch_assembly(n):
    roots = np.full(2, round((n / 36) ** 0.5))  # Split once, with nine quadrature points a patch.
    grid = private("Mesh")(private("Tree")(roots, [np.indices(roots).reshape(2, -1).T]), 2)
    anchors = private("Anchors").snap(fp.datasets.labels()[0], np.ones(16, np.int64), roots)
    patches = private("PatchProblem")(grid, np.ones(2), _RHO, anchors, 3.0, 0.3)
    return partial(patches.assemble, np.ones((2, len(patches.weights))), np.ones((3, len(patches.weights)))), None


def _strong_form(n):
    breaks = [np.linspace(0, 1, round(n**0.5 / 100) + 2)] * 2
    flow = private("Flow")(private("Frame")(_RHO, _SQUARE, 1e-3), breaks, np.zeros((1, 2)), 10)
    return partial(flow.linearise, np.linspace(0, 1, len(flow._mass)), 3.0), None


def _stencil(n):
    return partial(
        private("Lattice", "continuum"),
        private("Frame")(_RHO, _SQUARE, 1e-3),
        private("WeightFunction")("indicator"),
        16 / n**0.5,
        3,
        4,
    ), None


def _neighbours(n):
    points = cloud(n)
    neighbours = private("Neighbours")(private("frozen")(points[private("spatial_order")(private("frozen")(points))]))
    return partial(neighbours.query, neighbours.points, 11), None


def _screen(n):
    points = private("frozen")(fp.datasets.embeddings(n // 50, 32)[0], np.float32)
    return partial(private("Neighbours")(points).query, points, 11), None


def _gaussian_sums(n):
    points = private("frozen")(cloud(n // 100, 8))
    tree = private("build_tree")(points, None, np.zeros(8), 1.0, 64, np.float64)
    return partial(
        private("gaussian_sums"), tree, private("terms_of")(tree, np.ones((len(points), 4)), 1e-9), points
    ), None


def _symmetrising(n):
    squares, rows = _neighbours(n)[0]()
    symmetric_matrix, lists = private("symmetric_matrix"), private("Lists")
    return lambda: symmetric_matrix(lists(squares.copy(), rows), np.arange(n, dtype=np.uint32), "gaussian"), None


def _graph(n):
    points = cloud(n)
    graph = private("Graph")(fp.knn_graph(points))
    problem = private("GraphProblem")(*graph.edges(), 1.0, np.arange(n) < 16)
    problem.start(points[graph.given_numbers(), 0], 3.0, 1e-9)
    return problem, graph.edge_count


def _graph_gradient_and_hessian(n):
    problem, edges = _graph(n)
    return problem.linearise, 24 * edges + 40 * n


def _multigrid_cycle(n):
    matrix, b = _graph(n)[0].linearise()
    top = private("_Level", "solvers")(matrix)
    return partial(top.cycle, b, top.z, top.az), None


def _game_sweep(n):
    arrays = *private("raw", "solvers")(fp.knn_graph(cloud(n)) / 100), 0.4, np.arange(n) >= 16
    return partial(private("sweep", "game"), *arrays, np.linspace(0, 1, n)), None


def _game_sweep_of_columns(n):
    arrays = *private("raw", "solvers")(fp.knn_graph(cloud(n)) / 100), 0.4, np.arange(n) >= 16
    width = private("lanes")(np.empty(0))
    return partial(private("sweep_columns"), *arrays, np.ones(width), np.ones((n, width)), np.empty(width)), None


def _few_gaussians(n):
    points = cloud(n)
    return partial(private("_over_few"), points[:20].T, np.full(20, 0.05), 10 * np.eye(2), points.T.copy()), None


def _block_product(n):
    w, (x, out), sums = fp.knn_graph(cloud(n)), np.ones((2, n, 16)), np.empty((16, 16))
    return partial(
        private("multiply", "block"),
        *private("raw", "solvers")(w),
        np.ones(n),
        x.astype(np.float32),
        out,
        sums,
        private("static")(16),
    ), None


def _roughness(n):
    points = (fp.datasets.town(n)[0] * 700).astype(np.int32)
    return partial(private("local_planes"), points, int(points.max()) + 1000), None


def _local_kriging(n):
    sites = cloud(1000)
    model = private("fitted_variogram")(sites, sites[:, :1] ** 2)
    return partial(model.values, private("frozen")(cloud(n // 10))), None


# Kernels on points take the larger sizes.
ON_POINTS = {
    "bounds": _bounds,
    "binning": _binning,
    "density evaluation": _density_evaluation,
    "evaluation": _evaluation,
}
KERNELS = {
    **ON_POINTS,
    "convolution": _convolution,
    "patch assembly": _patch_assembly,
    "strong form": _strong_form,
    "stencil": _stencil,
    "neighbours": _neighbours,
    "screen": _screen,
    "sums of Gaussians": _gaussian_sums,
    "symmetrising": _symmetrising,
    "graph gradient and Hessian": _graph_gradient_and_hessian,
    "multigrid cycle": _multigrid_cycle,
    "game sweep": _game_sweep,
    "game sweep of columns": _game_sweep_of_columns,
    "sums of few Gaussians": _few_gaussians,
    "block product": _block_product,
    "roughness": _roughness,
    "local kriging": _local_kriging,
}
