"""The logarithm of a Gaussian kernel density estimate, to a relative error however small it is, by the cheapest way.

A few queries each pass over the points as they lie, and a few points likewise over the queries. Very many queries are
read off a grid, in up to three dimensions. The rest go down a tree. After whitening, each way finds
f(x) = sum_i w_i exp(-|x - x_i|^2 / 2).
"""

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.ndimage import correlate1d
from scipy.sparse import diags
from scipy.special import logsumexp

from .._core.checks import frozen
from .._core.jit import chunk_of, parallel, serial
from .._core.reporting import split
from .._core.simd import exp2, lanes, like, load, maximum, store, vectors
from .._core.threads import serial_blas, thread_map
from .._core.types import Array, Axes, Chunk, Float1D, Float2D, Float3D, Out, static
from .._density import bspline
from .._density.bspline import taps
from .._search.packets import build_tree, centre_of, kd_order
from .gaussian_sums import SCALE, gaussian_sums, leaf_size, terms_of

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
_FARTHEST = 1e6  # Beyond this many bandwidths, rounding alone moves a logarithm by 0.001.
# The fractions of the tolerance that the tree may leave out, and that float32 may spoil.
_LEFT_OUT, _ROUNDING = 0.1, 0.4
_SINGLE_POINTS, _SINGLE_WEIGHT = 2**21, 1e-30  # More points, or smaller weights beside the largest, need float64.
# The four ways were timed in 1 to 6 dimensions, with 100 to 100,000 points and 1 to 20,000 queries. A plain pass wins
# for few queries or few pairs, and the tree pays for putting the points in order above _UNORDERED_QUERIES.
_FEW_QUERIES, _FEW_PAIRS, _UNORDERED_QUERIES = 64, 500_000, 1000
_GRID_PAYS = {1: 500, 2: 2000, 3: 8000}  # By dimension, from this number of pairs for each point and query.
_FEW_POINTS = 256  # Putting a query in order for the tree costs as much as so many terms.
_LONG_ROWS, _ENTRIES_AT_ONCE = 24, 2**18
_PARTS = 4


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


