"""Near copies: small sets of points that are far closer to each other than to any other, as resized images are.

They fill each other's neighbour lists and cut the graph apart, so each set is replaced by its first member.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix, issparse

from .._base.types import Array, Points
from .._gate.checks import frozen
from .interface import Lists

_LARGEST = 128  # A larger set is a cluster.
_FEWEST_LEFT = 64  # If fewer points would be left, the sets are the cloud's structure.
_TRIED, _WORTH_JOINING = 256, 0.05  # A sample must show five times as many near copies as chance gives.
_ROUNDS = 3


def _gap(dimension: int) -> float:
    """The ratio of distances that sets near copies apart. Chance puts one point in 100 so close to a neighbour."""
    return max(2.5, 100 ** (1 / dimension))


def before_gap(squares: Array, ratio: float) -> Array:
    """How many of each row's sorted squared distances come before the last one that is ``ratio`` times farther."""
    gaps = squares[:, 1:] > ratio**2 * squares[:, :-1]
    return (gaps * np.arange(1, squares.shape[1])).max(axis=1, initial=0)


def _is_closed(rows: Array, start: int) -> bool:
    """Whether the lists that lead on from a point stay within a small set."""
    seen, waiting = {start}, [start]
    while waiting and len(seen) <= _LARGEST:
        new = set(rows[waiting.pop()].tolist()) - seen
        seen |= new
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
    closed = np.array([_is_closed(rows, start) for start in tried.tolist()])
    if np.mean(closed | (before_gap(squares[tried], ratio) > 0)) < _WORTH_JOINING:
        return None
    strong = _components(rows, np.ones(rows.shape, bool), "strong")
    leaves = np.bincount(strong, (strong[rows] != strong[:, None]).any(axis=1)) > 0
    inside = (~leaves & (np.bincount(strong) <= _LARGEST))[strong]
    counts = before_gap(squares, ratio)
    counts = np.where(inside & (counts == 0), rows.shape[1], counts)
    sets = _components(rows, np.arange(rows.shape[1]) <= counts[:, None], "weak")
    return np.unique(sets, return_index=True)[1][sets]


def _subset(points: Points, rows: Array) -> Points:
    return points[rows] if issparse(points) else frozen(points[rows], points.dtype)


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
        if len(lists.rows) <= _FEWEST_LEFT or (first := _candidates(lists, ratio)) is None:
            break
        kept, places = np.unique(first, return_inverse=True)
        if not _FEWEST_LEFT <= len(kept) < len(first):
            break
        # Only a search among the rest shows whether a closed set is tight, or just a piece of a line or a cluster.
        found = search(fewer := _subset(points, kept))
        loose = (ratio**2 * _squared_radii(points, first)[kept] > found.squares[:, 1])[places]
        if loose.any():
            kept, places = np.unique(np.where(loose, np.arange(len(first)), first), return_inverse=True)
            if len(kept) > (1 - _WORTH_JOINING / 2) * len(first):
                break
            found = search(fewer := _subset(points, kept))
        points, lists, place = fewer, found, places if place is None else places[place]
    return points, place, lists
