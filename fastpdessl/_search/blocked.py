"""The exact search in high dimension: matrix products in float32 screen the pairs, and the survivors are measured."""

import numpy as np

from .._base.arrays import Float1D, Float2D, Index2D, Out, Real2D, Single2D
from .._base.jit import summing
from .._base.progress import slices, split
from .._base.threads import serial_blas, thread_map, threads
from .._base.types import Array

_QUERIES, _COLUMNS = 256, 4096
_LIFTED_ENTRIES = 2**22


@summing
def _lift(points: Real2D, centre: Float1D, scale: float, shrink: float, out: Out[Single2D]) -> None:
    """Each row of ``out`` becomes a point, centred and scaled, then a lower bound on its squared length."""
    d = len(centre)
    for i in range(len(points)):
        total = 0.0
        for axis in range(d):
            value = (points[i, axis] - centre[axis]) * scale
            out[i, axis] = value
            total += value * value
        out[i, d] = total * shrink - 1e-30


@summing
def _keep_nearest(
    queries: Real2D,
    points: Real2D,
    bounds: Single2D,
    offsets: Float1D,
    unit: float,
    first: int,
    squares: Out[Float2D],
    rows: Out[Index2D],
) -> None:
    """Merge points ``first``... into each query's sorted list. Only those whose lower bound may win are measured."""
    last = squares.shape[1] - 1
    for i in range(len(queries)):
        limit = squares[i, last] * unit - offsets[i]
        for j in range(bounds.shape[1]):
            if bounds[i, j] > limit:
                continue
            square = 0.0
            for axis in range(queries.shape[1]):
                square += (np.float64(queries[i, axis]) - points[first + j, axis]) ** 2
            if square < squares[i, last]:
                place = last
                while place > 0 and squares[i, place - 1] > square:
                    squares[i, place], rows[i, place] = squares[i, place - 1], rows[i, place - 1]
                    place -= 1
                squares[i, place] = square
                rows[i, place] = first + j
                limit = squares[i, last] * unit - offsets[i]


def query_blocked(points: Array, queries: Array, k: int) -> tuple[Array, Array]:
    """|x - y|^2 = |x|^2 - 2 x.y + |y|^2, less its worst rounding error, is a lower bound.

    A point too far out for float32 gets a bound that always passes the screen.
    """
    n, d = points.shape
    count = len(queries)
    squares, rows = np.full((count, k), np.inf), np.zeros((count, k), np.uint32)
    sample = points[:: n // 256 + 1].astype(np.float64)
    centre = np.median(sample, axis=0)
    scale = 1 / (np.abs(sample - centre).max() or 1.0)
    shrink = 1 - (d + 8) * 2.0**-22

    def lifted(x: Array) -> Array:
        out = np.empty((len(x), d + 1), np.float32)
        _lift(x, centre, scale, shrink, out)
        if (huge := ~(out[:, d] < 1e30)).any():
            out[huge] = np.r_[np.zeros(d), -1e35]
        return out

    def search(group: slice) -> None:
        asked = queries[group]
        left = lifted(queries[group])
        lengths = left[:, d].astype(np.float64)
        found = squares[group]
        places = rows[group]
        left *= -2
        left[:, d] = 1
        for first in range(0, n, _COLUMNS):
            right = lifted(points[first : first + _COLUMNS])
            for start in range(0, len(asked), _QUERIES):
                part = slice(start, start + _QUERIES)
                bounds = left[part] @ right.T
                _keep_nearest(asked[part], points, bounds, lengths[part], scale**2, first, found[part], places[part])

    # Each group of queries meets every point, and should take under a second.
    size = int(np.clip(2**34 // (n * (d + 32)), _QUERIES, _LIFTED_ENTRIES // d + _QUERIES))
    with serial_blas:
        for groups in slices(count, size * threads(), "search"):
            thread_map(search, split(groups, min(threads(), (groups.stop - groups.start) // 32 + 1)))
    if count and not squares[:, -1].max() < np.inf:
        raise ValueError("the points are too far apart for their squared distances to fit in float64")
    return squares, rows
