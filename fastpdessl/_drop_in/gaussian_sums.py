"""The logarithm of f(x), the sum of w_i exp(-|x - x_i|^2 / 2), to a relative error under 1% however small it is.

A grid gives f where a bound on its error allows that. Elsewhere, as in the tails, the terms that matter are summed.
"""

import numpy as np
from scipy.sparse import diags

from .._base.arrays import Axes, Float1D, Float2D, Float3D, Out, Share, static
from .._base.jit import parallel, serial, share_of
from .._base.progress import slices
from .._base.types import Array
from .._density import bspline
from .._density.bspline import taps
from .._gate.checks import frozen
from .._search.blocks import Blocks, in_blocks, squares_to_boxes, squares_to_points

_GRID_TOL, _SUM_TOL = 7e-3, 2e-3
_SPACING = {1: 1 / 8, 2: 1 / 4, 3: 1 / 3}
_MOST_CELLS = 2**23
_PAIRS_A_CELL = 100  # A cell of the grid costs about as much as this many terms of the sum.
_REACH = 7.0  # Farther terms are below 2.3e-11 of their weight.
_LEAST = 3e-8  # Where f is above this share of the total weight, those terms are below 0.1% of it.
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
                share = weights[i] * first[j] * second[k]
                for m in range(4):
                    grid[np.uint64(a + j), np.uint64(b + k), np.uint64(c + m)] += share * third[m]


@parallel("out", 32)
def log_sums(share: Share, blocks: Blocks, log_totals: Float1D, x: Float2D, out: Out[Float1D]) -> None:
    """log f at the (m, d) x. The ``blocks`` hold log w, and ``log_totals`` is the log of each one's total weight.

    A block or a term is left out if all such together are below ``_SUM_TOL`` of the sum so far.
    """
    bounds, squares = np.empty(len(log_totals)), np.empty(blocks.weights.shape[1])
    small_block, small_term = np.log(_SUM_TOL / 2 / len(bounds)), np.log(_SUM_TOL / 2 / blocks.weights.size)
    for i in share_of(len(out), share):
        squares_to_boxes(blocks, x[i], bounds)
        best = -np.inf
        for block in range(len(bounds)):
            bounds[block] = log_totals[block] - bounds[block] / 2
            best = max(best, bounds[block])
        scale, total, so_far = -np.inf, 0.0, -np.inf
        for turn in range(2):  # The likeliest blocks come first, so that the sum soon rules others out.
            for block in range(len(bounds)):
                if (bounds[block] < best - 2) != turn or bounds[block] < so_far + small_block:
                    continue
                squares_to_points(blocks, block, x[i], squares)
                for j in range(len(squares)):
                    term = blocks.weights[block, j] - squares[j] / 2
                    if term > scale:
                        total = total * np.exp(scale - term) + 1
                        scale = term
                    elif term > so_far + small_term:
                        total += np.exp(term - scale)
                so_far = scale + np.log(total)
        out[i] = so_far


def _box(points: Array, cells: float) -> tuple[Array, Array]:
    """The (d, 2) box of the grid, and the part of it that no point outside it reaches."""
    d = points.shape[1]
    whole = np.array([[column.min() - 2, column.max() + 2] for column in points.T])
    centre = np.median(points[:: len(points) // 4096 + 1], axis=0)[:, None]
    radius, box = np.abs(whole - centre).max(), whole
    while (np.ptp(box, axis=1) / _SPACING[d]).prod() > cells:
        radius *= 0.9
        box = np.clip(whole, centre - radius, centre + radius)
    return box, box + (box != whole) * [_REACH, -_REACH]


def _on_grid(points: Array, weights: Array, x: Array) -> Array:
    """f, or NaN where the grid cannot vouch for it."""
    d = points.shape[1]
    spacing, found = _SPACING[d], np.full(len(x), np.nan)
    box, inner = _box(points, min(_MOST_CELLS, len(points) * len(x) / _PAIRS_A_CELL))
    asked = np.flatnonzero(((x >= inner[:, 0]) & (x <= inner[:, 1])).all(axis=1))
    if 16 * len(asked) < len(x):
        return found
    shape = np.ceil(np.ptp(box, axis=1) / spacing).astype(int) + 3
    grid, least = np.zeros((1,) * (3 - d) + tuple(shape)), _LEAST * weights.sum()
    if (box != inner).any():
        inside = ((points >= box[:, 0]) & (points <= box[:, 1])).all(axis=1)
        points, weights = points[inside], weights[inside]
    spread(frozen((points - box[:, 0]) / spacing), weights, grid, static(d))

    def smoothed(variance: float) -> Array:
        """Spreading and evaluating each add a variance of a third of a cell squared, which the taps leave out."""
        narrowed = variance - 2 / 3 * spacing**2
        steps = np.arange(-int(_REACH / spacing) - 2, int(_REACH / spacing) + 3)
        line = np.exp(-((steps * spacing) ** 2) / (2 * narrowed)) * np.sqrt(variance / narrowed)
        matrices = [diags(line[abs(steps) < m], steps[abs(steps) < m], (m, m), "csr") for m in shape]
        coefficients = frozen(bspline.along_axes(matrices, grid.reshape(shape)).reshape(grid.shape))
        values = np.empty(len(asked))
        bspline.evaluate(
            coefficients, box[:, 0].copy(), np.full(d, 1 / spacing), frozen(x[asked]), -1, values, static(d)
        )
        return values

    f = smoothed(1.0)
    found[asked] = np.where((f > least) & (_BOUND * spacing**4 * smoothed(_WIDER) <= _GRID_TOL * f), f, np.nan)
    return found


def log_gaussian_sums(points: Array, weights: Array, x: Array) -> Array:
    """The logarithms of the sums at finite (m, d) queries, for finite (n, d) points, d <= 3 and positive weights."""
    logs = np.log(_on_grid(points, weights, x))
    if len(rest := np.flatnonzero(np.isnan(logs))):
        blocks, _ = in_blocks(frozen(points), weights)
        log_totals = np.log(blocks.weights.sum(axis=1))
        with np.errstate(divide="ignore"):
            blocks = blocks._replace(weights=np.log(blocks.weights))
        for part in slices(len(rest), 2**29 // len(points) + 64, "density"):
            log_sums(blocks, log_totals, frozen(x[rest[part]]), found := np.empty(len(rest[part])))
            logs[rest[part]] = found
    return logs
