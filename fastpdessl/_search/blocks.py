"""Points in blocks of neighbours, so that a kernel can pass over the blocks that are far from a query."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Float2D, Float3D
from .._base.jit import inline
from .._base.types import Array
from .._gate.checks import frozen
from .order import spatial_order


class Blocks(NamedTuple):
    points: Float3D
    """(blocks, d, size)."""
    boxes: Float3D
    """(d, 2, blocks): the low and the high end of each block."""
    weights: Float2D
    """(blocks, size). The last block is filled up with copies that have no weight."""


def in_blocks(points: Array, weights: Array) -> tuple[Blocks, Array]:
    """The blocks of frozen (n, d) points, and the (blocks, size) rows in them."""
    n = len(points)
    size = 16 * int(n**0.5 / 24 + 1)  # This size balances the tests of boxes against the tests of points.
    rows = np.pad(spatial_order(points), (0, -n % size), "edge").reshape(-1, size)
    grouped = frozen(points.take(rows, axis=0).swapaxes(1, 2))
    boxes = np.stack([grouped.min(axis=2).T, grouped.max(axis=2).T], axis=1)
    return Blocks(grouped, frozen(boxes), weights[rows] * (np.arange(rows.size) < n).reshape(rows.shape)), rows


@inline
def squares_to_boxes(blocks: Blocks, x: Array, out: Array) -> None:
    for axis in range(len(x)):
        for block in range(len(out)):
            gap = x[axis] - min(max(x[axis], blocks.boxes[axis, 0, block]), blocks.boxes[axis, 1, block])
            out[block] = (out[block] if axis else 0.0) + gap * gap


@inline
def squares_to_points(blocks: Blocks, block: int, x: Array, out: Array) -> None:
    for axis in range(len(x)):
        for j in range(len(out)):
            out[j] = (out[j] if axis else 0.0) + (blocks.points[block, axis, j] - x[axis]) ** 2
