"""Linear binning: each point shares its weight among the corners of its grid cell."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.clouds import Block
from .._core.jit import chunk_of, inline, parallel
from .._core.storage import stored
from .._core.threads import threads
from .._core.types import Array, Axes, Chunk, Float1D, Float2D, Long1D, Out, Static, Word1D, Word2D, static

# Positions are rounded to 2^-BITS of a cell. Weights are then whole numbers, and their sums are exact, so counts do
# not depend on how the points are split among threads, files or machines.
BITS = 8
_ONE = 1 << BITS
_BATCH = 512
_PRIVATE_BYTES = 2**28
_WORTH_PACKING = 2**19  # Points. Fewer are binned in a few milliseconds either way.


@stored("grid")
@dataclass(frozen=True)
class Grid:
    """``cells`` equal cells along each axis of a (d, 2) box. The nodes are the cells' corners."""

    box: Array
    cells: Array

    @property
    def spacing(self) -> Array:
        return (self.box[:, 1] - self.box[:, 0]) / self.cells


@inline
def _spread(
    counts: Array, node: np.uint64, strides: Array, fractions: Array, j: int, weight: float, axes: Static
) -> None:
    for corner in range(1 << len(axes)):
        fraction, place = weight, node
        for axis in range(len(axes)):
            upper = (corner >> axis) & 1
            fraction *= fractions[axis, j] if upper else _ONE - fractions[axis, j]
            place += (np.uint64(1) if axis == len(axes) - 1 else strides[axis]) * np.uint64(upper)
        counts[place] += fraction


@inline
def _unpack(word: np.uint64, counts: Array, cell: np.uint32, stride: np.uint32) -> None:
    product = float(word >> 40)
    s = float(word >> 24 & 0xFFFF)
    t = float(word >> 8 & 0xFFFF)
    count = float(word & 255)
    counts[cell] += _ONE * (_ONE * count - s - t) + product
    counts[cell + np.uint32(1)] += _ONE * t - product
    counts[cell + stride] += _ONE * s - product
    counts[cell + stride + np.uint32(1)] += product


class Placing(NamedTuple):
    """A point's position along each axis is (x - low) * scale, from 0 to ``top``, in 2^-BITS of a cell."""

    low: Float1D
    scale: Float1D
    top: Float1D
    strides: Word1D
    """Between nodes of the flat grid."""


