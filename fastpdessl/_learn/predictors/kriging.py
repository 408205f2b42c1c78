"""Ordinary kriging in a moving neighbourhood, with the variogram gamma(h) = nugget + (h / unit)^exponent."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..._continuum.field import Field
from ..._continuum.tree import KEY_BITS, Tree, balance, lattice
from ..._continuum.weak.mesh import Mesh
from ..._core import checks, scalars
from ..._core.jit import chunk_of, inline, parallel
from ..._core.once import cached_property
from ..._core.reporting import slices
from ..._core.simd import lanes, like, load, maximum, power, sqrt, store, vectors, where_above
from ..._core.storage import model_part, stored
from ..._core.types import Array, Chunk, Float2D, Index2D, Out, State
from ..._search.exact import Neighbours
from ..._search.multiscale import Multiscale
from ..._solvers.scaling import Range

_NEIGHBOURS = 24
_FARTHEST = 10  # A point is moved to within this many widths of the labels' box, since float64 would fail farther out.
_WIDTH = 0.7  # A patch of degree 2 may be this fraction of its distance from the third nearest label wide.


@stored("variogram")
class Variogram(NamedTuple):
    unit: float
    exponent: float
    nugget: float


@inline
def _gamma(points: Array, a: int, b: int, d: int, variogram: Variogram) -> Any:
    square = like(load(points, 0), 0)
    for axis in range(d):
        gap = load(points, a * d + axis) - load(points, b * d + axis)
        square = square + gap * gap
    return where_above(variogram.nugget + power(maximum(square, 1e-300), variogram.exponent / 2), square, 0)


@parallel("near", 4000)
def krige(
    chunk: Chunk, sites: Float2D, y: Float2D, variogram: Variogram, x: Float2D, near: Index2D, out: Out[Float2D]
) -> None:
    """The prediction and the kriging variance at each of the (n, d) ``x``, from its (n, k) ``near`` sites.

    ``sites`` is (m, d) and ``y`` is (m, columns). With 0 the nearest site, the increments y_i - y_0 have the covariance
    C_ij = gamma_i0 + gamma_j0 - gamma_ij. Cholesky's method factorises it with x as the last row, whose pivot is the
    variance. A row of ``out`` gets the values, the variance, and the sill: the mean square of the whitened increments,
    by which the variogram is too small there. Each lane of a vector holds another point's system.
    """
    (n, k), d, columns, width = near.shape, sites.shape[1], y.shape[1], lanes(y)
    points, factor, results = vectors(k * d + d, y), vectors(k * (k + 1) // 2, y), vectors(columns + 2, y)
    to_first, inverse, increments = vectors(k, y), vectors(k, y), vectors(k, y)
    for group in chunk_of((n + width - 1) // width, chunk):
        first = int(np.int64(group)) * width
        for lane in range(width):
            point = min(first + lane, n - 1)
            for i in range(k + 1):
                position = sites[near[point, i]] if i < k else x[point]
                for axis in range(d):
                    points[i * d + axis, lane] = (position[axis] - sites[near[point, 0], axis]) / variogram.unit
        for i in range(k):
            own, row = _gamma(points, i + 1, 0, d, variogram), i * (i + 1) // 2
            store(to_first, i, own)
            for j in range(i):  # These come first, so that the long sums within them overlap.
                store(factor, row + j, own + load(to_first, j) - _gamma(points, i + 1, j + 1, d, variogram))
            pivot = own + own
            for j in range(i):
                rest = load(factor, row + j)
                for earlier in range(j):
                    rest = rest - load(factor, row + earlier) * load(factor, j * (j + 1) // 2 + earlier)
                rest = rest * load(inverse, j)
                store(factor, row + j, rest)
                pivot = pivot - rest * rest
            store(results, columns, maximum(pivot, 1e-10 * own + 1e-100))
            store(inverse, i, 1 / sqrt(load(results, columns)))
        sill = like(load(points, 0), 0)
        for column in range(columns):
            for lane in range(width):
                rows = near[min(first + lane, n - 1)]
                results[column, lane] = y[rows[0], column]
                for i in range(k - 1):
                    increments[i, lane] = y[rows[i + 1], column] - y[rows[0], column]
            for i in range(k - 1):
                rest = load(increments, i)
                for earlier in range(i):
                    rest = rest - load(factor, i * (i + 1) // 2 + earlier) * load(increments, earlier)
                rest = rest * load(inverse, i)
                store(increments, i, rest)
                store(results, column, load(results, column) + load(factor, k * (k - 1) // 2 + i) * rest)
                sill = sill + rest * rest / (k - 1)
        store(results, columns + 1, sill)
        for lane in range(min(width, n - first)):
            for column in range(columns + 2):
                out[first + lane, column] = results[column, lane]


@model_part("local kriging")
@dataclass(frozen=True)
class LocalKriging:
    sites: Neighbours
    """The distinct labelled points."""
    y: Array
    variogram: Variogram
    all_around: bool = False
    """Whether the neighbours come from every scale. Above 3-D, and in older models, they are the nearest."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.sites.points.shape[1], self.y.shape[1]

    def _state(self) -> State:
        about = {"variogram": self.variogram._asdict(), "all_around": self.all_around}
        return {"sites": self.sites.points, "y": self.y} | about

    @classmethod
    def restore(cls, sites: Array, y: Array, variogram: State, all_around: bool = False) -> Self:
        m, d = sites.shape
        checks.require(m > 0 and variogram["exponent"] < 2, "kriging has no sites, or no valid variogram")
        checks.require(all_around is False or (all_around is True and d <= 3), "kriging has no such neighbourhood")
        return cls(
            Neighbours(checks.stored_floats(sites, m, d)),
            checks.stored_floats(y, m, y.shape[1]),
            Variogram(**{name: scalars.positive(value, name) for name, value in variogram.items()}),
            all_around,
        )

    @cached_property
    def _multiscale(self) -> Multiscale:
        return Multiscale(self.sites, self.variogram.unit)

    def near(self, x: Array, own: Array | None = None) -> Array:
        """The (points, k) sites to krige from, the nearest first. Points that are sites may leave out their ``own``."""
        if self.all_around:
            return self._multiscale.query(x, own)
        spare = int(own is not None)
        return self.sites.query(x, min(_NEIGHBOURS + spare, len(self.y)))[1][:, spare:]

    def from_sites(self, x: Array, near: Array) -> Array:
        """At frozen points, in columns: the values, which are not yet clipped; their variance; and the local sill."""
        krige(
            self.sites.points,
            self.y,
            self.variogram,
            x,
            checks.frozen(near, np.uint32),
            out := np.empty((len(x), self.y.shape[1] + 2)),
        )
        return out

    def at(self, x: Array, start: int = 0) -> Array:
        """``from_sites`` for the usual sites. Further coordinates of ``x`` do not count."""
        checks.require_finite(x, "points", start)
        sites, found = self.sites.points, np.empty((len(x), self.y.shape[1] + 2))
        low, high = sites.min(axis=0), sites.max(axis=0)
        reach = _FARTHEST * (high - low).max()
        for rows in slices(len(x), 2**16, "krige"):
            part = checks.frozen(np.clip(x[rows, : sites.shape[1]], low - reach, high + reach))
            found[rows] = self.from_sites(part, self.near(part))
        return found

    def clipped(self, found: Array) -> Array:
        """The values among what ``at`` found, within the labels' range."""
        return np.clip(found[:, :-2], self.y.min(axis=0), self.y.max(axis=0))

    def values(self, x: Array, start: int = 0) -> Array:
        return self.clipped(self.at(x, start))

    def winners(self, x: Array, start: int = 0) -> Array:
        return self.values(x, start).argmax(axis=1)


