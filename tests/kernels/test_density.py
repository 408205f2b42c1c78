"""The density kernels against plain NumPy twins."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.interpolate import NdBSpline

from fastpdessl._core.checks import frozen
from fastpdessl._core.clouds import ArrayCloud, Block
from fastpdessl._density import binning, convolution, voids
from fastpdessl._density.binning import BITS, Grid, count_block
from fastpdessl._density.bspline import Density, along_axes
from fastpdessl._density.parts import bounding_box, nearest_boxes

dimensions = pytest.mark.parametrize("d", [1, 2, 3])


def grid_of(d):
    return Grid(np.array([[-1.0, 2.0], [0.0, 1.0], [0.25, 0.75]])[:d], np.array([12, 8, 4])[:d])


def binning_twin(grid, points, weights):
    position = np.floor((points - grid.box[:, 0]) / grid.spacing * 2**BITS + 0.5) / 2**BITS
    inside = ((position >= 0) & (position <= grid.cells)).all(axis=1)
    cell, share = np.divmod(position[inside], 1)
    nodes = np.zeros(grid.cells + 2)
    for corner in product((0, 1), repeat=len(grid.cells)):
        shares = np.where(corner, share, 1 - share).prod(axis=1)
        np.add.at(nodes, tuple((cell.astype(int) + corner).T), shares * weights[inside])
    return nodes[(slice(-1),) * len(grid.cells)], np.count_nonzero(~inside)


@dimensions
@pytest.mark.parametrize("weighted", [False, True])
def test_binning(rng, d, weighted):
    grid = grid_of(d)
    points = np.vstack([rng.normal(0.5, 0.6, (30_011, d)), grid.box.T])
    weights = rng.random(len(points)) if weighted else np.ones(len(points))
    counts = count_block(grid, Block(0, frozen(points), frozen(weights) if weighted else None))
    nodes, outside = binning_twin(grid, points, weights)
    np.testing.assert_allclose(counts.nodes, nodes, rtol=1e-12)
    assert counts.outside == outside > 0


@given(st.integers(1, 3), st.integers(0, 20_000), st.integers(0, 99))
def test_counts_of_chunks_add_up_exactly(d, cut, seed):
    grid, points = grid_of(d), frozen(np.random.default_rng(seed).random((20_000, d)))
    whole = count_block(grid, Block(0, points))
    parts = count_block(grid, Block(0, points[:cut])) + count_block(grid, Block(cut, points[cut:]))
    np.testing.assert_array_equal(parts.nodes, whole.nodes)
    assert (parts.total, parts.outside) == (whole.total, whole.outside)


@dimensions
def test_bounding_box(rng, d):
    points = rng.normal(size=(5003, d))
    kept = points[(np.abs(points) <= 1.5).all(axis=1)]
    box = bounding_box(ArrayCloud(points), np.tile([-1.5, 1.5], (d, 1)))
    np.testing.assert_array_equal(box, np.c_[kept.min(axis=0), kept.max(axis=0)])


@pytest.mark.parametrize("stored", [sparse.csr_matrix, np.asarray])
@pytest.mark.parametrize("shapes", [[(19, 21), (1, 33)], [(190, 201), (210, 303)]])
def test_products_along_axes(rng, stored, shapes):
    left, right = (rng.random(shape) * (rng.random(shape) < 0.3) for shape in shapes)
    array = rng.random((left.shape[1], right.shape[1]))
    np.testing.assert_allclose(along_axes([stored(left), stored(right)], array), left @ array @ right.T)


@dimensions
def test_spline_evaluation(rng, d):
    grid = grid_of(d)
    coefficients = rng.random(grid.cells + 3)
    knots = [low + h * np.arange(-3, m + 4) for low, h, m in zip(grid.box[:, 0], grid.spacing, grid.cells, strict=True)]
    twin, rho = NdBSpline(tuple(knots), coefficients, 3), Density(coefficients, grid, grid.box, 1.0, 0)
    x = np.vstack([rng.uniform(*grid.box.T, (500, d)), grid.box.T])
    np.testing.assert_allclose(rho(x), twin(x), atol=1e-12)
    np.testing.assert_allclose(rho.gradient(x).T, [twin(x, nu=nu) for nu in np.eye(d, dtype=int)], atol=1e-11)
    mesh = np.stack(np.meshgrid(*[np.linspace(*ends, 7) for ends in grid.box], indexing="ij"), axis=-1)
    np.testing.assert_allclose(rho.on_grid(7), twin(mesh), atol=1e-12)


@pytest.mark.parametrize("reflect", [True, False])
@pytest.mark.parametrize("width", [1.5, 30])
def test_dense_and_sparse_convolution_agree(rng, monkeypatch, reflect, width):
    problem = rng.random((9, 40)), "gaussian", width * np.eye(2)
    dense = convolution.smooth(*problem, reflect=reflect)
    monkeypatch.setattr(convolution, "_DENSE_CELLS", 0)
    np.testing.assert_allclose(dense, convolution.smooth(*problem, reflect=reflect), atol=1e-14)


def test_packed_binning_gives_the_same_counts(rng, monkeypatch):
    points = np.vstack([rng.uniform(-0.1, 1.1, (30_000, 2)), np.full((900, 2), 1 - 1 / 2560), [[0, 0], [1, 1]]])
    problem = binning.Grid(np.array([[0.0, 1.0]] * 2), np.array([10, 7])), Block(0, frozen(points))
    plain = binning.count_block(*problem)
    monkeypatch.setattr(binning, "_WORTH_PACKING", 0)
    packed = binning.count_block(*problem)
    np.testing.assert_array_equal(packed.nodes, plain.nodes)
    assert packed.outside == plain.outside > 0


@pytest.mark.parametrize("d", [1, 2, 3])
def test_mark_cells(rng, d):
    points, box, cells = rng.normal(size=(300, d)), np.tile([-1.0, 1.5], (d, 1)), np.array([500, 7, 3][:d])
    twin = np.histogramdd(points, cells, box)[0] > 0
    np.testing.assert_array_equal(voids._occupied(box, cells, Block(0, frozen(points))), twin)


def test_the_nearest_box_is_the_first_at_the_least_distance(rng):
    boxes, x = np.sort(rng.random((9, 3, 2))), rng.uniform(-1, 2, (999, 3))
    twin = np.square(x[:, None] - x[:, None].clip(boxes[..., 0], boxes[..., 1])).sum(axis=2).argmin(axis=1)
    np.testing.assert_array_equal(nearest_boxes(x, boxes), twin)
