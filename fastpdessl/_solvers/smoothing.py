"""The Gauss-Seidel sweeps of one multigrid cycle, and the transfers between its levels.

A sweep runs in parallel over the blocks of a ``Pattern``, and across blocks uses the values from before the sweep.
Write A = D - L - U - C, where L and U hold the weights within blocks, below and above the diagonal, and C those
between blocks. Each sweep has then all but computed the product that follows it, which needs one triangle more.
Vectors are (rows,), and ``inverse`` is 1 / D.
"""

import numpy as np

from .._base.arrays import Chunk, Float1D, Index1D, Out
from .._base.jit import chunk_of, parallel, serial
from .._base.types import Array
from .edges import Edges

_GRAIN = 30_000  # A thread takes at least this many edges.


@parallel("heads", _GRAIN)
def _forward(
    chunk: Chunk, heads: Index1D, tails: Index1D, row_starts: Index1D, edge_starts: Index1D, weights: Float1D,
    inverse: Float1D, b: Float1D, x: Out[Float1D], r: Out[Float1D],
) -> None:  # fmt: skip
    """x = (D - L)^-1 b, and r = U x."""
    for block in chunk_of(len(row_starts) - 1, chunk):
        rows = range(row_starts[block], row_starts[block + 1])
        edges = range(edge_starts[block], edge_starts[block + 1])
        for row in rows:
            x[row] = b[row]
        for edge in edges:
            x[tails[edge]] += weights[edge] * inverse[heads[edge]] * x[heads[edge]]
        for row in rows:
            x[row] *= inverse[row]
            r[row] = 0.0
        for edge in edges:
            r[heads[edge]] += weights[edge] * x[tails[edge]]


@parallel("heads", _GRAIN)
def _backward(
    chunk: Chunk, heads: Index1D, tails: Index1D, row_starts: Index1D, edge_starts: Index1D, weights: Float1D,
    inverse: Float1D, x: Float1D, z: Out[Float1D], az: Out[Float1D],
) -> None:  # fmt: skip
    """Given az = b + C x: z = (D - U)^-1 (az + L x), and az = (D - U - L) z."""
    for block in chunk_of(len(row_starts) - 1, chunk):
        rows = range(row_starts[block], row_starts[block + 1])
        edges = range(edge_starts[block], edge_starts[block + 1])
        for edge in edges:
            az[tails[edge]] += weights[edge] * x[heads[edge]]
        for row in rows:
            z[row] = az[row]
        mirror = edge_starts[block] + edge_starts[block + 1] - np.uint64(1)
        for forward in edges:
            edge = mirror - forward
            z[heads[edge]] += weights[edge] * inverse[tails[edge]] * z[tails[edge]]
        for row in rows:
            z[row] *= inverse[row]
        for edge in edges:
            az[tails[edge]] -= weights[edge] * z[heads[edge]]


@serial
def _across(
    heads: Index1D, tails: Index1D, weights: Float1D, first: int, sign: float, x: Float1D, out: Out[Float1D]
) -> None:
    """out += sign C x, where C has the edges from ``first``."""
    for edge in range(np.uint64(first), np.uint64(len(weights))):
        out[heads[edge]] += sign * weights[edge] * x[tails[edge]]
        out[tails[edge]] += sign * weights[edge] * x[heads[edge]]


@serial
def restrict(group: Index1D, r: Float1D, coarse: Out[Float1D]) -> None:
    """coarse = P^T r: the sum over each group."""
    for row in range(len(coarse)):
        coarse[row] = 0.0
    for row in range(len(r)):
        coarse[group[row]] += r[row]


@parallel("x", 100_000)
def _prolong(chunk: Chunk, group: Index1D, coarse: Float1D, b: Float1D, x: Out[Float1D], az: Out[Float1D]) -> None:
    """x += P coarse, and az = b."""
    for row in chunk_of(len(x), chunk):
        x[row] += coarse[group[row]]
        az[row] = b[row]


class Smoother:
    def __init__(self, edges: Edges, group: Array) -> None:
        self._pattern = edges.pattern
        self._group = group
        self._x = np.empty(len(group))
        self._inverse = np.empty(len(group))
        self._between = int(edges.pattern.edge_starts[-2])
        self.refresh(edges)

    def refresh(self, edges: Edges) -> None:
        self._weights = edges.weights
        np.reciprocal(edges.diagonal, out=self._inverse)

    def _across(self, sign: float, x: Array, out: Array) -> None:
        if self._between < len(self._weights):
            _across(self._pattern.heads, self._pattern.tails, self._weights, self._between, sign, x, out)

    def down(self, b: Array, r: Array, coarse: Array) -> None:
        """A forward sweep from x = 0, its residual r, and the restriction of that."""
        _forward(*self._pattern, self._weights, self._inverse, b, self._x, r)
        self._across(1.0, self._x, r)
        restrict(self._group, r, coarse)

    def up(self, b: Array, correction: Array, z: Array, az: Array) -> None:
        """Add each group's correction to x, and sweep backward from there into z. ``az`` gets A z."""
        _prolong(self._group, correction, b, self._x, az)
        self._across(1.0, self._x, az)
        _backward(*self._pattern, self._weights, self._inverse, self._x, z, az)
        self._across(-1.0, z, az)
