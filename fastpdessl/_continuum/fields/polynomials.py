"""Polynomials on one patch. Points are in [0, 1]; stored coefficients are powers of 2 x - 1, highest first."""

from functools import cache, reduce

import numpy as np
from numpy.polynomial import legendre

from ..._base.types import Array


@cache
def lobatto(degree: int) -> Array:
    inner = legendre.legroots(legendre.legder(np.eye(degree + 1)[-1])).real if degree > 1 else np.empty(0)
    return (np.r_[-1, inner, 1] + 1) / 2


@cache
def gauss(count: int) -> tuple[Array, Array]:
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def powers(x: Array, degree: int, slope: bool = False) -> Array:
    """The (points, degree + 1) values, or slopes in x, of the stored basis."""
    exponents = np.arange(degree, -1, -1)
    t = 2 * x[:, None] - 1
    return 2 * exponents * t ** np.maximum(exponents - 1, 0) if slope else t**exponents


def to_coefficients(nodes: Array) -> Array:
    """The matrix from values at ``nodes`` to coefficients."""
    return np.linalg.inv(powers(nodes, len(nodes) - 1))


def interpolation(nodes: Array, x: Array, slope: bool = False) -> Array:
    """The matrix from values at ``nodes`` to values, or slopes, at x."""
    return powers(x, len(nodes) - 1, slope) @ to_coefficients(nodes)


def tensor(factors: list[Array]) -> Array:
    return reduce(np.kron, factors)


def basis_at(local: Array, degree: int, slope_axis: int = -1) -> Array:
    """The (points, terms) tensor-product basis at (points, d) positions, differentiated along one axis if asked."""
    factors = [powers(x, degree, axis == slope_axis) for axis, x in enumerate(local.T)]
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), a.shape[1] * b.shape[1]), factors)


def from_nodes(nodes: Array, values: Array, d: int) -> Array:
    """The (patches, columns, terms) coefficients from (patches, nodes^d, columns) values.

    A solve along each axis stays accurate at high degree, where a product with the inverse matrix would not.
    """
    m = len(nodes)
    array = values.reshape(len(values), *[m] * d, -1)
    for axis in range(1, d + 1):
        moved = np.moveaxis(array, axis, 0)
        array = np.moveaxis(np.linalg.solve(powers(nodes, m - 1), moved.reshape(m, -1)).reshape(moved.shape), 0, axis)
    return array.reshape(values.shape).swapaxes(1, 2)
