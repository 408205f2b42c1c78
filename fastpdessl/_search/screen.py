"""The exact search in more than a few dimensions: rounded products screen the pairs, and the survivors are measured.

Among equally near points it takes the first rows.
"""

import numpy as np

from .._core.checks import frozen
from .._core.jit import inline, inline_sum, serial
from .._core.reporting import split
from .._core.simd import above, first_lane, lanes, load, vectors
from .._core.types import Array, Float2D, Index2D, Out, Real2D
from .packets import (
    MOST_LEVELS,
    BoxTree,
    affinities,
    build_tree,
    centre_of,
    in_pieces,
    kd_order,
    pack,
    push_children,
    squares_to_box,
)

_SHORT_ROWS = 32
_MOST_ENTRIES = 2**24  # Larger sets of longer rows go into trees of a quarter of this, one at a time, to spare memory.
_FEW_QUERIES = 256  # One packet does not repay putting the points in order.
_SHARP = 0.01  # The screen is in float32 if its slack is below this fraction of the squared diagonal of most leaves.


@inline_sum
def _square(queries: Array, i: int, points: Array, j: int) -> float:
    total = 0.0
    for axis in range(queries.shape[1]):
        total += (queries[i, axis] - points[j, axis]) ** 2
    return total


@inline
def _is_nearer(square: float, row: int, other_square: float, other_row: int) -> bool:
    return (square < other_square) | ((square == other_square) & (row < other_row))


@inline
def _sift(squares: Array, rows: Array, i: int, size: int, square: float, row: int) -> None:
    """Put a point in place of the farthest in the heap i, which has that one first and holds ``size`` points."""
    place, one, end = np.uint64(0), np.uint64(1), np.uint64(size)
    # The hole sinks to a leaf with no branch to mispredict. The point then rises, which is seldom far.
    while place + place + one < end:
        left = place + place + one
        right = min(left + one, end - one)
        child = left + np.uint64(squares[i, left] < squares[i, right])
        if squares[i, left] == squares[i, right]:
            child = left + np.uint64(rows[i, left] < rows[i, right])
        squares[i, place], rows[i, place] = squares[i, child], rows[i, child]
        place = child
    while place and _is_nearer(squares[i, (place - one) >> one], rows[i, (place - one) >> one], square, row):
        parent = (place - one) >> one
        squares[i, place], rows[i, place] = squares[i, parent], rows[i, parent]
        place = parent
    squares[i, place], rows[i, place] = square, row


@serial
def sort_heaps(squares: Out[Float2D], rows: Out[Index2D]) -> None:
    """Turn each of the (m, k) heaps into a list with the nearest point first."""
    for i in range(len(squares)):
        for size in range(squares.shape[1] - 1, 0, -1):
            square, row = squares[i, size], rows[i, size]
            squares[i, size], rows[i, size] = squares[i, 0], rows[i, 0]
            _sift(squares, rows, i, size, square, row)


