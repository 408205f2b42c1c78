"""The paper's test problems on the unit square, and shapes whose classes follow the density."""

from functools import cache as _cache
from typing import Any as _Any

import numpy as _np

from ._base import scalars as _scalars
from ._base.types import Array as _Array
from ._gate import checks as _checks

__all__ = [
    "BOUNDS",
    "NAMES",
    "density",
    "density_gradient",
    "embeddings",
    "labels",
    "rings",
    "sample",
    "spirals",
    "town",
]

NAMES = ("rho1", "rho2", "rho3")
BOUNDS = ((0.0, 1.0), (0.0, 1.0))
_CENTRE = _np.array([0.5, 0.2])
_CEILINGS = {"rho1": 1.0, "rho2": 1.2, "rho3": 5 / 6}


def _shape(name: str, x: _Array) -> _Array:
    if name == "rho3":
        return _np.cos(6 * _np.pi * ((x[:, 0] - _CENTRE[0]) ** 2 + (x[:, 1] - _CENTRE[1]) ** 2)) / 3 + 0.5
    return x[:, 0] * x[:, 1] + 0.2 if name == "rho2" else _np.ones(len(x))


@_cache
def _mass(name: str) -> float:
    nodes, weights = _np.polynomial.legendre.leggauss(64)
    square = _np.stack(_np.meshgrid(nodes + 1, nodes + 1), axis=-1).reshape(-1, 2) / 2
    return float((_np.outer(weights, weights).ravel() * _shape(name, square)).sum() / 4)


def density(name: str, points: _Any) -> _Array:
    """The paper's density ``name`` at (m, 2) points, normalised on the unit square.

    Up to a constant, "rho1" is 1, "rho2" is x y + 0.2, and "rho3" is cos(6 pi ((x - 0.5)^2 + (y - 0.2)^2)) / 3 + 0.5.

    >>> density("rho2", [[1.0, 0.25]]).round(6)
    array([1.])
    """
    return _shape(_scalars.choice(name, "name", NAMES), _checks.finite_points(points, dimension=2)) / _mass(name)


def density_gradient(name: str, points: _Any) -> _Array:
    """The (m, 2) gradient of ``density``."""
    x = _checks.finite_points(points, dimension=2)
    if _scalars.choice(name, "name", NAMES) == "rho3":
        phase = 6 * _np.pi * _np.square(x - _CENTRE).sum(axis=1, keepdims=True)
        return -4 * _np.pi * _np.sin(phase) * (x - _CENTRE) / _mass(name)
    return x[:, ::-1] * (name == "rho2") / _mass(name)


def sample(name: str, n: int, seed: _Any = 0) -> _Array:
    """``n`` independent points drawn exactly from ``density``, by rejection."""
    rng, ceiling = _np.random.default_rng(seed), _CEILINGS[_scalars.choice(name, "name", NAMES)]
    points, found = _np.empty((_scalars.whole(n, "n", 0), 2)), 0
    while found < n:
        x = rng.random((min(3 * n, 2**20), 2))
        x = x[rng.random(len(x)) * ceiling < _shape(name, x)][: n - found]
        points[found : found + len(x)] = x
        found += len(x)
    return points


def labels() -> tuple[_Array, _Array]:
    """The paper's 16 labelled points, {0, 1/3, 2/3, 1}^2, and their values 4 (x - 1/2)^2 + (y - 1/2)^2."""
    points = _np.indices((4, 4)).reshape(2, -1).T / 3
    return points, _np.square(points - 0.5) @ [4.0, 1.0]


def spirals(n: int, seed: _Any = 0) -> tuple[_Array, _Array]:
    """Two noisy spiral arms wound into each other: (n, 2) points, and the arm of each."""
    rng = _np.random.default_rng(seed)
    arm, turns = _np.arange(_scalars.whole(n, "n")) % 2, 1.6 * _np.sqrt(rng.uniform(0.03, 1, n))
    z = turns * _np.exp(1j * _np.pi * (2 * turns + arm))
    return _np.c_[z.real, z.imag] + rng.normal(0, 0.05, (n, 2)), arm


