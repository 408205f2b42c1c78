"""The ground under a scan, by progressive opening (after Pingel, Clarke and McBride, 2013).

An opening removes whatever is narrower than its window and leaves a slope as it is. A cell that one more widening
lowers by more than any terrain would is part of an object.
"""

import numpy as np

from .._base.jit import parallel, prange, serial
from .._base.types import Array
from .lattice import STEPS

CELL = 3 * STEPS
# In cells. Each is at most half as large again as the last, so a hill's flank is kept up to a slope of about 0.6.
_RADII = (1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45)
_LOCAL_RADIUS = 4
_STEEPEST = 0.2
_PIT_RADIUS, _PIT_DEPTH, _PIT_COMPANY = 3, 4 * STEPS, 3
REACH = 2 * _RADII[-1] + _PIT_RADIUS
"""In cells."""


@serial
def lowest_in_cells(points: Array, offset: int, raster: Array) -> None:
    """``raster`` comes filled with infinity, and starts at ``offset`` on both axes."""
    for i in range(len(points)):
        a, b = (points[i, 0] - offset) // CELL, (points[i, 1] - offset) // CELL
        if 0 <= a < raster.shape[0] and 0 <= b < raster.shape[1]:
            raster[a, b] = min(raster[a, b], points[i, 2])


@parallel
def fill_pits(raster: Array, out: Array) -> None:
    """A cell far below almost all around it holds a stray return. It gets the lowest level that the others have."""
    for i in prange(raster.shape[0]):
        row = int(np.int64(i))
        for j in range(raster.shape[1]):
            level, company, rim = raster[row, j], 0, np.inf
            for a in range(max(row - _PIT_RADIUS, 0), min(row + _PIT_RADIUS + 1, raster.shape[0])):
                for b in range(max(j - _PIT_RADIUS, 0), min(j + _PIT_RADIUS + 1, raster.shape[1])):
                    near = raster[a, b] <= level + _PIT_DEPTH
                    company, rim = company + near, rim if near else min(rim, raster[a, b])
                if company >= _PIT_COMPANY:
                    break
            out[row, j] = level if company >= _PIT_COMPANY or rim == np.inf else rim


def _sweep(raster: Array, radius: int, extreme: np.ufunc) -> Array:
    """The extreme over each square that lies wholly in the raster, by doubling its side."""
    for _ in range(2):
        width = 1
        while width < 2 * radius + 1:
            step = min(width, 2 * radius + 1 - width)
            raster, width = extreme(raster[:-step], raster[step:]), width + step
        raster = raster.T
    return raster


def _inner(raster: Array, rim: int) -> Array:
    return raster[rim : len(raster) - rim, rim : raster.shape[1] - rim]


def opening(raster: Array, radius: int) -> Array:
    """The result has lost a rim of twice the radius. Windows are centred on occupied cells only."""
    eroded = _sweep(raster, radius, np.minimum)
    return _sweep(np.where(np.isfinite(_inner(raster, radius)), eroded, -np.inf), radius, np.maximum)


def surfaces(raster: Array) -> Array:
    """The ground, and the surface under small objects alone, for the cells at least ``REACH`` from the rim."""
    fill_pits(raster, filled := np.empty_like(raster))
    ground = last = local = _inner(filled, REACH)
    for radius in _RADII:
        opened = opening(_inner(filled, REACH - 2 * radius), radius)
        ground, last = np.where(last > opened + _STEEPEST * radius * CELL, opened, ground), opened
        local = opened if radius == _LOCAL_RADIUS else local
    return np.array([ground, local])


@parallel
def heights(points: Array, offset: int, levels: Array, out: Array) -> None:
    """Each point's height above each of two surfaces, in spacings, plus 1. Points off the surfaces get 1."""
    for i in prange(len(points)):
        a, b = (points[i, 0] - offset) // CELL, (points[i, 1] - offset) // CELL
        inside = (min(a, b) >= 0) & (a < levels.shape[1]) & (b < levels.shape[2])
        for k in range(2):
            out[k, i] = 1 + (max(points[i, 2] - levels[k, a, b], 0.0) / STEPS if inside else 0.0)
