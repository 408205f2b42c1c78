"""Near copies: small sets of points that are far closer to each other than to any other, as resized images are.

They fill each other's neighbour lists and cut the graph apart, so each set is replaced by its first member.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix, issparse

from .._core.types import Array, Points
from .exact import subset
from .lists import Lists

_LARGEST = 128  # A larger set is a cluster.
# If fewer points would be left, the sets are the cloud's structure, unless their gaps are as wide as rounding makes.
_FEWEST_LEFT, _ROUNDING = 64, 100.0
_TRIED, _WORTH_JOINING = 256, 0.05  # A sample must show five times as many near copies as chance gives.
_ROUNDS = 3
# Real points have gaps more often than a uniform density would. So it takes the wider of these to show that a cloud
# has near copies, and then the narrower joins them.
_CLEAR_GAP, _LEAST_GAP = 2.5, 1.6


def _gap(dimension: int) -> float:
    """The ratio of distances that sets near copies apart. Chance puts one point in 100 so close to a neighbour."""
    return max(_LEAST_GAP, 100 ** (1 / dimension))


def before_gap(squares: Array, ratio: float) -> Array:
    """How many of each row's sorted squared distances come before its widest gap, if that is over ``ratio``; or 0."""
    gaps = np.c_[
        np.full(len(squares), ratio**2), squares[:, 1:] / np.maximum(squares[:, :-1], 1e-20 * squares[:, 1:] + 1e-300)
    ]
    return gaps.argmax(axis=1)


def _is_closed(rows: Array, start: int) -> bool:
    """Whether the lists that lead on from a point stay within a small set."""
    seen, waiting = {start}, [start]
    while waiting and len(seen) <= _LARGEST:
        new = [row for row in rows[waiting.pop()].tolist() if row not in seen]  # The farthest is followed first.
        seen.update(new)
        waiting += new
    return len(seen) <= _LARGEST


def _components(rows: Array, kept: Array, connection: str) -> Array:
    from scipy.sparse.csgraph import connected_components

    edges = csr_matrix((np.ones(kept.sum()), rows[kept], np.r_[0, np.cumsum(kept.sum(axis=1))]), (len(rows),) * 2)
    return connected_components(edges, connection=connection)[1]


def _candidates(lists: Lists, ratio: float) -> Array | None:
    """The first member of each point's set. Points join those before a gap, or a set that their lists do not leave."""
    squares, rows = lists.squares[:, 1:], lists.rows
    tried = np.random.default_rng(0).integers(len(rows), size=_TRIED)
    closed = np.mean([_is_closed(rows, start) for start in tried[::4].tolist()])
    if closed + np.mean(before_gap(squares[tried], max(ratio, _CLEAR_GAP)) > 0) < _WORTH_JOINING:
        return None
    strong = _components(rows, np.ones(rows.shape, bool), "strong")
    leaves = np.bincount(strong, (strong[rows] != strong[:, None]).any(axis=1)) > 0
    inside = (~leaves & (np.bincount(strong) <= _LARGEST))[strong]
    counts = before_gap(squares, ratio)
    # The members of a set with a gap all count the same number of others, and a point beside the set does not.
    joined = (np.arange(rows.shape[1]) <= counts[:, None]) & (counts[rows] == counts[:, None])
    # A member of a closed set may be in no list, but its own list is about as short as theirs.
    joined |= (inside & (counts == 0))[rows] & (counts == 0)[:, None] & (squares[:, -1:] < ratio**2 * squares[rows, -1])
    sets = _components(rows, joined, "weak")
    return np.unique(sets, return_index=True)[1][sets]


def _squared_radii(points: Points, first: Array) -> Array:
    radii = np.zeros(len(first))
    members = np.flatnonzero(first != np.arange(len(first)))
    for part in np.array_split(members, 1 if issparse(points) else len(members) * points.shape[1] // 2**22 + 1):
        offsets = points[part] - points[first[part]]
        squares = offsets.power(2).sum(axis=1).A1 if issparse(points) else np.square(offsets, dtype=float).sum(axis=1)
        np.maximum.at(radii, first[part], squares)
    return radii


def without_near_copies(
    points: Points, dimension: int, search: Callable[[Points], Lists]
) -> tuple[Points, Array | None, Lists]:
    """The points that are left, the place of each given point among them unless all are left, and their lists."""
    lists, place, ratio = search(points), None, _gap(dimension)
    for _ in range(_ROUNDS):
        first = _candidates(lists, ratio) if lists.rows.shape[1] > 2 else None
        if first is not None and len(np.unique(first)) < _FEWEST_LEFT:
            first = _candidates(lists, ratio := _ROUNDING)
        if first is None:
            break
        kept, places = np.unique(first, return_inverse=True)
        if not 2 < len(kept) < len(first):
            break
        # Only a search among the rest shows whether a closed set is tight, or just a piece of a line or a cluster.
        found = search(fewer := subset(points, kept))
        loose = (ratio**2 * _squared_radii(points, first)[kept] > found.squares[:, 1])[places]
        if loose.any():
            kept, places = np.unique(np.where(loose, np.arange(len(first)), first), return_inverse=True)
            if len(kept) > (1 - _WORTH_JOINING / 2) * len(first):
                break
            found = search(fewer := subset(points, kept))
        points, lists, place = fewer, found, places if place is None else places[place]
    return points, place, lists
