"""Predictors from values at the nodes of a graph."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_matrix

from .._base.types import Array, State
from .._gate import checks
from .._search.exact import Neighbours
from .._search.order import spatial_order

_K = 10
_ROWS = 2**17


class Interpolant:
    """Values at new points, as a weighted mean over the nearest nodes that is exact at a node."""

    def __init__(self, nodes: Neighbours, values: Array) -> None:
        self._nodes, self._values = nodes, values

    def state(self) -> State:
        return {"points": self._nodes.points, "values": self._values}

    @classmethod
    def restore(cls, points: Array, values: Array) -> Self:
        checks.require_shapes((values, (len(points), values.shape[1])))
        return cls(Neighbours(checks.frozen(points)), values)

    def values(self, x: Array, start: int = 0) -> Array:
        checks.require_finite(x, "points", start)
        result, k = np.empty((len(x), self._values.shape[1])), min(_K, len(self._values))
        order = spatial_order(x) if len(x) else np.empty(0, int)
        for first in range(0, len(x), _ROWS):
            part = order[first : first + _ROWS]
            squares, nodes = self._nodes.query(checks.frozen(x[part]), k)
            weights = np.divide(squares[:, :1], squares, out=np.ones_like(squares), where=squares > 0)
            weights *= np.exp(-4 * squares / np.maximum(squares[:, -1:], 1e-300))
            weights /= weights.sum(axis=1, keepdims=True)
            shape = len(part), len(self._values)
            result[part] = (
                csr_matrix((weights.ravel(), nodes.ravel(), np.arange(len(part) + 1) * k), shape) @ self._values
            )
        return np.clip(result, self._values.min(axis=0), self._values.max(axis=0), out=result)

    def winners(self, x: Array, start: int = 0) -> Array:
        return self.values(x, start).argmax(axis=1)


@dataclass(frozen=True)
class AtNodes:
    """At the cloud's own rows: the values at their nodes."""

    table: Array
    """(nodes, columns)."""
    node: Array
    """The node of each row."""

    def values(self, x: Array, start: int = 0) -> Array:
        return self.table[self.node[start : start + x.shape[0]]]

    def winners(self, x: Array, start: int = 0) -> Array:
        nodes = self.node[start : start + x.shape[0]]
        return self.table[nodes].argmax(axis=1) if len(nodes) < len(self.table) else self.table.argmax(axis=1)[nodes]
