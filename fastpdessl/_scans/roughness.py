"""How far the points around each voxel are from lying on a plane."""

import numpy as np

from .._core.jit import chunk_of, inline, parallel, serial
from .._core.sorting import counting_sort, gather
from .._core.types import Array, Chunk, Float1D, Index1D, Index2D, Int1D, Int2D, Long1D, Long2D, Out, Single1D, Single2D
from .lattice import STEPS

VOXEL = 2 * STEPS
REACH = 3 * VOXEL
"""The moments, and each of two averages, look one voxel further."""

_PLANE_POINTS = 3  # Any three points lie on a plane. Few more count for little against the prior.
_PRIOR = 0.5  # Lone returns are mostly from vegetation, and this is its roughness.
_SMOOTH = 0.05  # Below this, all is one on the log scale: it is the scanner's noise.
_FIXED = 2.0**20


@serial
def _accumulate(
    points: Int2D,
    order: Index1D,
    starts: Index1D,
    voxel_of: Out[Index1D],
    first_voxel: Out[Int1D],
    levels: Out[Int1D],
    sums: Out[Long2D],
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
            n = n + 1
            sx = sx + x
            sy = sy + y
            sz = sz + z
            xx = xx + x * x
            yy, zz, xy, xz, yz = yy + y * y, zz + z * z, xy + x * y, xz + x * z, yz + y * z
    row = sums[count]
    first_voxel[-1] = count
    row[0], row[1], row[2], row[3], row[4] = n, sx, sy, sz, xx
    row[5], row[6], row[7], row[8], row[9] = yy, zz, xy, xz, yz
    return count


@inline
def _eigenvalues(xx: float, yy: float, zz: float, xy: float, xz: float, yz: float) -> tuple[float, float]:
    """The least and the greatest of a covariance, by Smith's formula."""
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    size = np.sqrt((a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)) / 6) + 1e-9
    half = (a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)) / (2 * size**3)
    cosine = np.cos(np.arccos(min(max(half, -1.0), 1.0)) / 3)
    least = mean - size * (cosine + np.sqrt(max(3 - 3 * cosine * cosine, 0.0)))
    return least, mean + 2 * size * cosine


@parallel("out", 1000)
def _measure(
    chunk: Chunk, first_voxel: Int1D, side: int, levels: Int1D, sums: Long2D, ranges: Out[Index2D], counts: Out[Long1D],
    planes: Out[Single2D], out: Out[Float1D],
) -> None:  # fmt: skip
    """The log roughness of each voxel's 3 x 3 x 3 block. In each of nine columns, that is a range of voxels.

    ``planes`` is (voxels, 4): the upward normal of the block's best plane, and its distance from the voxel's corner.
    """
    for inner in chunk_of(side - 2, chunk):
        across = np.int64(inner) + 1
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
                n = m[0]
                x = (column // side - 1) * VOXEL
                y = (column % side - 1) * VOXEL
                z = np.int64(levels[voxel]) * VOXEL
                sx, sy, sz = m[1] - n * x, m[2] - n * y, m[3] - n * z
                xx = (m[4] - x * (m[1] + sx)) - sx / n * sx
                yy = (m[5] - y * (m[2] + sy)) - sy / n * sy
                zz = (m[6] - z * (m[3] + sz)) - sz / n * sz
                xy = (m[7] - x * m[2] - y * sx) - sx / n * sy
                xz = (m[8] - x * m[3] - z * sx) - sx / n * sz
                yz = (m[9] - y * m[3] - z * sy) - sy / n * sz
                least, greatest = _eigenvalues(xx, yy, zz, xy, xz, yz)
                thickness = np.sqrt(least / greatest) if least > 0 else 0.0
                trust = n - _PLANE_POINTS if n > _PLANE_POINTS else 0
                counts[voxel] = n
                out[voxel] = np.log((thickness * trust + _PRIOR) / (trust + 1) + _SMOOTH)
                # The cross product of two rows of the covariance less its least eigenvalue.
                a = xy * yz - xz * (yy - least)
                b = xz * xy - (xx - least) * yz
                c = (xx - least) * (yy - least) - xy * xy
                scale = (trust > 0) / (STEPS * np.sqrt(a * a + b * b + c * c) + 1e-3)
                planes[voxel, 0], planes[voxel, 1], planes[voxel, 2] = a * scale, b * scale, c * scale
                planes[voxel, 3] = (a * sx + b * sy + c * sz) / n * scale


@parallel("out", 10_000)
def _average(chunk: Chunk, running: Long1D, ranges: Index2D, counts: Long1D, out: Out[Float1D]) -> None:
    for voxel in chunk_of(len(out), chunk):
        total = 0
        for j in range(9):
            total += running[ranges[voxel, 2 * j + 1]] - running[ranges[voxel, 2 * j]]
        out[voxel] = total / (counts[voxel] * _FIXED)


@serial
def _residuals(points: Int2D, voxel_of: Index1D, planes: Single2D, out: Out[Single1D]) -> None:
    for i in range(len(points)):
        total = -planes[voxel_of[i], 3]
        for axis in range(3):
            total += planes[voxel_of[i], axis] * np.float32(points[i, axis] & (VOXEL - 1))
        out[i] = total


def local_planes(points: Array, extent: int) -> tuple[Array, Array]:
    """The geometric mean of the roughness around each point, and its height over the plane there, in spacings.

    ``points`` are lattice positions with x and y in range(extent).
    """
    n = len(points)
    side = extent // VOXEL + 2  # With a rim of empty columns.
    levels = points[:, 2] // VOXEL
    columns = points[:, 0] // VOXEL * side + points[:, 1] // VOXEL + (side + 1)
    levels -= levels.min()
    by_level = counting_sort(levels, levels.max() + 1)[0]
    order, starts = counting_sort(gather(columns, by_level), side * side)
    order = gather(by_level, order)
    voxel_of = by_level
    first_voxel = np.empty(side * side + 1, np.int32)
    sums = np.empty((n + 1, 10), np.int64)
    count = _accumulate(points, order, starts, voxel_of, first_voxel, levels, sums)
    ranges = np.empty((count, 18), np.uint32)
    counts = np.empty(count, np.int64)
    values = np.empty(count)
    planes = np.empty((count, 4), np.float32)
    _measure(first_voxel, side, levels, sums, ranges, counts, planes, values)
    _residuals(points, voxel_of, planes, residuals := np.empty(n, np.float32))
    own = np.diff(sums[: count + 1, 0])
    running = np.zeros(count + 1, np.int64)
    for _ in range(2):
        np.cumsum((values * _FIXED).astype(np.int64) * own, out=running[1:])
        _average(running, ranges, counts, values)
    return gather(np.exp(values).astype(np.float32), voxel_of), residuals
