"""The paper's test problems on the unit square, and shapes whose classes follow the density."""

from functools import cache as _cache
from functools import partial as _partial
from typing import Any as _Any

import numpy as _np

from ._core import checks as _checks
from ._core import scalars as _scalars
from ._core.types import Array as _Array
from ._core.types import DensityFunction as _DensityFunction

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
    """Evaluate a density of the paper's section 5.1, normalised on the unit square.

    Parameters
    ----------
    name : {"rho1", "rho2", "rho3"}
        Up to a constant, these are 1, x y + 0.2, and cos(6 pi ((x - 0.5)^2 + (y - 0.2)^2)) / 3 + 0.5.
    points : array-like of shape (m, 2)
        Where.

    Returns
    -------
    ndarray of shape (m,)
        The density.

    Examples
    --------
    >>> density("rho2", [[1.0, 0.25]]).round(6)
    array([1.])
    """
    return _shape(_scalars.choice(name, "name", NAMES), _checks.finite_points(points, dimension=2)) / _mass(name)


def density_gradient(name: str, points: _Any) -> _Array:
    """Evaluate the gradient of ``density``.

    Parameters
    ----------
    name : {"rho1", "rho2", "rho3"}
        Which density.
    points : array-like of shape (m, 2)
        Where.

    Returns
    -------
    ndarray of shape (m, 2)
        The gradient.

    Examples
    --------
    >>> density_gradient("rho2", [[0.9, 0.45]]).round(6)
    array([[1., 2.]])
    """
    x = _checks.finite_points(points, dimension=2)
    if _scalars.choice(name, "name", NAMES) == "rho3":
        phase = 6 * _np.pi * _np.square(x - _CENTRE).sum(axis=1, keepdims=True)
        return -4 * _np.pi * _np.sin(phase) * (x - _CENTRE) / _mass(name)
    return x[:, ::-1] * (name == "rho2") / _mass(name)


def sample(name: str | _DensityFunction, n: int, seed: _Any = 0, *, bounds: _Any = None) -> _Array:
    """Draw independent points exactly from a density, by rejection.

    Parameters
    ----------
    name : {"rho1", "rho2", "rho3"} or callable
        One of the paper's densities, or a function from (m, d) points to (m,) values, which need not be normalised.
        Its largest value is found from the draws, so a peak that a million uniform points would miss is missed.
    n : int
        The number of points.
    seed : int or numpy.random.Generator, default=0
        For the random numbers.
    bounds : array-like of shape (d, 2), optional
        The domain of a function. By default it is that of a density from ``kde`` or ``skde``, or the unit square.

    Returns
    -------
    ndarray of shape (n, d)
        The points.

    Examples
    --------
    >>> sample("rho3", 100).shape
    (100, 2)
    >>> sample(lambda x: x[:, 0], 10_000, bounds=[(0, 3)]).mean().round(1)
    np.float64(2.0)
    """
    rng, n = _np.random.default_rng(seed), _scalars.whole(n, "n", 0)
    if callable(name):
        bounds = getattr(name, "bounds", BOUNDS) if bounds is None else bounds
        box, rho, ceiling = _checks.box(bounds, len(_np.atleast_2d(bounds))), name, 0.0
    elif bounds is None:
        box, rho, ceiling = _np.array(BOUNDS), _partial(_shape, name), _CEILINGS[_scalars.choice(name, "name", NAMES)]
    else:
        raise ValueError("bounds go with a density of your own; the paper's are on the unit square")
    points, found = _np.empty((n, len(box))), 0
    while found < n:
        x = box[:, 0] + rng.random((2**20 if callable(name) else min(3 * n, 2**20), len(box))) * _np.ptp(box, axis=1)
        heights = _checks.density_values(rho, x)
        if heights.max() > ceiling:  # The points so far were accepted too readily, so they are drawn again.
            ceiling, found = 1.05 * heights.max(), 0
        if not ceiling:
            raise ValueError("the density is zero everywhere inside the bounds")
        x = x[rng.random(len(x)) * ceiling < heights][: n - found]
        points[found : found + len(x)] = x
        found += len(x)
    return points