@parallel("missed", 1)
def bin_points(
    chunk: Chunk,
    flat: Float1D,
    weights: Float1D,
    placing: Placing,
    counts: Out[Float2D],
    missed: Out[Long1D],
    axes: Axes,
) -> None:
    """The binning of the binned KDE, the paper's equation (8): counts[node] += weight * hat_node(x).

    ``flat`` is the (n, d) points, and ``weights`` is (n,) or empty. Each row of the (parts, nodes) ``counts`` gets
    one part of the points, and ``missed`` counts those that are not on the grid. Each batch is first located, which
    vectorises, and then scattered, which lets cache misses overlap.
    """
    low, scale, top, strides = placing
    n = len(flat) // len(axes)
    for part in chunk_of(len(counts), chunk):
        nodes = np.empty(_BATCH, np.uint64)
        kept = np.empty(_BATCH)
        fractions = np.empty((len(axes), _BATCH))
        mine = counts[part]
        stop = int(np.int64((part + 1) * n // len(counts)))
        lost = 0
        for start in range(int(np.int64(part * n // len(counts))), stop, _BATCH):
            size = min(_BATCH, stop - start)
            batch = flat[start * len(axes) :]
            for j in range(size):
                node = np.uint64(0)
                inside = True
                for axis in range(len(axes)):
                    position = np.floor((batch[j * len(axes) + axis] - low[axis]) * scale[axis] + 0.5)
                    on_axis = (position >= 0) & (position <= top[axis])
                    whole = np.int64(position if on_axis else 0.0)
                    node += np.uint64(whole >> BITS) * strides[axis]
                    fractions[axis, j] = whole & (_ONE - 1)
                    inside &= on_axis
                nodes[j], kept[j] = node, inside
                lost += not inside
            if len(weights):
                for j in range(size):
                    kept[j] *= weights[start + j]
            for j in range(size):
                _spread(mine, nodes[j], strides, fractions, j, kept[j], axes)
        missed[part] = lost


@parallel("missed", 1)
def bin_moments(
    chunk: Chunk, flat: Float1D, placing: Placing, counts: Out[Float2D], packed: Out[Word2D], missed: Out[Long1D]
) -> None:
    """``bin_points`` for many unweighted points in 2-D, with one addition a point in place of four.

    A word of the zeroed (parts, nodes) ``packed`` holds a cell's sums of s t, s, t and 1 in 24, 16, 16 and 8 bits,
    for the points' places (s, t) in it. It is emptied into ``counts`` before it can overflow, and at the end.
    """
    low, scale, top, strides = placing
    low_x, low_y, scale_x, scale_y, top_x, top_y = low[0], low[1], scale[0], scale[1], top[0], top[1]
    n = len(flat) // 2
    stride = np.uint32(strides[0])
    cells, terms = np.empty(_BATCH, np.uint32), np.empty(_BATCH, np.uint64)
    for part in chunk_of(len(counts), chunk):
        mine = counts[part]
        words = packed[part]
        lost = 0
        stop = int(np.int64((part + 1) * n // len(counts)))
        for start in range(int(np.int64(part * n // len(counts))), stop, _BATCH):
            size = min(_BATCH, stop - start)
            batch = flat[2 * start :]
            for j in range(size):
                x = (batch[2 * j] - low_x) * scale_x + 0.5
                y = (batch[2 * j + 1] - low_y) * scale_y + 0.5
                inside = (x >= 0) & (x < top_x + 1) & (y >= 0) & (y < top_y + 1)
                a, b = np.uint32(np.int32(x if inside else 0.0)), np.uint32(np.int32(y if inside else 0.0))
                s, t = np.uint64(a & (_ONE - 1)), np.uint64(b & (_ONE - 1))
                cells[j] = np.uint32(a >> BITS) * stride + np.uint32(b >> BITS)
                terms[j] = (s * t << 40) | (s << 24) | (t << 8) | np.uint64(inside)
                lost += not inside
            for j in range(size):
                word = words[cells[j]] + terms[j]
                if word & 255 == 255:
                    _unpack(word, mine, cells[j], stride)
                    word = np.uint64(0)
                words[cells[j]] = word
        for cell in range(len(words) - stride - 1):
            _unpack(words[cell], mine, np.uint32(cell), stride)
        missed[part] = lost


@dataclass(frozen=True)
class Counts:
    """The weight at each node of a grid. Counts of separate chunks add up to the counts of the whole."""

    nodes: Array
    total: float
    """The weight of all the points, on the grid or not."""
    outside: int

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.nodes + other.nodes, self.total + other.total, self.outside + other.outside)


def count_block(grid: Grid, block: Block) -> Counts:
    n, d = block.points.shape
    shape = grid.cells + 2  # A point on the upper bound gives a fraction of zero to one node beyond it.
    size = int(shape.prod())
    parts = max(1, min(threads(), n // (size // 4 + 4096), _PRIVATE_BYTES // (8 * size)))
    counts = np.zeros((parts, size))
    missed = np.zeros(parts, np.int64)
    strides = (size // np.cumprod(shape)).astype(np.uint64)
    flat = block.points.reshape(-1)
    weights = flat[:0] if block.weights is None else block.weights
    placing = Placing(grid.box[:, 0].copy(), _ONE / grid.spacing, grid.cells * float(_ONE), strides)
    if d == 2 and block.weights is None and n > max(_WORTH_PACKING, 4 * size) and grid.cells.max() < 2 ** (30 - BITS):
        bin_moments(flat, placing, counts, np.zeros((parts, size), np.uint64), missed)
    else:
        bin_points(flat, weights, placing, counts, missed, static(d))
    if missed.any():
        block.require_finite()
    for other in counts[1:]:
        counts[0] += other
    nodes = counts[0].reshape(shape)[(slice(-1),) * d] / _ONE**d
    return Counts(nodes, n if block.weights is None else float(block.weights.sum()), int(missed.sum()))
