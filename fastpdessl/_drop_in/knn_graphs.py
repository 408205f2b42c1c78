"""The lists of neighbours that GraphLearning would find."""

import numpy as np
from scipy.spatial import cKDTree

from .._base.threads import threads
from .._base.types import Array
from .._gate.checks import frozen
from .._graph.knn import neighbour_lists
from .._graph.traversal import ranks
from .._search.lists import Lists
from .neighbours import Search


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