def labels() -> tuple[_Array, _Array]:
    """Give the 16 labels of the paper's section 5.1.

    Returns
    -------
    points : ndarray of shape (16, 2)
        The lattice {0, 1/3, 2/3, 1}^2.
    values : ndarray of shape (16,)
        There, 4 (x - 1/2)^2 + (y - 1/2)^2.

    Examples
    --------
    >>> float(labels()[1][0])
    1.25
    """
    points = _np.indices((4, 4)).reshape(2, -1).T / 3
    return points, _np.square(points - 0.5) @ [4.0, 1.0]


def spirals(n: int, seed: _Any = 0) -> tuple[_Array, _Array]:
    """Draw two noisy spiral arms that are wound into each other.

    Parameters
    ----------
    n : int
        The number of points.
    seed : int or numpy.random.Generator, default=0
        For the random numbers.

    Returns
    -------
    points : ndarray of shape (n, 2)
        The points.
    arms : ndarray of shape (n,)
        The arm of each.

    Examples
    --------
    >>> spirals(4)[1]
    array([0, 1, 0, 1])
    """
    rng = _np.random.default_rng(seed)
    arm = _np.arange(_scalars.whole(n, "n")) % 2
    turns = 1.6 * _np.sqrt(rng.uniform(0.03, 1, n))
    z = turns * _np.exp(1j * _np.pi * (2 * turns + arm))
    return _np.c_[z.real, z.imag] + rng.normal(0, 0.05, (n, 2)), arm


def rings(n: int, seed: _Any = 0) -> tuple[_Array, _Array]:
    """Draw two noisy unit rings that are linked like a chain.

    Parameters
    ----------
    n : int
        The number of points.
    seed : int or numpy.random.Generator, default=0
        For the random numbers.

    Returns
    -------
    points : ndarray of shape (n, 3)
        The points.
    rings : ndarray of shape (n,)
        The ring of each.

    Examples
    --------
    >>> rings(4)[1]
    array([0, 1, 0, 1])
    """
    rng = _np.random.default_rng(seed)
    ring = _np.arange(_scalars.whole(n, "n")) % 2
    angle = rng.uniform(0, 2 * _np.pi, n)
    points = _np.c_[_np.cos(angle) + ring, _np.sin(angle) * (1 - ring), _np.sin(angle) * ring]
    return points + rng.normal(0, 0.1, (n, 3)), ring


def embeddings(n: int, d: int = 128, classes: int = 10, seed: _Any = 0) -> tuple[_Array, _Array]:
    """Draw points like learnt embeddings.

    The classes are overlapping clouds in 12 dimensions, bent into d dimensions, with a little noise in all of those.

    Parameters
    ----------
    n : int
        The number of points.
    d : int, default=128
        Their dimension.
    classes : int, default=10
        The number of classes.
    seed : int or numpy.random.Generator, default=0
        For the random numbers.

    Returns
    -------
    points : float32 ndarray of shape (n, d)
        The points.
    which : ndarray of shape (n,)
        The class of each.

    Examples
    --------
    >>> embeddings(4, classes=3)[1]
    array([0, 1, 2, 0])
    """
    rng = _np.random.default_rng(seed)
    inner = 12
    which = _np.arange(_scalars.whole(n, "n")) % _scalars.whole(classes, "classes")
    centres, spreads = rng.normal(0, 1, (classes, inner)), rng.uniform(0.2, 0.9, (classes, inner))
    bend = (rng.normal(size=(inner, _scalars.whole(d, "d"))) / inner**0.5).astype(_np.float32)
    points = _np.empty((n, d), _np.float32)
    for part in (slice(start, start + 2**14) for start in range(0, n, 2**14)):
        hidden = centres[which[part]] + spreads[which[part]] * rng.normal(size=(len(which[part]), inner))
        points[part] = _np.tanh(hidden.astype(_np.float32) @ bend)
        points[part] += 0.05 * rng.standard_normal(points[part].shape, _np.float32)
    return points, which


