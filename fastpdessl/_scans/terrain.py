"""The ground under a scan, by progressive opening (after Pingel, Clarke and McBride, 2013).

An opening removes whatever is narrower than its window and leaves a slope as it is. A cell that one more widening
lowers by more than any terrain would is part of an object.
"""

import numpy as np

from .._base.arrays import Chunk, Int2D, Out, Single1D, Single2D
from .._base.jit import chunk_of, parallel, serial
from .._base.types import Array
from .lattice import STEPS

CELL = 3 * STEPS
# The windows' radii are in cells. Each is at most 1.5 times the last, which keeps a hill's flank up to a slope of 0.6.
_RADII = (1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45)
_LOCAL_RADIUS, _WIDE_RADIUS = 4, 11
_STEEPEST = 0.2
_PIT_RADIUS = 3
_PIT_DEPTH = 4 * STEPS
_PIT_COMPANY = 3
REACH = 2 * _RADII[-1] + _PIT_RADIUS
"""The terrain at a cell depends on the points within this many cells."""


@serial
def _lowest_in_cells(points: Int2D, offset: int, per_cell: float, raster: Out[Single2D]) -> None:
    for i in range(len(points)):
        a, b = (points[i, 0] - offset + 0.5) * per_cell, (points[i, 1] - offset + 0.5) * per_cell
        if 0 < a < raster.shape[0] and 0 < b < raster.shape[1]:
            raster[np.uint32(a), np.uint32(b)] = min(raster[np.uint32(a), np.uint32(b)], np.float32(points[i, 2]))


def lowest_raster(points: Array, offset: int, cell: int, cells: int) -> Array:
    """The least height in each of (cells, cells) that start at ``offset`` on both axes, or infinity."""
    _lowest_in_cells(points, offset, 1 / cell, raster := np.full((cells, cells), np.inf, np.float32))
    return raster


@parallel("out", 10_000)
def fill_pits(chunk: Chunk, raster: Single2D, out: Out[Single2D]) -> None:
    """A cell far below almost all around it holds a stray return. It gets the lowest level that the others have."""
    for i in chunk_of(raster.shape[0], chunk):
        row = int(np.int64(i))
        for j in range(raster.shape[1]):
            level = raster[row, j]
            company = 0
            rim = np.inf
            for a in range(max(row - _PIT_RADIUS, 0), min(row + _PIT_RADIUS + 1, raster.shape[0])):
                for b in range(max(j - _PIT_RADIUS, 0), min(j + _PIT_RADIUS + 1, raster.shape[1])):
                    near = raster[a, b] <= level + _PIT_DEPTH
                    company = company + near
                    rim = rim if near else min(rim, raster[a, b])
                if company >= _PIT_COMPANY:
                    break
            out[row, j] = level if company >= _PIT_COMPANY or rim == np.inf else rim


def _sweep(raster: Array, radius: int, extreme: np.ufunc) -> Array:
    """The extreme over each square that lies wholly in the raster, by doubling its side.

    The filters of ``scipy.ndimage`` give the same, and took 6 to 12 times as long on a raster of 400 by 400.
    """
    for _ in range(2):
        width = 1
        while width < 2 * radius + 1:
            step = min(width, 2 * radius + 1 - width)
            raster = extreme(raster[:-step], raster[step:])
            width = width + step
        raster = raster.T
    return raster


def _inner(raster: Array, rim: int) -> Array:
    return raster[rim : len(raster) - rim, rim : raster.shape[1] - rim]


def opening(raster: Array, radius: int) -> Array:
    """The result has lost a rim of twice the radius. Windows are centred on occupied cells only."""
    eroded = _sweep(raster, radius, np.minimum)
    return _sweep(np.where(np.isfinite(_inner(raster, radius)), eroded, -np.inf), radius, np.maximum)


def surfaces(raster: Array) -> Array:
    """The ground, and the surfaces under small and under wider objects, without a rim of ``REACH`` cells."""
    fill_pits(raster, filled := np.empty_like(raster))
    ground = last = local = wide = _inner(filled, REACH)
    for radius in _RADII:
        opened = opening(_inner(filled, REACH - 2 * radius), radius)
        ground = np.where(last > opened + _STEEPEST * radius * CELL, opened, ground)
        last = opened
        local = opened if radius == _LOCAL_RADIUS else local
        wide = opened if radius == _WIDE_RADIUS else wide
    return np.array([ground, local, wide])


@serial
def _heights(points: Int2D, offset: int, per_cell: float, surface: Single2D, out: Out[Single1D]) -> None:
    for i in range(len(points)):
        a, b = (points[i, 0] - offset + 0.5) * per_cell, (points[i, 1] - offset + 0.5) * per_cell
        inside = 0 < a < surface.shape[0] and 0 < b < surface.shape[1]
        height = points[i, 2] - surface[np.uint32(a), np.uint32(b)] if inside else 0.0
        out[i] = 1 + height / STEPS if height > 0 else 1.0


def log_heights(points: Array, offset: int, cell: int, surface: Array, out: Array) -> None:
    """log(1 + each point's height above a raster, in spacings). A point below it or off it gets 0."""
    _heights(points, offset, 1 / cell, np.ascontiguousarray(surface), out)
    np.log(out, out=out)
