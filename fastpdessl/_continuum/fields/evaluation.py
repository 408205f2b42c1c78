"""Kernels that find a point's patch in the tree and evaluate the polynomials there.

A point's position is (x - low) * scale, in root patches, clamped to the box.
"""

from typing import Annotated, NamedTuple

import numpy as np

from ..._base.arrays import Axes, Byte1D, Float1D, Float2D, Index1D, Int1D, Long1D, Out, Share, Static
from ..._base.jit import inline, parallel, share_of
from ..._base.types import Array

_BATCH = 256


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
def _position(x: float, low: float, scale: float, roots: int) -> float:
    position = (x - low) * scale
    return min(position, roots * (1 - 2.0**-53)) if position > 0 else 0.0


@inline
def _find(index: Index, low: Array, scale: Array, flat: Array, i: int, axes: Static) -> int:
    slot = 0
    finest = float(1 << index.depth)
    for axis in range(len(axes)):
        whole = int(
            _position(flat[np.uint64(i * len(axes) + axis)], low[axis], scale[axis], index.roots[axis]) * finest
        )
        slot = slot * (index.roots[axis] << index.table_level) + (whole >> (index.depth - index.table_level))
    node = index.child[index.table[np.uint64(slot)]]
    shift = index.depth - index.table_level
    while node >= 0:
        shift -= 1
        quadrant = 0
        for axis in range(len(axes)):
            position = _position(flat[np.uint64(i * len(axes) + axis)], low[axis], scale[axis], index.roots[axis])
            quadrant = 2 * quadrant + ((int(position * finest) >> shift) & 1)
        node = index.child[np.uint64(node + quadrant)]
    return ~node


@parallel("patches", 10_000)
def locate(
    share: Share, index: Index, low: Float1D, scale: Float1D, flat: Float1D, patches: Out[Long1D], axes: Axes
) -> None:
    for i in share_of(len(patches), share):
        patches[i] = _find(index, low, scale, flat, np.int64(i), axes)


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


@parallel("flat", 10_000)
def evaluate(
    share: Share, index: Index, pieces: Polynomials, cusps: Cusps, flat: Float1D, values: Out[Float1D],
    winners: Out[Long1D], checks: Out[Float1D], axes: Axes, unrolled: Annotated[Static, (1, 2, 3)],
) -> None:  # fmt: skip
    """Fill the flat (points, columns) ``values``, or else ``winners`` with each point's largest column.

    ``unrolled`` is the number of terms, or 1 to leave that open. A part's entry in ``checks`` is not 0 if a point is
    not finite.
    """
    low, scale, coefficients, terms, limits = pieces
    terms = len(unrolled) if len(unrolled) > 1 else terms
    n = len(flat) // len(axes)
    columns = len(limits)
    size = terms ** len(axes)
    for part in share_of(len(checks), share):
        patches = np.empty(_BATCH, np.uint32)
        stop = int(np.int64((part + 1) * n // len(checks)))
        check = 0.0
        for start in range(int(np.int64(part * n // len(checks))), stop, _BATCH):
            for j in range(min(_BATCH, stop - start)):
                patches[j] = _find(index, low, scale, flat, start + j, axes)
            for j in range(min(_BATCH, stop - start)):
                i = start + j
                patch = patches[j]
                cells_a_root = float(1 << np.int64(index.level[patch]))
                x = 0.0
                y = 0.0
                z = 0.0
                for axis in range(len(axes)):
                    coordinate = flat[np.uint64(i * len(axes) + axis)]
                    check += coordinate - coordinate
                    position = _position(coordinate, low[axis], scale[axis], index.roots[axis]) * cells_a_root
                    x = y
                    y = z
                    z = 2 * (position - np.floor(position)) - 1
                label, height = _cusp(cusps, patch, flat, i, axes)
                best = -np.inf
                winner = 0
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
        checks[part] = check
