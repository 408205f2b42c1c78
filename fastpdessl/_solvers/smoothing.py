"""The kernels of one multigrid cycle.

Gauss-Seidel runs in parallel over blocks of consecutive rows, and across blocks uses the values from before the
sweep. The blocks depend on the size of the matrix alone, not on the number of threads.
"""

import numpy as np

from .._base.jit import parallel, prange
from .._base.types import Array


@parallel
def sweep_down(indptr: Array, indices: Array, data: Array, inverse: Array, blocks: int, b: Array, x: Array) -> None:
    """A forward sweep from x = 0."""
    for block in prange(blocks):
        first, stop = np.uint64(block * len(x) // blocks), np.uint64((block + 1) * len(x) // blocks)
        for row in range(first, stop):
            x[row] = 0.0
        for row in range(first, stop):
            total = b[row]
            for slot in range(indptr[row], indptr[row + np.uint64(1)]):
                column = np.uint64(indices[slot])
                if column - first < stop - first:
                    total -= data[slot] * x[column]
            x[row] = total * inverse[row]


@parallel
def sweep_up(
    indptr: Array, indices: Array, data: Array, inverse: Array, blocks: int, b: Array, x: Array, out: Array
) -> None:
    """A backward sweep from x into ``out``."""
    for block in prange(blocks):
        first, stop = np.uint64(block * len(x) // blocks), np.uint64((block + 1) * len(x) // blocks)
        for row in range(first, stop):
            out[row] = x[row]
        for back in range(stop - first):
            i = stop - np.uint64(1) - np.uint64(back)
            total = b[i]
            for slot in range(indptr[i], indptr[i + np.uint64(1)]):
                column = np.uint64(indices[slot])
                if column - first < stop - first:
                    total -= data[slot] * out[column]
                else:
                    total -= data[slot] * x[column]
            out[i] += total * inverse[i]


@parallel
def restrict(starts: Array, members: Array, b: Array, product: Array, out: Array) -> None:
    """Sum the residual b - product over each group."""
    for group in prange(len(out)):
        total = 0.0
        for member in range(starts[group], starts[group + 1]):
            total += b[members[member]] - product[members[member]]
        out[group] = total


@parallel
def prolong(group: Array, coarse: Array, x: Array) -> None:
    """Add each group's correction to its rows. The last entry of ``coarse``, for rows in no group, is zero."""
    for row in prange(len(x)):
        x[row] += coarse[group[row]]
