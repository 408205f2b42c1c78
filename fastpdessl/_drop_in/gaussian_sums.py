"""The sums f_c(x) = sum_j w_jc exp(-|x - y_j|^2 / 2) over points y_j, in any dimension, for columns of weights w.

The sums go tile by tile down a k-d tree, and leave out the nodes that together make at most a given fraction of the
*total*, which is the same sum for the weights sum_c |w_jc|. Each query's terms are divided by that of its nearest point
as they come, as in a streaming log-sum-exp. So that fraction is relative, and nothing underflows however far the query
is.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core.checks import frozen
from .._core.jit import serial
from .._core.simd import above, exp2, floor_log2, lanes, like, load, maximum, store, vectors, where_above
from .._core.types import Array, Float1D, Float2D, Out, Real1D, Real2D
from .._search.packets import (
    MOST_LEVELS,
    BoxTree,
    add_products,
    affinities,
    in_pieces,
    pack,
    push_children,
    squares_to_box,
)

SCALE = float(np.log(2) ** -0.5)
"""A tree must scale the points by this, since the kernel takes powers of 2."""
_HEADROOM = 64  # The nearest point's term is 2^64 w, so that a term of 1e-323 beside it is still a normal number.


class Terms(NamedTuple):
    totals: Real1D
    """(n,): sum_c |w_jc|, in the tree's order."""
    columns: Real2D
    """(a multiple of 4, n): w_jc. It has no rows if only the total is wanted."""
    limits: Real1D
    """(nodes,): log2 of the weight of a node's heaviest leaf, times leaves / tol. A node is left out if even that
    weight, at the nearest corner of its box, would give less than the sum so far."""
    kept: Real1D
    """Empty, or the affinities of the points with each other: (groups of lanes, n, lanes)."""

    @property
    def dtype(self) -> Any:
        return self.totals.dtype


