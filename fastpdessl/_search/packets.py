"""A k-d tree that neighbouring queries walk together, as a packet with one query in each lane of a vector.

A node is passed over only if no query of the packet needs it, as in ray tracing (Wald and others, 2001). At a leaf, a
small matrix product compares the packet with all the leaf's points. So the data decide the cost: it is a tree's where
the boxes rule much out, and that of a product of all pairs where they do not.

The kernels work with the *affinity* t = x.y - |y|^2 / 2 = (|x|^2 - |x - y|^2) / 2 of a query x and a point y.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Float1D, Index1D, Out, Real1D, Real2D, Real3D, Share
from .._base.jit import inline, parallel, share_of, summing
from .._base.progress import slices
from .._base.simd import MOST_LANES, lanes, like, load, maximum, store
from .._base.threads import thread_map, threads
from .._base.types import Array

FARTHEST = 1e12
"""Scaled coordinates are clipped to this, so that no square overflows in float32. That brings no two points apart."""
MOST_LEVELS = 40
_SAMPLED = 16  # The points of a node that choose its axis. With 64, searches were no faster.


class BoxTree(NamedTuple):
    """Node 1 is the root, and node i has the children 2 i and 2 i + 1. The leaves are full, from the left."""

    points: Real2D
    """(n, d): the points, less ``centre`` and times ``scale``, leaf by leaf. Zeros fill up the last leaf."""
    halves: Real1D
    """(n,): |y|^2 / 2, which is infinite for the filling."""
    boxes: Real3D
    """(nodes, 2, d): the low and the high corner of each node."""
    axes: Index1D
    """(nodes / 2,): the axis along which each inner node is split."""
    rows: Index1D
    """The row that each point came from."""
    centre: Float1D
    scale: float
    size: int
    """The points in a leaf, and the queries in a packet."""

    @property
    def dtype(self) -> Any:
        return self.points.dtype


@parallel("rows", 10_000)
def split_level(share: Share, points: Real2D, span: int, rows: Out[Index1D], axes: Out[Index1D]) -> None:
    """Give the lower half of each node's ``span`` of ``rows`` the points that are lowest along its widest axis."""
    keys = np.empty(min(span, len(rows)))
    sums, squares = np.empty(points.shape[1]), np.empty(points.shape[1])
    for node in share_of((len(rows) - 1) // span + 1, share):
        own = rows[np.int64(node) * span : (np.int64(node) + 1) * span]
        sums[:], squares[:] = 0, 0
        for i in range(_SAMPLED):
            row = own[i * len(own) // _SAMPLED]
            for axis in range(len(sums)):
                step = np.float64(points[row, axis]) - points[own[0], axis]
                sums[axis] += step
                squares[axis] += step * step
        widest, most = 0, 0.0
        for axis in range(len(sums)):
            if squares[axis] - sums[axis] ** 2 / _SAMPLED > most:
                widest, most = axis, squares[axis] - sums[axis] ** 2 / _SAMPLED
        axes[node] = widest
        for i in range(len(own)):
            keys[i] = points[own[i], widest]
        low, high, middle = 0, len(own) - 1, span // 2
        while low < middle <= high:  # Hoare's selection.
            pivot = keys[low + (low * 40503 + high * 2654435761) % (high - low + 1)]
            left, right = low, high
            while left <= right:
                while keys[left] < pivot:
                    left += 1
                while keys[right] > pivot:
                    right -= 1
                if left <= right:
                    keys[left], keys[right], own[left], own[right] = keys[right], keys[left], own[right], own[left]
                    left, right = left + 1, right - 1
            low, high = (left if right < middle else low), (right if middle < left else high)


def _levels(n: int, size: int) -> int:
    return ((n - 1) // size).bit_length()


def kd_order(points: Array) -> tuple[Array, Array]:
    """The rows in the order of a tree with the smallest leaves, and the axes of its nodes. It suits larger ones too."""
    levels = _levels(len(points), MOST_LANES)
    rows, axes = np.arange(len(points), dtype=np.uint32), np.zeros(2**levels, np.uint32)
    for level in range(levels):
        split_level(points, MOST_LANES << (levels - level), rows, axes[2**level : 2 ** (level + 1)])
    return rows, axes


@inline
def _scaled(tree: BoxTree, value: float, axis: int) -> float:
    return min(max((value - tree.centre[axis]) * tree.scale, -FARTHEST), FARTHEST)


@summing
def fill_tree(tree: Out[BoxTree], points: Real2D) -> None:
    """Set the tree's points, halves and boxes from its rows of the (n, d) ``points``. Its boxes must start empty."""
    leaves = len(tree.boxes) // 2
    for i in range(len(tree.rows)):
        row, leaf, square = tree.rows[i], leaves + i // tree.size, 0.0
        for axis in range(points.shape[1]):
            tree.points[i, axis] = value = _scaled(tree, points[row, axis], axis)
            tree.boxes[leaf, 0, axis] = min(tree.boxes[leaf, 0, axis], value)
            tree.boxes[leaf, 1, axis] = max(tree.boxes[leaf, 1, axis], value)
            square += value * value
        tree.halves[i] = square / 2
    for node in range(leaves - 1, 0, -1):
        for axis in range(points.shape[1]):
            tree.boxes[node, 0, axis] = min(tree.boxes[2 * node, 0, axis], tree.boxes[2 * node + 1, 0, axis])
            tree.boxes[node, 1, axis] = max(tree.boxes[2 * node, 1, axis], tree.boxes[2 * node + 1, 1, axis])


def centre_of(points: Array) -> Array:
    """A median, about which the products lose few digits."""
    sample = np.sort(points[:: len(points) // 128 + 1], axis=0)
    return sample[len(sample) // 2].astype(float)


def build_tree(
    points: Array, order: tuple[Array, Array] | None, centre: Array, scale: float, size: int, dtype: type
) -> BoxTree:
    """``order`` comes from ``kd_order``. Without one the points stay as they lie, and the boxes rule out little."""
    (n, d), leaves = points.shape, 2 ** _levels(len(points), size)
    rows, axes = order or (np.arange(n, dtype=np.uint32), np.zeros(leaves, np.uint32))
    boxes: Array = np.empty((2 * leaves, 2, d), dtype)
    boxes[:, 0], boxes[:, 1] = np.inf, -np.inf
    filled = n + -n % size
    tree = BoxTree(np.zeros((filled, d), dtype), np.full(filled, np.inf, dtype), boxes, axes, rows, centre, scale, size)
    fill_tree(tree, points)
    return tree


@inline
def pack(tree: BoxTree, queries: Array, first: int, packet: Array, halves: Array) -> int:
    """Lay out the queries from ``first`` on, and return the number of groups of lanes that they take.

    ``packet`` gets a vector for each group and axis, and ``halves`` one for each group. The last query fills up.
    """
    width, d = lanes(packet), queries.shape[1]
    groups = (min(tree.size, len(queries) - first) - 1) // width + 1
    for group in range(groups):
        for lane in range(width):
            row, square = min(first + group * width + lane, len(queries) - 1), 0.0
            for axis in range(d):
                packet[group * d + axis, lane] = value = _scaled(tree, queries[row, axis], axis)
                square += value * value
            halves[group, lane] = square / 2
    return groups


@inline
def squares_to_box(tree: BoxTree, node: int, packet: Array, group: int) -> Any:
    """The squared distances from a group of queries to a node's box."""
    d = tree.points.shape[1]
    total = like(load(packet, 0), 0)
    for axis in range(d):
        x = load(packet, group * d + axis)
        gap = maximum(maximum(tree.boxes[node, 0, axis] - x, x - tree.boxes[node, 1, axis]), 0)
        total = total + gap * gap
    return total


@inline
def push_children(tree: BoxTree, node: int, packet: Array, group: int, stack: Array, depth: int) -> int:
    """Put a node's children on the stack, with the one on the side of the group's middle query on top."""
    axis = tree.axes[node]
    upper = packet[group * tree.points.shape[1] + axis, lanes(packet) // 2] > tree.boxes[2 * node, 1, axis]
    stack[depth], stack[depth + 1] = 2 * node + 1 - upper, 2 * node + upper
    return depth + 2


@inline
def add_products(left: Array, row: int, column: int, count: int, right: Array, first: int, sums: Any) -> Any:
    """Add ``left[row : row + 4, column : column + count] @ right[first : first + count]`` to four vectors."""
    a, b, c, d = sums
    i, one = np.uint64(row), np.uint64(1)
    for k in range(count):
        vector, j = load(right, first + k), np.uint64(column + k)
        a, b = a + left[i, j] * vector, b + left[i + one, j] * vector
        c, d = c + left[i + one + one, j] * vector, d + left[i + one + one + one, j] * vector
    return a, b, c, d


@inline
def affinities(tree: BoxTree, first: int, packet: Array, group: int, tile: Array) -> Any:
    """Fill the (size, lanes) ``tile`` for a group of queries and the points from ``first``. Returns the maxima."""
    d = tree.points.shape[1]
    zero = like(load(packet, 0), 0)
    most = like(zero, -np.inf)
    for j in range(0, tree.size, 4):
        i = np.uint64(first + j)
        sums = (
            zero - tree.halves[i],
            zero - tree.halves[i + np.uint64(1)],
            zero - tree.halves[i + np.uint64(2)],
            zero - tree.halves[i + np.uint64(3)],
        )
        sums = add_products(tree.points, first + j, 0, d, packet, group * d, sums)
        store(tile, j, sums[0])
        store(tile, j + 1, sums[1])
        store(tile, j + 2, sums[2])
        store(tile, j + 3, sums[3])
        most = maximum(most, maximum(maximum(sums[0], sums[1]), maximum(sums[2], sums[3])))
    return most


def in_pieces(function: Callable[[slice], None], tree: BoxTree, queries: int, stage: str) -> None:
    """Call ``function`` with slices of whole packets of the queries, on all threads.

    A piece takes a tenth of a second at most, even if it meets every point, and is worth waking a thread for.
    """
    products = len(tree.points) * (tree.points.shape[1] + 16)
    most = min(2**31 // products, 2**20 // tree.points.shape[1], max(queries // (8 * threads()), 2**23 // products))
    step = (most // tree.size + 1) * tree.size
    for some in slices(queries, 8 * threads() * step, stage):
        thread_map(function, [slice(start, min(start + step, queries)) for start in range(some.start, some.stop, step)])
