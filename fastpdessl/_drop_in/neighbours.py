"""The nearest neighbours that another library would find. Where its choice among ties matters, it is asked."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from .._core.checks import frozen
from .._core.reporting import split
from .._core.threads import thread_map, threads
from .._core.types import Array
from .._graph.graph import ranks
from .._graph.knn import in_search_order, neighbour_lists
from .._search.exact import FEW_AXES, Neighbours
from .._search.lists import Lists

_ROUNDING = 1e-12
_PROBES = 256

Other = Callable[[Array], Array]
"""The other library's search: the (m, k) rows of the neighbours of (m, d) queries."""


def on_threads(other: Other) -> Other:
    """For a search that has one thread, and releases the interpreter's lock."""

    def search(x: Array) -> Array:
        parts = split(slice(0, len(x)), min(len(x) // _PROBES + 1, 4 * threads()))
        return np.vstack(thread_map(lambda part: other(x[part]), parts))

    return search


class Search:
    """A search among dense points. Its results are in the order of ``rows``, which keeps neighbours near in memory."""

    def __init__(self, points: Array) -> None:
        single = points.dtype == np.float32 and points.shape[1] > FEW_AXES
        self.points, self.rows = in_search_order(frozen(points, np.float32 if single else np.float64))
        self.places = ranks(self.rows, len(points))
        self._neighbours = Neighbours(self.points, in_bulk=True)

    def query(self, x: Array, k: int) -> tuple[Array, Array]:
        """The squared distances and places of the k nearest."""
        return self._neighbours.query(x if x is self.points else frozen(x), k)

    def _with_ties(self, x: Array, k: int, ordered: bool) -> tuple[Array, Array, Array]:
        squares, places = self.query(x, k + 1)
        last = squares if ordered else squares[:, k - 1 :]
        tied = np.flatnonzero((last[:, 1:] * (1 - _ROUNDING) <= last[:, :-1]).any(axis=1))
        return squares[:, :k], places[:, :k], tied

    def mostly_tied(self, x: Array, k: int) -> bool:
        """Whether the other library would have to answer most of the queries anyway, as on a lattice."""
        probes = x[:: len(x) // _PROBES + 1]
        return 2 * len(self._with_ties(probes, k, False)[2]) > len(probes)

    def like(self, other: Other, x: Array, k: int, *, ordered: bool = False) -> tuple[Array, Array]:
        """The squared distances and places of the k nearest.

        ``other`` answers the queries whose next neighbour is as near as their last, and if the result is to be
        ``ordered`` as its own, those with any two equally near.
        """
        squares, places, tied = self._with_ties(x, k, ordered)
        if len(tied):
            places[tied] = self.places[other(x[tied])]
        return squares, places


def lists_like_theirs(points: Array, k: int, exact: bool, order_of: str | None = None) -> tuple[Lists, Array]:
    """Each point's k nearest, with itself, and the row of the point that each list is for.

    ``order_of`` names the method of GraphLearning whose order equally near points are to have.
    """
    if not exact:
        kept = np.float32 if points.dtype == np.float32 else float
        return neighbour_lists(frozen(points, kept), k - 1, "auto"), np.arange(len(points), dtype=np.uint32)

    def theirs(queries: Array) -> Array:
        if order_of == "brute":
            return np.array([np.argsort(np.linalg.norm(points - query, axis=1))[:k] for query in queries])
        return cKDTree(points).query(queries, k, workers=threads())[1]

    search = Search(points)
    squares, places = search.like(theirs, search.points, k, ordered=order_of is not None)
    return Lists(squares.copy(), places.copy()), search.rows


def rows_and_distances(lists: Lists, rows: Array) -> tuple[Array, Array]:
    """The lists in GraphLearning's form."""
    places = ranks(rows, len(rows))
    return rows.astype(np.int64).take(lists.rows.take(places, axis=0)), np.sqrt(lists.squares.take(places, axis=0))
