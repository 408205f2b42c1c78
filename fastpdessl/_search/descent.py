"""Approximate neighbours: first guesses from random trees, made better by Dong, Charikar and Li's descent.

In the descent, each point tries the neighbours of its neighbours.
It draws on lists as they were at the start of a round and changes only its own, so threads never race.
"""

import numpy as np

from .._core.jit import chunk_of, inline_sum, parallel, serial
from .._core.reporting import slices, tracked
from .._core.simd import above, first_lane, lanes, like, load, prefetch, store, vectors
from .._core.types import Array, Chunk, Index2D, Int1D, Int2D, Long1D, Long2D, Out, Points, Single1D, Single2D
from .lists import NOBODY, improve, offer
from .packets import add_products

_LEAF = 256
_VOTERS = 32  # The points that refine a split.
_LEAVES_AT_ONCE = 2048
_AHEAD = 3  # Members of a leaf between asking for a point and using it.
_FORWARD, _BACKWARD = 12, 8  # The links that a round follows out of a point, and back into it.
_SEEN, _BATCH = 2048, 64
_OWNERS_AT_ONCE = 2**13
_MOST_ROUNDS, _SETTLED = 6, 0.03


@inline_sum
def _dot(points: Array, row: int, direction: Array) -> np.float32:
    total = np.float32(0)
    for axis in range(len(direction)):
        total += points[row, axis] * direction[axis]
    return total


@parallel("directions", 4000)
def split_directions(
    chunk: Chunk, points: Single2D, order: Int1D, edges: Long1D, draws: Long2D, directions: Out[Single2D]
) -> None:
    """For each run of ``order``: the line between two random points, after a step of 2-means among a few others."""
    for run in chunk_of(len(directions), chunk):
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
        higher = 0
        for voter in range(len(along)):
            higher += along[voter] > mean
        for axis in range(len(direction)):
            direction[axis] = 0
        for voter in range(len(along)):
            row = order[first + draws[run, voter] % size]
            weight = np.float32((along[voter] > mean) * len(along) - higher)
            for axis in range(len(direction)):
                direction[axis] += weight * (points[row, axis] - points[a, axis])


@parallel("points", 300_000)
def project(chunk: Chunk, points: Single2D, run_of: Int1D, directions: Single2D, out: Out[Single1D]) -> None:
    """Each point along the direction of its run. Going by rows keeps the reads of the points in sequence."""
    for row in chunk_of(len(out), chunk):
        out[row] = _dot(points, np.int64(row), directions[run_of[row]])


@parallel("order", 10_000)
def halve(chunk: Chunk, along: Single1D, edges: Long1D, order: Out[Int1D], run_of: Out[Int1D]) -> None:
    """Put the lower half of each run first, by Hoare's selection, and number the halves."""
    for run in chunk_of(len(edges) - 1, chunk):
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


