"""Exact nearest neighbours, by whichever way suits the points."""

import numpy as np
from pykdtree.kdtree import KDTree
from scipy.sparse import csr_matrix, issparse

from .._base.types import Array, Points
from .._gate.checks import frozen
from .copies import first_copies, row_keys
from .inverted import query_inverted
from .lists import Lists
from .screen import Screen
from .tree import FEW_AXES, query_tree, tree_suits

_MANY_COPIES = 64
_MANY_QUERIES = 256  # Fewer queries scan all copies of a point sooner than those are found.
_LONG_LISTS = 150  # pykdtree's cost grows with the square of k, and from here the screen is the faster in the plane.


def uses_tree(points: Points) -> bool:
    return not issparse(points) and points.dtype == np.float64 and tree_suits(*points.shape)


def searchable(points: Points, dtype: type = np.float64) -> Points:
    return points if issparse(points) else frozen(points, dtype)


def subset(points: Points, rows: Array) -> Points:
    """Those rows, ready for a search, in the points' own precision."""
    return searchable(points[rows], points.dtype)


class Neighbours:
    """Finds the nearest of ``points``. The tree, or the inverted lists, are built on first use and are not pickled.

    Above four dimensions the screen is the fastest way to answer queries ``in_bulk``. Otherwise pykdtree serves
    wherever it suits, since the answers of saved models depend on its choice among equally near points.
    """

    _postings: csr_matrix | None = None
    _screen: Screen | None = None
    _in_bulk = False

    def __init__(self, points: Points, *, in_bulk: bool = False) -> None:
        self.points, self._in_bulk = points, in_bulk
        self._tree: KDTree | None = None

    def __getstate__(self) -> dict[str, Points]:
        return {"points": self.points, "_tree": None}

    def query(self, queries: Points, k: int) -> tuple[Array, Array]:
        """Squared distances and rows of the k nearest points, nearest first, as (queries, k) arrays."""
        if queries.shape[0] == 0:
            return np.empty((0, k)), np.empty((0, k), np.uint32)
        if issparse(self.points):
            self._postings = self.points.T.tocsr() if self._postings is None else self._postings
            return query_inverted(self.points, self._postings, csr_matrix(queries), k)
        if issparse(queries):  # The points are dense, so a few rows at a time may be too.
            step = 2**22 // queries.shape[1] + 1
            parts = [self.query(frozen(queries[i : i + step].toarray()), k) for i in range(0, queries.shape[0], step)]
            return np.vstack([squares for squares, _ in parts]), np.vstack([rows for _, rows in parts])
        if not uses_tree(self.points) or (self._in_bulk and (self.points.shape[1] > FEW_AXES or k > _LONG_LISTS)):
            if len(queries) > _MANY_QUERIES and (kept := _without_surplus_copies(self.points, k - 1)) is not None:
                squares, rows = Screen(subset(self.points, kept)).query(queries, k)
                return squares, kept[rows]
            self._screen = self._screen or Screen(self.points)
            return self._screen.query(queries, k)
        self._tree = self._tree or KDTree(self.points)
        return query_tree(self._tree, queries, k)


def _without_surplus_copies(points: Array, k: int) -> Array | None:
    """The rows to search among, if a point has so many copies that each of them would scan all the others.

    A stride through the rows shows such a point. The first k + 1 of its copies are kept.
    """
    keys = np.sort(row_keys(frozen(points[::_MANY_COPIES], points.dtype)))
    if not (keys[1:] == keys[:-1]).any():
        return None
    first = first_copies(points)
    order = np.argsort(first, kind="stable")
    return np.sort(order[np.arange(len(order)) - np.searchsorted(first[order], first[order]) <= k]).astype(np.uint32)


def exact_lists(points: Points, k: int) -> Lists:
    if uses_tree(points) and (kept := _without_surplus_copies(points, k)) is not None:
        squares, rows = Neighbours(frozen(points[kept]), in_bulk=True).query(points, k + 1)
        rows = kept[rows]
    else:
        squares, rows = Neighbours(points, in_bulk=True).query(points, k + 1)
    # Among more than k copies of a point, to within rounding, the search may have passed over the point itself.
    copies = np.flatnonzero(rows[:, 0] != np.arange(len(rows)))
    copies = copies[(rows[copies] != copies[:, None]).all(axis=1)]
    rows[copies, -1] = copies
    return Lists(squares, rows)
