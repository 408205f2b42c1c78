"""Each kernel, made ready to run on about n items. asv, pytest-benchmark and the comparison all read this table.

A builder returns a function of no arguments and, for a kernel that streams through memory, the bytes that it moves.
"""

from functools import partial

import numpy as np

import fastpdessl as fp
from fastpdessl._base.arrays import static
from fastpdessl._clouds.cloud import ArrayCloud, Block
from fastpdessl._continuum import frame
from fastpdessl._continuum.collocation.flow import Flow
from fastpdessl._continuum.fields import tree
from fastpdessl._continuum.non_local import stencil
from fastpdessl._continuum.weak import mesh, problem, refinement
from fastpdessl._density import binning, bounds, bspline, convolution
from fastpdessl._gate.checks import frozen
from fastpdessl._graph.eta import WeightFunction
from fastpdessl._graph.graph import Graph
from fastpdessl._graph.problem import GraphProblem
from fastpdessl._graph.symmetrise import symmetric_matrix
from fastpdessl._scans.roughness import local_planes
from fastpdessl._search.exact import Neighbours
from fastpdessl._search.interface import Lists
from fastpdessl._search.order import spatial_order
from fastpdessl._solvers import block_cg, cg, multigrid

from .inputs import cloud

_SQUARE = np.array(fp.datasets.BOUNDS)
_RHO = partial(fp.datasets.density, "rho3")


def _bounds(n):
    return partial(bounds.bounding_box, ArrayCloud(cloud(n))), 16 * n


def _binning(n):
    return partial(binning.count_block, binning.Grid(_SQUARE, np.array([256, 256])), Block(0, frozen(cloud(n)))), 16 * n


def _convolution(n):
    return partial(convolution.smooth, np.ones((round(n**0.5),) * 2), "gaussian", 6 * np.eye(2), reflect=True), None


def _density_evaluation(n):
    points = frozen(cloud(n))
    rho = fp.kde(points, 0.02, _SQUARE)
    return partial(
        bspline.evaluate, rho._coefficients, np.zeros(2), 1 / rho._grid.spacing, points, -1, np.empty(n), static(2)
    ), 24 * n


def _evaluation(n):
    u = fp.solve_continuum(_RHO, *fp.datasets.labels(), bounds=_SQUARE)
    return partial(u._field._run, frozen(cloud(n)), np.empty((n, 1)), np.empty(0, np.int64), 0), 24 * n


def _patch_assembly(n):
    roots = np.full(2, round((n / 36) ** 0.5))  # Split once, with nine quadrature points a patch.
    grid = mesh.Mesh(tree.Tree(roots, [np.indices(roots).reshape(2, -1).T]), 2)
    anchors = refinement.Anchors.snap(fp.datasets.labels()[0], np.ones(16, np.int64), roots)
    patches = problem.PatchProblem(grid, np.ones(2), _RHO, anchors, 3.0, 0.3)
    return partial(patches.assemble, np.ones((2, len(patches.weights))), np.ones((3, len(patches.weights)))), None


def _strong_form(n):
    breaks = [np.linspace(0, 1, round(n**0.5 / 100) + 2)] * 2
    flow = Flow(frame.Frame(_RHO, _SQUARE, 1e-3), breaks, np.zeros((1, 2)), 10)
    return partial(flow.linearise, np.linspace(0, 1, len(flow._mass)), 3.0), None


def _stencil(n):
    return partial(
        stencil.Lattice, frame.Frame(_RHO, _SQUARE, 1e-3), WeightFunction("indicator"), 16 / n**0.5, 3, 4
    ), None


def _neighbours(n):
    points = cloud(n)
    neighbours = Neighbours(frozen(points[spatial_order(frozen(points))]))
    return partial(neighbours.query, neighbours.points, 11), None


def _symmetrising(n):
    squares, rows = _neighbours(n)[0]()
    return lambda: symmetric_matrix(Lists(squares.copy(), rows), np.arange(n, dtype=np.uint32), "gaussian"), None


def _graph(n):
    points = cloud(n)
    graph = Graph(fp.knn_graph(points))
    problem = GraphProblem(*graph.edges(), 1.0, np.arange(n) < 16)
    problem.start(points[graph.given_numbers(), 0], 3.0, 1e-9)
    return problem, graph.edge_count


def _graph_gradient_and_hessian(n):
    problem, edges = _graph(n)
    return problem.linearise, 24 * edges + 40 * n


def _multigrid_cycle(n):
    matrix, b = _graph(n)[0].linearise()
    top = multigrid._Level(matrix)
    return partial(top.cycle, b, top.z, top.az), None


def _block_product(n):
    w, (x, out), sums = fp.knn_graph(cloud(n)), np.ones((2, n, 16)), np.empty((16, 16))
    return partial(block_cg.multiply, *cg.raw(w), np.ones(n), x.astype(np.float32), out, sums, static(16)), None


def _roughness(n):
    points = (fp.datasets.town(n)[0] * 700).astype(np.int32)
    return partial(local_planes, points, int(points.max()) + 1000), None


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
    "symmetrising": _symmetrising,
    "graph gradient and Hessian": _graph_gradient_and_hessian,
    "multigrid cycle": _multigrid_cycle,
    "block product": _block_product,
    "roughness": _roughness,
}
