"""Suggestions in a low dimension: each is the point that most cuts the doubt-weighted distance to the nearest label.

That is greedy facility location. A point's gain only falls as others are chosen, so few need working out again.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Float1D, Float2D, Float3D, Long1D, Out
from .._base.jit import inline, inline_sum, serial
from .._base.progress import slices
from .._base.types import Array
from .._gate.checks import frozen
from .._search.exact import Neighbours
from .._search.order import spatial_order

_CANDIDATES = 1000
_EVALUATIONS_AT_ONCE = 4096


class Blocks(NamedTuple):
    """Points in blocks of neighbours, so that a kernel can pass over the blocks that are far from a query."""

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


@inline_sum
def _gain(blocks: Blocks, x: Array, nearest: Array, farthest: Array, choose: bool) -> float:
    """The sum over the points of doubt max(nearest - |point - x|, 0). To ``choose`` x is to lower ``nearest`` too."""
    total = 0.0
    gaps, squares = np.empty(len(nearest)), np.empty(nearest.shape[1])
    squares_to_boxes(blocks, x, gaps)
    for block in range(len(gaps)):
        if gaps[block] >= farthest[block] ** 2:
            continue
        squares_to_points(blocks, block, x, squares)
        for j in range(len(squares)):
            total += blocks.weights[block, j] * max(nearest[block, j] - np.sqrt(squares[j]), 0.0)
        if choose:
            farthest[block] = 0.0
            for j in range(len(squares)):
                nearest[block, j] = min(nearest[block, j], np.sqrt(squares[j]))
                farthest[block] = max(farthest[block], nearest[block, j])
    return total


@inline
def _sift_down(bounds: Array, rows: Array) -> int:
    """Restore a heap whose top has fallen, and return the place that the top has moved to."""
    place, child = 0, 1
    while child < len(rows):
        child += child + 1 < len(rows) and bounds[child + 1] > bounds[child]
        if bounds[child] <= bounds[place]:
            break
        bounds[place], bounds[child], rows[place], rows[child] = bounds[child], bounds[place], rows[child], rows[place]
        place, child = child, 2 * child + 1
    return place


@serial
def lazy_greedy(
    blocks: Blocks, x: Float2D, bounds: Out[Float1D], rows: Out[Long1D], nearest: Out[Float2D], farthest: Out[Float1D],
    chosen: Out[Long1D],
) -> int:  # fmt: skip
    """Fill ``chosen`` with the rows of the (n, d) x that gain most in turn, or a part of it, and return their number.

    ``bounds`` is a heap of upper bounds on the gains of the candidate ``rows``. ``nearest`` is the (blocks, size)
    distances to the nearest label, and ``farthest`` has the largest in each block.
    """
    count = 0
    for _ in range(_EVALUATIONS_AT_ONCE):
        row = rows[0]
        bounds[0] = _gain(blocks, x[row], nearest, farthest, np.bool_(False))
        if _sift_down(bounds, rows) == 0:
            _gain(blocks, x[row], nearest, farthest, np.bool_(True))
            bounds[0], chosen[count] = -np.inf, row
            _sift_down(bounds, rows)
            if (count := count + 1) == len(chosen):
                break
    return count


def by_distance(points: Array, doubt: Array, labelled: Array, allowed: Array, count: int) -> Array:
    """Up to ``count`` of the ``points`` in the mask ``allowed``, best first. ``labelled`` are the labels' points."""
    centre = np.median(points, axis=0)
    unit = np.abs(points - centre).max() or 1.0
    x = frozen((points - centre) / unit)
    nearest = np.full(len(x), 2 * np.linalg.norm(x, axis=1).max())
    if len(labelled):
        nearest = np.sqrt(Neighbours(frozen((labelled - centre) / unit)).query(x, 1)[0][:, 0])
    doubt = doubt + 1e-9
    draws = (doubt * nearest / np.random.default_rng(0).exponential(size=len(x)))[allowed]
    rows = np.flatnonzero(allowed)[np.argsort(-draws, kind="stable")[: max(_CANDIDATES, 2 * count)]]

    blocks, order = in_blocks(x, doubt)
    nearest = nearest[order]
    bounds, farthest = np.full(len(rows), np.inf), nearest.max(axis=1)
    chosen, done = np.empty(min(count, len(rows)), np.int64), 0
    for some in slices(len(chosen), _CANDIDATES // 2, "suggest"):
        # Candidates join as they are needed, since a gain costs less once labels are close together.
        heap = slice(max(_CANDIDATES, 2 * some.stop))
        ranked = np.argsort(-bounds[heap], kind="stable")
        bounds[heap], rows[heap] = bounds[ranked], rows[ranked]
        while done < some.stop:
            done += lazy_greedy(blocks, x, bounds[heap], rows[heap], nearest, farthest, chosen[done : some.stop])
    return chosen
