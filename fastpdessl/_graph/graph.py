"""A weighted graph, laid out once for any labels."""

import numpy as np
from scipy.sparse import csr_matrix

from .._base.once import Once
from .._base.sorting import gather
from .._base.types import Array
from .._solvers.edges import Pattern, upper_triangle
from .traversal import breadth_first, component_numbers, ranks, renumbered

# A graph with more entries is held only as a matrix or as a list of edges, whichever was used last.
_HELD_TWICE = 2**22


class Graph:
    """A graph whose nodes are renumbered so that neighbours are near in memory. All it holds is in that numbering."""

    def __init__(self, w: csr_matrix, order: Array | None = None, *, ordered: bool = False) -> None:
        """``order`` is such a numbering, if one is known. Nodes that are ``ordered`` already keep theirs."""
        found = breadth_first(w)
        self.n = w.shape[0]
        self.edge_count = w.nnz // 2
        self.width = found.width
        self.component = component_numbers(found)
        self._rank = None
        if not ordered:
            order = found.order if order is None else order
            w = renumbered(w, order)
            self._rank = ranks(order, self.n)
            self.component = self.component[order]
        self._matrix: csr_matrix | None = w
        self._edges: tuple[Pattern, Array] | None = None
        self._once = Once()

    def place(self, nodes: Array) -> Array:
        """The numbers here of the caller's nodes."""
        return nodes.astype(np.int64) if self._rank is None else self._rank[nodes].astype(np.int64)

    def in_given_order(self, values: Array) -> Array:
        return values if self._rank is None else values.take(self._rank, axis=0)

    def given_numbers(self) -> Array:
        """The caller's number of each node here."""
        return np.arange(self.n) if self._rank is None else ranks(self._rank, self.n)

    def reached_from(self, nodes: Array) -> Array:
        """A mask of the nodes in the same components."""
        found = np.zeros(self.component.max() + 1, bool)
        found[self.component[nodes]] = True
        return gather(found, self.component.view(np.uint32))

    def matrix(self) -> csr_matrix:
        with self._once.lock("form"):
            if self._matrix is None:
                assert self._edges
                (heads, tails, *_), weights = self._edges
                upper = csr_matrix((weights, (heads, tails)), (self.n, self.n))
                self._matrix = csr_matrix(upper + upper.T)
            return self._matrix

    def edges(self) -> tuple[Pattern, Array]:
        """Each edge once, and its weight."""
        with self._once.lock("form"):
            if self._edges is None:
                assert self._matrix is not None
                pattern, slots = upper_triangle(self._matrix)
                self._edges = pattern, gather(self._matrix.data, slots)
            if 2 * self.edge_count > _HELD_TWICE:
                self._matrix = None
            return self._edges


def degrees(w: csr_matrix) -> Array:
    """The sums of the weights. A node with no edge counts as if it had an average one."""
    totals = w @ np.ones(w.shape[0])
    return np.where(totals > 0, totals, w.data.mean() if w.nnz else 1.0)