@model_part("error bars")
@dataclass(frozen=True)
class ErrorBars:
    """The standard deviation of a value's error: kriging's own, which is larger where the nearby labels vary more."""

    kriging: LocalKriging
    """Of the labels, scaled to run from 0 to 1."""
    usual_sill: float
    scale: float
    span: float = 0.0
    """The labels' range. It is 0 in older models, which make no allowance for a slope that leaves it."""
    exact: bool = False
    """Whether a label is the value at its position. Otherwise another point there differs from it by the nugget."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.kriging.shape

    @classmethod
    def restore(
        cls, kriging: LocalKriging, usual_sill: float, scale: float, span: float = 0.0, exact: bool = False
    ) -> Self:
        checks.require(isinstance(kriging, LocalKriging), "the error bars have no kriging")
        checks.require(0 <= span < np.inf and isinstance(exact, bool), "the error bars have no range")
        sizes = scalars.positive(usual_sill, "the sill"), scalars.positive(scale, "the error bars' scale")
        return cls(kriging, *sizes, float(span), exact)

    def deviations(self, found: Array) -> Array:
        """From ``LocalKriging.at``. A local sill rests on few labels, so a quarter of the usual one is added.

        Values are held within the labels' range, so where their slope leads out of it, that excess is an error too.
        """
        values, variances, sills = found.T
        variances = np.where(variances > 1e-90, variances, 0 if self.exact else 2 * self.kriging.variogram.nugget)
        excess = self.span * (values - values.clip(0, 1))
        return np.hypot(self.scale * np.sqrt(variances * (sills / self.usual_sill + 0.25)), excess)

    def values(self, x: Array, start: int = 0) -> Array:
        """(points, 1), as a predictor gives them."""
        return self.deviations(self.kriging.at(x, start))[:, None]


def mesh_for(sites: Neighbours, cube: Array, most: int) -> Mesh | None:
    """A mesh on the cube that is fine where the sites are close, or None if ``most`` nodes or its depth are too few."""
    d = len(cube)
    degree = 2 if d < 3 else 1
    roots, side = np.full(d, 8), cube[0, 1] - cube[0, 0]
    cells = lattice(8, d)
    split: list[Array] = []
    while len(cells):
        if len(split) == min(KEY_BITS[d] - 6, 24) or len(cells) * degree**d > most:
            break
        width = side / (8 << len(split))
        squares = sites.query(checks.frozen(cube[:, 0] + (cells + 0.5) * width), 3)[0]
        split.append(cells[width > _WIDTH * np.sqrt(squares[:, -1])])
        cells = (2 * split[-1][:, None] + lattice(2, d)).reshape(-1, d)
    # A few sites that nearly coincide may be left unresolved, but not a tenth of them.
    if len(cells) * degree**d > most or len(cells) > 2**d * len(sites.points) / 10:
        return None
    splits = balance(roots, np.repeat(np.arange(len(split)), list(map(len, split))), np.vstack(split), most / degree**d)
    return None if splits is None else Mesh(Tree(roots, splits), degree)


@model_part("tabulated")
@dataclass(frozen=True)
class Tabulated:
    field: Field
    exact: LocalKriging | ErrorBars
    """It answers outside the field's box."""

    @classmethod
    def of(cls, exact: LocalKriging | ErrorBars, mesh: Mesh, cube: Array) -> Self:
        """Polynomials through the values at the mesh's nodes, with a cusp to the value at each site."""
        kriging, bars = (exact.kriging, True) if isinstance(exact, ErrorBars) else (exact, False)
        values = exact.values(checks.frozen(cube[:, 0] + mesh.positions * (cube[:, 1] - cube[:, 0])))
        limits = Range(np.zeros(1), values.max(axis=0)) if bars else Range.of(kriging.y)
        field = Field(mesh.tree, cube, mesh.coefficients(list(values.T)), limits)
        inside = ~checks.outside(kriging.sites.points, cube)
        sites = checks.frozen(kriging.sites.points[inside])
        tips = exact.values(sites) if bars else kriging.y[inside]
        if len(sites):
            field.add_cusps(sites, tips, np.sqrt(kriging.sites.query(sites, 2)[0][:, 1]), 0.5)
        return cls(field, exact)

    @property
    def shape(self) -> tuple[int, int]:
        return self.field.shape

    @property
    def kriging(self) -> LocalKriging:
        return self.exact.kriging if isinstance(self.exact, ErrorBars) else self.exact

    @classmethod
    def restore(cls, field: Field, exact: LocalKriging | ErrorBars) -> Self:
        fits = isinstance(field, Field) and isinstance(exact, LocalKriging | ErrorBars) and field.shape == exact.shape
        checks.require(fits, "a table does not fit what it stands for")
        return cls(field, exact)

    def values(self, x: Array, start: int = 0) -> Array:
        values, (low, high) = self.field.values(x, start), self.field.box.T
        # Columns are compared one by one, and only if they leave the box, since NumPy is slow along so short an axis.
        if len(x) and any(axis.min() < a or axis.max() > b for axis, a, b in zip(x.T, low, high, strict=True)):
            outside = np.flatnonzero(checks.outside(x, self.field.box))
            values[outside] = self.exact.values(checks.frozen(x[outside]))
        return values

    def winners(self, x: Array, start: int = 0) -> Array:
        return self.values(x, start).argmax(axis=1)
