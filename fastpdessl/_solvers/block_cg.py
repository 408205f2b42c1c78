"""Conjugate gradients for many right-hand sides, with one pass over the matrix for all of them in each step."""

import numpy as np
from scipy.sparse import csr_matrix

from .._base.jit import inline, parallel, prange
from .._base.types import Array
from .cg import raw

_PARTS, _LANES = 16, 4


@inline
def _span(part: int, count: int) -> range:
    return range(np.uint64(part * count // _PARTS), np.uint64((part + 1) * count // _PARTS))


@parallel
def multiply(indptr: Array, indices: Array, data: Array, x: Array, out: Array, sums: Array) -> None:
    """out = A x, for a multiple of four columns. ``sums`` gets partial sums of x . out."""
    for part in prange(_PARTS):
        total = np.zeros(x.shape[1])
        for row in _span(part, len(x)):
            for lane in range(0, x.shape[1], _LANES):
                a, b, c, d = np.uint64(lane), np.uint64(lane + 1), np.uint64(lane + 2), np.uint64(lane + 3)
                first, second, third, fourth = 0.0, 0.0, 0.0, 0.0
                for slot in range(indptr[row], indptr[row + np.uint64(1)]):
                    column, entry = indices[slot], data[slot]
                    first += entry * x[column, a]
                    second += entry * x[column, b]
                    third += entry * x[column, c]
                    fourth += entry * x[column, d]
                out[row, a], out[row, b], out[row, c], out[row, d] = first, second, third, fourth
            for lane in range(x.shape[1]):
                total[lane] += x[row, lane] * out[row, lane]
        for lane in range(len(total)):
            sums[part, lane] = total[lane]


@parallel
def step(alpha: Array, direction: Array, image: Array, inverse: Array, x: Array, r: Array, sums: Array) -> None:
    """Move x and r. ``sums`` gets partial sums of r . r / diagonal."""
    for part in prange(_PARTS):
        total = np.zeros(len(alpha))
        for row in _span(part, len(x)):
            for lane in range(len(alpha)):
                x[row, lane] += alpha[lane] * direction[row, lane]
                rest = r[row, lane] - alpha[lane] * image[row, lane]
                r[row, lane] = rest
                total[lane] += rest * rest * inverse[row]
        for lane in range(len(total)):
            sums[part, lane] = total[lane]


@parallel
def turn(beta: Array, r: Array, inverse: Array, direction: Array) -> None:
    for row in prange(len(r)):
        for lane in range(len(beta)):
            direction[row, lane] = r[row, lane] * inverse[row] + beta[lane] * direction[row, lane]


def solve_columns(matrix: csr_matrix, diagonal: Array, rhs: Array, rtol: float, limit: int) -> tuple[Array, float, int]:
    """Solve A x = rhs, preconditioned by the diagonal. Returns x, the largest relative residual, and the steps."""
    n, columns = rhs.shape
    x, r, direction, image = np.zeros((4, n, -(-columns // _LANES) * _LANES))
    r[:, :columns], inverse, sums = rhs, 1 / diagonal, np.empty((_PARTS, x.shape[1]))
    size = np.einsum("ij,ij,i->j", r, r, inverse)
    start, before, steps = np.maximum(size, 1e-300), np.full_like(size, np.inf), 0
    while (residual := float(np.sqrt((size / start).max()))) > rtol and steps < limit:
        steps += 1
        turn(size / np.maximum(before, 1e-300), r, inverse, direction)
        multiply(*raw(matrix), direction, image, sums)
        step(size / np.maximum(sums.sum(axis=0), 1e-300), direction, image, inverse, x, r, sums)
        before, size = size, sums.sum(axis=0)
    return x[:, :columns] + r[:, :columns] * inverse[:, None], residual, steps
