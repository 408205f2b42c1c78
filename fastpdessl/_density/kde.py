"""The binned kernel density estimate: a grid for each far part of the cloud, and a kernel at each outlier."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._core import checks, scalars
from .._core.clouds import Block, Cloud
from .._core.inputs import as_cloud
from .._core.options import Options, checked, public
from .._core.reporting import slices, warn
from .._core.storage import stored
from .._core.types import Array, Report
from . import convolution
from .bandwidth import Spectrum, default_bandwidth
from .binning import Counts, Grid, count_block
from .bspline import Density
from .convolution import reach
from .parts import Part, Parts, union

_MAX_KNOTS = {1: 2048, 2: 512, 3: 96}
# Outliers within a cell of this many bandwidths share a kernel at their mean, which errs by under 0.3%. So memory does
# not grow with a heap of them.
_CELL = 0.25
_POINTS_AT_ONCE = 2**14
MAX_CELLS = 2**24
_WIDEST = 10


@dataclass(frozen=True)
class KernelSettings:
    bandwidth: float | Array | None
    kernel: str
    boundary: str
    rough: bool
    """A solver's mesh cannot use the finest detail."""

    @classmethod
    def of(cls, options: Options, d: int, *, for_solver: bool) -> "KernelSettings":
        """A solver needs the true slope at the bounds, since labels often lie near them."""
        checks.low_dimension(d, "a density estimate")
        bandwidth = None if options.bandwidth is None else _bandwidth(options.bandwidth, d)
        boundary = options.boundary or ("linear" if for_solver else "reflect")
        return cls(bandwidth, options.kernel or "gaussian", boundary, rough=for_solver)


@dataclass(frozen=True)
class SplineSettings:
    knots: int
    smoothing: float | None
    """The spline's lambda, or None to cross-validate it."""

    @classmethod
    def of(cls, options: Options, d: int, *, smoothing: float | None) -> "SplineSettings":
        """``smoothing`` is the default."""
        knots = scalars.whole(options.knots or (64 if d < 3 else 32), "knots", 4, _MAX_KNOTS[d])
        return cls(knots, None if options.smoothing == "auto" else options.smoothing or smoothing)


def as_matrix(bandwidth: float | Array, d: int) -> Array:
    return np.asarray(bandwidth) if np.ndim(bandwidth) == 2 else np.diag(np.full(d, bandwidth))


def _bandwidth(bandwidth: Any, d: int) -> float | Array:
    array = checks.numeric(bandwidth, "bandwidth").astype(float)
    if array.shape not in ((), (d,), (d, d)):
        raise ValueError(f"bandwidth must be a number, {d} numbers or a {d} x {d} matrix, not shape {array.shape}")
    matrix = as_matrix(array, d)
    symmetric = np.isfinite(matrix).all() and np.abs(matrix - matrix.T).max() <= 1e-9 * np.abs(matrix).max()
    if not (symmetric and np.linalg.eigvalsh(matrix)[0] > 0):
        kind = "symmetric and positive definite" if array.ndim == 2 else "positive and finite"
        raise ValueError(f"bandwidth must be {kind}, not {array.tolist()}")
    return array if array.ndim else float(array)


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


@stored("outliers")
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


@stored("mixture")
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


@public
def kde(
    points: Any,
    bandwidth: Any = None,
    bounds: Any = None,
    boundary: str = "reflect",
    *,
    kernel: str = "gaussian",
    weights: Any = None,
) -> Density:
    """Estimate a density by the binned KDE.

    This is the paper's equation (8), the weighted mean of K(H^-1 (x - x_i)) / det H, by linear binning on a grid.

    Parameters
    ----------
    {sample_and_bandwidth}
    {kernel_and_weights}

    Returns
    -------
    Density
        It can be called on points.

    {paper}

    Examples
    --------
    >>> rho = kde([0.0], bandwidth=1.0, bounds=[(-1, 1)], boundary="none")
    >>> rho([0.0, 1.0]).round(3)
    array([0.399, 0.242])
    """
    cloud = as_cloud(points, weights)
    options = checked({"bandwidth": bandwidth, "boundary": boundary, "kernel": kernel})
    settings = KernelSettings.of(options, cloud.dimension, for_solver=False)
    return estimate(cloud, checks.optional_box(bounds, cloud.dimension), settings)


def parts_for(cloud: Cloud, box: Array | None, settings: KernelSettings) -> Parts:
    """Without a ``box``, the parts that lie so far apart that no kernel joins them."""
    if box is not None:
        return Parts.within(cloud, box)
    if settings.bandwidth is None:
        return Parts.of(cloud)
    shape = as_matrix(settings.bandwidth, cloud.dimension)
    return Parts.of(cloud, shape.max(), convolution.reach(settings.kernel, shape).max())