def rings(n: int, seed: _Any = 0) -> tuple[_Array, _Array]:
    """Two noisy unit rings linked like a chain: (n, 3) points, and the ring of each."""
    rng = _np.random.default_rng(seed)
    ring, angle = _np.arange(_scalars.whole(n, "n")) % 2, rng.uniform(0, 2 * _np.pi, n)
    points = _np.c_[_np.cos(angle) + ring, _np.sin(angle) * (1 - ring), _np.sin(angle) * ring]
    return points + rng.normal(0, 0.1, (n, 3)), ring


def embeddings(n: int, d: int = 128, classes: int = 10, seed: _Any = 0) -> tuple[_Array, _Array]:
    """Float32 (n, d) points like learnt embeddings, and the class of each.

    The classes are overlapping clouds in 12 dimensions, bent into d dimensions, with a little noise in all of those.
    """
    rng, inner = _np.random.default_rng(seed), 12
    which = _np.arange(_scalars.whole(n, "n")) % _scalars.whole(classes, "classes")
    centres, spreads = rng.normal(0, 1, (classes, inner)), rng.uniform(0.2, 0.9, (classes, inner))
    bend = (rng.normal(size=(inner, _scalars.whole(d, "d"))) / inner**0.5).astype(_np.float32)
    points = _np.empty((n, d), _np.float32)
    for part in (slice(start, start + 2**14) for start in range(0, n, 2**14)):
        hidden = centres[which[part]] + spreads[which[part]] * rng.normal(size=(len(which[part]), inner))
        points[part] = _np.tanh(hidden.astype(_np.float32) @ bend)
        points[part] += 0.05 * rng.standard_normal(points[part].shape, _np.float32)
    return points, which


def town(n: int, seed: _Any = 0, *, slope: float = 0.15, overlap: float = 0.3) -> tuple[_Array, _Array]:
    """An airborne scan of a town, 8 pulses a square metre: (n, 3) points, and the ASPRS class of each.

    The classes are ground (2), trees (5) and buildings (6). The ground rolls, and rises by ``slope``. On a share
    ``overlap`` of the area two strips overlap, so that points are twice as dense.
    """
    rng, plot = _np.random.default_rng(seed), 25.0
    side = _np.sqrt(_scalars.whole(n, "n") / (8 * (1 + overlap)))
    xy, twice = rng.uniform(0, side, (n, 2)), rng.random(n) < overlap / (1 + overlap)
    xy[twice, 0] = xy[twice, 0] // plot * plot + xy[twice, 0] % plot * overlap

    def ground(at: _Array) -> _Array:
        return slope * at[:, 0] + 1.5 * _np.sin(at[:, 0] / 23) * _np.cos(at[:, 1] / 31)

    # Each plot has a house with a flat or a pitched roof, and a tree in a corner.
    plots, across = (xy // plot).astype(int), int(side // plot) + 1
    draws, local = rng.random((across**2, 7))[plots @ [across, 1]], xy - plots * plot
    z, classes, off = ground(xy), _np.full(n, 2), _np.abs(local - 9)
    house = (off < 4 + 4 * draws[:, :2]).all(axis=1)
    roof = ground(plots * plot + 9) + 8 * abs(slope) + 6 + 5 * draws[:, 2] - 0.6 * (draws[:, 3] < 0.6) * off[:, 1]
    radius = 3.5 + 2 * draws[:, 4]
    depth = radius**2 - _np.square(local - 19.5).sum(axis=1)
    tree = (depth > 0) & ~house & (rng.random(n) < 0.75)
    crown = z + radius + 2 + 6 * draws[:, 5] + _np.sqrt(_np.abs(depth)) * (1 - 2 * rng.random(n) ** 2)
    z[house], classes[house], z[tree], classes[tree] = roof[house], 6, crown[tree], 5
    return _np.c_[xy, z + rng.normal(0, 0.03, n)], classes
