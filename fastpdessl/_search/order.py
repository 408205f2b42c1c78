"""An order of the points that keeps neighbours near in memory."""

import numpy as np

from .._base.arrays import Chunk, Float1D, Float2D, Long1D, Out
from .._base.jit import chunk_of, parallel
from .._base.types import Array


@parallel("keys", 10_000)
def _curve_keys(chunk: Chunk, points: Float2D, low: Float1D, scale: Float1D, bits: int, keys: Out[Long1D]) -> None:
    for i in chunk_of(len(keys), chunk):
        key = 0
        for axis in range(len(low)):
            cell = int(min(max((points[i, axis] - low[axis]) * scale[axis], 0.0), 2.0**bits - 1))
            for bit in range(bits):
                key |= ((cell >> bit) & 1) << (bit * len(low) + axis)
        keys[i] = (key << 32) | np.int64(i)


def spatial_order(points: Array) -> Array:
    """Rows along a Morton curve, so that points near in space are near in memory."""
    axes = min(points.shape[1], 7)
    bits = int(min(30, np.log2(len(points)) + 6)) // axes
    sample = np.sort(points[:: len(points) // 2048 + 1, :axes], axis=0)
    low, high = sample[len(sample) // 500], sample[-1 - len(sample) // 500]  # Outliers must not squeeze the rest.
    keys = np.empty(len(points), np.int64)
    _curve_keys(points, low, np.full(axes, 2**bits / ((high - low).max() or 1)), bits, keys)
    keys.sort()
    return keys.astype(np.uint32)