@serial
def keep_nearest(
    tree: BoxTree,
    shrink: float,
    points: Real2D,
    offset: int,
    queries: Float2D,
    squares: Out[Float2D],
    rows: Out[Index2D],
) -> None:
    """Merge the tree's ``points``, numbered from ``offset``, into the (m, k) heaps of the (m, d) queries.

    Rounding cannot lift shrink (|x|^2 + |y|^2) - 2 x.y above |x - y|^2, and the tree's halves include ``shrink``. So a
    point may belong in a list only if its affinity is above (shrink |x|^2 - r^2) / 2, where r is the list's radius.
    """
    width, leaves, k = lanes(tree.points), len(tree.boxes) // 2, squares.shape[1]
    packet = vectors(tree.size // width * queries.shape[1], tree.points)
    halves, least = vectors(tree.size // width, tree.points), vectors(tree.size // width, tree.points)
    tile, stack = vectors(tree.size, tree.points), np.empty(MOST_LEVELS, np.int64)
    for first in range(0, len(queries), tree.size):
        groups = pack(tree, queries, first, packet, halves)
        for i in range(groups * width):
            radius = squares[first + i, 0] * tree.scale * tree.scale if first + i < len(queries) else -np.inf
            least[i // width, i % width] = shrink * halves[i // width, i % width] - radius / 2 - 1e-30
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            for group in range(groups):
                bound = load(halves, group) - shrink / 2 * squares_to_box(tree, node, packet, group)
                if not above(bound, load(least, group)):
                    continue
                if node < leaves:
                    depth = push_children(tree, node, packet, group, stack, depth)
                    break
                start = (node - leaves) * tree.size
                if not above(affinities(tree, start, packet, group, tile), load(least, group)):
                    continue
                for j in range(tree.size):
                    passed = above(load(tile, j), load(least, group))
                    while passed:
                        lane, passed = first_lane(passed), passed & (passed - 1)
                        i, row = first + group * width + lane, tree.rows[start + j]
                        square = _square(queries, i, points, row)
                        if _is_nearer(square, row + offset, squares[i, 0], rows[i, 0]):
                            _sift(squares, rows, i, k, square, row + offset)
                        radius = squares[i, 0] * tree.scale * tree.scale
                        least[group, lane] = shrink * halves[group, lane] - radius / 2 - 1e-30


def _shrink(tree: BoxTree) -> float:
    return 1 - (tree.points.shape[1] + 8) * 2 * float(np.finfo(tree.dtype).eps)


def _screen(points: Array, *, ordered: bool = True) -> BoxTree:
    """The tree, in float32 unless that is too blunt, as where one column is far wider than the rest."""
    centre, order, d = centre_of(points), kd_order(points) if ordered else None, points.shape[1]
    reaches = np.abs(points[:: len(points) // 256 + 1] - centre).max(axis=1)
    scale = 1 / max(np.median(reaches[reaches > 0]) if reaches.any() else 1.0, 1e-300)  # A wild row sets no scale.
    # Small leaves rule out more, and large ones share the reading of each point among more queries.
    size = 32 if d <= 8 else 64 if d <= _SHORT_ROWS else 128 if d <= 128 else 256
    tree = build_tree(points, order, centre, scale, size, np.float32)
    boxes = tree.boxes[len(tree.boxes) // 2 :][: len(tree.points) // size]
    slack = (1 - _shrink(tree)) * 2 * tree.halves[::size]
    if np.mean(slack > _SHARP * ((boxes[:, 1] - boxes[:, 0]) ** 2).sum(axis=1)) > 0.25:
        tree = build_tree(points, order, centre, scale, size, np.float64)
    tree.halves[:] *= _shrink(tree)
    return tree


class Screen:
    """Finds the nearest of dense, frozen ``points``."""

    def __init__(self, points: Array) -> None:
        n, d = points.shape
        self._points, whole = points, d <= _SHORT_ROWS or n * d <= _MOST_ENTRIES
        self._parts = split(slice(0, n), 1 if whole else min(4 * n * d // _MOST_ENTRIES, n))
        self._whole = _screen(points) if len(self._parts) == 1 else None

    def query(self, queries: Array, k: int) -> tuple[Array, Array]:
        """Squared distances and rows of the k nearest points, nearest first, as (queries, k) arrays."""
        squares, rows = np.full((len(queries), k), np.inf), np.zeros((len(queries), k), np.uint32)
        order = self._whole.rows if self._whole and queries is self._points else kd_order(queries)[0]
        for part in self._parts:
            tree = self._whole or _screen(self._points[part], ordered=len(queries) > _FEW_QUERIES)
            self._merge(tree, part, queries, order, squares, rows)
        if not squares[:, -1].max() < np.inf:
            raise ValueError("the points are too far apart for their squared distances to fit in float64")
        return squares, rows

    def _merge(self, tree: BoxTree, part: slice, queries: Array, order: Array, squares: Array, rows: Array) -> None:
        def search(places: slice) -> None:
            piece = order[places]
            lists = squares.take(piece, axis=0), rows.take(piece, axis=0)
            asked = frozen(queries.take(piece, axis=0))
            keep_nearest(tree, _shrink(tree), self._points[part], part.start, asked, *lists)
            if part is self._parts[-1]:
                sort_heaps(*lists)
            squares[piece], rows[piece] = lists

        in_pieces(search, tree, len(order), "search")
