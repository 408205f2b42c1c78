"""f(x) = sum_i w_i exp(-|x - x_i|^2 / 2), from a grid in up to three dimensions, wherever it is surely near enough."""

import numpy as np
from scipy.ndimage import correlate1d
from scipy.sparse import diags

from .._base.arrays import Axes, Float1D, Float2D, Float3D, Out, static
from .._base.jit import serial
from .._base.types import Array
from .._density import bspline
from .._density.bspline import taps
from .._gate.checks import frozen

_GRID_FRACTION = 0.7  # Of the tolerance.
_SPACING = {1: 1 / 8, 2: 1 / 4, 3: 1 / 3}  # For a tolerance of 1%. The error falls with its fourth power.
_MOST_CELLS = 2**23
_PAIRS_A_CELL = 1000  # A cell of the grid costs about as much as this many terms of the sum.
_CELLS_A_POINT = 4  # On a line, a tree is the faster for points and queries that are farther apart.
_LONG_AXIS = 4096
_REACH = 7.0  # Farther terms are below 2.3e-11 of their weight.
_LEAST = 3e-8  # Where f is above this fraction of the total weight, those terms are below 0.1% of it.
# Cubic B-splines keep the first three moments of a point, so a term at distance r is off by at most about
# spacing^4 r^4 / 150 of itself. That is below _BOUND spacing^4 times the term of a Gaussian with this variance.
_WIDER, _BOUND = 1.5, 0.13


@serial
def spread(positions: Float2D, weights: Float1D, grid: Out[Float3D], axes: Axes) -> None:
    """grid[j] += w_i B_j(position_i), for cubic B-splines B. It is the transpose of ``bspline.evaluate``.

    The (n, d) ``positions`` are in cells, and ``grid`` is padded to 3-D.
    """
    for i in range(len(weights)):
        a, b, c = 0, 0, 0
        first = second = third = (1.0, 0.0, 0.0, 0.0)
        for axis in range(len(axes)):
            a, b, first, second = b, c, second, third
            c, third = taps(positions[i, axis], grid.shape[3 - len(axes) + axis] - 3, False)
        for j in range(4 if len(axes) > 2 else 1):
            for k in range(4 if len(axes) > 1 else 1):
                fraction = weights[i] * first[j] * second[k]
                for m in range(4):
                    grid[np.uint64(a + j), np.uint64(b + k), np.uint64(c + m)] += fraction * third[m]


def _box(points: Array, spacing: float, cells: float) -> tuple[Array, Array]:
    """The (d, 2) box of the grid, and the part of it that no point outside it reaches."""
    whole = np.array([[column.min() - 2, column.max() + 2] for column in points.T])
    centre = np.median(points[:: len(points) // 4096 + 1], axis=0)[:, None]
    radius, box = np.abs(whole - centre).max(), whole
    while (np.ptp(box, axis=1) / spacing).prod() > cells:
        radius *= 0.9
        box = np.clip(whole, centre - radius, centre + radius)
    return box, box + (box != whole) * [_REACH, -_REACH]


def _convolved(grid: Array, line: Array) -> Array:
    """Along each axis. A banded matrix is the faster, but it takes a row of taps for each cell of its axis."""
    steps = np.arange(len(line)) - len(line) // 2
    if max(grid.shape) <= _LONG_AXIS:
        matrices = [diags(line[abs(steps) < m], steps[abs(steps) < m], (m, m), "csr") for m in grid.shape]
        return bspline.along_axes(matrices, grid)
    for axis in range(grid.ndim):
        grid = correlate1d(grid, line, axis, mode="constant")
    return grid


def sums_on_grid(points: Array, weights: Array, x: Array, tol: float = 1e-2) -> Array:
    """f at finite (m, d) queries, for finite (n, d) points, or NaN where the bound on its error is too large."""
    d = points.shape[1]
    spacing, found = _SPACING[d] * (100 * tol) ** 0.25, np.full(len(x), np.nan)
    most = _CELLS_A_POINT * (len(points) + len(x)) if d == 1 else _MOST_CELLS
    box, inner = _box(points, spacing, min(most, _MOST_CELLS, len(points) * len(x) / _PAIRS_A_CELL))
    asked = np.flatnonzero(((x >= inner[:, 0]) & (x <= inner[:, 1])).all(axis=1))
    if 16 * len(asked) < len(x):
        return found
    shape = np.ceil(np.ptp(box, axis=1) / spacing).astype(int) + 3
    grid, least = np.zeros((1,) * (3 - d) + tuple(shape)), _LEAST / (100 * tol) * weights.sum()
    if (box != inner).any():
        inside = ((points >= box[:, 0]) & (points <= box[:, 1])).all(axis=1)
        points, weights = points[inside], weights[inside]
    spread(frozen((points - box[:, 0]) / spacing), weights, grid, static(d))

    def smoothed(variance: float) -> Array:
        """Spreading and evaluating each add a variance of a third of a cell squared, which the taps leave out."""
        narrowed = variance - 2 / 3 * spacing**2
        steps = np.arange(-int(_REACH / spacing) - 2, int(_REACH / spacing) + 3)
        line = np.exp(-((steps * spacing) ** 2) / (2 * narrowed)) * np.sqrt(variance / narrowed)
        coefficients = frozen(_convolved(grid.reshape(shape), line).reshape(grid.shape))
        values = np.empty(len(asked))
        bspline.evaluate(
            coefficients, box[:, 0].copy(), np.full(d, 1 / spacing), frozen(x[asked]), -1, values, static(d)
        )
        return values

    f = smoothed(1.0)
    found[asked] = np.where(
        (f > least) & (_BOUND * spacing**4 * smoothed(_WIDER) <= _GRID_FRACTION * tol * f), f, np.nan
    )
    return found
