"""Polynomials on patches: their bases, and the kernels that find a point's patch and evaluate them there.

On one patch, points are in [0, 1], and the stored coefficients are of the powers of 2 x - 1, highest first.
A point's position is (x - low) * scale, in root patches, clamped to the box.
"""

from functools import cache, reduce
from typing import Annotated, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._core.jit import chunk_of, inline, parallel
from .._core.storage import stored
from .._core.types import Array, Axes, Byte1D, Chunk, Float1D, Float2D, Index1D, Int1D, Long1D, Mask1D, Out, Static

_BATCH = 256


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


@stored("tree index")
class Index(NamedTuple):
    """A tree, flattened for descent."""

    roots: Long1D
    table: Index1D
    """The tree node that covers each cell of the uniform grid at ``table_level``."""
    table_level: int
    child: Int1D
    """A tree node's first child, or ~patch for a leaf."""
    level: Byte1D
    depth: int


@stored("cusps")
class Cusps(NamedTuple):
    """Within ``radius`` of a label, ``rise * (1 - (r / radius)^power)`` restores the tip that the patches miss."""

    starts: Index1D
    """The labels near patch i are ``members[starts[i]:starts[i + 1]]``."""
    members: Index1D
    centres: Float2D
    radii: Float1D
    rises: Float2D
    power: float


class Polynomials(NamedTuple):
    low: Float1D
    scale: Float1D
    coefficients: Float1D
    """Flat (patches, columns, terms^d), highest power first, in coordinates from -1 to 1."""
    terms: int
    limits: Float2D
    """Each column's (low, high)."""


@inline
def _place(index: Index, low: Array, scale: Array, batch: Array, positions: Array, axes: Static) -> bool:
    """Write the (axes, points) positions of a flat batch of points, and return whether they are all finite."""
    finite = True
    for axis in range(len(axes)):
        start, factor, end = low[axis], scale[axis], index.roots[axis] * (1 - 2.0**-53)
        for j in range(len(batch) // len(axes)):
            coordinate = batch[np.uint64(j * len(axes) + axis)]
            position = (coordinate - start) * factor
            position = position if position > 0 else 0.0
            positions[np.uint64(axis * _BATCH + j)] = position if position < end else end
            finite &= coordinate - coordinate == 0
    return finite


@inline
def _find(index: Index, positions: Array, count: int, patches: Array, axes: Static) -> None:
    """Write the patch at each position. Finding the cells of the table first lets that loop vectorise."""
    cells, finest = float(1 << index.table_level), float(1 << index.depth)
    for j in range(count):
        slot = np.int32(0)
        for axis in range(len(axes)):
            whole = np.int32(positions[np.uint64(axis * _BATCH + j)] * cells)
            slot = np.int32(slot * np.int32(index.roots[axis] << index.table_level) + whole)
        patches[j] = slot
    for j in range(count):
        node = index.child[index.table[patches[j]]]
        shift = index.depth - index.table_level
        while node >= 0:
            shift -= 1
            quadrant = 0
            for axis in range(len(axes)):
                quadrant = 2 * quadrant + ((int(positions[np.uint64(axis * _BATCH + j)] * finest) >> shift) & 1)
            node = index.child[np.uint64(node + quadrant)]
        patches[j] = ~node


@parallel("patches", 20_000)
def locate(
    chunk: Chunk, index: Index, low: Float1D, scale: Float1D, flat: Float1D, patches: Out[Long1D], axes: Axes
) -> None:
    """Fill ``patches`` with the patch of each of the flat (points, axes) coordinates."""
    positions, found = np.empty(len(axes) * _BATCH), np.empty(_BATCH, np.uint32)
    for batch in chunk_of(-(-len(patches) // _BATCH), chunk):
        start = int(np.int64(batch)) * _BATCH
        count = min(_BATCH, len(patches) - start)
        _place(index, low, scale, flat[start * len(axes) : (start + count) * len(axes)], positions, axes)
        _find(index, positions, count, found, axes)
        for j in range(count):
            patches[start + j] = found[j]


@inline
def _horner(coefficients: Array, first: int, x: float, y: float, z: float, axes: Static, m: int) -> float:
    """The axes are the last ``len(axes)`` of x, y, z."""
    cube = 0.0
    for i in range(m if len(axes) > 2 else 1):
        square = 0.0
        for j in range(m if len(axes) > 1 else 1):
            line = coefficients[np.uint64(first + (i * m + j) * m)]
            for k in range(1, m):
                line = line * z + coefficients[np.uint64(first + (i * m + j) * m + k)]
            square = line if j == 0 else square * y + line
        cube = square if i == 0 else cube * x + square
    return cube


@inline
def _cusp(cusps: Cusps, patch: int, flat: Array, i: int, axes: Static) -> tuple[int, float]:
    for member in range(cusps.starts[patch], cusps.starts[patch + 1]):
        label = cusps.members[member]
        square = 0.0
        for axis in range(len(axes)):
            square += ((flat[i * len(axes) + axis] - cusps.centres[label, axis]) / cusps.radii[label]) ** 2
        if square < 1:
            return label, 1 - square ** (cusps.power / 2)
    return 0, 0.0


@parallel("flat", 30_000)
def evaluate(
    chunk: Chunk, index: Index, pieces: Polynomials, cusps: Cusps, flat: Float1D, values: Out[Float1D],
    winners: Out[Long1D], finite: Out[Mask1D], axes: Axes, unrolled: Annotated[Static, (1, 2, 3)],
) -> None:  # fmt: skip
    """Fill the flat (points, columns) ``values``, or else ``winners`` with each point's largest column.

    ``unrolled`` is the number of terms, or 1 to leave that open. The one entry of ``finite`` is cleared if a point
    is not finite.
    """
    low, scale, coefficients, terms, limits = pieces
    terms = len(unrolled) if len(unrolled) > 1 else terms
    n = len(flat) // len(axes)
    columns = len(limits)
    size = terms ** len(axes)
    positions, patches = np.empty(len(axes) * _BATCH), np.empty(_BATCH, np.uint32)
    for batch in chunk_of(-(-n // _BATCH), chunk):
        start = int(np.int64(batch)) * _BATCH
        count = min(_BATCH, n - start)
        if not _place(index, low, scale, flat[start * len(axes) : (start + count) * len(axes)], positions, axes):
            finite[0] = False
        _find(index, positions, count, patches, axes)
        for j in range(count):
            i, patch = start + j, patches[j]
            cells_a_root = float(1 << np.int64(index.level[patch]))
            x, y, z = 0.0, 0.0, 0.0
            for axis in range(len(axes)):
                position = positions[np.uint64(axis * _BATCH + j)] * cells_a_root
                x, y, z = y, z, 2 * (position - np.floor(position)) - 1
            if columns == 1 and len(values) and cusps.starts[patch] == cusps.starts[patch + np.uint32(1)]:
                value = _horner(coefficients, patch * size, x, y, z, axes, terms)
                values[np.uint64(i)] = min(max(value, limits[0, 0]), limits[0, 1])
                continue
            label, height = _cusp(cusps, patch, flat, i, axes)
            best, winner = -np.inf, 0
            for column in range(columns):
                value = _horner(coefficients, (patch * columns + column) * size, x, y, z, axes, terms)
                if height > 0:
                    value += height * cusps.rises[label, column]
                value = min(max(value, limits[column, 0]), limits[column, 1])
                if len(values):
                    values[np.uint64(i * columns + column)] = value
                winner = column if value > best else winner
                best = max(best, value)
            if len(winners):
                winners[np.uint64(i)] = winner
