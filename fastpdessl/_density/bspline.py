"""A density stored as a tensor-product cubic B-spline. With no negative coefficient, it is never negative."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from .._core import checks, scalars
from .._core.jit import chunk_of, inline, parallel, serial
from .._core.storage import stored
from .._core.threads import run_chunks
from .._core.types import Array, Axes, Chunk, Float1D, Float2D, Float3D, Index1D, Out, Report, Static, static
from .binning import Grid

MAX_GRID_POINTS = 2**28
_STRIP = 2**17
_WORTH_THREADS = 2**20
_WORTH_BLAS = 2**23  # Smaller products avoid BLAS, whose threads spin for milliseconds after a call.

# The four B-splines that live on a cell, by rows, as coefficients of 1, t, t^2, t^3.
_PIECES = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
Taps = tuple[float, float, float, float]


def basis(positions: Array, cells: int, derivative: int = 0) -> csr_matrix:
    """The cells + 3 B-splines, or a derivative of them, at ``positions`` measured in cells."""
    cell = np.clip(positions.astype(int), 0, cells - 1)
    pieces = np.polynomial.polynomial.polyder(_PIECES.T, derivative) if derivative else _PIECES.T
    values = np.einsum("ik,kj->ij", np.vander(positions - cell, len(pieces), increasing=True), pieces)
    values = values if derivative else np.maximum(values, 0)
    return csr_matrix(
        (values.ravel(), (cell[:, None] + np.arange(4)).ravel(), 4 * np.arange(len(cell) + 1)), (len(cell), cells + 3)
    )


@parallel("out", 20_000)
def combine_rows(
    chunk: Chunk, indptr: Index1D, indices: Index1D, data: Float1D, rows: Float2D, out: Out[Float2D]
) -> None:
    """A CSR matrix times the dense ``rows``. Taking four rows at a time saves loads and stores of ``out``."""
    for i in chunk_of(len(out), chunk):
        total = out[i]
        slot = np.int64(indptr[i])
        stop = np.int64(indptr[i + 1])
        for j in range(len(total)):
            total[j] = 0.0
        while slot + 4 <= stop:
            a = rows[indices[slot]]
            b = rows[indices[slot + 1]]
            c = rows[indices[slot + 2]]
            d = rows[indices[slot + 3]]
            s = data[slot]
            t = data[slot + 1]
            u = data[slot + 2]
            v = data[slot + 3]
            for j in range(len(total)):
                total[j] += s * a[j] + t * b[j] + u * c[j] + v * d[j]
            slot += 4
        for rest in range(slot, stop):
            a = rows[indices[rest]]
            s = data[rest]
            for j in range(len(total)):
                total[j] += s * a[j]


@serial
def combine_dense(matrix: Float2D, rows: Float2D, out: Out[Float2D]) -> None:
    """Add ``matrix @ rows`` to ``out``. The matrix is small, and zero outside a band."""
    for i in range(len(out)):
        total = out[i]
        for k in range(len(rows)):
            factor = matrix[i, k]
            row = rows[k]
            if factor:
                for j in range(len(total)):
                    total[j] += factor * row[j]


def _product(matrix: Any, rows: Array) -> Array:
    if isinstance(matrix, np.ndarray) and matrix.size * rows.shape[1] < _WORTH_BLAS:
        out = np.zeros((len(matrix), rows.shape[1]))
        combine_dense(checks.frozen(matrix), checks.frozen(rows), out)
        return out
    if not isinstance(matrix, csr_matrix) or matrix.nnz * rows.shape[1] < _WORTH_THREADS:
        return matrix @ rows
    out = np.empty((matrix.shape[0], rows.shape[1]))
    index = (matrix.indptr, matrix.indices)
    combine_rows(*(part.astype(np.uint32) for part in index), matrix.data, checks.frozen(rows), out)
    return out


def _transposed(table: Array) -> Array:
    """A C-ordered copy of the transpose. Strips of rows stay in the cache, and threads share them."""
    result = np.empty(table.shape[::-1])
    rows = max(_STRIP // table.shape[1], 64)
    run_chunks(lambda i: np.copyto(result[:, i * rows :][:, :rows], table[i * rows :][:rows].T), -(-len(table) // rows))
    return result


def along_axes(matrices: Sequence[Any], array: Array) -> Array:
    """Multiply ``array`` by one matrix along each axis."""
    for matrix in reversed(matrices):
        array = _product(matrix, _transposed(array.reshape(-1, array.shape[-1]))).reshape(-1, *array.shape[:-1])
    return array


@inline
def taps(position: float, cells: int, slope: bool) -> tuple[int, Taps]:
    cell = min(int(max(position, 0.0)), cells - 1)
    t = min(max(position - cell, 0.0), 1.0)
    s = 1 - t
    if slope:
        return cell, (-s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2)
    return cell, (s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t * t * t / 6)


@inline
def _at_point(coefficients: Array, low: Array, scale: Array, points: Array, i: int, along: int, axes: Static) -> float:
    a, b, c = 0, 0, 0
    first = second = third = (1.0, 0.0, 0.0, 0.0)
    for axis in range(len(axes)):
        cells = coefficients.shape[3 - len(axes) + axis] - 3
        position = (points[i, axis] - low[axis]) * scale[axis]
        if not -1e-3 <= position <= cells + 1e-3:
            return 0.0
        a = b
        first = second
        b = c
        second = third
        c, third = taps(position, cells, axis == along)
    total = 0.0
    for j in range(4 if len(axes) > 2 else 1):
        for k in range(4 if len(axes) > 1 else 1):
            row = 0.0
            for m in range(4):
                row += third[m] * coefficients[np.uint64(a + j), np.uint64(b + k), np.uint64(c + m)]
            total += first[j] * second[k] * row
    return total


@parallel("out", 5000)
def evaluate(
    chunk: Chunk,
    coefficients: Float3D,
    low: Float1D,
    scale: Float1D,
    points: Float2D,
    along: int,
    out: Out[Float1D],
    axes: Axes,
) -> None:
    """The spline, or its slope per cell ``along`` an axis; zero off the grid. ``coefficients`` is padded to 3-D."""
    for i in chunk_of(len(out), chunk):
        out[i] = _at_point(coefficients, low, scale, points, i, along, axes)


@stored("density")
class Density:
    """A density estimate, from ``kde`` or ``skde``. Call it on (m, d) points.

    Attributes
    ----------
    bounds : ndarray of shape (d, 2)
        One (low, high) for each axis. By default they hold all points but lone outliers.
    bandwidth : float or ndarray
        As given, or as cross-validated on the cloud's largest part.
    outside : int
        The number of points too far outside the given bounds to be counted.
    smoothing : float or None
        The spline KDE's lambda.

    Examples
    --------
    >>> from fastpdessl import kde
    >>> kde(np.linspace(0, 1, 999), bandwidth=0.1).on_grid(3).round(1)
    array([1., 1., 1.])
    """

    def __init__(self, coefficients: Array, grid: Grid, bounds: Array, bandwidth: Any, outside: int) -> None:
        self._coefficients = checks.frozen(coefficients.reshape((1,) * (3 - coefficients.ndim) + coefficients.shape))
        self._grid = grid
        self.bounds = bounds
        self.bandwidth = bandwidth
        self.outside = outside
        self.smoothing: float | None = None

    def __repr__(self) -> str:
        kind = "KDE" if self.smoothing is None else f"spline KDE, smoothing {self.smoothing:.3g}"
        bandwidth = np.array2string(np.ravel(self.bandwidth), precision=4, max_line_width=999).strip("[]")
        return f"<Density: {kind} in {len(self.bounds)}-D, bandwidth {bandwidth}>"

    @property
    def report(self) -> Report:
        """The settings, as plain Python values."""
        bounds = self.bounds.tolist()
        bandwidth = np.asarray(self.bandwidth).tolist()
        return {"bounds": bounds, "bandwidth": bandwidth, "smoothing": self.smoothing, "outside": self.outside}

    def _evaluate(self, x: Array, along: int) -> Array:
        """The density at frozen points or, unless ``along`` is negative, its slope along that axis."""
        out = np.empty(len(x))
        grid = self._grid
        evaluate(self._coefficients, grid.box[:, 0].copy(), 1 / grid.spacing, x, along, out, static(x.shape[1]))
        return out if along < 0 else out / grid.spacing[along]

    def __call__(self, points: Any) -> Array:
        """The density at (m, d) points, as (m,)."""
        return self._evaluate(checks.finite_points(points, dimension=len(self.bounds)), -1)

    def gradient(self, points: Any) -> Array:
        """Evaluate the density's gradient.

        Parameters
        ----------
        points : array-like of shape (m, d)
            Where.

        Returns
        -------
        ndarray of shape (m, d)
            The gradient.
        """
        x = checks.finite_points(points, dimension=len(self.bounds))
        return np.column_stack([self._evaluate(x, axis) for axis in range(x.shape[1])])

    def on_grid(self, size: int | Sequence[int]) -> Array:
        """Evaluate the density at evenly spaced positions, the bounds included.

        Parameters
        ----------
        size : int or sequence of int
            The number of positions on each axis.

        Returns
        -------
        ndarray
            The first index runs along x.
        """
        d = len(self.bounds)
        sizes = [scalars.whole(m, "size", 2) for m in (size if isinstance(size, Sequence | np.ndarray) else [size] * d)]
        if len(sizes) != d:
            raise ValueError(f"size must be one number, or one for each of {d} axes")
        if np.prod(sizes, dtype=float) > MAX_GRID_POINTS:
            raise ValueError(f"a grid of {' x '.join(map(str, sizes))} is past the limit of {MAX_GRID_POINTS:,} points")
        return self._on_grid(sizes)

    def _on_grid(self, sizes: list[int]) -> Array:
        d = len(sizes)
        ends = (self.bounds - self._grid.box[:, :1]) / self._grid.spacing[:, None]
        matrices = [basis(np.linspace(ends[a, 0], ends[a, 1], sizes[a]), self._grid.cells[a]) for a in range(d)]
        return along_axes(matrices, self._coefficients.reshape(self._grid.cells + 3))


@dataclass(frozen=True)
class Warped:
    estimate: Density
    to_its_points: Callable[[Array], Array]
    """The map to the estimate's coordinates. It stretches nothing, so the bandwidth still bounds the detail."""
    factor: Callable[[Array], Array]

    def __call__(self, x: Array) -> Array:
        return self.estimate(self.to_its_points(x)) * self.factor(x)
