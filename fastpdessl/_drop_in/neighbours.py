"""The nearest neighbours that another library would find. Where its choice among ties matters, it is asked."""

from collections.abc import Callable

import numpy as np

from .._base.types import Array
from .._gate.checks import frozen
from .._graph.knn import in_search_order
from .._graph.traversal import ranks
from .._search.exact import Neighbours

_ROUNDING = 1e-12


class Search:
    """A search among dense points. Its results are in the order of ``rows``, which keeps neighbours near in memory."""

    def __init__(self, points: Array) -> None:
        self.points, self.rows = in_search_order(frozen(points))
        self.places = ranks(self.rows, len(points))
        self._neighbours = Neighbours(self.points)

    def query(self, x: Array, k: int, slack: float = 0.0) -> tuple[Array, Array, Array]:
        """The squared distances and places of the k nearest, and the queries whose next is as near as the last.

        ``slack`` is the error of the other library's squared distances.
        """
        squares, places = self._neighbours.query(frozen(x), k + 1)
        tied = np.flatnonzero(squares[:, k] - squares[:, k - 1] <= _ROUNDING * squares[:, k] + slack)
        return squares[:, :k], places[:, :k], tied

    def like(self, other: Callable[[Array], Array], x: Array, k: int) -> tuple[Array, Array]:
        """The squared distances and places of the k nearest. ``other`` gives their rows for the queries with ties."""
        squares, places, tied = self.query(x, k)
        if len(tied):
            places[tied] = self.places[other(x[tied])]
        return squares, places
