"""The ground under a scan: whether there is any, as the features of a shape assume, and how high it is.

Its height is found by progressive opening (after Pingel, Clarke and McBride, 2013). An opening removes whatever is
narrower than its window and leaves a slope as it is. A cell that one more widening lowers by more than any terrain
would is part of an object.
"""

import numpy as np

from .._core.checks import frozen
from .._core.jit import chunk_of, parallel, serial
from .._core.types import Array, Chunk, Int2D, Out, Single1D, Single2D
from .._search.exact import Neighbours
from .lattice import STEPS

_PLACES, _IN_A_COLUMN, _AROUND = 400, 48, 10
# The limits lie between what twelve airborne tiles give, and what shells, rolls, sheets, blobs and slabs do.
_FLAT, _LEAST_FLAT = 0.25, 0.2
_LEVEL, _LEAST_LEVEL = np.cos(np.radians(42)), 0.72
_ROUGH, _ROUGHER = 0.35, 3.5
# Thick sheets and blobs whose neighbourhoods have the roundness s show a dimension of about 1.9 + 1.5 s. The one
# scanned tree at hand has 1.9 + 0.6 s.
_ROUND, _CLUMPED = 0.35, 0.85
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


class Surfaces:
    """The surface around each point of a sample in three dimensions, whose rows are in a random order."""

    def __init__(self, sample: Array) -> None:
        self._sample = frozen(sample - np.median(sample, axis=0))
        self._search = Neighbours(self._sample)

    def _at(self, points: Array) -> tuple[Array, Array]:
        """The roughness sqrt(lambda_3 / lambda_2) of the covariance around each point, and the normal there."""
        around = self._sample[self._search.query(frozen(points), _AROUND)[1]]
        around -= around.mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh(around.transpose(0, 2, 1) @ around)
        return np.sqrt(variances[:, 0].clip(0) / np.maximum(variances[:, 1], 1e-300)), axes[..., 0]

    def has_ground(self, axis: int = 2, up: int = 1, *, bare: bool = False) -> bool:
        """Whether the lowest points along an axis lie on level ground, and much rougher things are found too.

        ``up`` is -1 if the height falls along the axis. Ground that may be ``bare`` needs nothing rougher.
        """
        from_above = frozen(np.delete(self._sample, axis, axis=1))
        count = min(_IN_A_COLUMN, len(from_above) // 40)
        columns = Neighbours(from_above).query(from_above[:_PLACES], count)[1]
        lowest = np.take_along_axis(columns, (up * self._sample[columns, axis]).argmin(axis=1)[:, None], axis=1)
        roughness, normals = self._at(self._sample[np.unique(lowest)])
        flat = roughness < _FLAT
        if flat.mean() < _LEAST_FLAT or np.mean(np.abs(normals[flat, axis]) > _LEVEL) < _LEAST_LEVEL:
            return False
        least = max(_ROUGH, _ROUGHER * np.quantile(roughness, 0.25))
        return bare or bool(np.quantile(self._at(self._sample[: 3 * _PLACES])[0], 0.99) > least)

    def is_vegetation(self) -> bool:
        """Whether neighbourhoods reach in all three directions, and yet hold too few points to fill them."""
        squares, rows = self._search.query(self._sample[: 3 * _PLACES], 32)
        around = self._sample[rows] - self._sample[rows].mean(axis=1, keepdims=True)
        variances = np.linalg.eigvalsh(around.transpose(0, 2, 1) @ around).clip(1e-300)
        roundness = np.sqrt(np.median(variances[:, 0] / variances[:, 2]))
        # Eight times as many points lie within 8^(1 / dimension) times the distance.
        growth = np.median(np.sqrt(squares[:, 24] / np.maximum(squares[:, 3], 1e-9 * squares[:, 24] + 1e-300)))
        return bool(roundness > _ROUND and growth ** (1.9 + _CLUMPED * roundness) > 8)

    def refuse_on_its_side(self) -> None:
        """Refuse a scan whose surfaces mostly face along the first or second axis, and whose ground does too."""
        facing = np.square(self._at(self._sample[:_PLACES])[1]).mean(axis=0)
        axis = int(facing[:2].argmax())
        if facing[axis] > max(0.45, 2 * facing[2]) and (self.has_ground(axis) or self.has_ground(axis, -1)):
            raise ValueError(
                f"this is a scan whose height is coordinate {axis + 1}, and its shapes need the height last; put it"
                ' last, or give features="position"'
            )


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
