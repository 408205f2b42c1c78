"""Better neighbours from the neighbours of neighbours (Dong, Charikar and Li's descent).

Each point draws on lists as they were at the start of a round and changes only its own, so threads never race.
"""

import numpy as np

from .._base.arrays import Chunk, Index2D, Int1D, Int2D, Out
from .._base.jit import chunk_of, parallel, serial
from .._base.progress import slices
from .._base.simd import prefetch
from .._base.types import Array, Points
from .measure import NOBODY, improve

_FORWARD, _BACKWARD = 12, 8  # The links that a round follows out of a point, and back into it.
_SEEN, _BATCH = 2048, 64
_OWNERS_AT_ONCE = 2**13
_MOST_ROUNDS, _SETTLED = 6, 0.03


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
