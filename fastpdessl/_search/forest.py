"""First guesses at the neighbours: random trees halve the points down to leaves, in which every pair is measured."""

import numpy as np

from .._base.arrays import Int1D, Int2D, Long1D, Long2D, Out, Share, Single1D, Single2D
from .._base.jit import inline, inline_sum, parallel, share_of
from .._base.progress import tracked
from .._base.types import Array

_LEAF = 256
_VOTERS = 32  # The points that refine a split.
_LEAVES_AT_ONCE = 2048


@inline_sum
def _dot(points: Array, row: int, direction: Array) -> np.float32:
    total = np.float32(0)
    for axis in range(len(direction)):
        total += points[row, axis] * direction[axis]
    return total


@parallel("directions", 4000)
def split_directions(
    share: Share, points: Single2D, order: Int1D, edges: Long1D, draws: Long2D, directions: Out[Single2D]
) -> None:
    """For each run of ``order``: the line between two random points, after a step of 2-means among a few others."""
    for run in share_of(len(directions), share):
        first = edges[run]
        size = edges[run + 1] - edges[run]
        direction = directions[run]
        a, b = order[first + draws[run, 0] % size], order[first + draws[run, 1] % size]
        for axis in range(len(direction)):
            direction[axis] = points[a, axis] - points[b, axis]
        along = np.empty(draws.shape[1], np.float32)
        mean = np.float32(0)
        for voter in range(len(along)):
            along[voter] = _dot(points, order[first + draws[run, voter] % size], direction)
            mean += along[voter] / np.float32(len(along))
        above = 0
        for voter in range(len(along)):
            above += along[voter] > mean
        for axis in range(len(direction)):
            direction[axis] = 0
        for voter in range(len(along)):
            row = order[first + draws[run, voter] % size]
            weight = np.float32((along[voter] > mean) * len(along) - above)
            for axis in range(len(direction)):
                direction[axis] += weight * (points[row, axis] - points[a, axis])


@parallel("points", 300_000)
def project(share: Share, points: Single2D, run_of: Int1D, directions: Single2D, out: Out[Single1D]) -> None:
    """Each point along the direction of its run. Going by rows keeps the reads of the points in sequence."""
    for row in share_of(len(out), share):
        out[row] = _dot(points, np.int64(row), directions[run_of[row]])


@parallel("order", 10_000)
def halve(share: Share, along: Single1D, edges: Long1D, order: Out[Int1D], run_of: Out[Int1D]) -> None:
    """Put the lower half of each run first, by Hoare's selection, and number the halves."""
    for run in share_of(len(edges) - 1, share):
        rows = order[edges[run] : edges[run + 1]]
        keys = np.empty(len(rows), np.float32)
        for i in range(len(rows)):
            keys[i] = along[rows[i]]
        low = 0
        high = len(rows) - 1
        middle = len(rows) // 2
        while low < high:
            pivot = keys[middle]
            i = low
            j = high
            while i <= j:
                while keys[i] < pivot:
                    i += 1
                while keys[j] > pivot:
                    j -= 1
                if i <= j:
                    keys[i], keys[j], rows[i], rows[j] = keys[j], keys[i], rows[j], rows[i]
                    i, j = i + 1, j - 1
            low, high = i if j < middle else low, j if middle < i else high
        for i in range(len(rows)):
            run_of[rows[i]] = 2 * np.int64(run) + (i >= middle)


@inline
def _subtract_products(block: Array, i: int, first: Array, second: Array) -> None:
    """Take twice the dot products of columns i and i + 1 with every column from ``first`` and ``second``."""
    for t in range(0, len(block), 4):
        a = block[t]
        b = block[t + 1]
        c = block[t + 2]
        d = block[t + 3]
        s0, s1, s2, s3 = a[i] + a[i], b[i] + b[i], c[i] + c[i], d[i] + d[i]
        t0, t1, t2, t3 = a[i + 1] + a[i + 1], b[i + 1] + b[i + 1], c[i + 1] + c[i + 1], d[i + 1] + d[i + 1]
        for j in range(len(first)):
            p, q, r, s = a[j], b[j], c[j], d[j]
            first[j] = first[j] - s0 * p - s1 * q - s2 * r - s3 * s
            second[j] = second[j] - t0 * p - t1 * q - t2 * r - t3 * s


@inline
def _keep(found: Array, offset: float, members: Array, squares: Array, rows: Array) -> None:
    last = len(squares) - 1
    limit = squares[last] - offset
    for j in range(len(members)):
        if found[j] < limit:
            known = False
            for place in range(len(rows)):
                known |= rows[place] == members[j]
            if not known:
                square = found[j] + offset
                place = last
                while place > 0 and squares[place - 1] > square:
                    squares[place], rows[place] = squares[place - 1], rows[place - 1]
                    place -= 1
                squares[place] = square
                rows[place] = members[j]
                limit = squares[last] - offset


@parallel("edges", 2)
def join_leaves(
    share: Share, points: Single2D, order: Int1D, edges: Long1D, squares: Out[Single2D], rows: Out[Int2D]
) -> None:
    """Offer each member of a leaf to the lists of all its members. Centring on the leaf keeps the digits."""
    d = points.shape[1]
    for leaf in share_of(len(edges) - 1, share):
        members = order[edges[leaf] : edges[leaf + 1]]
        width = (len(members) + 31) // 32 * 32
        block = np.zeros(((d + 3) // 4 * 4, width), np.float32)
        lengths = np.zeros(width, np.float32)
        for j in range(len(members)):
            for axis in range(d):
                block[axis, j] = points[members[j], axis] - points[members[0], axis]
        for axis in range(d):
            for j in range(width):
                lengths[j] += block[axis, j] * block[axis, j]
        first, second = np.empty(width, np.float32), np.empty(width, np.float32)
        for i in range(0, len(members), 2):
            for j in range(width):
                first[j] = second[j] = lengths[j]
            _subtract_products(block, i, first, second)
            _keep(first, lengths[i], members, squares[members[i]], rows[members[i]])
            if i + 1 < len(members):
                _keep(second, lengths[i + 1], members, squares[members[i + 1]], rows[members[i + 1]])


def leaves(points: Array, least: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """One tree: an order of the rows, and the edges of its leaves in that order. Each has ``least`` rows or more."""
    n = len(points)
    order = np.arange(n, dtype=np.int32)
    run_of = np.zeros(n, np.int32)
    edges = np.array([0, n])
    along = np.empty(n, np.float32)
    while n // (len(edges) - 1) >= max(_LEAF, 2 * least):
        directions = np.empty((len(edges) - 1, points.shape[1]), np.float32)
        split_directions(points, order, edges, rng.integers(0, n, (len(directions), _VOTERS)), directions)
        project(points, run_of, directions, along)
        halve(along, edges, order, run_of)
        edges = np.sort(np.r_[edges, edges[:-1] + np.diff(edges) // 2])
    return order, edges


def plant(points: Array, trees: int, squares: Array, rows: Array, rng: np.random.Generator) -> Array:
    """Fill the lists from ``trees`` trees, and return the last tree's order."""
    for _ in tracked(range(trees), "search: trees"):
        order, edges = leaves(points, rows.shape[1], rng)
        for first in range(0, len(edges) - 1, _LEAVES_AT_ONCE):
            join_leaves(points, order, edges[first : first + _LEAVES_AT_ONCE + 1], squares, rows)
    return order
