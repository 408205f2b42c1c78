"""Bounds and densities for longitude and latitude in degrees. ``lon`` is the number of the longitude's column."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.types import Array
from .._clouds.cloud import ArrayCloud, Block, Cloud
from .._clouds.mapped import MappedCloud
from .._density.bspline import Density
from .._density.parts import Parts
from .._gate import checks
from .lonlat import RADIUS, Sphere, Stereographic

_BLEND = 0.2  # Two hemispheres' estimates are blended within this many radii of the circle between them.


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
