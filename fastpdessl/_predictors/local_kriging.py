"""Ordinary kriging in a moving neighbourhood, with the variogram gamma(h) = nugget + (h / unit)^exponent."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._base import scalars
from .._base.arrays import Float1D, Float2D, Index2D, Out, Share
from .._base.jit import inline, parallel, share_of
from .._base.progress import slices
from .._base.types import Array, State
from .._gate import checks
from .._search.exact import Neighbours

NEIGHBOURS = 24
_FARTHEST = 10  # A point is moved to within this many widths of the labels' box, since float64 would fail farther out.


class Variogram(NamedTuple):
    unit: float
    exponent: float
    nugget: float


@inline
def _gamma(a: Array, b: Array, variogram: Variogram) -> float:
    square = 0.0
    for axis in range(len(a)):
        square += (a[axis] - b[axis]) * (a[axis] - b[axis])
    return variogram.nugget + (square / variogram.unit**2) ** (variogram.exponent / 2) if square else 0.0


@parallel("near", 400, summing=True)
def krige(
    share: Share, sites: Float2D, y: Float2D, variogram: Variogram, x: Float2D, near: Index2D,
    values: Out[Float2D], variances: Out[Float1D], sills: Out[Float1D],
) -> None:  # fmt: skip
    """The prediction and the kriging variance at each of the (n, d) ``x``, from its (n, k) ``near`` sites.

    ``sites`` is (m, d) and ``y`` is (m, columns). With 0 the nearest site, the increments y_i - y_0 have the covariance
    C_ij = gamma_i0 + gamma_j0 - gamma_ij. Cholesky's method factorises it with x as the last row, whose pivot is the
    variance. ``sills`` gets the mean square of the whitened increments, by which the variogram is too small there.
    """
    k = near.shape[1]
    factor = np.empty((k, k))
    to_first = np.empty(k)
    increments = np.empty(k)
    for point in share_of(len(x), share):
        rows = near[point]
        for i in range(k):
            position = sites[rows[i + 1]] if i < k - 1 else x[point]
            to_first[i] = _gamma(position, sites[rows[0]], variogram)
            for j in range(i + 1):
                rest = to_first[i] + to_first[j] - (_gamma(position, sites[rows[j + 1]], variogram) if j < i else 0.0)
                for earlier in range(j):
                    rest -= factor[i, earlier] * factor[j, earlier]
                factor[i, j] = rest / factor[j, j] if j < i else np.sqrt(max(rest, 1e-10 * to_first[i] + 1e-100))
        variances[point] = factor[k - 1, k - 1] ** 2
        sills[point] = 0
        for column in range(y.shape[1]):
            total = y[rows[0], column]
            for i in range(k - 1):
                rest = y[rows[i + 1], column] - y[rows[0], column]
                for earlier in range(i):
                    rest -= factor[i, earlier] * increments[earlier]
                increments[i] = rest / factor[i, i]
                sills[point] += increments[i] ** 2 / (k - 1)
                total += factor[k - 1, i] * increments[i]
            values[point, column] = total


@dataclass(frozen=True)
class LocalKriging:
    sites: Neighbours
    """The distinct labelled points."""
    y: Array
    variogram: Variogram

    @property
    def shape(self) -> tuple[int, int]:
        return self.sites.points.shape[1], self.y.shape[1]

    def state(self) -> State:
        return {"sites": self.sites.points, "y": self.y, "variogram": self.variogram._asdict()}

    @classmethod
    def restore(cls, sites: Array, y: Array, variogram: State) -> Self:
        m, d = sites.shape
        checks.require(m > 0 and variogram["exponent"] < 2, "kriging has no sites, or no valid variogram")
        return cls(
            Neighbours(checks.stored_floats(sites, m, d)),
            checks.stored_floats(y, m, y.shape[1]),
            Variogram(**{name: scalars.positive(value, name) for name, value in variogram.items()}),
        )

    def from_sites(self, x: Array, near: Array) -> tuple[Array, Array, Array]:
        """The values at frozen points, within the labels' range; their variances; and the local sills."""
        values, (variances, sills) = np.empty((len(x), self.y.shape[1])), np.empty((2, len(x)))
        krige(self.sites.points, self.y, self.variogram, x, checks.frozen(near, np.uint32), values, variances, sills)
        return np.clip(values, self.y.min(axis=0), self.y.max(axis=0), out=values), variances, sills

    def at(self, x: Array, start: int = 0) -> Iterator[tuple[Array, Array, Array]]:
        """``from_sites`` for the nearest sites, a piece at a time. Further coordinates of ``x`` do not count."""
        checks.require_finite(x, "points", start)
        sites = self.sites.points
        reach = _FARTHEST * np.ptp(sites, axis=0).max()
        for rows in slices(len(x), 2**16, "krige") if len(x) else [slice(0)]:
            part = np.clip(x[rows, : sites.shape[1]], sites.min(axis=0) - reach, sites.max(axis=0) + reach)
            part = checks.frozen(part)
            yield self.from_sites(part, self.sites.query(part, min(NEIGHBOURS, len(sites)))[1])

    def values(self, x: Array, start: int = 0) -> Array:
        return np.vstack([values for values, _, _ in self.at(x, start)])

    def winners(self, x: Array, start: int = 0) -> Array:
        return self.values(x, start).argmax(axis=1)


@dataclass(frozen=True)
class ErrorBars:
    """The standard deviation of a value's error: kriging's own, which is larger where the nearby labels vary more."""

    kriging: LocalKriging
    usual_sill: float
    scale: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.kriging.shape

    def state(self) -> State:
        return dict(vars(self))

    @classmethod
    def restore(cls, kriging: LocalKriging, usual_sill: float, scale: float) -> Self:
        checks.require(isinstance(kriging, LocalKriging), "the error bars have no kriging")
        return cls(kriging, scalars.positive(usual_sill, "the sill"), scalars.positive(scale, "the error bars' scale"))

    def deviations(self, variances: Array, sills: Array) -> Array:
        """A local sill rests on few labels, so a quarter of the usual one is added.

        Another point at a label's position differs from the label by the nugget.
        """
        variances = np.where(variances > 1e-90, variances, 2 * self.kriging.variogram.nugget)
        return self.scale * np.sqrt(variances * (sills / self.usual_sill + 0.25))

    def values(self, x: Array, start: int = 0) -> Array:
        """(points, 1), as a predictor gives them."""
        return np.concatenate([self.deviations(*rest) for _, *rest in self.kriging.at(x, start)])[:, None]
