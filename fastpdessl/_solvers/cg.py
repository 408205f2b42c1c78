"""Flexible preconditioned conjugate gradients."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix

from .._core.jit import PARTS, chunk_of, parallel
from .._core.types import Array, Chunk, Float1D, Float2D, Out

Raw = tuple[Array, Array, Array]
_GRAIN = 100_000


def raw(matrix: csr_matrix) -> Raw:
    """CSR arrays with unsigned indices, which spare the kernels a test for negative ones."""
    return matrix.indptr.view(np.uint32), matrix.indices.view(np.uint32), matrix.data


@parallel("a", _GRAIN, summing=True)
def partial_dots(chunk: Chunk, a: Float1D, b: Float1D, c: Float1D, sums: Out[Float2D]) -> None:
    """Each row of the (PARTS, 2) ``sums`` gets a part of a.c and of b.c. Unlike BLAS, this wakes no second pool."""
    for part in chunk_of(PARTS, chunk):
        first, second = 0.0, 0.0
        for i in chunk_of(len(a), (np.int64(part), PARTS)):
            first += a[i] * c[i]
            second += b[i] * c[i]
        sums[part, 0], sums[part, 1] = first, second


def dots(a: Array, b: Array, c: Array) -> list[float]:
    """a.c and b.c."""
    partial_dots(a, b, c, sums := np.empty((PARTS, 2)))
    return sums.sum(axis=0).tolist()


def dot(a: Array, b: Array) -> float:
    return dots(a, a, b)[0]


@parallel("x", _GRAIN)
def combine(chunk: Chunk, a: float, x: Float1D, b: float, y: Float1D, out: Out[Float1D]) -> None:
    """out = a x + b y."""
    for i in chunk_of(len(x), chunk):
        out[i] = a * x[i] + b * y[i]


@parallel("z", _GRAIN, summing=True)
def new_direction(
    chunk: Chunk, z: Float1D, Az: Float1D, r: Float1D, beta: float, p: Out[Float1D], Ap: Out[Float1D],
    sums: Out[Float2D],
) -> None:  # fmt: skip
    """p = z + beta p, and Ap likewise. Each row of the (PARTS, 2) ``sums`` gets a part of p.r and of p.Ap."""
    for part in chunk_of(PARTS, chunk):
        pr, pAp = 0.0, 0.0
        for i in chunk_of(len(z), (np.int64(part), PARTS)):
            p[i], Ap[i] = z[i] + beta * p[i], Az[i] + beta * Ap[i]
            pr += p[i] * r[i]
            pAp += p[i] * Ap[i]
        sums[part, 0], sums[part, 1] = pr, pAp


@parallel("p", _GRAIN)
def advance(chunk: Chunk, p: Float1D, Ap: Float1D, alpha: float, x: Out[Float1D], r: Out[Float1D]) -> None:
    """x += alpha p, and r -= alpha Ap."""
    for i in chunk_of(len(p), chunk):
        x[i] += alpha * p[i]
        r[i] -= alpha * Ap[i]


def _cg_step(x: Array, r: Array, p: Array, Ap: Array, z: Array, Az: Array, pAp: float) -> tuple[float, float]:
    """One step of flexible CG (Notay, 2000): beta = -z.Ap / p.Ap, p = z + beta p, alpha = p.r / p.Ap.

    It takes the last p.Ap, which is 0 at first, and returns p.r and p.Ap. It moves x and r only if p.Ap > 0.
    """
    beta = -dot(z, Ap) / pAp if pAp else 0.0
    new_direction(z, Az, r, beta, p, Ap, sums := np.empty((PARTS, 2)))
    pr, pAp = sums.sum(axis=0).tolist()
    if pAp > 0:
        advance(p, Ap, pr / pAp, x, r)
    return pr, pAp


def conjugate_gradients(
    precondition: Callable[[Array], tuple[Array, Array]], rhs: Array, rtol: float, limit: int
) -> tuple[Array, bool, int]:
    """Solve A x = rhs, where ``precondition(r)`` returns an approximate solution z and A z.

    Stops when the last step is below ``rtol`` of x, in the energy norm and in the maximum norm: rows whose weights
    are tiny, as at large p, hardly show in the first. Returns x, whether it got there, and the iterations.
    """
    x, p, Ap = (np.zeros(len(rhs)) for _ in range(3))
    if not rhs.any():
        return x, True, 0
    r = rhs.copy()
    total = pAp = 0.0
    for iteration in range(1, limit + 1):
        z, Az = precondition(r)
        pr, pAp = _cg_step(x, r, p, Ap, z, Az, pAp)
        gain = pr * (pr / pAp) if pAp > 0 else np.nan  # The step's fall in the energy norm.
        if not gain > 0:
            return x, iteration > 1 and abs(pr) <= 1e-24 * total, iteration
        total += gain
        if gain <= rtol**2 * total and max(z.max(), -z.min()) <= rtol * max(x.max(), -x.min()):
            return x, True, iteration
    return x, False, limit
