"""Suggestions in a low dimension: each is the point that most cuts the doubt-weighted distance to the nearest label.

That is greedy facility location. A point's gain only falls as others are chosen, so few need working out again.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Float1D, Float2D, Float3D, Long1D, Out
from .._base.jit import inline, inline_sum, serial
from .._base.progress import slices
from .._base.simd import MOST_LANES
from .._base.types import Array
from .._gate.checks import frozen
from .._search.exact import Neighbours
from .._search.packets import build_tree, kd_order

_CANDIDATES = 1000
_EVALUATIONS_AT_ONCE = 4096


class Leaves(NamedTuple):
    """The points of a ``BoxTree``, leaf by leaf, with the axes apart so that a loop over a leaf vectorises."""

    columns: Float3D
    """(leaves, d, size)."""
    doubt: Float2D
    """(leaves, size). The copies that fill up the last leaf have none."""
    boxes: Float3D
    """(leaves, 2, d)."""


@inline_sum
def _gain(leaves: Leaves, x: Array, nearest: Array, farthest: Array, choose: bool) -> float:
    """The sum over the points of doubt max(nearest - |point - x|, 0). To ``choose`` x is to lower ``nearest`` too."""
    total, squares = 0.0, np.empty(nearest.shape[1])
    for leaf in range(len(nearest)):
        gap = 0.0
        for axis in range(len(x)):
            gap += (x[axis] - min(max(x[axis], leaves.boxes[leaf, 0, axis]), leaves.boxes[leaf, 1, axis])) ** 2
        if gap >= farthest[leaf] ** 2:
            continue
        for axis in range(len(x)):
            for j in range(len(squares)):
                squares[j] = (squares[j] if axis else 0.0) + (leaves.columns[leaf, axis, j] - x[axis]) ** 2
        for j in range(len(squares)):
            total += leaves.doubt[leaf, j] * max(nearest[leaf, j] - np.sqrt(squares[j]), 0.0)
        if choose:
            farthest[leaf] = 0.0
            for j in range(len(squares)):
                nearest[leaf, j] = min(nearest[leaf, j], np.sqrt(squares[j]))
                farthest[leaf] = max(farthest[leaf], nearest[leaf, j])
    return total


def _leaves(x: Array, doubt: Array) -> tuple[Leaves, Array]:
    """The leaves of a tree of the (n, d) points, and the (leaves, size) rows in them."""
    n, d = x.shape
    size = max(2 ** round(np.log2(n) / 2), MOST_LANES)  # This balances the tests of boxes against those of points.
    tree = build_tree(x, kd_order(x), np.zeros(d), 1.0, size, np.float64)
    rows = np.pad(tree.rows, (0, -n % size), "edge").reshape(-1, size)
    columns = frozen(tree.points.reshape(-1, size, d).swapaxes(1, 2))
    weights = doubt[rows] * np.isfinite(tree.halves).reshape(rows.shape)
    return Leaves(columns, weights, tree.boxes[len(tree.boxes) // 2 :]), rows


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
    leaves: Leaves, x: Float2D, bounds: Out[Float1D], rows: Out[Long1D], nearest: Out[Float2D], farthest: Out[Float1D],
    chosen: Out[Long1D],
) -> int:  # fmt: skip
    """Fill ``chosen`` with the rows of the (n, d) x that gain most in turn, or a part of it, and return their number.

    ``bounds`` is a heap of upper bounds on the gains of the candidate ``rows``. ``nearest`` is the (leaves, size)
    distances to the nearest label, and ``farthest`` has the largest in each leaf.
    """
    count = 0
    for _ in range(_EVALUATIONS_AT_ONCE):
        row = rows[0]
        bounds[0] = _gain(leaves, x[row], nearest, farthest, np.bool_(False))
        if _sift_down(bounds, rows) == 0:
            _gain(leaves, x[row], nearest, farthest, np.bool_(True))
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

    leaves, order = _leaves(x, doubt)
    nearest = nearest[order]
    bounds, farthest = np.full(len(rows), np.inf), nearest.max(axis=1)
    chosen, done = np.empty(min(count, len(rows)), np.int64), 0
    for some in slices(len(chosen), _CANDIDATES // 2, "suggest"):
        # Candidates join as they are needed, since a gain costs less once labels are close together.
        heap = slice(max(_CANDIDATES, 2 * some.stop))
        ranked = np.argsort(-bounds[heap], kind="stable")
        bounds[heap], rows[heap] = bounds[ranked], rows[ranked]
        while done < some.stop:
            done += lazy_greedy(leaves, x, bounds[heap], rows[heap], nearest, farthest, chosen[done : some.stop])
    return chosen
