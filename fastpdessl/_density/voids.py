"""Voids, which are regions that are significantly empty, cut out of a kernel estimate.

A cross-validated bandwidth minimises the density's squared error, which a narrow gap hardly affects, while the gap
decides the labels. So this looks for windows of 2^d cells that are empty where the estimate expects points, at several
scales. Chance leaves such windows only in small clumps, and a large clump is a void.
"""

import operator
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Axes, Byte2D, Float1D, Float2D, Long1D, Out, Share, static
from .._base.jit import parallel, share_of
from .._base.threads import threads
from .._base.types import Array, Report
from .._clouds.cloud import Block, Cloud
from .bandwidth import grid_step
from .bspline import Density

_MOST_CELLS = 2**20  # No mesh that a solve affords is finer.
_COARSE = {1: 1024, 2: 128, 3: 32}  # The estimate is read on so many cells an axis.
_USUAL, _LEAST = 6.0, 3.0  # The finest window expects 6 points at the usual density, and counts if it expects 3.
# A void should have held this many points. By chance, so many are missing from one place about once in 10^26.
_SIGNIFICANT = 60.0
# If more of the mass lies in empty windows, the points are no independent samples at that scale, but a raster, scan
# lines or copies. Chance leaves at most exp(-3).
_MOST_EMPTY = 0.1
_INNER = 0.2  # Within two bandwidths of an edge or a ridge, the estimate falls to under 0.14 of its value.


@parallel("occupied", 1)
def mark_cells(
    share: Share, points: Float2D, low: Float1D, scale: Float1D, cells: Long1D, occupied: Out[Byte2D], axes: Axes
) -> None:
    """Mark the cell floor((x - low) scale) of each of the (n, d) points.

    Each row of the (parts, cells + 1) ``occupied`` gets a part of the points. Its last entry takes any off the grid.
    """
    for part in share_of(len(occupied), share):
        mine = occupied[part]
        for i in share_of(len(points), (np.int64(part), len(occupied))):
            cell, inside = 0, True
            for axis in range(len(axes)):
                position = (points[i, axis] - low[axis]) * scale[axis]
                inside &= (position >= 0) & (position <= cells[axis])
                cell = cell * cells[axis] + min(int(position if inside else 0.0), cells[axis] - 1)
            mine[np.uint64(cell if inside else len(mine) - 1)] = 1


