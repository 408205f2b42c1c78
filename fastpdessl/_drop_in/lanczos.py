"""Many steps of the iteration v <- P v from few products with P, by the Lanczos process.

P is self-adjoint under a diagonal inner product, with its spectrum in [0, 1]. From m products, P V = V T + (a last
vector), so P^t v is V T^t e_1 for as long as little of it reaches that last vector. That is at least m steps, and
hundreds if the spectrum decays fast, as that of a wide Gaussian kernel does.
"""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from .._base.types import Array

_ERROR = 1e-10  # The most that one leap may add to the error of an entry of the sum.
_MOST_VECTORS, _MOST_ENTRIES, _MOST_STEPS = 96, 2**24, 2000
_CHECKS = 8  # The leap is tried after every so many products.


def _powers(diagonal: Array, beside: Array, start: Array, limit: int) -> Array:
    """The (steps, m, columns) coefficients of P v, P^2 v and so on, while their sum is within ``_ERROR``."""
    powers: list[Array] = []
    z, lost, error = np.zeros_like(diagonal), 0.0, 0.0
    z[0] = start
    while len(powers) < limit and error <= _ERROR:
        powers.append(z)
        lost += np.abs(beside[-1] * z[-1]).max()
        error += lost
        z, before = diagonal * z, z
        z[1:] += beside[:-1] * before[:-1]
        z[:-1] += beside[:-1] * before[1:]
    return np.array(powers[1:])


def leap(times_p: Callable[[Array], Array], inner: Array, v: Array, tol: float, limit: int) -> tuple[Array, Array, int]:
    """Take t steps from the (n, columns) v, and return P v + ... + P^t v, P^t v and t.

    ``inner`` has the n weights of the inner product, which are at least 1. The steps end at ``limit``, or when the sum
    of the sizes of the entries falls below ``tol``, or earlier.
    """

    def normalised(x: Array) -> tuple[Array, Array]:
        length = np.sqrt(np.einsum("ij,ij,i->j", x, x, inner))
        return x / np.where(length > 0, length, 1), length

    def vector(coefficients: Array) -> Array:
        return np.einsum("kij,kj->ij", basis[: len(coefficients)], coefficients)

    def is_small(coefficients: Array) -> bool:
        return bool(np.abs(vector(coefficients)).sum() < tol)

    limit = min(limit, _MOST_STEPS)
    most = min(max(_MOST_ENTRIES // v.size, 2), _MOST_VECTORS, limit + 1)
    basis, (diagonal, beside) = np.empty((most + 1, *v.shape)), np.zeros((2, most, v.shape[1]))
    basis[0], start = normalised(v)
    for m in range(1, most + 1):
        image = times_p(basis[m - 1]) - (beside[m - 2] * basis[m - 2] if m > 1 else 0)
        diagonal[m - 1] = np.einsum("ij,ij,i->j", image, basis[m - 1], inner)
        basis[m], beside[m - 1] = normalised(image - diagonal[m - 1] * basis[m - 1])
        if m % _CHECKS == 0 or m == most:
            powers = _powers(diagonal[:m], beside[:m], start, limit + 1)
            if len(powers) == limit or is_small(powers[-1]):
                break
    powers = powers[: bisect_left(powers, True, key=is_small) + 1]
    return vector(powers.sum(axis=0)), vector(powers[-1]), len(powers)
