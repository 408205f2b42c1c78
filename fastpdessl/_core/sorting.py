"""Counting sort, and the gather that applies its order."""

import numpy as np

from .jit import serial
from .threads import run_chunks
from .types import Array, Index1D, Out

_PIECE = 2**16


@serial
def _counting_sort(keys: Index1D, starts: Out[Index1D], order: Out[Index1D]) -> None:
    for i in range(len(keys)):
        starts[keys[i] + np.uint64(2)] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for i in range(len(keys)):
        cursor = keys[i] + np.uint64(1)
        order[starts[cursor]] = i
        starts[cursor] += 1


def counting_sort(keys: Array, bins: int) -> tuple[Array, Array]:
    """The stable order of 32-bit ``keys`` in range(bins), and the (bins + 1,) places where each key starts in it."""
    starts = np.zeros(bins + 2, np.uint32)
    order = np.empty(len(keys), np.uint32)
    _counting_sort(keys.view(np.uint32), starts, order)
    return order, starts[:-1]


def gather(values: Array, indices: Array, out: Array | None = None) -> Array:
    """``values[indices]``, for flat values and uint32 indices, a cache-sized piece at a time on every thread."""
    result = np.empty(len(indices), values.dtype) if out is None else out

    def piece(number: int) -> None:
        part = slice(number * _PIECE, (number + 1) * _PIECE)
        values.take(indices[part], out=result[part], mode="wrap")

    run_chunks(piece, -(-len(indices) // _PIECE))
    return result