def town(
    n: int,
    seed: _Any = 0,
    *,
    slope: float = 0.15,
    overlap: float = 0.3,
    terraces: float = 0.0,
    shrubs: float = 0.0,
    built: float = 1.0,
) -> tuple[_Array, _Array]:
    """Simulate an airborne scan of a town on rolling ground, with 8 pulses a square metre.

    Parameters
    ----------
    n : int
        The number of points.
    seed : int or numpy.random.Generator, default=0
        For the random numbers.
    slope : float, default=0.15
        The ground's mean rise, in metres a metre.
    overlap : float, default=0.3
        The fraction of the area where two strips overlap, so that points are twice as dense.
    terraces : float, default=0
        The height of the walls into which the slope is cut, in metres.
    shrubs : float, default=0
        About the fraction of the open ground that low vegetation covers.
    built : float, default=1
        The fraction of the plots that have a house. A small one makes the classes very unequal.

    Returns
    -------
    points : ndarray of shape (n, 3)
        In metres, with the height last.
    classes : ndarray of shape (n,)
        The ASPRS codes of ground (2), low vegetation (3), trees (5) and buildings (6).

    Examples
    --------
    >>> sorted(set(town(90_000, slope=0.6, terraces=2, shrubs=0.2, built=0.5)[1].tolist()))
    [2, 3, 5, 6]
    """
    rng = _np.random.default_rng(seed)
    plot = 25.0
    side = _np.sqrt(_scalars.whole(n, "n") / (8 * (1 + overlap)))
    xy = rng.uniform(0, side, (n, 2))
    twice = rng.random(n) < overlap / (1 + overlap)
    xy[twice, 0] = xy[twice, 0] // plot * plot + xy[twice, 0] % plot * overlap

    def ground(at: _Array) -> _Array:
        z = slope * at[:, 0] + 1.5 * _np.sin(at[:, 0] / 23) * _np.cos(at[:, 1] / 31)
        return z - 0.8 * (z % terraces) if terraces else z

    # Each plot has a house with a flat or a pitched roof, and a tree in a corner.
    plots = (xy // plot).astype(int)
    across = int(side // plot) + 1
    draws = rng.random((across**2, 7))[plots @ [across, 1]]
    local = xy - plots * plot
    z = ground(xy)
    classes = _np.full(n, 2)
    off = _np.abs(local - 9)
    house = (off < 4 + 4 * draws[:, :2]).all(axis=1) & (draws[:, 6] < built)
    roof = ground(plots * plot + 9) + 8 * abs(slope) + 6 + 5 * draws[:, 2] - 0.6 * (draws[:, 3] < 0.6) * off[:, 1]
    radius = 3.5 + 2 * draws[:, 4]
    depth = radius**2 - _np.square(local - 19.5).sum(axis=1)
    tree = (depth > 0) & ~house & (rng.random(n) < 0.75)
    crown = z + radius + 2 + 6 * draws[:, 5] + _np.sqrt(_np.abs(depth)) * (1 - 2 * rng.random(n) ** 2)
    z[house] = roof[house]
    classes[house] = 6
    z[tree] = crown[tree]
    classes[tree] = 5
    z += rng.normal(0, 0.03, n)
    if shrubs:  # Shrubs grow in patches 3 m wide, and let some pulses through.
        patches = (xy // 3).astype(int)
        covered = rng.random(patches.max(axis=0) + 1)[tuple(patches.T)] < shrubs
        shrub = covered & (classes == 2) & (rng.random(n) < 0.7)
        z[shrub] += rng.uniform(0.2, 1.2, shrub.sum())
        classes[shrub] = 3
    return _np.c_[xy, z], classes