@parallel("edges", 2)
def join_leaves(
    chunk: Chunk, points: Single2D, order: Int1D, edges: Long1D, squares: Out[Single2D], rows: Out[Int2D]
) -> None:
    """Offer each member of a leaf to the lists of all its members. Centring on the leaf keeps the digits."""
    d, width, last = points.shape[1], lanes(points), squares.shape[1] - 1
    groups = 0
    for leaf in range(len(edges) - 1):  # Numba takes seconds to compile np.diff.
        groups = max(groups, (edges[leaf + 1] - edges[leaf] - 1) // width + 1)
    centred, block = np.empty((groups * width, d), points.dtype), vectors(groups * d, points)
    halves, tile = vectors(groups, points), vectors(4, points)
    for leaf in chunk_of(len(edges) - 1, chunk):
        members = order[edges[leaf] : edges[leaf + 1]]
        for j in range(groups * width):
            row, group, lane = members[min(j, len(members) - 1)], j // width, j % width
            later = np.int64(members[min(j + _AHEAD, len(members) - 1)])
            prefetch(squares, later * (last + 1) + last)
            prefetch(rows, later * (last + 1))
            for axis in range(0, d, 16):
                prefetch(points, later * d + axis)
            point, first_point, own = points[row], points[members[0]], centred[j]
            for axis in range(d):
                own[axis] = point[axis] - first_point[axis]
            for axis in range(d):
                block[np.uint64(group * d + axis), np.uint64(lane)] = own[axis]
            halves[group, lane] = _dot(centred, j, centred[j]) / 2 if j < len(members) else np.inf
        for group in range((len(members) - 1) // width + 1):
            start = 0 - load(halves, group)
            for first in range(0, len(members), 4):
                four = add_products(centred, first, 0, d, block, group * d, (start, start, start, start))
                store(tile, 0, four[0])
                store(tile, 1, four[1])
                store(tile, 2, four[2])
                store(tile, 3, four[3])
                for i in range(first, min(first + 4, len(members))):
                    row, half = members[i], halves[i // width, i % width]
                    nearer = above(load(tile, i - first), like(start, half - squares[row, last] / 2))
                    while nearer:
                        lane, nearer = first_lane(nearer), nearer & (nearer - 1)
                        offer(squares, rows, row, 2 * (half - tile[i - first, lane]), members[group * width + lane])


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


@serial
def list_links(rows: Int2D, before: Int2D, forward: int, links: Out[Index2D], counts: Out[Int1D]) -> int:
    """Each point's nearest, then points that have it among theirs, as 2 row + (whether the link is new).

    ``counts`` comes zeroed. Returns the number of new forward links.
    """
    fresh = 0
    for i in range(len(rows)):
        for rank in range(forward):
            new = True
            for other in range(before.shape[1]):
                new &= before[i, other] != rows[i, rank]
            links[i, rank] = 2 * rows[i, rank] + new
            fresh += new
        counts[i] = forward
    for i in range(len(rows)):
        for rank in range(forward):
            j, later = rows[i, rank], np.int64(rows[min(i + 2, len(rows) - 1), rank])
            prefetch(counts, later)
            prefetch(rows, later * rows.shape[1])
            prefetch(rows, later * rows.shape[1] + forward - 1)
            prefetch(links, (later + 1) * links.shape[1] - 1)
            known = False
            if counts[j] < links.shape[1]:
                for other in range(forward):
                    known |= rows[j, other] == i
                if not known:
                    links[j, counts[j]] = 2 * i + (links[i, rank] & 1)
                    counts[j] += 1
    return fresh


@parallel("owners", 256)
def two_steps(chunk: Chunk, links: Index2D, counts: Int1D, rows: Int2D, owners: Int1D, out: Out[Int2D]) -> None:
    """The points within two links of each owner, by a path with a new link. A small cache drops most repeats."""
    for batch in chunk_of((len(owners) + _BATCH - 1) // _BATCH, chunk):
        seen = np.full(_SEEN, -1, np.int64)
        first = int(np.int64(batch)) * _BATCH
        for place in range(first, min(first + _BATCH, len(owners))):
            i, following = owners[place], owners[min(place + 1, len(owners) - 1)]
            last = np.int64(owners[min(place + 2, len(owners) - 1)])
            prefetch(links, last * links.shape[1])
            prefetch(rows, last * rows.shape[1])
            prefetch(counts, last)
            for step in range(counts[following]):
                later = np.int64(links[following, step] >> 1)
                prefetch(links, later * links.shape[1])
                prefetch(links, (later + 1) * links.shape[1] - 1)
                prefetch(counts, later)
            size = 0
            stamp = place << 32
            for row in rows[i]:
                seen[row & (_SEEN - 1)] = stamp | row
            for step in range(counts[i]):
                middle, new = links[i, step] >> 1, links[i, step] & 1
                for second in range(-1, counts[middle]):
                    link = links[middle, second] if second >= 0 else links[i, step]
                    row = link >> 1
                    slot = (link >> 1) & (_SEEN - 1)
                    wanted = (seen[slot] != (stamp | row)) & ((new | link) & 1)
                    seen[slot] = stamp | row if wanted else seen[slot]
                    out[place, size] = row
                    size += wanted
            out[place, size] = NOBODY


def descend(points: Points, order: Array, squares: Array, rows: Array) -> None:
    """Improve full lists in place, until a round changes few of them."""
    n = len(rows)
    forward = min(_FORWARD, rows.shape[1])
    width = forward + _BACKWARD
    before = rows[:, :0].copy()
    links = np.empty((n, width), np.uint32)
    candidates = np.empty((min(n, _OWNERS_AT_ONCE), width * (width + 1) + 1), np.int32)
    for _ in range(_MOST_ROUNDS):
        counts = np.zeros(n, np.int32)
        if list_links(rows, before, forward, links, counts) < _SETTLED * n * forward:
            break
        before = rows[:, :forward].copy()
        for part in slices(n, _OWNERS_AT_ONCE, "search: refine"):
            two_steps(links, counts, rows, order[part], candidates)
            improve(points, order[part], candidates, squares, rows)
