"""Predictors from values at the nodes of a graph."""

from dataclasses import dataclass
from hashlib import blake2b
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_matrix, issparse

from .._base.types import Array, Points, State
from .._gate import checks
from .._search.copies import row_keys
from .._search.exact import Neighbours
from .._search.order import spatial_order

_K = 10
_ROWS = 2**17


def _fingerprint(points: Array) -> bytes:
    return blake2b(row_keys(points).data).digest()


class Interpolant:
    """Values at new points, as a weighted mean over the nearest nodes that is exact at a node."""

    _fingerprint: bytes | None = None

    def __init__(self, nodes: Neighbours, values: Array, *, borrowed: bool = False) -> None:
        """If the nodes' points are ``borrowed`` from the user, a change in them is noticed."""
        self._nodes, self._values = nodes, values
        self._fingerprint = _fingerprint(nodes.points) if borrowed else None

    def _require_unchanged(self) -> None:
        if self._fingerprint is not None and self._fingerprint != _fingerprint(self._nodes.points):
            raise ValueError(
                "the points have changed since the fit, which keeps no copy of a large float32 array; fit on a copy"
            )

    def state(self) -> State:
        self._require_unchanged()
        points = self._nodes.points
        if issparse(points):
            points = {"data": points.data, "indices": points.indices, "indptr": points.indptr, "shape": points.shape}
        return {"points": points, "values": self._values}

    @classmethod
    def restore(cls, points: Any, values: Array) -> Self:
        if isinstance(points, dict):
            points = csr_matrix((points["data"], points["indices"], points["indptr"]), tuple(points["shape"]))
            points.check_format()
        else:
            points = checks.frozen(points, np.float32 if points.dtype == np.float32 else np.float64)
        checks.require_shapes((values, (points.shape[0], values.shape[1])))
        return cls(Neighbours(points), values)

    def values(self, x: Points, start: int = 0) -> Array:
        self._require_unchanged()
        n, d = x.shape
        if d != self._nodes.points.shape[1]:
            raise ValueError(f"points must have shape (n, {self._nodes.points.shape[1]}), not {x.shape}")
        if not issparse(x):
            checks.require_finite(x, "points", start)
        result, k = np.empty((n, self._values.shape[1])), min(_K, len(self._values))
        order = spatial_order(x) if n and not issparse(x) else np.arange(n)
        for first in range(0, n, _ROWS):
            part = order[first : first + _ROWS]
            squares, nodes = self._nodes.query(x[part] if issparse(x) else checks.frozen(x[part]), k)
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