@parallel("weights", 40_000)
def sum_at_few(
    chunk: Chunk, dataset: Float1D, along: int, across: int, weights: Float1D, centre: Float1D, whitening: Float2D,
    queries: Float2D, sums: Out[Float2D],
) -> None:  # fmt: skip
    """Partial sums of w_j 2^(-|W (y_j - centre) - x_i|^2) for the (m, d) queries x and a lower triangular W.

    Axis a of y_j is ``dataset[j * along + a * across]``, and ``sums`` is (parts, m). A vector holds several points.
    """
    (m, d), n, width = queries.shape, len(weights), lanes(weights)
    y, totals = vectors(d + 1, weights), vectors(m, weights)
    for part in chunk_of(_PARTS, chunk):
        totals[:] = 0
        stop = int((np.int64(part) + 1) * n // _PARTS)
        y[:] = 0
        for first in range(np.int64(part) * n // _PARTS, stop, width):
            count = min(width, stop - first)
            for axis in range(d):
                for lane in range(count):
                    y[axis, lane] = dataset[np.uint64((first + lane) * along + axis * across)] - centre[axis]
            for lane in range(width):
                y[d, lane] = weights[np.uint64(first + lane)] if lane < count else 0.0
            for axis in range(d - 1, -1, -1):
                whitened = whitening[axis, axis] * load(y, axis)
                for other in range(axis):
                    whitened = whitened + whitening[axis, other] * load(y, other)
                store(y, axis, whitened)
            for i in range(m):
                exponent = like(load(y, 0), 0)
                for axis in range(d):
                    gap = load(y, axis) - queries[i, axis]
                    exponent = exponent - gap * gap
                store(totals, i, load(totals, i) + load(y, d) * exp2(exponent))
        for i in range(m):
            sums[part, i] = 0
            for lane in range(width):
                sums[part, i] += totals[i, lane]


def _at_few(dataset: Array, weights: Array, whitening: Array, x: Array) -> Array:
    """The sums, or NaN where terms that underflowed may matter."""
    (d, n), centre, whitening = dataset.shape, frozen(x[:, 0]), frozen(whitening * (SCALE / np.sqrt(2)))
    flat, steps = (dataset.T, (d, 1)) if dataset.flags.f_contiguous else (dataset, (1, n))
    asked, sums = frozen((x.T - centre) @ whitening.T), np.empty((_PARTS, x.shape[1]))
    sum_at_few(frozen(flat).ravel(), *steps, frozen(weights), centre, whitening, asked, sums)
    sums = sums.sum(axis=0)
    return np.where((sums > 1e-280) & (np.abs(asked).max() < _FARTHEST), sums, np.nan)


def _at_few_in_high_dimension(dataset: Array, weights: Array, whitening: Array, x: Array) -> Array:
    """The logarithms of the sums, or NaN. Whitening the points is most of the work here, and BLAS does that best."""
    (d, n), centre = dataset.shape, x[:, :1].astype(float)
    asked = whitening @ (x - centre)

    def of_part(part: slice) -> Array:
        y = dataset[:, part] - centre
        for rows in reversed(split(slice(0, d), 6)):  # The zeros of a triangular matrix are mostly passed over.
            y[rows] = whitening[rows, : rows.stop] @ y[: rows.stop]
        return logsumexp(asked.T @ y - np.einsum("ij,ij->j", y, y) / 2, axis=1, b=weights[part])

    with serial_blas:
        parts = thread_map(of_part, split(slice(0, n), min(n * d // _ENTRIES_AT_ONCE + 1, n)))
    logs = logsumexp(parts, axis=0) - np.square(asked).sum(axis=0) / 2
    return np.where(np.isfinite(logs) & (np.abs(asked).max() < _FARTHEST), logs, np.nan)


@parallel("queries", 20_000)
def sum_over_few(
    chunk: Chunk, points: Float2D, log_weights: Float1D, centre: Float1D, whitening: Float2D, queries: Float2D,
    shifts: Out[Float1D], sums: Out[Float1D],
) -> None:  # fmt: skip
    """exp(shifts_i) sums_i = sum_j 2^(log_weights_j - |W (x_i - centre) - y_j|^2), for a lower triangular W.

    The ``queries`` x are (d, m) and the ``points`` y are (n, d). The outputs have room for whole vectors.
    """
    (d, m), width = queries.shape, lanes(sums)
    x, exponents = vectors(d, sums), vectors(len(points), sums)
    for group in chunk_of(len(sums) // width, chunk):
        for axis in range(d):
            for lane in range(width):
                x[axis, lane] = queries[axis, np.uint64(min(np.int64(group) * width + lane, m - 1))] - centre[axis]
        for axis in range(d - 1, -1, -1):
            whitened = whitening[axis, axis] * load(x, axis)
            for other in range(axis):
                whitened = whitened + whitening[axis, other] * load(x, other)
            store(x, axis, whitened)
        shift = like(load(x, 0), -np.inf)
        for j in range(len(points)):
            exponent = like(shift, log_weights[j])
            for axis in range(d):
                gap = load(x, axis) - points[j, axis]
                exponent = exponent - gap * gap
            store(exponents, j, exponent)
            shift = maximum(shift, exponent)
        total = like(shift, 0)
        for j in range(len(points)):
            total = total + exp2(load(exponents, j) - shift)
        store(shifts, group, shift * np.log(2))
        store(sums, group, total)


def _over_few(dataset: Array, weights: Array, whitening: Array, x: Array) -> Array | None:
    """The logarithms of the sums, or None if some are not finite."""
    centre, whitening, m = frozen(dataset[:, 0]), frozen(whitening * (SCALE / np.sqrt(2))), x.shape[1]
    points = frozen((dataset.T - centre) @ whitening.T)
    shifts, sums = (np.empty(m + -m % lanes(centre)) for _ in range(2))
    sum_over_few(points, np.log2(weights, dtype=float), centre, whitening, frozen(x), shifts, sums)
    shifts += np.log(sums, out=sums)
    return shifts[:m] if np.abs(points).max() < _FARTHEST and np.isfinite(shifts.min()) else None


def _by_tree(points: Array, weights: Array, x: Array, tol: float) -> Array:
    """The logarithms of the sums. The points are centred, so the products lose few digits for queries near 0."""
    (n, d), logs, largest = points.shape, np.empty(len(x)), weights.max()
    order = kd_order(points) if len(x) > _UNORDERED_QUERIES else None
    weights = (weights[order[0]] if order else weights) / largest
    # The points that matter to a query are at most this much farther from 0 than twice its own distance.
    margin = np.linalg.norm(points[:: n // 64 + 1], axis=1).min() + np.sqrt(
        2 * np.log(n / weights.min() / (_LEFT_OUT * tol))
    )
    single = (d + 4) * 2.0**-24 * (2 * np.sqrt(np.einsum("ij,ij->i", x, x)) + margin) ** 2 < _ROUNDING * tol
    single &= n <= _SINGLE_POINTS and weights.min() > _SINGLE_WEIGHT
    for rows, dtype in [(np.flatnonzero(single), np.float32), (np.flatnonzero(~single), np.float64)]:
        if len(rows):
            rows = rows[kd_order(frozen(x[rows]))[0]] if order else rows
            tree = build_tree(points, order, np.zeros(d), SCALE, leaf_size(d), dtype)
            powers, sums = gaussian_sums(tree, terms_of(tree, weights, _LEFT_OUT * tol), x[rows])
            logs[rows] = powers * np.log(2) + np.log(sums[:, 0])
    return logs + np.log(largest)


def log_density(dataset: Array, weights: Array, factor: Array, x: Array, tol: float) -> Array | None:
    """At (d, m) queries, for a (d, n) ``dataset`` and a Cholesky ``factor``, of which the lower triangle is read.

    ``tol`` bounds the error of each logarithm. It is None for what the original had better answer:
    values that are not finite, or too many bandwidths apart.
    """
    (d, n), m = dataset.shape, x.shape[1]
    whitening, singular = dtrtri(np.tril(factor), lower=True)
    if singular or not weights.min() >= 0:
        return None
    normaliser = np.log(np.diag(factor) * np.sqrt(2 * np.pi)).sum()
    if n <= _FEW_POINTS and m > _FEW_QUERIES:
        found = _over_few(dataset, weights, whitening, x)
        return None if found is None else np.subtract(found, normaliser, out=found)
    few = m <= _FEW_QUERIES or n * m <= _FEW_PAIRS
    if few and d > _LONG_ROWS:
        logs = _at_few_in_high_dimension(dataset, weights, whitening, x)
    else:
        logs = np.log(_at_few(dataset, weights, whitening, x)) if few else np.full(m, np.nan)
    if np.isnan(logs).any():
        if not weights.all():
            dataset, weights = dataset[:, weights > 0], weights[weights > 0]
        centre, weights = centre_of(dataset.T), frozen(weights)
        with serial_blas:
            points, x = (frozen((a.T - centre) @ whitening.T) for a in (dataset, x))
        if not all(-_FARTHEST < a.min() <= a.max() < _FARTHEST for a in (points, x)):
            return None
        if n * m > _GRID_PAYS.get(d, np.inf) * (n + m):
            logs = np.log(sums_on_grid(points, weights, x, tol))
        if len(rest := np.flatnonzero(np.isnan(logs))):
            logs[rest] = _by_tree(points, weights, x[rest], tol)
    return logs - normaliser
