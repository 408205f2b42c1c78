"""The kernels of one multigrid cycle, on edges in ``sweep_order``.

Gauss-Seidel runs in parallel over blocks of consecutive rows, and across blocks uses the values from before the
sweep. The blocks depend on the size of the matrix alone, not on the number of threads.

Write A = D - L - U - C, where L and U hold the weights within blocks, below and above the diagonal, and C those
between blocks. Each sweep has then all but computed the product that follows it, which needs one triangle more.
"""

import numpy as np

from .._base.jit import inline, parallel, prange, serial
from .._base.types import Array

_ROW, _EDGE = range(2)


@inline
def _span(bounds: Array, block: int, kind: int) -> range:
    return range(bounds[block, kind], bounds[block + 1, kind])


@serial
def _forward(
    heads: Array, tails: Array, weights: Array, inverse: Array, bounds: Array, block: int, b: Array, x: Array, r: Array
) -> None:
    for row in _span(bounds, block, _ROW):
        x[row] = b[row]
    for edge in _span(bounds, block, _EDGE):
        x[tails[edge]] += weights[edge] * inverse[heads[edge]] * x[heads[edge]]
    for row in _span(bounds, block, _ROW):
        x[row] *= inverse[row]
        r[row] = 0.0
    for edge in _span(bounds, block, _EDGE):
        r[heads[edge]] += weights[edge] * x[tails[edge]]


@serial
def _backward(
    heads: Array, tails: Array, weights: Array, inverse: Array, bounds: Array, block: int, x: Array, z: Array, az: Array
) -> None:
    for edge in _span(bounds, block, _EDGE):
        az[tails[edge]] += weights[edge] * x[heads[edge]]
    for row in _span(bounds, block, _ROW):
        z[row] = az[row]
    mirror = bounds[block, _EDGE] + bounds[block + 1, _EDGE] - np.uint64(1)
    for forward in _span(bounds, block, _EDGE):
        edge = mirror - forward
        z[heads[edge]] += weights[edge] * inverse[tails[edge]] * z[tails[edge]]
    for row in _span(bounds, block, _ROW):
        z[row] *= inverse[row]
    for edge in _span(bounds, block, _EDGE):
        az[tails[edge]] -= weights[edge] * z[heads[edge]]


@serial
def _across(heads: Array, tails: Array, weights: Array, bounds: Array, sign: float, x: Array, out: Array) -> None:
    """out += sign C x."""
    for edge in range(bounds[-1, _EDGE], np.uint64(len(weights))):
        out[heads[edge]] += sign * weights[edge] * x[tails[edge]]
        out[tails[edge]] += sign * weights[edge] * x[heads[edge]]


@parallel
def sweep_down(
    heads: Array, tails: Array, weights: Array, inverse: Array, bounds: Array, group: Array,
    b: Array, x: Array, r: Array, coarse: Array,
) -> None:  # fmt: skip
    """A forward sweep from x = 0, its residual r, and in ``coarse`` the sum of that over each group."""
    if len(bounds) == 2:  # Waking the threads would cost more than the sweep.
        _forward(heads, tails, weights, inverse, bounds, np.int64(0), b, x, r)
    else:
        for block in prange(len(bounds) - 1):
            _forward(heads, tails, weights, inverse, bounds, np.int64(block), b, x, r)
    _across(heads, tails, weights, bounds, 1.0, x, r)
    for row in range(len(coarse)):
        coarse[row] = 0.0
    for row in range(len(r)):
        coarse[group[row]] += r[row]


@parallel
def sweep_up(
    heads: Array, tails: Array, weights: Array, inverse: Array, bounds: Array, group: Array,
    b: Array, x: Array, coarse: Array, z: Array, az: Array,
) -> None:  # fmt: skip
    """Add each group's correction to x, and sweep backward from there into z. ``az`` gets A z."""
    for row in range(len(x)):
        x[row] += coarse[group[row]]
        az[row] = b[row]
    _across(heads, tails, weights, bounds, 1.0, x, az)
    if len(bounds) == 2:
        _backward(heads, tails, weights, inverse, bounds, np.int64(0), x, z, az)
    else:
        for block in prange(len(bounds) - 1):
            _backward(heads, tails, weights, inverse, bounds, np.int64(block), x, z, az)
    _across(heads, tails, weights, bounds, -1.0, z, az)
