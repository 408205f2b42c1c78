"""The density of a cloud with far parts or outliers: an estimate on each part's grid, and a kernel at each outlier."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.progress import slices
from .._base.types import Array, Report
from .._clouds.cloud import Block
from .._gate import checks
from .bounds import union
from .bspline import Density
from .convolution import reach
from .parts import Parts

# Outliers within a cell of this many bandwidths share a kernel at their mean, which errs by under 0.3%. So memory does
# not grow with a heap of them.
_CELL = 0.25
_POINTS_AT_ONCE = 2**14


def _merged(table: Array, d: int) -> Array:
    """A row is a cell's d numbers and then sums over its points. Rows of one cell are added."""
    cells, row = np.unique(table[:, :d], axis=0, return_inverse=True)
    sums = np.zeros((len(cells), table.shape[1] - d))
    np.add.at(sums, row.ravel(), table[:, d:])
    return np.hstack([cells, sums])


def _gather(box: Array, shape: Array, block: Block) -> tuple[Array, float]:
    """For the points beyond the box, by cell: the sums of w H^-1 x and of w. Also the weight of the whole block."""
    weights = np.ones(len(block.points)) if block.weights is None else block.weights
    rows = np.flatnonzero(checks.outside(block.points, box) & (weights > 0))
    z = np.linalg.solve(shape, block.points[rows].T).T
    return _merged(np.c_[np.floor(z / _CELL), weights[rows, None] * z, weights[rows]], len(box)), float(weights.sum())


def _combine(d: int, *gathered: tuple[Array, float]) -> tuple[Array, float]:
    tables, totals = zip(*gathered, strict=True)
    return _merged(np.vstack(tables), d), sum(totals)


@dataclass(frozen=True)
class Outliers:
    """The sum over j of masses[j] K(H^-1 x - centres[j]) / det H, which is the paper's equation (8) itself."""

    centres: Array
    masses: Array
    kernel: str
    shape: Array
    """The (d, d) matrix H."""

    @classmethod
    def of(cls, parts: Parts, estimates: Mapping[int, Density], kernel: str, shape: Array) -> "Outliers":
        """The points that the parts' estimates left out."""
        d = len(shape)
        visits = {number: partial(_gather, rho._grid.box, shape) for number, rho in estimates.items()}
        table, total = _combine(d, *parts.fold(visits, partial(_combine, d)).values())
        return cls(table[:, d:-1] / table[:, -1:], table[:, -1] / total, kernel, shape)

    def _profile(self, squares: Array) -> tuple[Array, Array]:
        """K at these squared distances, and its derivative in them."""
        d, ones = len(self.shape), np.ones(len(squares))
        if self.kernel == "gaussian":
            values = np.exp(-squares / 2) / (2 * np.pi) ** (d / 2)
            return values, -values / 2
        ball = np.pi ** (d / 2) / math.gamma(d / 2 + 1)
        if self.kernel == "uniform":
            return ones / ball, 0 * ones
        return np.maximum(1 - squares, 0) * (d + 2) / (2 * ball), -ones * (d + 2) / (2 * ball)

    def __call__(self, x: Array, along: int) -> Array:
        """The sum at (m, d) points or, unless ``along`` is negative, its slope along that axis."""
        from scipy.spatial import KDTree

        inverse, radius = np.linalg.inv(self.shape), reach(self.kernel, np.eye(1))[0]
        tree, sums = KDTree(np.clip(self.centres, -1e150, 1e150)), np.zeros(len(x))
        for rows in slices(len(x), _POINTS_AT_ONCE, "outliers"):
            z = np.clip(x[rows] @ inverse, -1e150, 1e150)  # Squared distances must not overflow.
            pairs = KDTree(z).sparse_distance_matrix(tree, radius, output_type="ndarray")
            values, rates = self._profile(pairs["v"] ** 2)
            if along >= 0:
                values = 2 * rates * ((z[pairs["i"]] - tree.data[pairs["j"]]) @ inverse[along])
            sums[rows] = np.bincount(pairs["i"], self.masses[pairs["j"]] * values, len(z))
        return sums * np.linalg.det(inverse)


class Mixture(Density):
    """The sum of the ``parts``' densities, of which the first is the largest. The outliers count beyond their boxes."""

    def __init__(self, parts: list[Density], outliers: Outliers | None) -> None:
        self.parts, self._outliers = parts, outliers
        self.bounds = union(*(part.bounds for part in parts))
        self.bandwidth, self.smoothing, self.outside = parts[0].bandwidth, parts[0].smoothing, 0

    @property
    def report(self) -> Report:
        return super().report | {"parts": len(self.parts)}

    def _evaluate(self, x: Array, along: int) -> Array:
        values = self.parts[0]._evaluate(x, along)
        for part in self.parts[1:]:
            values += part._evaluate(x, along)
        if self._outliers:
            rows = np.flatnonzero(checks.outside(np.asfortranarray(x), self.parts[0].bounds))
            for part in self.parts[1:]:
                rows = rows[checks.outside(x[rows], part.bounds)]
            values[rows] += self._outliers(x[rows], along)
        return values

    def _on_grid(self, sizes: list[int]) -> Array:
        if len(self.parts) == 1:
            return self.parts[0]._on_grid(sizes)
        axes, values = list(map(np.linspace, *self.bounds.T, sizes)), np.empty(math.prod(sizes))
        for rows in slices(len(values), 2**20, "grid"):
            places = np.unravel_index(np.arange(rows.start, rows.stop), sizes)
            values[rows] = self._evaluate(checks.frozen(np.column_stack(list(map(np.take, axes, places)))), -1)
        return values.reshape(sizes)