def _occupied(box: Array, cells: Array, block: Block) -> Array:
    occupied = np.zeros((min(threads(), len(block.points) // 200_000 + 1), cells.prod() + 1), np.uint8)
    mark_cells(block.points, box[:, 0].copy(), cells / np.ptp(box, axis=1), cells, occupied, static(len(cells)))
    return np.bitwise_or.reduce(occupied)[:-1].view(bool).reshape(cells)


def _pairs(grid: Array, join: np.ufunc, step: int = 1) -> Array:
    """Join each cell with the next along every axis. A step of 1 gives the windows, and one of 2 a coarser grid."""
    for axis in range(grid.ndim):
        before = (slice(None),) * axis
        grid = join(grid[(*before, slice(0, -1, step))], grid[(*before, slice(1, None, step))])
    return grid


def _filtered(heights: Array, join: np.ufunc, radius: int) -> Array:
    """The largest or the least of the heights within ``radius`` cells. That many are lost on each side."""
    for _ in range(2 * radius):
        heights = _pairs(heights, join)
    return heights


class _Expected:
    """The points that the estimate expects in each cell of a coarse grid. ``radius`` is two bandwidths, in cells."""

    def __init__(self, mass: Array, radius: int) -> None:
        self.mass = mass
        self.filled = _filtered(_filtered(np.pad(mass, 2 * radius), np.maximum, radius), np.minimum, radius)
        """The expected points without the dip along a narrow gap, which is the morphological closing of ``mass``."""
        self.inner = _filtered(np.pad(self.filled, radius, "edge"), np.minimum, radius) >= _INNER * self.filled
        """A mask of the cells away from the cloud's edge."""
        self._radius = radius

    def around(self, cells: tuple[Array, ...]) -> Array:
        near = np.zeros(self.mass.shape, bool)
        near[cells] = True
        return _filtered(np.pad(near, 2 * self._radius), np.logical_or, 2 * self._radius)


def _clumps(windows: Array, shape: tuple[int, ...]) -> Array:
    """A number for each of the sorted flat ``windows``, which is the same for those that touch."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    steps = (np.indices((3,) * len(shape)).reshape(len(shape), -1).T - 1) @ (np.prod(shape) // np.cumprod(shape))
    wanted = windows + steps[steps > 0, None]
    found = np.searchsorted(windows[:-1], wanted)
    touch = np.nonzero(windows[found] == wanted)
    edges = coo_matrix((np.ones(len(touch[1]), bool), (touch[1], found[touch])), (len(windows),) * 2)
    return connected_components(edges, directed=False)[1]


def _void_cells(occupied: Array, coarse: _Expected) -> Array | None:
    """A mask of the cells in voids at this scale, if there are any.

    The empty fringe of a cloud's edge separates nothing and would cost a finer mesh, so only a gap's mouth counts.
    """
    d, mass = occupied.ndim, coarse.mass
    places = [np.arange(1, size) * count // size for size, count in zip(occupied.shape, mass.shape, strict=True)]
    per_cell = mass.size / occupied.size
    counted = coarse.filled * per_cell * 2**d >= _LEAST
    counted_mass = mass[counted].sum()
    for axis, place in enumerate(places):
        counted = counted.take(place, axis)
    empty = np.pad(counted & ~_pairs(occupied, np.logical_or), (0, 1))
    windows = np.flatnonzero(empty)
    at = tuple(place[index] for place, index in zip(places, np.unravel_index(windows, empty.shape), strict=True))
    expected = mass[at] * per_cell
    if not _SIGNIFICANT <= expected.sum() <= _MOST_EMPTY * counted_mass:
        return None
    clump, inner = _clumps(windows, empty.shape), coarse.inner[at]
    significant = (np.bincount(clump, expected * inner) >= _SIGNIFICANT)[clump]
    empty.flat[windows] = significant & coarse.around(tuple(index[significant & inner] for index in at))[at]
    return _pairs(np.pad(empty, (1, 0)), np.logical_or) if significant.any() else None


class WithVoids(Density):
    """A density that is 0 on some cells of a grid over its bounds."""

    def __init__(self, estimate: Density, void: Array, detail: float) -> None:
        """``detail`` is the width of the narrowest window that a void was found in."""
        vars(self).update(vars(estimate))
        self._void = void
        self.detail = detail

    @property
    def report(self) -> Report:
        return super().report | {"voids": float(self._void.mean())}

    def _cells(self, unit: Array, axis: int) -> Array:
        return np.clip((unit * self._void.shape[axis]).astype(np.int64), 0, self._void.shape[axis] - 1)

    def _evaluate(self, x: Array, along: int) -> Array:
        cells = (self._cells((x[:, axis] - low) / (high - low), axis) for axis, (low, high) in enumerate(self.bounds))
        return super()._evaluate(x, along) * ~self._void[tuple(cells)]

    def on_grid(self, size: Any) -> Array:
        values = super().on_grid(size)
        return values * ~self._void[np.ix_(*(self._cells(np.linspace(0, 1, m), a) for a, m in enumerate(values.shape)))]


def with_voids(rho: Density, cloud: Cloud) -> Density:
    """The density with its voids cut out. Occupied cells add up, so the one pass may be split among machines."""
    box, d = rho.bounds, cloud.dimension
    sides = np.ptp(box, axis=1)
    coarse = np.ceil(np.round(_COARSE[d] * sides / sides.max(), 6)).astype(np.int64) + 1
    mass = _pairs(rho.on_grid(coarse + 1), np.add)
    mass *= cloud.n / mass.sum()
    usual = np.vdot(mass, mass) / cloud.n * mass.size  # This many points would fill the box at the usual density.
    width = (np.prod(sides / sides.max()) / min(usual * 2**d / _USUAL, _MOST_CELLS)) ** (1 / d) * sides.max()
    width = max(width, *(grid_step(values) for values in cloud.sample.points[::8].T))  # Rounding makes no void.
    levels = int(np.clip(np.log2(sides.min() / width / 8), 0, 3)) + 1
    cells = np.ceil(np.round(sides / width / 2 ** (levels - 1), 3)).astype(np.int64) << (levels - 1)
    if cloud.n < _SIGNIFICANT / _MOST_EMPTY or cells.min() < 2 or cells.prod() > 4 * _MOST_CELLS:
        return rho
    expected = _Expected(mass, min(round(2 * np.max(rho.bandwidth) * coarse.max() / sides.max()) + 1, 8))
    occupied = cloud.fold(partial(_occupied, box, cells), operator.or_)
    void, detail = np.zeros(cells, bool), np.inf
    for level in range(levels):
        if (found := _void_cells(occupied, expected)) is not None:
            for axis in range(d):
                found = found.repeat(2**level, axis)
            void, detail = void | found, min(detail, 2 * width * 2**level)
        occupied = _pairs(occupied, np.logical_or, 2)
    return WithVoids(rho, void, detail) if detail < np.inf else rho
