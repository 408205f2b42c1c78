"""How far the points around each voxel are from lying on a plane."""

import numpy as np

from .._base.jit import inline, parallel, prange, serial
from .._base.types import Array
from .lattice import STEPS

VOXEL = 2 * STEPS
REACH = 3 * VOXEL
"""The moments, and each of two averages, look one voxel further."""

_PLANE_POINTS = 3  # Any three points lie on a plane. Few more count for little against the prior.
_PRIOR = 0.5  # Lone returns are mostly from vegetation, and this is its roughness.
_SMOOTH = 0.05  # Below this, all is one on the log scale: it is the scanner's noise.
_FIXED = 2.0**20


@serial
def _counting_sort(keys: Array, order: Array, starts: Array, out: Array) -> None:
    for i in order:
        starts[keys[i] + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for i in order:
        out[starts[keys[i] + 1]] = i
        starts[keys[i] + 1] += 1


@serial
def _accumulate(
    points: Array, order: Array, starts: Array, voxel_of: Array, first_voxel: Array, levels: Array, sums: Array
) -> int:
    """Number the voxels by column, then by level. ``sums[v]`` gets the moments of all the voxels before v.

    Sums may wrap around, since only their differences are used.
    """
    count, n, sx, sy, sz, xx, yy, zz, xy, xz, yz = 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0
    for column in range(len(first_voxel) - 1):
        first_voxel[column] = count
        for place in range(starts[column], starts[column + 1]):
            i = order[place]
            x, y, z = int(np.int64(points[i, 0])), int(np.int64(points[i, 1])), int(np.int64(points[i, 2]))
            if place == starts[column] or z // VOXEL != levels[count - 1]:
                row = sums[count]
                row[0], row[1], row[2], row[3], row[4] = n, sx, sy, sz, xx
                row[5], row[6], row[7], row[8], row[9] = yy, zz, xy, xz, yz
                levels[count] = z // VOXEL
                count += 1
            voxel_of[i] = count - 1
            n, sx, sy, sz, xx = n + 1, sx + x, sy + y, sz + z, xx + x * x
            yy, zz, xy, xz, yz = yy + y * y, zz + z * z, xy + x * y, xz + x * z, yz + y * z
    row, first_voxel[-1] = sums[count], count
    row[0], row[1], row[2], row[3], row[4] = n, sx, sy, sz, xx
    row[5], row[6], row[7], row[8], row[9] = yy, zz, xy, xz, yz
    return count


@inline
def _thickness(xx: float, yy: float, zz: float, xy: float, xz: float, yz: float) -> float:
    """The root of a covariance's least eigenvalue over its greatest, by Smith's formula."""
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    size = np.sqrt((a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)) / 6) + 1e-9
    half = (a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)) / (2 * size**3)
    cosine = np.cos(np.arccos(min(max(half, -1.0), 1.0)) / 3)
    least = mean - size * (cosine + np.sqrt(max(3 - 3 * cosine * cosine, 0.0)))
    return np.sqrt(max(least, 0.0) / (mean + 2 * size * cosine))


@parallel
def _measure(
    first_voxel: Array, side: int, levels: Array, sums: Array, ranges: Array, counts: Array, out: Array
) -> None:
    """The log roughness of each voxel's 3 x 3 x 3 block. In each of nine columns, that is a range of voxels."""
    for across in prange(1, side - 1):
        m = np.empty(10, np.int64)
        for column in range(np.int64(across) * side + 1, (np.int64(across) + 1) * side - 1):
            for voxel in range(first_voxel[column], first_voxel[column + 1]):
                for k in range(10):
                    m[k] = 0
                for j in range(9):
                    other = column + (j // 3 - 1) * side + j % 3 - 1
                    low = high = first_voxel[other]
                    for candidate in range(first_voxel[other], first_voxel[other + 1]):
                        low += levels[candidate] < levels[voxel] - 1
                        high += levels[candidate] <= levels[voxel] + 1
                    ranges[voxel, 2 * j], ranges[voxel, 2 * j + 1] = low, high
                    for k in range(10):
                        m[k] += sums[np.uint32(high), k] - sums[np.uint32(low), k]
                # Move to the voxel's corner in whole numbers, so that no digits cancel in floating point.
                n, x, y, z = (
                    m[0],
                    (column // side - 1) * VOXEL,
                    (column % side - 1) * VOXEL,
                    np.int64(levels[voxel]) * VOXEL,
                )
                sx, sy, sz = m[1] - n * x, m[2] - n * y, m[3] - n * z
                thickness = _thickness(
                    (m[4] - x * (m[1] + sx)) - sx / n * sx, (m[5] - y * (m[2] + sy)) - sy / n * sy,
                    (m[6] - z * (m[3] + sz)) - sz / n * sz, (m[7] - x * m[2] - y * sx) - sx / n * sy,
                    (m[8] - x * m[3] - z * sx) - sx / n * sz, (m[9] - y * m[3] - z * sy) - sy / n * sz,
                )  # fmt: skip
                trust, counts[voxel] = max(n - _PLANE_POINTS, 0), n
                out[voxel] = np.log((thickness * trust + _PRIOR) / (trust + 1) + _SMOOTH)


@parallel
def _average(running: Array, ranges: Array, counts: Array, out: Array) -> None:
    for voxel in prange(len(out)):
        total = 0
        for j in range(9):
            total += running[ranges[voxel, 2 * j + 1]] - running[ranges[voxel, 2 * j]]
        out[voxel] = total / (counts[voxel] * _FIXED)


def roughness(points: Array, extent: int) -> Array:
    """For (n, 3) lattice positions with x and y in range(extent): the geometric mean of the roughness around each."""
    n, side = len(points), extent // VOXEL + 2  # With a rim of empty columns.
    levels, columns = points[:, 2] // VOXEL, points[:, 0] // VOXEL * side + points[:, 1] // VOXEL + (side + 1)
    levels -= levels.min()
    order, by_level = np.arange(n, dtype=np.uint32), np.empty(n, np.uint32)
    _counting_sort(levels, order, np.zeros(levels.max() + 3, np.uint32), by_level)
    _counting_sort(columns, by_level, starts := np.zeros(side * side + 2, np.uint32), order)
    voxel_of, first_voxel, sums = by_level, np.empty(side * side + 1, np.int32), np.empty((n + 1, 10), np.int64)
    count = _accumulate(points, order, starts, voxel_of, first_voxel, levels, sums)
    ranges, counts, values = np.empty((count, 18), np.uint32), np.empty(count, np.int64), np.empty(count)
    _measure(first_voxel, side, levels, sums, ranges, counts, values)
    own, running = np.diff(sums[: count + 1, 0]), np.zeros(count + 1, np.int64)
    for _ in range(2):
        np.cumsum((values * _FIXED).astype(np.int64) * own, out=running[1:])
        _average(running, ranges, counts, values)
    return np.exp(values).astype(np.float32)[voxel_of]
