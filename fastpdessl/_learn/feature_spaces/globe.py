"""Longitude and latitude in degrees, as positions on a sphere. Lengths are in degrees of a great circle."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from ..._core import checks
from ..._core.checks import frozen
from ..._core.clouds import ArrayCloud, Block, Cloud, MappedCloud
from ..._core.reporting import name_rows, warn
from ..._core.storage import model_part, stored
from ..._core.types import Array
from ..._density.bspline import Density, Warped
from ..._density.estimator import Estimator
from ..._density.parts import Parts
from ..._search.exact import Neighbours
from . import Metric

RADIUS = 180 / np.pi
_CANDIDATES = 2000
_ROWS_FOR_THE_POLE = 2**14
# The map's scale at an angle a from its far pole is 1 / sin(a / 2)^2: 15 at the first of these, and 130 at the second.
_FAITHFUL_GAP, _LEAST_GAP = np.radians(30), np.radians(10)
_BLEND = 0.2  # Two hemispheres' estimates are blended within this many radii of the circle between them.


@stored("on sphere")
def _on_sphere(block: Block, swapped: bool = False) -> Array:
    lon, lat = block.points.T[::-1] if swapped else block.points.T
    if len(wrong := np.flatnonzero(np.abs(lat) > 90)):
        raise ValueError(
            f"the latitude is beyond 90 degrees at {name_rows(wrong + block.start)}; unless their names say"
            ' otherwise the order is longitude, latitude, and metric="euclidean" keeps the plane'
        )
    lon = np.radians(lon % 360)
    across = np.sin(np.radians(90 - np.abs(lat)))  # Exactly 0 at the poles.
    return RADIUS * np.column_stack([across * np.cos(lon), across * np.sin(lon), np.sin(np.radians(lat))])


@model_part("sphere")
@dataclass(frozen=True)
class Sphere:
    swapped: bool = False
    """Whether the latitude comes first."""

    @classmethod
    def of(cls, cloud: Cloud) -> Self:
        return cls()

    @classmethod
    def restore(cls, swapped: bool = False) -> Self:
        return cls(bool(swapped))

    def dimensions(self, d: int) -> tuple[int, int]:
        return 2, 3

    def apply(self, cloud: Cloud) -> Cloud:
        if cloud.dimension != 2:
            raise ValueError(f'metric="lonlat" needs two coordinates, longitude and latitude, not {cloud.dimension}')
        return MappedCloud(cloud, partial(_on_sphere, swapped=self.swapped), 3)


def _shrinkage(x: Array) -> Array:
    """The length on the sphere of a unit step on the map."""
    return 1 / (1 + np.einsum("ij,ij->i", x, x) / (2 * RADIUS) ** 2)


def _equal_area(x: Array) -> Array:
    """From the stereographic map to Lambert's, on which a density is that on the sphere."""
    return x * np.sqrt(_shrinkage(x))[:, None]


@model_part("stereographic")
@dataclass(frozen=True)
class Stereographic:
    """The map from a pole where the cloud is not. It keeps angles, so the energy changes only by a weight."""

    axes: Array
    """Rows: the map's two directions, and its centre."""
    gap: float
    """The angle from the far pole to the nearest point."""
    swapped: bool = False

    @classmethod
    def of(cls, cloud: Cloud, swapped: bool = False) -> Self:
        points = frozen(Sphere(swapped).apply(cloud).take(cloud.sample_rows(_ROWS_FOR_THE_POLE)) / RADIUS)
        height = 1 - (2 * np.arange(_CANDIDATES) + 1) / _CANDIDATES
        turn = np.pi * (3 - 5**0.5) * np.arange(_CANDIDATES)
        poles = np.c_[np.sqrt(1 - height**2)[:, None] * np.c_[np.cos(turn), np.sin(turn)], height]
        if (size := np.linalg.norm(mean := points.mean(axis=0))) > 0:
            poles = np.vstack([-mean / size, poles])
        squares = Neighbours(points).query(frozen(poles), 1)[0][:, 0]
        centre = -poles[squares.argmax()]
        east = np.cross([0, 0, 1] if abs(centre[2]) < 0.999 else [1, 0, 0], centre)
        east /= np.linalg.norm(east)
        gap = 2 * float(np.arcsin(min(squares.max() ** 0.5 / 2, 1)))
        return cls(np.array([east, np.cross(centre, east), centre]), gap, swapped)

    @property
    def faithful(self) -> bool:
        return bool(self.gap >= _FAITHFUL_GAP)

    @classmethod
    def restore(cls, axes: Array, gap: float, swapped: bool = False) -> Self:
        return cls(checks.stored_floats(axes, 3, 3), float(gap), bool(swapped))

    def dimensions(self, d: int) -> tuple[int, int]:
        return 2, 2

    def _project(self, block: Block) -> Array:
        """Points that are almost at the far pole stop at a rim."""
        turned = np.einsum("ij,kj->ik", block.points, self.axes)
        across = np.maximum(np.hypot(turned[:, 0], turned[:, 1]), 1e-300)
        angle = np.minimum(np.arctan2(across, turned[:, 2]), np.pi - _LEAST_GAP)
        return turned[:, :2] / across[:, None] * (2 * RADIUS * np.tan(angle / 2))[:, None]

    def apply(self, cloud: Cloud) -> Cloud:
        return MappedCloud(Sphere(self.swapped).apply(cloud), self._project, 2)

    def densities(self, estimator: Estimator, parts: Parts, numbers: Iterable[int], p: float) -> dict[int, Warped]:
        if self.gap < _LEAST_GAP:
            x, y, z = -self.axes[2]
            warn(
                "the points cover the whole globe, and one flat map cannot: the answer is rough around longitude"
                f" {np.degrees(np.arctan2(y, x)):.0f}, latitude {np.degrees(np.arcsin(z)):.0f};"
                ' method="graph" has no such spot'
            )
        found = estimator.on_support(parts.mapped(_equal_area), numbers)
        return {k: Warped(rho, _equal_area, lambda x: _shrinkage(x) ** (1 - p / 2)) for k, rho in found.items()}


