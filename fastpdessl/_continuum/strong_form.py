"""The kernel of the collocation scheme: the strong form and its Jacobian on each Chebyshev patch."""

import numpy as np

from .._base.jit import parallel, prange
from .._base.types import Array


@parallel
def patch_rows(
    derivative: Array, partners: Array, local: Array, zoom: Array, squares: Array, mix: Array, u: Array, p: float,
    flat: float, bend: float, residuals: Array, jacobians: Array,
) -> None:  # fmt: skip
    """At each node, mix[0] div F + mix[1:] . F, for the flux F = rho^2 (|grad u|^2 + flat^2)^(p/2 - 1) grad u.

    Along an axis, node i is number ``local[i, axis]`` of the nodes ``partners[axis, i]`` on its line. There the
    derivative is ``zoom[patch, axis] * derivative``. ``squares`` is rho^2. The matrices are Jacobians if
    ``bend`` is p - 2, and those of a frozen conductance if it is 0.
    """
    d, size, m = partners.shape
    for patch in prange(len(u)):
        slope, flux, change = np.empty(d), np.empty((d, size)), np.zeros((d, size, size))
        for i in range(size):
            square = flat * flat
            for a in range(d):
                slope[a] = 0.0
                for k in range(m):
                    slope[a] += zoom[patch, a] * derivative[local[i, a], k] * u[patch, partners[a, i, k]]
                square += slope[a] * slope[a]
            conductance = squares[patch, i] * square ** (p / 2 - 1)
            for a in range(d):
                flux[a, i] = conductance * slope[a]
                for b in range(d):
                    stiffness = conductance * ((a == b) + bend * slope[a] * slope[b] / square) * zoom[patch, b]
                    for k in range(m):
                        change[a, i, partners[b, i, k]] += stiffness * derivative[local[i, b], k]
        for i in range(size):
            residuals[patch, i] = 0.0
            for j in range(size):
                jacobians[patch, i, j] = 0.0
            for a in range(d):
                for k in range(m):
                    share = mix[patch, i, 0] * zoom[patch, a] * derivative[local[i, a], k]
                    share += mix[patch, i, 1 + a] if k == local[i, a] else 0.0
                    other = partners[a, i, k]
                    residuals[patch, i] += share * flux[a, other]
                    for j in range(size):
                        jacobians[patch, i, j] += share * change[a, other, j]