def estimate(
    cloud: Cloud,
    box: Array | None,
    settings: KernelSettings,
    smoothed: Callable[[Part, Density], Density] | None = None,
) -> Density:
    """The density of a whole cloud, in which each part's estimate may be ``smoothed``."""
    parts = parts_for(cloud, box, settings)
    plain = estimates(parts, range(len(parts.each)), settings)
    each = [smoothed(parts.each[k], rho) if smoothed else rho for k, rho in plain.items()]
    if box is not None and each[0].outside and settings.boundary != "none":
        warn(f"{each[0].outside:,} point(s) lie outside the bounds, where the density is zero")
    if box is not None or (len(each) == 1 and not each[0].outside):
        return each[0]
    largest = max(plain, key=lambda k: parts.each[k].n)
    shape = as_matrix(plain[largest].bandwidth, cloud.dimension)
    outliers = Outliers.of(parts, plain, settings.kernel, shape) if any(rho.outside for rho in each) else None
    return Mixture([each.pop(largest), *each], outliers)


def estimates(parts: Parts, numbers: Iterable[int], settings: KernelSettings) -> dict[int, Density]:
    """The estimates on the numbered parts, from one pass. With those parts' outliers, they integrate to 1 in all."""
    d, kernel = parts.cloud.dimension, settings.kernel
    reflect = settings.boundary != "none"
    deviation = float(np.sqrt(convolution.variance(kernel, d)))

    def bandwidth_and_grid(part: Part) -> tuple[float | Array, Grid]:
        given = settings.bandwidth
        bandwidth = default_bandwidth(Spectrum(part), d) / deviation if given is None else given
        shape = as_matrix(bandwidth, d)
        padded = part.box if reflect else part.box + np.outer(convolution.reach(kernel, shape), [-1, 1])
        return bandwidth, Grid(padded, _cells(padded, shape * deviation, part.n, settings))

    def convolved(number: int) -> Density:
        (bandwidth, grid), nodes = plans[number], counts[number].nodes
        shape = as_matrix(bandwidth, d)
        coefficients = convolution.smooth(nodes, kernel, shape / grid.spacing[:, None], reflect=reflect)
        if settings.boundary == "linear":
            convolution.restore_slopes(coefficients, deviation * np.linalg.norm(shape, axis=1) / grid.spacing)
        coefficients /= total * grid.spacing.prod()
        return Density(coefficients, grid, parts.each[number].box, bandwidth, counts[number].outside)

    plans = {number: bandwidth_and_grid(parts.each[number]) for number in numbers}
    counts = parts.fold({number: partial(count_block, grid) for number, (_, grid) in plans.items()}, Counts.__add__)
    total = sum(found.total for found in counts.values())
    if not any(found.nodes.any() for found in counts.values()):
        raise ValueError("the weights are all zero" if total == 0 else "no point lies inside the bounds")
    return {number: convolved(number) for number in plans}


def _cells(box: Array, shape: Array, n: int, settings: KernelSettings) -> Array:
    """Between 4 and 16 cells to a standard deviation: more where that is cheap beside the binning, unless n is so
    large that binning errors average out. In 3-D, or near the limit on cells, there may be as few as 1."""
    d = len(box)
    smooth = settings.kernel == "gaussian"
    rough = settings.rough
    widths = (box[:, 1] - box[:, 0]) * np.linalg.norm(np.linalg.inv(shape), axis=0)
    if not smooth and widths.max() < 1 / _WIDEST:
        raise ValueError(f"the bandwidth is more than {_WIDEST} times as wide as the bounds")

    def affordable(cells: float) -> float:
        return float((cells / np.maximum(widths, 0.25).prod()) ** (1 / d))

    least = (2 if d == 3 else 4) * (0.5 if rough else 1) * (1 if smooth else 2)
    if rough or n > 2**18:
        budget = 2**17
    elif smooth:
        budget = min(max(8 * n, 2**13), 2**17)
    else:  # A compact kernel's edge needs a finer grid.
        budget = min(max(128 * n, 2**17), 2**19)
    fineness = min(np.clip(affordable(budget), least, 2 * least if d == 3 else 16), affordable(MAX_CELLS))
    if fineness < 1:
        raise ValueError(
            f"the bandwidth is too small for the bounds: the grid would pass its limit of {MAX_CELLS:,} cells;"
            f" make it {1 / fineness:.3g} times wider, or narrow the bounds"
        )
    return np.ceil(np.round(fineness * widths, 3)).astype(int).clip(1)
