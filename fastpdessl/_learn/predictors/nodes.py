"""Predictors from values at the nodes of a graph."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_matrix, issparse

from ..._core import checks
from ..._core.once import Once, cached_property
from ..._core.reporting import slices
from ..._core.storage import model_part, stored
from ..._core.threads import serial_blas
from ..._core.types import Array, Points, State
from ..._graph.many_classes import Scores, TopScores, as_dense, largest_columns
from ..._search.cells import CellIndex
from ..._search.copies import row_keys
from ..._search.exact import Neighbours, spatial_order, uses_tree

_K = 10
_ENTRIES = 2**21  # The queries that are searched for at once have about this many entries.
_WORTH_A_PASS = 32  # With this many queries all borrowed points are checked, and otherwise those that were found.


def stored_points(points: Points) -> Any:
    if not issparse(points):
        return points
    return {"data": points.data, "indices": points.indices, "indptr": points.indptr, "shape": points.shape}


def restored_points(stored: Any) -> Points:
    if isinstance(stored, dict):
        data = checks.stored_floats(stored["data"], len(stored["indices"])).copy()
        points = csr_matrix((data, stored["indices"], stored["indptr"]), tuple(stored["shape"]))
        points.check_format()
        return points
    n, d = stored.shape
    return checks.stored_floats(stored, n, d, dtype=np.float32 if stored.dtype == np.float32 else np.float64)


class _OnNodes(ABC):
    @abstractmethod
    def compact(self, x: Points, start: int = 0) -> Scores:
        """The values, in the form in which the nodes hold them."""

    def values(self, x: Points, start: int = 0) -> Array:
        return as_dense(self.compact(x, start))

    def winners(self, x: Points, start: int = 0) -> Array:
        return largest_columns(self.compact(x, start))


@stored("graph nodes")
class Nodes:
    """The distinct points of a graph, and the means to find the nearest. Fits on one graph share it."""

    def __init__(self, points: Points, *, borrowed: bool = False) -> None:
        """If the points are ``borrowed`` from the user, a change in them is noticed."""
        self.exact = Neighbours(points)
        self.points = points
        self._keys = row_keys(points) if borrowed else None
        self._once = Once()

    def require_unchanged(self, rows: Array | None = None) -> None:
        if self._keys is not None:
            which = slice(None) if rows is None else rows
            checks.require_unchanged(self._keys[which], row_keys(self.points[which]))

    def index(self) -> CellIndex:
        self._once("checked", self.require_unchanged)
        return self._once("index", partial(CellIndex.of, self.points, _K))


@model_part("nodes")
class Interpolant(_OnNodes):
    """Values at new points, as a weighted mean over the nearest nodes that is exact at a node."""

    _index: CellIndex | None = None
    _indexed = False

    def __init__(self, nodes: Nodes, values: Scores, *, indexed: bool = False) -> None:
        """If it is ``indexed``, the nearest nodes are found approximately."""
        self._nodes = nodes
        self._values = values
        self._indexed = indexed

    def with_values(self, values: Scores) -> "Interpolant":
        return Interpolant(self._nodes, values, indexed=self._indexed)

    def _cells(self) -> CellIndex | None:
        with serial_blas:
            return self._index or (self._nodes.index() if self._indexed else None)

    @property
    def shape(self) -> tuple[int, int]:
        return self._nodes.points.shape[1], self._values.shape[1]

    def _state(self) -> State:
        self._nodes.require_unchanged()
        return {"points": stored_points(self._nodes.points), "values": self._values, "index": self._cells()}

    @classmethod
    def restore(cls, points: Any, values: Scores, index: CellIndex | None = None) -> Self:
        points = restored_points(points)
        checks.require(index is None or not issparse(points), "sparse points have an index")
        if not isinstance(values, TopScores):
            values = checks.stored_floats(values, len(values), values.shape[1])
        checks.require(0 < points.shape[0] == values.shape[0], "the nodes and their values differ in number")
        checks.require(
            index is None or (isinstance(index, CellIndex) and index.shape == points.shape),
            "the index is of other points",
        )
        restored = cls(Nodes(points), values)
        restored._index = index
        return restored

    def _weights(self, x: Points) -> csr_matrix:
        n, _ = self._nodes.points.shape
        count = x.shape[0]
        k = min(_K, n)
        index = self._cells()
        if index and not issparse(x):
            with serial_blas:
                squares, nodes = index.query(self._nodes.points, x, k)
        else:
            squares, nodes = self._nodes.exact.query(x, k)
        if count < _WORTH_A_PASS:
            self._nodes.require_unchanged(nodes.ravel())
        weights = np.divide(squares[:, :1], squares, out=np.ones_like(squares), where=squares > 0)
        weights *= np.exp(-4 * squares / np.maximum(squares[:, -1:], 1e-300))
        weights /= weights.sum(axis=1, keepdims=True)
        return csr_matrix(
            (weights.ravel(), nodes.ravel().view(np.int32), np.arange(count + 1, dtype=np.int32) * k), (count, n)
        )

    @cached_property
    def _range(self) -> tuple[Array, Array]:
        return np.min(self._values, axis=0), np.max(self._values, axis=0)

    def compact(self, x: Points, start: int = 0) -> Scores:
        (n, d), values = x.shape, self._values
        if d != self.shape[0]:
            raise ValueError(f"points must have shape (n, {self.shape[0]}), not {x.shape}")
        if n >= _WORTH_A_PASS:
            self._nodes.require_unchanged()
        if not issparse(x):
            checks.require_finite(x, "points", start)
        order = spatial_order(x) if n > 1 and uses_tree(self._nodes.points) and not issparse(x) else np.arange(n)
        result: Any = values[np.zeros(n, int)]
        for rows in slices(n, 2**17 if issparse(x) else min(_ENTRIES // d + 256, 2**17), "predict"):
            part = order[rows]
            weights = self._weights(x[part] if issparse(x) else checks.frozen(x[part]))
            result[part] = (
                values.mixed(weights) if isinstance(values, TopScores) else np.clip(weights @ values, *self._range)
            )
        return result


@stored("at nodes")
@dataclass(frozen=True)
class AtNodes(_OnNodes):
    """At the cloud's own rows: the values at their nodes."""

    table: Scores
    node: Array
    """The node of each row."""
    nodes: Nodes | None = None

    def points(self, x: Points, start: int) -> Points:
        """The rows' points as they were fitted, whatever has become of the caller's array."""
        if self.nodes is None:
            return x
        self.nodes.require_unchanged(nodes := self.node[start : start + x.shape[0]])
        return self.nodes.points[nodes]

    def compact(self, x: Points, start: int = 0) -> Scores:
        return self.table[self.node[start : start + x.shape[0]]]

    def winners(self, x: Points, start: int = 0) -> Array:
        nodes = self.node[start : start + x.shape[0]]
        return (
            largest_columns(self.table[nodes])
            if len(nodes) < self.table.shape[0]
            else largest_columns(self.table)[nodes]
        )