@serial
def add_gaussians(
    tree: BoxTree, terms: Terms, reach: float, queries: Float2D, own: int, logs: Out[Float1D], sums: Out[Float2D]
) -> None:
    """Set 2^logs[i] sums[i, c] = sum_j w_jc 2^(-|x_i - y_j|^2 / 2), in the tree's scale, for the (m, d) queries.

    The last column of ``sums`` is for the totals. A Gaussian below 2^-reach counts as 0. Unless ``own`` is negative,
    the queries are the tree's points from that one on, and each leaves itself out.
    """
    width, leaves, columns = lanes(tree.points), len(tree.boxes) // 2, len(terms.columns)
    most = tree.size // width
    packet, halves = vectors(most * queries.shape[1], tree.points), vectors(most, tree.points)
    shifts, found = vectors(most, tree.points), vectors(most * (columns + 1), tree.points)
    tile, stack = vectors(tree.size, tree.points), np.empty(MOST_LEVELS, np.int64)
    for first in range(0, len(queries), tree.size):
        groups = pack(tree, queries, first, packet, halves)
        shifts[:], found[:] = -1e30, 0
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            for group in range(groups):
                half, before, slot = load(halves, group), load(shifts, group), group * (columns + 1)
                total, underflow = load(found, slot + columns), half - reach
                needed = maximum(before + floor_log2(total) - terms.limits[node], underflow)
                if not above(half - 0.5 * squares_to_box(tree, node, packet, group), needed):
                    continue
                if node < leaves:
                    depth = push_children(tree, node, packet, group, stack, depth)
                    break
                start, best = (node - leaves) * tree.size, like(half, -np.inf)
                lane_0 = own + first + group * width
                if len(terms.kept):
                    for j in range(tree.size):
                        store(tile, j, load(terms.kept, lane_0 // width * len(tree.points) + start + j))
                        best = maximum(best, load(tile, j))
                else:
                    best = affinities(tree, start, packet, group, tile)
                if own >= 0 and start <= lane_0 < start + tree.size:
                    for lane in range(width):
                        tile[lane_0 - start + lane, lane] = -np.inf
                    best = like(half, -np.inf)
                    for j in range(tree.size):
                        best = maximum(best, load(tile, j))
                if not above(best, needed):
                    continue
                shift = maximum(before, best - _HEADROOM)
                rescale, added = exp2(before - shift), like(half, 0)
                for j in range(tree.size):
                    affinity = load(tile, j)
                    gaussian = where_above(exp2(affinity - shift), affinity, underflow)
                    store(tile, j, gaussian)
                    added = added + terms.totals[np.uint64(start + j)] * gaussian
                store(shifts, group, shift)
                store(found, slot + columns, rescale * total + added)
                for c in range(0, columns, 4):
                    four = (
                        rescale * load(found, slot + c),
                        rescale * load(found, slot + c + 1),
                        rescale * load(found, slot + c + 2),
                        rescale * load(found, slot + c + 3),
                    )
                    four = add_products(terms.columns, c, start, tree.size, tile, 0, four)
                    store(found, slot + c, four[0])
                    store(found, slot + c + 1, four[1])
                    store(found, slot + c + 2, four[2])
                    store(found, slot + c + 3, four[3])
        for i in range(min(tree.size, len(queries) - first)):
            group, lane = i // width, i % width
            logs[first + i] = np.float64(shifts[group, lane]) - halves[group, lane]
            for c in range(columns + 1):
                sums[first + i, c] = found[group * (columns + 1) + c, lane]


@serial
def keep_affinities(tree: BoxTree, points: Float2D, own: int, kept: Out[Float1D]) -> None:
    """Fill ``Terms.kept`` for the pairs of these points, which start at ``own`` in the tree, with those up to them.

    The affinity of y with x is that of x with y, plus (|y|^2 - |x|^2) / 2, so each product serves twice.
    """
    width, n = lanes(tree.points), len(tree.points)
    packet = vectors(tree.size // width * points.shape[1], tree.points)
    halves, tile = vectors(tree.size // width, tree.points), vectors(tree.size, tree.points)
    for first in range(0, len(points), tree.size):
        groups = pack(tree, points, first, packet, halves)
        for start in range(0, own + first + 1, tree.size):
            for group in range(groups):
                affinities(tree, start, packet, group, tile)
                lane_0 = own + first + group * width
                for j in range(start, start + tree.size):
                    for lane in range(width):
                        kept[np.uint64(lane_0 * n + j * width + lane)] = affinity = tile[j - start, lane]
                        if start < own + first:
                            mirrored = affinity + tree.halves[j] - tree.halves[lane_0 + lane]
                            kept[np.uint64((j - j % width) * n + (lane_0 + lane) * width + j % width)] = mirrored


def leaf_size(d: int) -> int:
    """Small leaves rule out more, and large ones share the reading of each point among more queries."""
    return 64 if d <= 32 else 128 if d <= 128 else 256


def terms_of(tree: BoxTree, weights: Array, tol: float, kept: Array | None = None) -> Terms:
    """For (n, columns) or (n,) ``weights`` in the tree's order. The sums may lack a fraction ``tol`` of the total."""
    n, filled, leaves = len(weights), len(tree.points), len(tree.boxes) // 2
    count = weights.shape[1] if weights.ndim == 2 else 0
    columns, totals = np.zeros((count + -count % 4, filled), tree.dtype), np.zeros(leaves * tree.size)
    columns[:count, :n] = weights.T
    totals[:n] = np.abs(columns[:, :n]).sum(axis=0) if count else weights
    heaviest = [totals.reshape(leaves, -1).sum(axis=1)]
    while len(heaviest[0]) > 1:
        heaviest.insert(0, np.maximum(heaviest[0][::2], heaviest[0][1::2]))
    with np.errstate(divide="ignore"):
        limits = np.log2(np.concatenate([[0], *heaviest])) + np.log2(filled / tree.size / tol)
    empty = np.empty(0, tree.dtype)
    return Terms(
        totals[:filled].astype(tree.dtype), columns, limits.astype(tree.dtype), empty if kept is None else kept
    )


def gaussian_sums(
    tree: BoxTree, terms: Terms, queries: Array, *, reach: float = np.inf, own: bool = False
) -> tuple[Array, Array]:
    """(m,) logs and (m, columns + 1) sums, as ``add_gaussians`` sets them. Neighbouring queries should be adjacent."""
    logs, sums = np.empty(len(queries)), np.empty((len(queries), len(terms.columns) + 1))

    def add(part: slice) -> None:
        add_gaussians(tree, terms, reach, frozen(queries[part]), part.start if own else -1, logs[part], sums[part])

    in_pieces(add, tree, len(queries), "sums")
    return logs, sums


def kept_affinities(tree: BoxTree, points: Array) -> Array:
    """``Terms.kept``, for a tree in float64, from its points in its order."""
    kept = np.empty(len(tree.points) ** 2)
    kept.reshape(-1, len(tree.points), lanes(kept))[:, len(points) :] = -np.inf  # These fill up the last leaf.
    in_pieces(lambda part: keep_affinities(tree, frozen(points[part]), part.start, kept), tree, len(points), "sums")
    return kept
