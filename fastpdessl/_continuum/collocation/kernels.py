"""The patched pseudo-spectral residual and Jacobian: the strong form on each Chebyshev patch."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Chunk, Float2D, Float3D, Long2D, Long3D, Out
from ..._base.jit import chunk_of, parallel


class Patches(NamedTuple):
    """Patches of m^d nodes. Along an axis, the derivative is ``scale[patch, axis] * derivative``."""

    derivative: Float2D
    """The (m, m) Chebyshev differentiation matrix."""
    lines: Long3D
    """(d, nodes, m): the nodes on the line through each node, along each axis."""
    place: Long2D
    """(nodes, d): where on those lines each node is."""
    scale: Float2D
    rho_squared: Float2D
    """(patches, nodes)."""
    row_weights: Float3D
    """(patches, nodes, 1 + d): the weights of div F, and of each component of F, in a node's equation."""


@parallel("jacobians", 10_000)
def residual_and_jacobian(
    chunk: Chunk, patches: Patches, u: Float2D, p: float, regularisation: float, p_minus_2: float,
    residuals: Out[Float2D], jacobians: Out[Float3D],
) -> None:  # fmt: skip
    """The patched pseudo-spectral residual and Jacobian of the paper's equations (17) and (18).

    At each node the residual is row_weights . (div F, F), for the flux
    F = rho^2 (|grad u|^2 + regularisation^2)^(p/2 - 1) grad u. ``u`` and ``residuals`` are (patches, nodes), and
    ``jacobians`` is (patches, nodes, nodes). With ``p_minus_2`` = 0 they are those of a frozen conductance.
    """
    derivative, lines, place, scale, rho_squared, row_weights = patches
    d, size, m = lines.shape
    gradient = np.empty(d)
    flux = np.empty((d, size))
    for patch in chunk_of(len(u), chunk):
        flux_jacobian = np.zeros((d, size, size))
        for i in range(size):
            square = regularisation * regularisation
            for a in range(d):
                gradient[a] = 0.0
                for k in range(m):
                    gradient[a] += scale[patch, a] * derivative[place[i, a], k] * u[patch, lines[a, i, k]]
                square += gradient[a] * gradient[a]
            conductance = rho_squared[patch, i] * square ** (p / 2 - 1)
            for a in range(d):
                flux[a, i] = conductance * gradient[a]
                for b in range(d):
                    stiffness = conductance * ((a == b) + p_minus_2 * gradient[a] * gradient[b] / square)
                    for k in range(m):
                        flux_jacobian[a, i, lines[b, i, k]] += stiffness * scale[patch, b] * derivative[place[i, b], k]
        for i in range(size):
            residuals[patch, i] = 0.0
            for j in range(size):
                jacobians[patch, i, j] = 0.0
            for a in range(d):
                for k in range(m):
                    weight = row_weights[patch, i, 0] * scale[patch, a] * derivative[place[i, a], k]
                    weight += row_weights[patch, i, 1 + a] if k == place[i, a] else 0.0
                    other = lines[a, i, k]
                    residuals[patch, i] += weight * flux[a, other]
                    for j in range(size):
                        jacobians[patch, i, j] += weight * flux_jacobian[a, other, j]
