"""A k-d tree that neighbouring queries walk together, as a packet with one query in each lane of a vector.

A node is passed over only if no query of the packet needs it, as in ray tracing (Wald and others, 2001). At a leaf, a
small matrix product compares the packet with all the leaf's points. So the data decide the cost: it is a tree's where
the boxes rule much out, and that of a product of all pairs where they do not.

The kernels work with the *affinity* t = x.y - |y|^2 / 2 = (|x|^2 - |x - y|^2) / 2 of a query x and a point y.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core.jit import inline
from .._core.reporting import slices
from .._core.simd import MOST_LANES, lanes, like, load, maximum, store
from .._core.threads import thread_map, threads
from .._core.types import Array, Float1D, Index1D, Real1D, Real2D, Real3D

FARTHEST = 1e12
"""Scaled coordinates are clipped to this, so that no square overflows in float32. That brings no two points apart."""
MOST_LEVELS = 40
_SAMPLED = 16  # The points of a node that choose its axis. With 64, searches were no faster.
_ENTRIES_AT_ONCE = 2**17  # So many coordinates stay in the cache between NumPy's passes.


class BoxTree(NamedTuple):
    """Node 1 is the root, and node i has the children 2 i and 2 i + 1. The leaves are full, from the left."""

    points: Real2D
    """(n, d): the points, less ``centre`` and times ``scale``, leaf by leaf. Copies fill up the last leaf."""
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
    """The points in a leaf, and the queries in a packet. It is a power of 2."""

    @property
    def dtype(self) -> Any:
        return self.points.dtype


def _levels(n: int, size: int) -> int:
    return ((n - 1) // size).bit_length()


def kd_order(points: Array) -> tuple[Array, Array]:
    """The rows in the order of a tree with the smallest leaves, and the axes of its nodes. It suits larger ones too.

    At each level, the lower half of a node gets the points that are lowest along the node's widest axis.
    """
    (n, d), levels = points.shape, _levels(len(points), MOST_LANES)
    rows, axes = np.arange(n), np.zeros(2**levels, np.uint32)
    for level in range(levels):
        starts = np.arange(0, n, span := MOST_LANES << (levels - level))
        sizes, whole = np.minimum(n - starts, span), n - n % span
        sample = points.take(rows[starts + np.arange(_SAMPLED)[:, None] * sizes // _SAMPLED], axis=0)
        with np.errstate(all="ignore"):
            axes[2**level :][: len(starts)] = widest = sample.var(axis=0).argmax(axis=1)
        keys = points.take(rows * d + widest.repeat(sizes))
        places = (keys[:whole].reshape(-1, span).argpartition(span // 2) + starts[: n // span, None]).ravel()
        rows[:whole] = rows.take(places)
        if n - whole > span // 2:
            rows[whole:] = rows[whole:][keys[whole:].argpartition(span // 2)]
    return rows.astype(np.uint32), axes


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
    filled = np.append(rows, np.full(-n % size, rows[-1]))
    scaled: Array = np.empty((len(filled), d), dtype)
    halves: Array = np.empty(len(filled), dtype)

    def fill(part: slice) -> None:
        with np.errstate(all="ignore"):
            x = points.take(filled[part], axis=0).astype(float, copy=False)
            x -= centre
            x *= scale
            if not (squares := np.einsum("ij,ij->i", x, x)).max() < FARTHEST**2:
                squares = np.square(np.clip(x, -FARTHEST, FARTHEST, out=x)).sum(axis=1)
            scaled[part], halves[part] = x, squares / 2
        for side, extreme in enumerate((np.minimum, np.maximum)):
            corners = scaled[part].reshape(-1, size, d)
            while half := corners.shape[1] // 2:  # NumPy's own reduction is slow on short rows.
                corners = extreme(corners[:, :half], corners[:, half:])
            boxes[leaves + part.start // size :][: len(corners), side] = corners[:, 0]

    step = size * (_ENTRIES_AT_ONCE // (size * d) + 1)
    thread_map(fill, [slice(start, start + step) for start in range(0, n, step)])
    halves[n:] = np.inf
    while leaves := leaves // 2:
        children = boxes[2 * leaves : 4 * leaves]
        boxes[leaves : 2 * leaves, 0] = np.minimum(children[::2, 0], children[1::2, 0])
        boxes[leaves : 2 * leaves, 1] = np.maximum(children[::2, 1], children[1::2, 1])
    return BoxTree(scaled, halves, boxes, axes, rows, centre, scale, size)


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
                value = min(max((queries[row, axis] - tree.centre[axis]) * tree.scale, -FARTHEST), FARTHEST)
                packet[group * d + axis, lane] = value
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