LONLAT = Metric("lonlat", Sphere.of, chart=Stereographic.of)


def _east_of(west: float, lon: int, block: Block) -> Array:
    """The same places, with longitudes from ``west`` to 360 degrees east of it."""
    points = block.points.astype(float)
    points[:, lon] -= 360 * np.floor((points[:, lon] - west) / 360)
    return points


def box(bounds: Any, lon: int) -> Array:
    """Bounds as a (2, 2) array. They cross the date line if their west exceeds their east."""
    array = np.atleast_2d(checks.numeric(bounds, "bounds")).astype(float)
    if array.shape == (2, 2):
        array[lon, 1] += 360 * (array[lon, 0] > array[lon, 1])
        if np.abs(array[1 - lon]).max() > 90:
            raise ValueError('the bounds hold a latitude beyond 90 degrees; metric="euclidean" keeps the plane')
    return checks.box(array, 2)


def turned_to(bounds: Array, points: Array, lon: int) -> Array:
    """The same places, with the longitudes that are nearest to the middle of the bounds."""
    return _east_of(bounds[lon].mean() - 180, lon, Block(0, points))


def extent(cloud: Cloud, lon: int) -> Array:
    """The box around the points, less far outliers. It crosses the date line if that leaves out a wider gap."""
    longitudes = np.sort(cloud.sample.points[:, lon])
    gaps = np.diff(longitudes, append=longitudes[0] + 360)
    if gaps.max() > gaps[-1] + 10:  # Among points all around the globe, some gap is the widest by chance.
        cloud = MappedCloud(cloud, partial(_east_of, longitudes[gaps.argmax()] + gaps.max() / 2, lon), 2)
    bounds = Parts.of(cloud).bounds.copy()
    bounds[1 - lon] = bounds[1 - lon].clip(-90, 90)
    return bounds


def _lambert(axes: Array, block: Block) -> Array:
    """Lambert's azimuthal map of points on the sphere, around the last of the ``axes``. It keeps areas."""
    turned = np.einsum("ij,kj->ik", block.points, axes)
    radius = 2 * RADIUS * np.sin(np.arctan2(np.hypot(turned[:, 0], turned[:, 1]), turned[:, 2]) / 2)
    bearing = np.arctan2(turned[:, 1], turned[:, 0])
    return np.c_[radius * np.cos(bearing), radius * np.sin(bearing)]


@dataclass(frozen=True)
class SphericalDensity:
    """The fraction of the points in a square degree of a great circle.

    It is estimated on a map that keeps areas. Such a map tears the far side, so points there get a second one.
    """

    sphere: Sphere
    maps: list[tuple[Array, Density]]
    """The axes of each map, and the density on it."""

    @classmethod
    def of(cls, cloud: Cloud, lon: int, estimate: Callable[[Cloud], Density]) -> "SphericalDensity":
        sphere, chart = Sphere(bool(lon)), Stereographic.of(cloud, bool(lon))
        sides = [chart.axes] if chart.gap > np.pi / 2 else [chart.axes, chart.axes * [[-1], [1], [-1]]]
        on_sphere = sphere.apply(cloud)
        return cls(sphere, [(axes, estimate(MappedCloud(on_sphere, partial(_lambert, axes), 2))) for axes in sides])

    def __call__(self, x: Array) -> Array:
        block = Block(0, self.sphere.apply(ArrayCloud(x)).whole())
        near, *far = (rho(checks.frozen(_lambert(axes, block))) for axes, rho in self.maps)
        if not far:
            return near
        fraction = (0.5 + np.einsum("ij,j", block.points, self.maps[0][0][2]) / (2 * _BLEND * RADIUS)).clip(0, 1)
        return fraction * near + (1 - fraction) * far[0]
